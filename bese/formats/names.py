"""Names of files and people, as text, as ids and as fields of a line."""

import re
import unicodedata
from urllib.parse import quote

UNKNOWN = "unknown"
# How Python holds the bytes of a file name that are not UTF-8.
_RAW_BYTE = re.compile("[\udc80-\udcff]")


def _from_code_page(match: re.Match[str]) -> str:
    byte = bytes([ord(match[0]) - 0xDC00])
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1")


def printable(name: str) -> str:
    """A file name that can be written as UTF-8. Bytes of a legacy code page are shown as Western ones."""
    return name if name.isascii() else _RAW_BYTE.sub(_from_code_page, name)


def as_name(name: str) -> str:
    """The same text, whether macOS, Linux or an old Windows stored it."""
    return unicodedata.normalize("NFC", printable(name))


def as_id(name: str) -> str:
    """A lone # would begin a comment. A delimiter at the end, or an opening quote, would pass for a spreadsheet's."""
    return re.sub(r'[\s\x00-\x1f\x7f\ufeff]|^#(?=#*$)|[,;|]$|(?<![^,;|])"', "_", as_name(name))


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
