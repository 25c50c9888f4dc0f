"""Stretches of recordings, as the lines of a segments file give them."""

import math
from pathlib import Path
from typing import NamedTuple

from bese.errors import BeseError


class Utterance(NamedTuple):
    id: str
    entry: str
    start: float = 0.0
    end: float | None = None


class Segment(NamedTuple):
    recording: str
    start: float
    end: float | None


def parse_seconds(text: str) -> float:
    """NaN for anything that is not a finite number. A decimal comma is what spreadsheets write in many countries."""
    try:
        seconds = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return seconds if math.isfinite(seconds) else math.nan


def parse_segment(path: Path, key: str, value: str) -> Segment:
    fields = value.split()
    if len(fields) == 3:
        start, end = parse_seconds(fields[1]), parse_seconds(fields[2])
        if start >= 0 and (end > start or end == -1):
            return Segment(fields[0], start, None if end == -1 else end)
    cure = "Write `utterance recording start end`, in seconds, with 0 <= start < end, or end -1 for the rest."
    if len(fields) == 4:
        cure += " Choose a channel in wav.scp (`sph2pipe -c 1`), not in a fifth column."
    raise BeseError(f"{path}: utterance {key} has {value!r}. {cure}")
