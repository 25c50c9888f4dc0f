"""Kaldi tables that went through a spreadsheet or a data frame: delimiters, headers, extra columns, error values."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from bese.errors import BeseError
from bese.formats.segments import parse_seconds

HEAD_LINES = 20
# What a failed formula leaves, in any language: #N/A, #NV, #REF!, #DIV/0!, #NAME?, #¡VALOR!, or LibreOffice's Err:502.
ERROR_VALUE = re.compile(
    r"#(?:[^\W\d]{1,2}/[^\W\d]{1,2}|NV|GETTING_DATA|SAKNAS|PUUTTUU|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI"
    r"|[¡¿]?[^\W\da-z][^\sa-z,;|\"!?]*[!?])(?![^\s,;|\"])|Err:\d{3}\b"
)
_ID = r"(id|name|key)?"
# Column titles, in lower case and with letters and digits only.
_TITLES = {
    "id": rf"id|key|name|uid|(utt|utterance|seg|segment|clip){_ID}",
    "recording": rf"(rec|reco|recording){_ID}|(wav|audio|file)id",
    "path": r"(wav|audio|sound)?(file)?(path|name)?|entry|command|location|(ext(ended)?|rx)filename|ark|feats?",
    "speaker": rf"(spk|spkr|speaker|client|model){_ID}",
    "start": r"(seg(ment)?)?(start|begin|onset|offset)(time)?(s|secs?|seconds)?",
    "end": r"(seg(ment)?)?(end|stop)(time)?(s|secs?|seconds)?",
    "duration": r"(dur|duration|length|len)(s|secs?|seconds)?|seconds",
    "channel": r"channel|side",
    "other": r"gender|sex|text|transcript(ion)?|label|category|lang(uage)?|value",
    "members": r"utts|utterances",
}
# The roles that can be a table's key, best first, and those of its values.
_LAYOUTS = {
    "wav.scp": (("id", "recording"), ("path",)),
    "segments": (("id",), ("recording", "start", "end")),
    "utt2spk": (("id", "recording", "path"), ("speaker",)),
    "utt2dur": (("id", "recording", "path"), ("duration",)),
    "spk2utt": (("speaker",), ("members",)),
    "reco2dur": (("recording", "id", "path"), ("duration",)),
}
_KEYS = ("id", "recording", "speaker", "path")
_PARTS = ("start", "end", "channel")
Lines = Iterable[tuple[int, str]]
Rows = Iterator[tuple[int, str, str]]


def delimiter_of(lines: list[str]) -> str | None:
    """The delimiter of an export. Ids may hold commas, so the first lines must be unfit for Kaldi."""
    if declared := re.fullmatch(r"sep=(.)", lines[0]):
        return declared[1]
    for mark in ",;|":
        if all(mark in line.removesuffix(" |") for line in lines) and any(
            mark in (first := line.split()[0]) and (first == line or first.endswith(mark) or f'{mark}"' in first)
            for line in lines
        ):
            return mark
    tabbed = all("\t" in line for line in lines)
    if tabbed and (_is_header(lines[0].split("\t")) or any(re.search(r'(^|\t)"[^\t]*"(\t|$)', line) for line in lines)):
        return "\t"
    return None


def _is_comment(line: str) -> bool:
    """An id may begin with #, but none is # alone."""
    return not line.split(None, 1)[0].strip("#")


def _role(title: str) -> str | None:
    word = re.sub(r"[\W_]", "", title.lower())
    return next((role for role, pattern in _TITLES.items() if word and re.fullmatch(pattern, word)), None)


def _has_values(cells: list[str]) -> bool:
    """`audio audio.wav` and `utt rec 0 1` are rows, though they begin with a title."""
    return any(re.search(r"\.\w|^/|^[-\d.,]+$", cell) for cell in cells)


def _is_header(cells: list[str]) -> bool:
    return len(set(filter(None, map(_role, cells)))) >= 2 and not _has_values(cells)


