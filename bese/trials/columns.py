"""The columns of a trial list or score file, whether a toolkit or a spreadsheet wrote it."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bese.errors import BeseError
from bese.formats.sheets import ERROR_VALUE
from bese.formats.streams import name_of
from bese.formats.text import read_text

BLOCK_CHARACTERS = 1 << 17
SAMPLE_LINES = 200
END_OF_ROW = "\0"

# Header names, in lower case and with letters and digits only.
HEADINGS = {
    "enrol": r"(enroll?(ment)?|model|ref(erence)?|speaker|spk)(id|file|path|utt|key|wav)?|{side}(1|a)",
    "test": r"(test|seg(ment)?|probe|verification)(id|file|path|utt|key|wav|segment)?|{side}(2|b)",
    "label": r"labels?|targettype|(is)?target|key|class|(ground)?truth|(is)?same(speaker)?|type",
    "score": r"scores?|llr|similarity|cosine",
    "side": r"side|channel",
}
# A score or a label, as opposed to a key or a heading.
VALUE = r"([-+\u2212]?\d+([.,]\d+)?(e[-+]?\d+)?|(non-?)?target|tgt|imp|true|false|same|different)"
KALDI_ROW = re.compile(r"(?!#+ )(\S+) (\S+) (?:target|nontarget|-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
PLAIN = "white space, and no comments in the form of a row"
SIDE_NAMES = "(utt(erance)?|file|path|wav|audio|id|key|speaker|spk)"


class Codes(dict[str, int]):
    """Numbers each string as it is first looked up."""

    def __missing__(self, key: str) -> int:
        self[key] = len(self)
        return self[key]


@dataclass
class Column:
    """Values kept as a few long strings: millions of short ones would take five times the memory."""

    blocks: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[list[str]]:
        return (block.split("\n") for block in self.blocks)

    def sample(self) -> list[str]:
        return self.blocks[0].split("\n", SAMPLE_LINES)[:SAMPLE_LINES]

    def encode(self, codes: Codes) -> np.ndarray:
        return np.concatenate([np.fromiter(map(codes.__getitem__, values), np.int64, len(values)) for values in self])


@dataclass(frozen=True)
class Table:
    path: Path
    columns: list[Column]
    lines: np.ndarray  # each row's line in the file
    named: dict[str, int]  # the column of each role that a header line names


def read_columns(path: Path, stdin: bool = False) -> Table:
    text, path = read_text(path, stdin=stdin), name_of(path, stdin)
    head = text[:BLOCK_CHARACTERS].split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    separator: str | None
    if _is_kaldi_form(head, text):
        separator, skip, named = PLAIN, 0, dict[str, int]()
    else:
        separator = _separator([line for line in head if not _is_comment(line)])
        skip, named = _header(head, separator)
    start = sum(len(line) + 1 for line in head[:skip])
    width = _usual_width([_split(line, separator) for line in head[skip:]])

    columns: list[Column] = []
    numbers = []
    line = skip + 1
    while start < len(text):
        end = text.find("\n", start + BLOCK_CHARACTERS) + 1 or len(text)
        block = text[start:end]
        cells = _split_regular(block, width) if separator in (None, PLAIN) else None
        if cells is not None:
            numbers.append(np.arange(line, line + len(cells[0])))
        else:
            cells, kept = _split_rows(path, block, line, separator, width)
            numbers.append(kept)
        if cells:
            width = len(cells)
            columns = columns or [Column() for _ in cells]
            for column, values in zip(columns, cells, strict=True):
                column.blocks.append("\n".join(values))
        line, start = line + block.count("\n"), end
    if not columns:
        raise BeseError(f"{path}: holds no trials. Check the path, or rerun the step that wrote it.")
    return Table(path, columns, np.concatenate(numbers), {role: at for role, at in named.items() if at < width})


def _is_kaldi_form(head: list[str], text: str) -> bool:
    """As we write it. There every other character is part of a key, even a leading #."""
    rows = [KALDI_ROW.fullmatch(line) for line in head[:-1] or head if not _is_comment(line) or KALDI_ROW.match(line)]
    keys = [key for row in rows if row for key in row.groups()]
    if not rows or not all(rows) or all(key[-1] == keys[0][-1] in ",;|" or key[0] == '"' for key in keys):
        return False
    if not (marked := set(re.findall(r"(?m)^#(\S+) \S+ \S+$", text) if "#" in text else ())):
        return True
    # `#a b target` has been commented out if `a` is a key, and no second key begins with #.
    return " #" in text or marked.isdisjoint(text.split())


