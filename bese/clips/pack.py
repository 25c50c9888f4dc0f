"""Audio decoded once into HDF5, so that a random crop costs one small read."""

import os
import resource
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np

from bese.clips.clips import Clips, ReadPolicy, Strings, read_categories
from bese.clips.usable import usable_audio
from bese.errors import BeseError
from bese.files import atomic_path, check_format
from bese.formats.locations import read_resolved
from bese.formats.segments import Utterance
from bese.formats.text import write_table
from bese.jobs.shards import INCOMPLETE, LeaveOut, ShardedWork

FORMAT, VERSION = "bese-pack", 1
INDEX = "pack.h5"
SAMPLE = np.dtype("<i2")
OPEN_FILES = 2048
COPY_BYTES = 1 << 24


def quantise(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """16 bits and a power-of-two scale: exact for 16-bit audio, and quiet float audio keeps its detail."""
    peak = max(samples.max(), -samples.min() * 32767 / 32768, 1e-12)
    scale = 2.0 ** np.ceil(np.log2(peak / 32767))
    return np.rint(samples * np.float32(1 / scale)).clip(-32768, 32767).astype(np.int16), scale


@contextmanager
def _new_hdf5(path: Path) -> Iterator[h5py.File]:
    # Through a Python file, a full disk is an OSError rather than a crash inside HDF5.
    with atomic_path(path) as partial, partial.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION)
        yield file


@dataclass
class Packing(ShardedWork):
    data_dir: Path
    sample_rate: int
    shortest: int
    first_channel: bool
    policy: ReadPolicy
    title = "packing"
    index_files = (INDEX,)
    uses_torch = False

    def process(self, shard: list[Utterance], stem: Path, leave_out: LeaveOut) -> None:
        ids, lengths, scales = [], [], []
        with _new_hdf5(stem.with_suffix(".h5")) as file, tempfile.TemporaryFile(dir=stem.parent) as spool:
            stream = usable_audio(shard, self.sample_rate, self.shortest, self.policy, leave_out, self.first_channel)
            for utterance, samples in stream:
                words, scale = quantise(samples)
                spool.write(words.data)
                ids.append(utterance.id)
                lengths.append(len(words))
                scales.append(scale)
            # A contiguous dataset can be read without HDF5's overhead, but its size must be known first.
            audio = file.create_dataset("audio", (sum(lengths),), SAMPLE)
            spool.seek(0)
            for first in range(0, len(audio), COPY_BYTES // 2):
                audio[first : first + COPY_BYTES // 2] = np.frombuffer(spool.read(COPY_BYTES), np.int16)
            file["ids"] = Strings.of(ids).text
            file["lengths"] = np.array(lengths, np.int64)
            file["scales"] = np.array(scales, np.float32)

    def extras(self) -> object:
        categories = read_categories(self.data_dir, [utterance.id for utterance in self.utterances]).tobytes().hex()
        return [categories, self.vad] if self.vad else categories

    @cached_property
    def vad(self) -> dict[str, str]:
        path = self.data_dir / "vad.scp"
        return read_resolved(path) if path.exists() else {}

    def merge(self, stems: list[Path]) -> None:
        (self.out / "vad.scp").unlink(missing_ok=True)
        if self.vad:
            write_table(self.out / "vad.scp", self.vad)
        ids: list[str] = []
        columns: dict[str, list[np.ndarray]] = {"parts": [], "offsets": [], "lengths": [], "scales": []}
        for stem in stems:
            with h5py.File(stem.with_suffix(".h5"), "r", locking=False) as part:
                lengths = part["lengths"][:]
                ids += Strings(part["ids"][:]).tolist()
                columns["parts"].append(np.full(len(lengths), int(stem.name), np.int16))
                columns["offsets"].append(np.cumsum(lengths) - lengths)
                columns["lengths"].append(lengths)
                columns["scales"].append(part["scales"][:])
        order = sorted(range(len(ids)), key=ids.__getitem__)
        ids.sort()
        with _new_hdf5(self.out / INDEX) as index:
            index.attrs["sample_rate"] = self.sample_rate
            index["ids"] = Strings.of(ids).text
            index["categories"] = read_categories(self.data_dir, ids)
            for name, pieces in columns.items():
                index[name] = np.concatenate(pieces)[order]


def is_pack(folder: Path) -> bool:
    return (folder / INDEX).exists() or (folder / INCOMPLETE).exists()


def _allow_open_files() -> None:
    """Three packs have up to 384 parts, and macOS starts a process with room for 256 files."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < OPEN_FILES:
        resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES if hard < 0 else min(hard, OPEN_FILES), hard))


class Pack(Clips):
    def __init__(self, folder: Path, sample_rate: int) -> None:
        self.folder = folder
        if (folder / INCOMPLETE).exists():
            raise BeseError(f"{folder}: packing has not finished. Run stage 2 (`bese pack`) again to complete it.")
        with self._open(folder / INDEX) as index:
            check_format(folder / INDEX, dict(index.attrs), FORMAT, VERSION)
            if index.attrs["sample_rate"] != sample_rate:
                raise BeseError(
                    f"{folder}: packed at {index.attrs['sample_rate']} Hz, but the features need {sample_rate} Hz. "
                    "Run stage 2 (`bese pack`) again with the same fbank conf."
                )
            self.ids = Strings(index["ids"][:])
            self.parts, self.offsets, self.lengths, self.scales, self.categories = (
                index[name][:] for name in ("parts", "offsets", "lengths", "scales", "categories")
            )
        _allow_open_files()
        self._open_parts: dict[int, tuple[int, int]] = {}

    def _open(self, path: Path) -> h5py.File:
        try:
            return h5py.File(path, "r", locking=False)
        except OSError as error:
            raise BeseError(f"{path}: cannot be read ({error}). Delete it and run stage 2 (`bese pack`).") from None

    def read(self, index: int, start: int, count: int) -> np.ndarray:
        samples = self._words(index, start, count).astype(np.float32)
        samples *= self.scales[index]
        return samples

    def fill(self, out: np.ndarray, index: int, start: int) -> None:
        out *= self.fill_unscaled(out, index, start)

    def fill_unscaled(self, out: np.ndarray, index: int, start: int) -> float:
        length = int(self.lengths[index])
        if start + len(out) <= length:
            out[:] = self._words(index, start, len(out))
        else:
            whole = self._words(index, 0, length)
            for place in range(-(start % length), len(out), length):
                out[max(place, 0) : place + length] = whole[max(-place, 0) : len(out) - place]
        return float(self.scales[index])

    def _words(self, index: int, start: int, count: int) -> np.ndarray:
        part = int(self.parts[index])
        if part not in self._open_parts:
            path = self.folder / "parts" / f"{part:03d}.h5"
            with self._open(path) as file:
                opened = os.open(path, os.O_RDONLY), file["audio"].id.get_offset()
            weakref.finalize(self, os.close, opened[0])  # two threads may both get here, and each closes its own
            self._open_parts[part] = opened
        # pread keeps no position, so forked workers can share the descriptor; unlike a mapping, it holds no memory.
        descriptor, base = self._open_parts[part]
        return np.frombuffer(os.pread(descriptor, 2 * count, base + 2 * (int(self.offsets[index]) + start)), SAMPLE)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_open_parts": {}}
