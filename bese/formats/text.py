"""Kaldi's text tables, read however an editor or a spreadsheet saved them."""

import codecs
import csv
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from bese.errors import BeseError
from bese.files import write_lines

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {b"\x1f\x8b": "gzip-compressed", b"PK\x03\x04": "a zip archive or a workbook", b"\xd0\xcf\x11": "a workbook"}
_COLUMN_TITLE = re.compile(r"id|key|(utt|utterance|rec|reco|recording|seg|segment|spk|speaker|file)[ _-]?(id|name)?")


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


def read_text(path: Path | str) -> str:
    """The file's text with ``\\n`` line ends and no byte-order marks."""
    try:
        data = Path(path).read_bytes()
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
    return _numbered(read_text(path))


def _numbered(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.strip():
            yield number, line


def _sheet_delimiter(text: str) -> str | None:
    """The delimiter of a spreadsheet export. Ids may hold commas, so the first lines must be unfit for Kaldi."""
    lines = [line for _, line in _numbered(text[:8192])][:20]
    if not lines:
        return None
    if declared := re.fullmatch(r"sep=(.)", lines[0]):
        return declared[1]
    lines = lines[:-1] if len(text) > 8192 and 1 < len(lines) < 20 else lines  # the last may be cut short
    for mark in ",;|":
        if all(mark in line for line in lines) and any(
            mark in (first := line.split()[0]) and (first == line or first.endswith(mark) or f'{mark}"' in first)
            for line in lines
        ):
            return mark
    if all("\t" in line for line in lines) and any(re.search(r'(^|\t)"[^\t]*"(\t|$)', line) for line in lines):
        return "\t"
    return None


def read_rows(path: Path | str) -> Iterator[tuple[int, str, str]]:
    """Line number, key and the rest of the line, which may be empty."""
    text = read_text(path)
    delimiter = _sheet_delimiter(text)
    if delimiter is None:
        for number, line in _numbered(text):
            fields = line.split(None, 1)
            yield number, fields[0], fields[1] if len(fields) == 2 else ""
        return
    first = True
    for number, line in _numbered(text):
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error as error:
            raise BeseError(f"{path}:{number}: {error}. Separate the columns with spaces.") from None
        cells = [cell for cell in cells if cell]
        if not cells or (first and line.startswith("sep=")):
            continue
        if not (first and _COLUMN_TITLE.fullmatch(cells[0].lower())):
            if len(cells[0].split()) > 1:
                raise BeseError(f"{path}:{number}: the id {cells[0]!r} holds a space. Rename it, or delete the line.")
            yield number, cells[0], " ".join(cells[1:])
        first = False


def read_table(path: Path | str) -> dict[str, str]:
    table: dict[str, str] = {}
    for number, key, value in read_rows(path):
        if not value:
            raise BeseError(
                f"{path}:{number}: {key[:80]!r} has nothing after it. "
                "Each line is an id, a space and a value: complete the line or delete it."
            )
        if key in table:
            earlier = next(line for line, other, _ in read_rows(path) if other == key)
            raise BeseError(
                f"{path}:{number}: duplicate id {key!r}, first on line {earlier}. "
                "Ids must be unique: rename or delete one (`bese data fix` drops exact repeats)."
            )
        table[key] = value
    return table


def write_table(path: Path | str, mapping: Mapping[str, object]) -> None:
    # Code point order is the byte order of UTF-8, which is what LC_ALL=C sort gives.
    write_lines(Path(path), (f"{key} {mapping[key]}" for key in sorted(mapping)))