def _cells(path: Path, number: int, line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise BeseError(f"{path}:{number}: {error}. Separate the columns with spaces.") from None


def _wanted_columns(path: Path, kind: str, number: int, titles: list[str]) -> list[int] | None:
    """Where the key and the values stand, if the header tells."""
    if kind not in _LAYOUTS:
        return None
    roles = [_role(title) for title in titles]
    keys, values = _LAYOUTS[kind]
    if kind == "wav.scp" and (parts := [titles[at] for at, role in enumerate(roles) if role in _PARTS]):
        raise BeseError(
            f"{path}:{number}: a wav.scp names whole recordings, so it has no place for {', '.join(parts)}. "
            "Keep the id and the path. Times go in a segments file, and a channel in a pipe."
        )
    if kind == "segments" and "duration" in roles and "end" not in roles:
        raise BeseError(f"{path}:{number}: has durations where end times belong. Add each start to its duration.")
    if any(roles.count(role) != 1 for role in values):
        return None
    columns = [roles.index(role) for role in values]
    key = next((roles.index(role) for role in keys if role in roles), None if 0 in columns else 0)
    if key is None:
        raise BeseError(f"{path}:{number}: none of the columns {', '.join(titles)} is an id. Add one, titled id.")
    return [key, *columns]


def _check_entry(path: Path, number: int, cells: list[str]) -> None:
    if len(cells) > 2 and not cells[-1].endswith("|") and any(parse_seconds(cell) >= 0 for cell in cells[2:]):
        raise BeseError(
            f"{path}:{number}: has {len(cells)} columns, but a wav.scp has two: an id and a path. "
            "Delete the others, or name them in a header line such as `id,path,duration`."
        )


def _split_rows(path: Path, kind: str, lines: Lines, delimiter: str | None, headed: bool) -> Rows:
    first, columns, width = True, None, 0
    for number, line in lines:
        cells = line.split() if delimiter is None else _cells(path, number, line, delimiter)
        filled = [cell for cell in cells if cell]
        if not filled or (first and line.startswith("sep=")):
            continue
        if first and (headed or _is_header(filled) or (_role(filled[0]) in _KEYS and not _has_values(filled[1:]))):
            first, columns, width = False, _wanted_columns(path, kind, number, cells), len(cells)
            continue
        first = False
        if delimiter is None and (width == 2 or len(cells) != width) and columns in (None, list(range(width))):
            filled = line.split(None, 1)  # a pipe keeps its spaces
        elif columns:
            # A data frame's index has no title, and the tab that stood for one has been stripped.
            cells = cells[1:] if delimiter == "\t" and len(cells) == width + 1 and cells[0].isdecimal() else cells
            if any(cells[width:]) or not (cells[columns[0] :] or [""])[0]:
                raise BeseError(
                    f"{path}:{number}: lacks its id, or has more columns than the header's {width}. "
                    "Correct the line; a value that holds the delimiter needs double quotes."
                )
            filled = [cells[at] for at in columns if at < len(cells) and cells[at]]
        elif kind == "wav.scp":
            _check_entry(path, number, filled)
        if len(filled[0].split()) > 1:
            raise BeseError(f"{path}:{number}: the id {filled[0]!r} holds a space. Rename it, or delete the line.")
        yield number, filled[0], " ".join(filled[1:])


def _kaldi_rows(path: Path, kind: str, lines: Lines) -> Rows:
    entries = kind == "wav.scp"
    for number, line in lines:
        fields = line.split(None, 1)
        if entries and "\t" in fields[-1]:
            _check_entry(path, number, [fields[0], *fields[-1].split("\t")])
        yield number, fields[0], fields[1] if len(fields) == 2 else ""


def without_preamble(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Drops comments and a sheet's title, where a header follows them."""
    for at, (_, line) in enumerate(lines[:HEAD_LINES]):
        cells = [cell for cell in re.split(r"[,;|\t]", line) if cell.strip()]
        if len(cells) > 1 and not line.startswith("#"):
            above = all(text.startswith("#") or re.fullmatch(r"[^,;|]*[,;|]+|\S+", text) for _, text in lines[:at])
            return lines[at:] if above and _is_header(cells) and not lines[0][1].startswith("sep=") else lines
    return lines


def rows_in(path: Path, kind: str, lines: Iterator[tuple[int, str]]) -> Rows:
    """Line number, key and value of each of a table's stripped, non-blank lines."""
    head = without_preamble(list(islice(lines, HEAD_LINES)))
    if not head:
        return
    delimiter = delimiter_of([line for _, line in head if not _is_comment(line)] or ["#"])
    words = head[0][1].lstrip("#").split()
    headed = delimiter is None and len(head) > 1 and _is_header(words) and all(map(_role, words))
    if headed:
        head[0] = head[0][0], " ".join(words)
    every = (row for row in chain(head, lines) if row[1][0] != "#" or not _is_comment(row[1]))
    rows = _split_rows(path, kind, every, delimiter, headed) if delimiter or headed else _kaldi_rows(path, kind, every)
    for row in rows:
        number, key, value = row
        if key[0] in "#E" or (value[:1] in "#E" and kind != "text"):
            check_cells(path, number, (key, value))
        yield row


def check_cells(path: Path, number: int, cells: Iterable[str]) -> None:
    for cell in cells:
        if ERROR_VALUE.fullmatch(cell):
            raise BeseError(f"{path}:{number}: {cell} is a spreadsheet's error value. Correct or delete the line.")