def _is_comment(line: str) -> bool:
    stripped = line.strip(' \t,;|"')
    if not stripped.startswith("#"):
        return not stripped or stripped.startswith("sep=")
    # A column that is too narrow is exported as ####.
    return not (ERROR_VALUE.match(stripped) or re.match(r'#{3,}"?[,;\t]"?\w', stripped))


def _separator(lines: list[str]) -> str | None:
    """None stands for any white space."""

    def on_most_lines(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line, re.IGNORECASE)) for line in lines) > len(lines)

    if on_most_lines(r"\S\t+ *\S"):
        # Tabs alone separate only if that is needed, and enough, to keep names with spaces whole.
        tabbed = [_split(line, "\t") for line in lines]
        spaced = [line.split() for line in lines]
        width = _usual_width(tabbed)
        names = width >= 3 or any(len(row) != len(spaced[0]) for row in spaced) or len(spaced[0]) > 4
        even = sum(len(row) == width and all(row) for row in tabbed) >= len(tabbed) - 1
        return "\t" if tabbed != spaced and even and names else None
    for separator in ";|,":
        # In `a b 0,5` and `1 x,y.wav z.wav` the comma belongs to a field.
        spaced_out = on_most_lines(rf"^\s*{VALUE}\s+[^\s{separator}]|[^\s{separator}]\s+{VALUE}\s*$")
        if on_most_lines(re.escape(separator)) and not spaced_out:
            return separator
    return " " if any(line.lstrip().startswith('"') or ' "' in line for line in lines) else None


def _split(line: str, separator: str | None) -> list[str]:
    if _is_comment(line) and not (separator == PLAIN and KALDI_ROW.fullmatch(line)):
        return []
    if separator in (None, PLAIN):
        return line.split()
    if '"' in line or separator == " ":
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if row)
    return widths.most_common(1)[0][0] if widths else 0


def _header(head: list[str], separator: str | None) -> tuple[int, dict[str, int]]:
    """How many lines come before the data (a title may stand above the header), and the header's roles."""
    for number, line in enumerate(head[:10], 1):
        names = [re.sub(r"[\W_]", "", cell.lower()) for cell in _split(line.lstrip("# "), separator)]
        named: dict[str, int] = {}
        for at, name in enumerate(names):
            for role, pattern in HEADINGS.items():
                if re.fullmatch(pattern.format(side=SIDE_NAMES), name):
                    named.setdefault(role, at)
        below = [row for other in head[number:] if (row := _split(other.lower(), separator))]
        # A title or a comment may use a heading's word; a header also spans the columns.
        needed = len(names) if line.startswith("#") else min(2, len(names))
        if named and len(named) >= needed and len(names) >= _usual_width(below) and _is_header(names, named, below):
            return number, named
    return 0, {}


def _is_header(names: list[str], named: dict[str, int], below: list[list[str]]) -> bool:
    """`utt1 utt2 target` may be a trial, though each of its words could head a column."""
    if "score" in named:
        return True
    if "label" in named:
        at = named["label"]
        flags = [re.fullmatch(r"[-+.\d]+|true|false|yes|no", row[at]) for row in below if at < len(row)]
        return not re.fullmatch(VALUE, names[at]) or (bool(flags) and all(flags))
    if not {"enrol", "test"} <= named.keys() or re.search(r"\d", names[named["enrol"]]):
        return False
    recurs = any(name in row for row in below for name in names)
    return not recurs and not any(re.fullmatch(VALUE, name) for name in names)


def _split_regular(block: str, width: int) -> list[list[str]] | None:
    """The columns of a block whose every line has ``width`` fields, by one split of the whole; else None."""
    if not width or "#" in block or END_OF_ROW in block:
        return None
    block = block.rstrip() + "\n"
    cells = block.replace("\n", f" {END_OF_ROW} ").split()
    rows = block.count("\n")
    if len(cells) != rows * (width + 1) or cells[width :: width + 1].count(END_OF_ROW) != rows:
        return None
    return [cells[at :: width + 1] for at in range(width)]


def _split_rows(
    path: Path, block: str, first_line: int, separator: str | None, width: int
) -> tuple[list[list[str]], np.ndarray]:
    rows, numbers = [], []
    for number, line in enumerate(block.split("\n"), first_line):
        row = _split(line, separator)
        if not row:
            continue
        width = width or len(row)
        if len(row) != width:
            raise BeseError(
                f"{path}:{number}: {len(row)} fields where other lines have {width}: {line.strip()[:120]!r}. "
                "Complete or remove the line; put a name that holds spaces in double quotes."
            )
        rows.append(row)
        numbers.append(number)
    return [list(values) for values in zip(*rows, strict=True)], np.array(numbers, dtype=np.int64)
