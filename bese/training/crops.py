"""Which crops a step trains on.

Every draw is seeded by the step and the position in the global batch. So a resumed run needs no random state,
and the batches do not depend on how many workers or ranks there are.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from bese.augment.channel import RawView, stack_view
from bese.augment.corpus import Corpus
from bese.clips.clips import Clips, MemoryClips
from bese.errors import BeseError
from bese.objectives.objective import View
from bese.training.conf import Conf
from bese.training.groups import Groups

ORDER, STEP, PLACES, CHANNEL = range(4)
FRAME_GRID = 20  # varied lengths come in these steps, since each new shape costs a search for convolution kernels


class RawBatch(NamedTuple):
    views: list[RawView]
    groups: Tensor | None
    faces: Tensor | None = None


def place_pair(length: int, first: int, second: int, rng: np.random.Generator) -> tuple[int, int]:
    """Starts of two crops: apart if they fit, else overlapping as little as can be."""
    if rng.random() < 0.5:
        first, second, order = second, first, -1
    else:
        order = 1
    if length >= first + second:
        early, late = sorted(int(rng.integers(length - first - second + 1)) for _ in range(2))
        starts = [early, late + first]
    elif length >= max(first, second):
        starts = [0, length - second]
    else:
        starts = rng.integers(length, size=2).tolist()
    return starts[::order][0], starts[::order][1]


def place_adjacent(length: int, first: int, second: int, rng: np.random.Generator) -> tuple[int, int]:
    """The second crop begins where the first ends, if both fit."""
    if length < first + second:
        return place_pair(length, first, second, rng)
    start = int(rng.integers(length - first - second + 1))
    return start, start + first


def place_in_copies(copy: int, length: int, first: int, second: int, rng: np.random.Generator) -> tuple[int, int]:
    """In a clip that is distorted copies of ``copy`` frames each, the two crops lie in different ones."""
    one, other = (copy * rng.choice(length // copy, 2, replace=False)).tolist()
    return one + int(rng.integers(max(1, copy - first + 1))), other + int(rng.integers(max(1, copy - second + 1)))


@dataclass
class Cut:
    """The crops of one row of a batch, and the utterance that each comes from."""

    crops: list[np.ndarray]
    sources: list[int]
    rng: np.random.Generator
    place: Callable[[int, int, int, np.random.Generator], tuple[int, int]]

    def fill(self, clips: Clips) -> None:
        sources, spans = self.sources, [len(crop) for crop in self.crops]
        starts = list(self.place(int(clips.lengths[sources[0]]), spans[0], spans[1], self.rng))
        self.starts = starts = starts if sources[1] == sources[0] else []
        for source, span in list(zip(sources, spans, strict=True))[len(starts) :]:
            starts.append(int(self.rng.integers(max(1, clips.lengths[source] - span + 1))))
        for crop, source, start in zip(self.crops, sources, starts, strict=True):
            clips.fill(crop, source, start)

    def fill_again_without_silence(self, corpus: Corpus) -> None:
        if all(len(corpus.without_silence(crop)) == len(crop) for crop in self.crops):
            return
        places = dict(zip(self.sources, self.starts, strict=True))
        sounds = MemoryClips([corpus.sound_around(source, start) for source, start in places.items()])
        Cut(self.crops, [list(places).index(source) for source in self.sources], self.rng, self.place).fill(sounds)


class Crops(Dataset[RawBatch | BeseError]):
    def __init__(self, corpus: Corpus, conf: Conf, views: Sequence[View], positions: range, by_speaker: bool) -> None:
        self.corpus, self.conf, self.views, self.positions, self.by_speaker = corpus, conf, views, positions, by_speaker
        self.groups = Groups(corpus.speakers()) if by_speaker else None
        self.batch_size = conf.train.batch_size
        available = len(corpus.speech) if self.groups is None else len(self.groups)
        if available < self.batch_size:
            raise BeseError(
                f"{corpus.sources.speech}: has {available} {'speakers' if by_speaker else 'usable utterances'}, fewer "
                f"than one batch of {self.batch_size}. Add data, or lower train.batch_size."
            )
        self.steps_per_epoch = len(corpus.speech) // self.batch_size
        self.by_length = np.argsort(corpus.speech.lengths, kind="stable")
        self.sorted_lengths = corpus.speech.lengths[self.by_length]
        self.place = partial(place_in_copies, corpus.copy_frames) if corpus.copy_frames else place_pair
        self._order = -1, np.empty(0, np.int64)

    def length_of(self, frames: int) -> int:
        return self.corpus.fbank.samples_for(frames) if self.corpus.has_audio else frames

    def describe(self) -> str:
        lengths = self.corpus.speech.lengths
        crop = self.length_of(self.corpus.fbank.frames_in(self.corpus.augment.crop_seconds))
        return (
            f"{len(lengths)} utterances; {(lengths < 2 * crop).sum()} are shorter than two crops, which then overlap, "
            f"and {(lengths < crop).sum()} are shorter than one, which then wraps"
        )

    def inputs(self) -> dict[str, Any]:
        """What else these crops depend on, to tell one run from another."""
        return {"speakers": {"count": len(self.groups)}} if self.by_speaker and self.groups is not None else {}

    def __getitem__(self, step: int) -> RawBatch | BeseError:
        try:
            return self._batch(step)
        except BeseError as error:
            return error  # raised in a worker, it would reach the user wrapped in a traceback

    def _rng(self, *key: int) -> np.random.Generator:
        words = [self.conf.seed, *key]
        # The same stream either way, but numpy takes longer over a list than it takes to read a crop.
        return np.random.default_rng(np.array(words, np.uint32) if self.conf.seed < 2**32 else words)

    def _batch(self, step: int) -> RawBatch:
        rng = self._rng(STEP, step)
        seconds = {view.crop: view.seconds for view in self.views}
        lengths = [self.length_of(self._frames(seconds[crop], rng)) for crop in sorted(seconds)]
        utterances = self._utterances(step, sum(lengths[:2]), rng)[self.positions.start : self.positions.stop]
        views = self._with_channels(step, *self._cut(step, utterances, lengths), lengths)
        return RawBatch(views, None if self.groups is None else torch.tensor(self.groups.labels[utterances]))

    def _with_channels(
        self, step: int, speech: list[np.ndarray], speeds: list[float], lengths: list[int]
    ) -> list[RawView]:
        rooms, views = self.corpus.channels.rooms, []
        pool = None if rooms is None else rooms.pool(self.conf.seed, step)
        for number, view in enumerate(self.views):
            length = lengths[view.crop]
            rngs = [] if view.channel is None else [self._rng(CHANNEL, step, at, view.channel) for at in self.positions]
            used_again = any(later.crop == view.crop for later in self.views[number + 1 :])
            crops = speech[view.crop].copy() if used_again else speech[view.crop]
            channels = self.corpus.channels.draw_many(rngs, length, pool)
            self.corpus.channels.transmit(crops, rngs)
            views.append(stack_view(crops, length, speeds, *channels))
        return views

    def speeds_at(self, step: int) -> list[float]:
        """Of the whole batch, over all ranks."""
        return [self._speed(self._rng(PLACES, step, position)) for position in range(self.batch_size)]

    def _speed(self, rng: np.random.Generator) -> float:
        """A row's first draw, and one for all its crops: another speed is another voice."""
        return self.corpus.augment.speeds[rng.integers(len(self.corpus.augment.speeds))]

    def _frames(self, seconds: float | None, rng: np.random.Generator) -> int:
        augment, fbank = self.corpus.augment, self.corpus.fbank
        if seconds is not None or augment.longest_crop_seconds is None:
            return fbank.frames_in(seconds or augment.crop_seconds)
        ends = sorted(np.log([augment.crop_seconds, augment.longest_crop_seconds]))
        return FRAME_GRID * max(1, round(fbank.frames_in(np.exp(rng.uniform(*ends))) / FRAME_GRID))

    def _utterances(self, step: int, needed: int, rng: np.random.Generator) -> np.ndarray:
        if self.by_speaker and self.groups is not None:
            speakers = rng.choice(len(self.groups), self.batch_size, replace=False)
            return np.array([self.groups.member(speaker, rng) for speaker in speakers])
        count = len(self.corpus.speech)
        if self.corpus.augment.longest_crop_seconds is not None:
            # Long crops come from utterances that hold both, or their agreement would only reflect their overlap.
            first = min(int(self.sorted_lengths.searchsorted(needed)), max(0, count - 4 * self.batch_size))
            return self.by_length[first + rng.choice(count - first, self.batch_size, replace=False)]
        epoch, place = divmod(step, self.steps_per_epoch)
        if self._order[0] != epoch:
            self._order = epoch, self._rng(ORDER, epoch).permutation(count)
        return self._order[1][place * self.batch_size : (place + 1) * self.batch_size]

    def _partner(self, utterance: int, rng: np.random.Generator) -> int:
        if self.groups is not None and (self.by_speaker or rng.random() < self.conf.clusters.positives):
            return self.groups.partner(utterance, rng)
        return utterance

    def _cut(self, step: int, utterances: np.ndarray, lengths: list[int]) -> tuple[list[np.ndarray], list[float]]:
        clips, choices = self.corpus.speech, self.corpus.augment.speeds
        bands = () if self.corpus.has_audio else (self.corpus.fbank.num_mel_bins,)
        widths = [max(length, math.ceil(length * max(choices))) for length in lengths]
        speech = [np.empty((len(utterances), width, *bands), np.float32) for width in widths]
        speeds, cuts, tails = [], [], []
        rngs = [self._rng(PLACES, step, position) for position in self.positions]
        for row, (rng, utterance) in enumerate(zip(rngs, utterances.tolist(), strict=True)):
            speeds.append(self._speed(rng))
            spans = [math.ceil(length * speeds[-1]) for length in lengths]
            sources = [utterance] * len(spans)
            sources[1] = self._partner(utterance, rng)
            targets = [crops[row, :span] for crops, span in zip(speech, spans, strict=True)]
            cuts.append(Cut(targets, sources, rng, self.place))
            cuts[-1].fill(clips)
            tails += [crops[row, span:] for crops, span in zip(speech, spans, strict=True) if span < crops.shape[1]]
        if self.corpus.keeps_silence:
            for tail in tails:
                tail.fill(np.nan)  # zeros would pass for silence
            suspects = np.any([self.corpus.may_hold_silence(crops) for crops in speech], 0)
            for row in np.flatnonzero(suspects).tolist():
                cuts[row].fill_again_without_silence(self.corpus)
        for tail in tails:
            tail.fill(0)
        return speech, speeds


class Middles(Dataset[Tensor | BeseError]):
    """The clean middle of each of some utterances, in batches, to cluster them by."""

    def __init__(self, corpus: Corpus, utterances: range, length: int, batch_size: int) -> None:
        self.corpus, self.utterances, self.length, self.batch_size = corpus, utterances, length, batch_size

    def __len__(self) -> int:
        return -(-len(self.utterances) // self.batch_size)

    def __getitem__(self, number: int) -> Tensor | BeseError:
        try:
            batch = self.utterances[number * self.batch_size : (number + 1) * self.batch_size]
            crops = [self._middle(index) for index in batch]
        except BeseError as error:
            return error
        return torch.from_numpy(np.stack(crops))

    def _middle(self, index: int) -> np.ndarray:
        clips = self.corpus.speech
        start = max(0, int(clips.lengths[index]) - self.length) // 2
        crop = clips.crop(index, start, self.length)
        if len(self.corpus.without_silence(crop)) == len(crop):
            return crop
        sound = self.corpus.sound_around(index, start)
        return MemoryClips([sound]).crop(0, max(0, len(sound) - self.length) // 2, self.length)
