"""Collections of recordings that training reads short stretches from.

Their tables are numpy arrays, never lists: loader workers would copy every Python object that they touch.
"""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bese.audio.read import audio_seconds, stream_utterances
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.formats.segments import Utterance
from bese.formats.text import read_table
from bese.progress import track

CATEGORIES = ("noise", "music", "speech")


@dataclass(frozen=True)
class ReadPolicy:
    allow_pipes: bool = True
    skip_bad: bool = False


class Strings:
    """A read-only list of lines in two arrays."""

    def __init__(self, text: np.ndarray) -> None:
        self.text = text
        self.starts = np.concatenate([[0], np.flatnonzero(text == ord("\n")) + 1])

    @classmethod
    def of(cls, strings: Iterable[str]) -> "Strings":
        return cls(np.frombuffer("".join(f"{string}\n" for string in strings).encode(), np.uint8))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, index: int) -> str:
        return self.text[self.starts[index] : self.starts[index + 1] - 1].tobytes().decode()

    def tolist(self) -> list[str]:
        return self.text.tobytes().decode().split("\n")[:-1]


class Clips:
    """Lengths count samples, or frames where the clips are features."""

    ids: Strings
    lengths: np.ndarray
    categories: np.ndarray  # indices into CATEGORIES; only a noise corpus uses them

    def __len__(self) -> int:
        return len(self.lengths)

    def read(self, index: int, start: int, count: int) -> np.ndarray:
        """A new float32 array, which the caller may change."""
        raise NotImplementedError

    def crop(self, index: int, start: int, count: int) -> np.ndarray:
        """Exactly ``count`` steps from ``start``; a clip that ends too soon starts over."""
        length = int(self.lengths[index])
        if start + count <= length:
            return self.read(index, start, count)
        whole = self.read(index, 0, length)
        return np.concatenate([whole] * -(-(start + count) // length))[start : start + count]

    def fill(self, out: np.ndarray, index: int, start: int) -> None:
        """``crop`` into an array that exists, which can spare a copy."""
        out[:] = self.crop(index, start, len(out))

    def fill_unscaled(self, out: np.ndarray, index: int, start: int) -> float:
        """For a caller that will scale the crop anyway: ``out`` times the result is what ``fill`` gives."""
        self.fill(out, index, start)
        return 1.0

    def summary(self) -> dict[str, object]:
        """Tells one data set from another when a run resumes."""
        content = hashlib.sha256(self.ids.text.tobytes() + self.lengths.astype("<i8").tobytes())
        return {"utterances": len(self), "fingerprint": content.hexdigest()[:16]}


class MemoryClips(Clips):
    def __init__(self, clips: Sequence[np.ndarray]) -> None:
        self.clips = clips
        self.ids = Strings.of(map(str, range(len(clips))))
        self.lengths = np.array([len(clip) for clip in clips])
        self.categories = np.zeros(len(clips), np.int8)

    def read(self, index: int, start: int, count: int) -> np.ndarray:
        return self.clips[index][start : start + count].copy()


class UnpackedClips(Clips):
    """Reads each crop from its audio file."""

    def __init__(self, data: DataDir, sample_rate: int, shortest: int, allow_pipes: bool, first_channel: bool) -> None:
        self.sample_rate, self.allow_pipes, self.first_channel = sample_rate, allow_pipes, first_channel
        if data.durations is not None:
            seconds = list(data.durations.values())
        else:
            seconds = [
                (each.end or audio_seconds(each.entry, allow_pipes=allow_pipes)) - each.start
                for each in track(data.utterances, "measuring", len(data.utterances))
            ]
        lengths = np.round(np.array(seconds) * sample_rate).astype(np.int64)
        usable = lengths >= shortest
        self.too_short = [key for key, keep in zip(data.ids, usable, strict=True) if not keep]
        utterances = [each for each, keep in zip(data.utterances, usable, strict=True) if keep]
        self.lengths = lengths[usable]
        self.ids = Strings.of(each.id for each in utterances)
        self.entries = Strings.of(each.entry for each in utterances)
        self.starts = np.array([each.start for each in utterances])
        self.categories = read_categories(data.path, [each.id for each in utterances])

    def read(self, index: int, start: int, count: int) -> np.ndarray:
        rate = self.sample_rate
        begin = self.starts[index] + start / rate
        cut = Utterance(self.ids[index], self.entries[index], begin, begin + count / rate)
        [(_, samples)] = stream_utterances([cut], rate, allow_pipes=self.allow_pipes, first_channel=self.first_channel)
        return np.pad(samples[:count], (0, max(0, count - len(samples))))  # utt2dur is rounded


def read_categories(data_dir: Path, ids: Sequence[str]) -> np.ndarray:
    path = data_dir / "utt2category"
    if not path.exists():
        return np.zeros(len(ids), np.int8)
    table = {key: name.lower() for key, name in read_table(path).items()}
    for key in ids:
        if table.get(key) not in CATEGORIES:
            raise BeseError(f"{path}: {key} has category {table.get(key)!r}. Give it one of {', '.join(CATEGORIES)}.")
    return np.array([CATEGORIES.index(table[key]) for key in ids], np.int8)
