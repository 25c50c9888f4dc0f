"""Kaldi's text tables, read however an editor or a spreadsheet saved them."""

import codecs
from collections.abc import Iterator, Mapping
from pathlib import Path

from bese.errors import BeseError
from bese.files import write_lines
from bese.formats.sheets import rows_in
from bese.formats.streams import is_dash, name_of, standard_input

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {b"\x1f\x8b": "gzip-compressed", b"PK\x03\x04": "a zip archive or a workbook", b"\xd0\xcf\x11": "a workbook"}


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked wide text shows in the zero bytes of its ASCII characters.
    head = data[:4096]
    if b"\0" not in head:
        return "utf-8"
    zeros = [head[start::4].count(0) / max(len(head[start::4]), 1) for start in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.5:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.5:
        return "utf-32-be"
    even, odd = zeros[0] + zeros[2], zeros[1] + zeros[3]
    if max(even, odd) > 4 * min(even, odd) and max(even, odd) > 0.3:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def read_text(path: Path | str, *, stdin: bool = False) -> str:
    """The file's text with ``\\n`` line ends and no byte-order marks. With ``stdin``, `-` is standard input."""
    piped, path = stdin and is_dash(path), name_of(path, stdin)
    try:
        data = standard_input() if piped else path.read_bytes()
    except FileNotFoundError:
        raise BeseError(f"{path}: no such file. Check the path.") from None
    except OSError as error:
        raise BeseError(f"{path}: cannot be read ({error.strerror}). Give the path of a readable text file.") from None
    for magic, kind in _PACKED.items():
        if data.startswith(magic):
            raise BeseError(f"{path}: is {kind}, not text. Unpack or export it as UTF-8 text.")
    encoding = _encoding(data)
    binary = BeseError(f"{path}: holds binary data, not text. Check the path, or save the file as UTF-8 text.")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if b"\0" in data and encoding == "utf-8":
            raise binary from None
        line = data.count(b"\n", 0, error.start) + 1
        raise BeseError(
            f"{path}:{line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}; the file is probably in a "
            "legacy code page. Save it as UTF-8, for example with `iconv -f cp1252 -t utf-8`."
        ) from None
    if "\0" in text:
        raise binary
    # Files joined with cat carry marks in the middle too; Ctrl-Z ends files from DOS tools.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_lines(path: Path | str) -> Iterator[tuple[int, str]]:
    """Each non-blank line, stripped, with its number."""
    lines = map(str.strip, read_text(path).split("\n"))
    return ((number, line) for number, line in enumerate(lines, 1) if line)


def read_rows(path: Path | str, kind: str | None = None) -> Iterator[tuple[int, str, str]]:
    """Line number, key and the rest of the line, which may be empty.

    ``kind`` is Kaldi's name for such a table, which tells the columns to take. By default it is the file's name.
    """
    yield from rows_in(Path(path), kind or Path(path).name, read_lines(path))


def read_table(path: Path | str, kind: str | None = None) -> dict[str, str]:
    table: dict[str, str] = {}
    for number, key, value in read_rows(path, kind):
        if not value:
            raise BeseError(
                f"{path}:{number}: {key[:80]!r} has nothing after it. "
                "Each line is an id, a space and a value: complete the line or delete it."
            )
        if key in table:
            earlier = next(line for line, other, _ in read_rows(path, kind) if other == key)
            raise BeseError(
                f"{path}:{number}: duplicate id {key!r}, first on line {earlier}. "
                "Ids must be unique: rename or delete one (`bese data fix` drops exact repeats)."
            )
        table[key] = value
    return table


def write_table(path: Path | str, mapping: Mapping[str, object]) -> None:
    # Code point order is the byte order of UTF-8, which is what LC_ALL=C sort gives.
    write_lines(Path(path), (f"{key} {mapping[key]}" for key in sorted(mapping)))
