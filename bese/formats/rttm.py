"""RTTM, which says who spoke when, and UEM, which says what to score: read however they were saved."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from bese.errors import BeseError
from bese.formats.names import as_field, as_id
from bese.formats.segments import parse_seconds
from bese.formats.sheets import HEAD_LINES, check_cells
from bese.formats.streams import name_of
from bese.formats.text import read_text

# NIST's other kinds of line, which hold no turn.
OTHER_TYPES = re.compile(
    r"SPKR-INFO|SEGMENT|NO_?SCORE|NO_RT_METADATA|(NON-)?LEX(EME)?|NON-SPEECH|FILLER|EDIT|IP|SU|CB|A/P"
)
# A data frame reads <NA> as a missing value, and writes it back as nothing.
MISSING = ("", "<NA>")
TURN_FORM = "SPEAKER RECORDING 1 START DURATION <NA> <NA> NAME <NA> <NA>"


class Turn(NamedTuple):
    """One speaker's stretch of a recording, in seconds from the start of its file."""

    start: float
    end: float
    speaker: str


def rttm_lines(recording: str, turns: Iterable[Turn], confidences: Mapping[str, float] | None = None) -> Iterator[str]:
    """``confidences`` are by speaker, from 0 to 1."""
    for start, end, speaker in turns:
        times = f"{start:.3f} {round(end, 3) - round(start, 3):.3f}"
        confidence = f"{confidences[speaker]:.4f}" if confidences and speaker in confidences else "<NA>"
        yield f"SPEAKER {as_id(recording)} 1 {times} <NA> <NA> {as_field(speaker)} {confidence} <NA>"


def _cells(line: str) -> list[str]:
    """Split in the way that gives the most cells: a comma may be a decimal one, or part of a name."""
    splits = [line.split()]
    for mark in "\t;|,":
        if line.count(mark) >= 3:
            try:
                splits.append(
                    [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
                )
            except csv.Error:
                continue
    return max(reversed(splits), key=lambda cells: sum(parse_seconds(cell) >= 0 for cell in cells))


def _is_heading(cells: list[str]) -> bool:
    """A sheet's title, its columns' names, or the numbers that a data frame gives columns without names."""
    filled = [cell for cell in cells if cell]
    if len(filled) >= 4 and filled == [str(at) for at in range(len(filled))]:
        return True
    numbers = sum(parse_seconds(cell) >= 0 for cell in filled)
    return cells[0] != "SPEAKER" and numbers < (1 if len(filled) >= 4 else 2)


def _rows(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """Without comments, nor the headings before the first row."""
    begun = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.startswith((";;", "#")) or not line.strip(',;|"\t '):
            continue
        cells = _cells(line)
        begun = begun or number > HEAD_LINES or not _is_heading(cells)
        if begun:
            check_cells(path, number, cells)
            yield number, cells
    if not begun and any(line.strip() and not line.startswith((";;", "#")) for line in text.split("\n")):
        raise BeseError(f"{path}: has no line with times in it. Check the path.")


def _files(path: Path, suffix: str) -> list[Path]:
    if not path.is_dir():
        return [path]
    if found := sorted(each for each in path.rglob("[!.]*") if each.suffix.lower() == suffix):
        return found
    raise BeseError(f"{path}: holds no {suffix} file. Name the file, or the folder that has them.")


def is_rttm(path: Path) -> bool:
    """By its name, or else by its first lines. A folder is, if it holds such files."""
    if path.is_dir():
        return any(each.suffix.lower() == ".rttm" for each in path.rglob("*"))
    if "rttm" in (path.name.lower(), path.suffix[1:].lower()) or not path.is_file():
        return path.name.lower().endswith("rttm")
    with path.open("rb") as file:
        head = file.read(4096).replace(b"\0", b"")
    return bool(re.search(rb'(?im)^\W*SPEAKER"?([ \t,;|]+[^\s,;|]+){4}.*<NA>', head))


def _turn(path: Path, number: int, cells: list[str]) -> Turn:
    if cells[0].upper() == "SPEAKER" and len(cells) >= 8:
        start, duration = parse_seconds(cells[3]), parse_seconds(cells[4])
        # A name with spaces runs on to the confidence and the lookahead time.
        name = "_".join(cells[7:-2] if len(cells) > 10 and cells[-1] == "<NA>" != cells[8] else cells[7:8])
        if start >= 0 and duration >= 0 and cells[1] and name not in MISSING and not parse_seconds(cells[5]) >= 0:
            return Turn(start, start + duration, as_id(name))
    raise BeseError(
        f"{path}:{number}: {' '.join(cells)[:120]!r} is not a turn. "
        f"Write `{TURN_FORM}`, with times in seconds and no space in RECORDING."
    )


def read_rttm(path: Path) -> dict[str, list[Turn]]:
    """The turns of each recording, from a file, a folder of .rttm files, or `-`. Channels are not told apart."""
    turns: dict[str, list[Turn]] = {}
    for file in _files(path, ".rttm"):
        name = name_of(file, stdin=True)
        for number, cells in _rows(name, read_text(file, stdin=True)):
            if cells[0].isdecimal() and len(cells) > 1:  # a data frame's index
                cells = cells[1:]
            if not OTHER_TYPES.fullmatch(cells[0].upper()):
                turn = _turn(name, number, cells)
                turns.setdefault(as_id(cells[1]), []).append(turn)
    return {recording: sorted(own) for recording, own in turns.items()}


def read_uem(path: Path) -> dict[str, list[tuple[float, float]]]:
    """The starts and ends of what is scored in each recording, from a file or a folder of .uem files."""
    regions: dict[str, list[tuple[float, float]]] = {}
    for file in _files(path, ".uem"):
        for number, cells in _rows(file, read_text(file)):
            while not cells[-1]:
                cells.pop()
            start, end = map(parse_seconds, cells[2:]) if len(cells) == 4 else (-1, -1)
            if not 0 <= start <= end:
                raise BeseError(
                    f"{file}:{number}: {' '.join(cells)[:120]!r} is not a region. "
                    "Write `RECORDING 1 START END`, in seconds, with 0 <= START <= END."
                )
            regions.setdefault(as_id(cells[0]), []).append((start, end))
    return regions
