"""The audio to adapt on, from a data dir, a folder or a Python caller, in an order that any part of it stands for."""

import logging
import os
import random
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bese.audio.inputs import read_input, several
from bese.audio.read import read_file
from bese.audio.sources import open_file
from bese.clips.clips import ReadPolicy
from bese.clips.usable import usable_audio
from bese.corpora.recordings import audio_files
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.formats.segments import Utterance
from bese.scoring.embeddings import holds_embeddings

log = logging.getLogger(__name__)
# Channels less alike than this are the two sides of a call.
SAME_SOUND_CORRELATION = 0.3


class Recordings(NamedTuple):
    name: str
    total: int
    samples: Iterator[np.ndarray]


def is_data_dir(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("wav.scp", "feats.scp"))


def audio_in(folder: Path) -> list[tuple[str, ...]]:
    if not folder.is_dir():
        raise BeseError(f"{folder}: no such folder. Give a data dir, or a folder of audio.")
    if not (files := list(audio_files(folder))):
        raise BeseError(f"{folder}: holds neither a wav.scp nor audio files (.wav, .flac, .mp3, ...). Check the path.")
    return files


def recordings_in(given: Any, sample_rate: int | None, rate: int) -> Recordings:
    if isinstance(given, str | os.PathLike):
        return recordings_at(Path(given), rate, ReadPolicy())
    items = _shuffled(several(given))
    sides = (
        _sides(Path(item), rate) if isinstance(item, str | os.PathLike) else [read_input(item, sample_rate, rate)[1]]
        for item in items
    )
    return Recordings("The audio", len(items), (side for each in sides for side in each))


def recordings_at(path: Path, rate: int, policy: ReadPolicy) -> Recordings:
    if is_data_dir(path):
        by_file: dict[str, list[Utterance]] = {}
        for utterance in DataDir(path).utterances:
            by_file.setdefault(utterance.entry, []).append(utterance)
        utterances = [each for group in _shuffled(by_file.values()) for each in group]
        stream = usable_audio(utterances, rate, 0, policy, lambda _, why: log.warning(f"Left out {why}"))
        return Recordings(str(path), len(utterances), (samples for _, samples in stream))
    if (path.is_dir() or not path.exists() or path.suffix in (".scp", ".ark")) and holds_embeddings(path):
        raise BeseError(
            f"{path}: holds embeddings, and crop pairs need audio. "
            "For embeddings alone, use `bese plda train`, or `bese plda adapt` if you have a PLDA."
        )
    files = [path] if path.is_file() else _shuffled(path.joinpath(*parts) for parts in audio_in(path))
    return Recordings(str(path), len(files), _read_files(files, rate, policy.skip_bad))


def _read_files(files: list[Path], rate: int, skip_bad: bool) -> Iterator[np.ndarray]:
    for file in files:
        try:
            yield from _sides(file, rate)
        except BeseError as error:
            if not skip_bad:
                raise BeseError(f"{error}\nWith --skip-bad, such recordings are left out.") from None
            log.warning(f"Left out {error}")


def _sides(file: Path, rate: int) -> list[np.ndarray]:
    with open_file(str(file)) as source:
        stereo = source.decoder.channels == 2
    if stereo:
        left, right = (read_file(file, rate, channel) for channel in (0, 1))
        if abs(left @ right) <= SAME_SOUND_CORRELATION * np.linalg.norm(left) * np.linalg.norm(right):
            return [left, right]
    return [read_file(file, rate)]


def _shuffled(items: Iterable[Any]) -> list[Any]:
    items = list(items)
    random.Random(0).shuffle(items)
    return items
