"""Whatever a user gives to diarize, as whole recordings whose channels can be read one at a time."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from bese.audio.damage import Undecodable
from bese.audio.inputs import read_input, several
from bese.audio.read import check_segment, stream_utterances
from bese.audio.sources import open_entry
from bese.diarization.channels import chunk_powers, own_sound
from bese.diarization.windows import bridged
from bese.errors import BeseError
from bese.formats.locations import read_resolved
from bese.formats.pipes import is_pipe, recognise
from bese.formats.segments import Utterance, parse_segment
from bese.formats.text import read_table
from bese.tasks.sources import Reading, collection_at, is_data_dir, is_path, names_embeddings

Segments = list[tuple[float, float | None]]


@dataclass(eq=False)
class Conversation:
    id: str
    rate: int
    reading: Reading
    entry: str | None = None  # as in wav.scp
    audio: Any = None  # where there is no entry
    segments: Segments | None = None  # the speech, if it is given
    _held: dict[int | None, np.ndarray] = field(default_factory=dict, repr=False)

    def read(self, channel: int | None) -> np.ndarray:
        """Only the channel that was read last stays in memory."""
        if channel not in self._held:
            self._held.clear()
            if self.entry is None:
                self._held[channel] = read_input(self.audio, self.reading.sample_rate, self.rate, channel)[1]
            else:
                self._held[channel] = self._whole(self.entry, channel)
        return self._held[channel]

    def _whole(self, entry: str, channel: int | None) -> np.ndarray:
        whole, pipes = [Utterance(self.id, entry)], self.reading.policy.allow_pipes
        try:
            return next(stream_utterances(whole, self.rate, allow_pipes=pipes, channel=channel))[1]
        except BeseError as error:  # segments would not help here, as the whole recording is held
            cure = "Cut it into several files, and diarize them with --link."
            raise BeseError(str(error).replace("Cut it up with a segments file.", cure)) from None

    def release(self) -> None:
        self._held.clear()
        vars(self).pop("sides", None)

    @cached_property
    def sides(self) -> Mapping[int | None, np.ndarray | None]:
        """The channels to listen to one by one, each with the chunks that are its own. None is the mean of all."""
        apart = own_sound(self._powers()) if self.reading.channel is None and self.segments is None else {}
        return dict(apart.items()) or {self.reading.channel: None}

    def _powers(self) -> np.ndarray:
        if self.entry is None:
            powers = []
            for channel in count():
                try:
                    powers.append(chunk_powers(self._blocks(channel), self.rate))
                except BeseError:  # there is no such channel, or reading the audio will say what is wrong
                    return np.hstack(powers) if powers else np.empty((0, 1))
        with open_entry(str(self.entry), self.reading.policy.allow_pipes) as source:
            several_channels = source.channel is None and source.decoder.channels > 1
            found = chunk_powers(source.decoder.blocks(0, None) if several_channels else (), source.decoder.rate)
            if not np.isfinite(found).all():
                raise Undecodable("holds NaN or infinite samples")
            return found

    def _blocks(self, channel: int) -> list[np.ndarray]:
        samples = self.read(channel)
        return np.array_split(samples[:, None], len(samples) // 2**20 + 1)

    def given_speech(self, seconds: float) -> np.ndarray | None:
        if self.segments is None:
            return None
        for start, end in self.segments:
            check_segment(self.id, start, end, seconds)
        return bridged(np.array([(start, min(end or seconds, seconds)) for start, end in self.segments]))

    def stamp(self) -> str | None:
        """Changes whenever its file does. None if it is no plain file."""
        if self.entry is None or not (file := recognise(self.entry) if is_pipe(self.entry) else (self.entry,)):
            return None
        try:
            status = os.stat(file[0])
        except OSError:
            return None
        return f"{status.st_ino} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def conversations_in(given: Any, rate: int, reading: Reading) -> list[Conversation]:
    """A file, a folder, a data dir, or audio in any form. The recordings of a dict have its keys for ids."""
    if is_path(given):
        return _on_disk(Path(given), rate, reading)
    items = several(given)
    keyed = isinstance(given, Mapping) and not (items and items[0] is given)
    found = []
    for key, item in given.items() if keyed else enumerate(items):
        if is_path(item) and Path(item).is_dir():
            raise BeseError(f"{item}: is a folder. Give it by itself, not in a list.")
        found += (
            _on_disk(Path(item), rate, reading)
            if is_path(item)
            else [Conversation(str(key), rate, reading, None, item)]
        )
        found[-1].id = str(key) if keyed else found[-1].id
    if not found:
        raise BeseError("There are no recordings. Give at least one.")
    if len({each.id for each in found}) < len(found):
        for place, each in enumerate(found):
            each.id = f"{place}-{each.id}"
    return found


def _on_disk(path: Path, rate: int, reading: Reading) -> list[Conversation]:
    if names_embeddings(path) and not is_data_dir(path):
        raise BeseError(f"{path}: holds embeddings, which cannot tell when anyone speaks. Give the audio.")
    collection = collection_at(path)
    utterances = collection.utterances if collection.data is None else collection.data.utterances
    if collection.data is None or not (path / "segments").exists():
        return [Conversation(each.id, rate, reading, each.entry) for each in utterances]
    entries, segments = read_resolved(path / "wav.scp"), dict[str, Segments]()
    for key, value in read_table(path / "segments").items():
        recording, start, end = parse_segment(path / "segments", key, value)
        segments.setdefault(recording, []).append((start, end))
    return [Conversation(key, rate, reading, entries[key], None, segments[key]) for key in sorted(segments)]
