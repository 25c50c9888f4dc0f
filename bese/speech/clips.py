"""The speech of a training set, with its pauses cut out and its long recordings cut up."""

import logging
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from filelock import FileLock

from bese.clips.clips import Clips, Strings
from bese.cores import usable_cores
from bese.errors import examples
from bese.features.options import FbankOptions
from bese.files import atomic_path
from bese.jobs.shards import digest, file_stamps
from bese.progress import track
from bese.speech.selection import Detector, given_spans, select

log = logging.getLogger(__name__)
CACHE_VERSION = 1
# Two crops must share a voice, and in a call or a meeting only nearby ones do.
LONGEST_WHOLE_SECONDS, PIECE_SECONDS = 40, 12
CLIPS_AT_ONCE = 256


def _survey(clips: Clips, options: FbankOptions, detector: Detector, vad: dict[str, str]) -> np.ndarray:
    """Rows of clip, start, stop, and whether speech was found."""

    def rows(index: int) -> np.ndarray:
        key, length = clips.ids[index], int(clips.lengths[index])
        given = given_spans(key, vad[key], length, options) if key in vad else None
        spans, found = select(clips.read(index, 0, length), options, detector, given)
        return np.column_stack([np.full(len(spans), index), spans, np.full(len(spans), int(found))])

    with ThreadPoolExecutor(usable_cores()) as pool:
        rounds = (range(at, min(at + CLIPS_AT_ONCE, len(clips))) for at in range(0, len(clips), CLIPS_AT_ONCE))
        results = (result for indices in rounds for result in pool.map(rows, indices))
        return np.concatenate(list(track(results, "finding speech", len(clips))))


def find_speech(
    clips: Clips, options: FbankOptions, detector: Detector, vad: dict[str, str], pack_index: Path | None
) -> np.ndarray:
    """A pack keeps the answer, so that its other ranks and later runs only read it."""
    if pack_index is None or not os.access(pack_index.parent, os.W_OK):
        return _survey(clips, options, detector, vad)
    framing = [options.window_samples, options.shift_samples, options.snip_edges, options.remove_dc_offset]
    stamps = file_stamps([str(pack_index.resolve()), *vad.values()])
    path = pack_index.parent / "speech" / f"{digest([CACHE_VERSION, detector, framing, vad, stamps])}.npy"
    path.parent.mkdir(exist_ok=True)
    with nullcontext() if path.exists() else FileLock(path.with_suffix(".lock")):
        if not path.exists():
            rows = _survey(clips, options, detector, vad)
            with atomic_path(path) as partial, partial.open("wb") as file:
                np.save(file, rows)
    return np.load(path)


class SpeechClips(Clips):
    """All kept spans lie end to end on one line, and each clip is a stretch of that line."""

    def __init__(self, source: Clips, rows: np.ndarray, rate: int, name: Path) -> None:
        speechless = [source.ids[index] for index in np.unique(rows[rows[:, 3] == 0, 0])]
        if 2 * len(speechless) > len(source):
            log.warning(f"{name}: no speech was found in most recordings, so they are used whole. Check the audio.")
        elif speechless:
            log.warning(f"{name}: left out {len(speechless)} recordings with no speech: {examples(speechless, 10)}")
            rows = rows[rows[:, 3] == 1]
        self.source, self.owners, self.stops = source, rows[:, 0], rows[:, 2]
        sizes = rows[:, 2] - rows[:, 1]
        self.ends = sizes.cumsum()
        owners, first_rows = np.unique(self.owners, return_index=True)
        totals = np.add.reduceat(sizes, first_rows)
        counts = np.where(totals > LONGEST_WHOLE_SECONDS * rate, totals // (PIECE_SECONDS * rate), 1)
        self.lengths = np.repeat(totals // counts, counts)
        places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        self.starts = np.repeat(totals.cumsum() - totals, counts) + places * self.lengths
        self.ids = Strings.of(source.ids[index] for index in np.repeat(owners, counts))
        self.categories = np.zeros(len(self.lengths), np.int8)
        hours = [lengths.sum() / rate / 3600 for lengths in (self.lengths, source.lengths)]
        log.info(f"{name}: {hours[0]:.2f} of its {hours[1]:.2f} hours are speech, in {len(self)} pieces")

    def read(self, index: int, start: int, count: int) -> np.ndarray:
        place, parts = int(self.starts[index]) + start, []
        stop, span = place + count, int(self.ends.searchsorted(place, "right"))
        while place < stop:
            left = int(self.ends[span]) - place
            parts.append(
                self.source.read(int(self.owners[span]), int(self.stops[span]) - left, min(left, stop - place))
            )
            place, span = place + left, span + 1
        return np.concatenate(parts)
