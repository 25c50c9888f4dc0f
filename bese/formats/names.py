"""A person's name, which is any text, as one field of a line."""

import re
from urllib.parse import quote

UNKNOWN = "unknown"


def as_field(name: str) -> str:
    """Spaces and unprintable characters are written as in a URL, so that ``urllib.parse.unquote`` gives the name.

    Somebody who is called `unknown` is told from a stranger in the same way.
    """
    if name == UNKNOWN:
        return "%75nknown"
    name = re.sub("%(?=[0-9A-Fa-f]{2})", "%25", name)
    return "".join(
        each if each.isprintable() and each != " " else quote(each, errors="surrogateescape") for each in name
    )
