"""File names as text and as ids."""

import re
import unicodedata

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
    """A lone # would begin a comment."""
    return re.sub(r"[\s\x00-\x1f\x7f\ufeff]|^#(?=#*$)", "_", as_name(name))
