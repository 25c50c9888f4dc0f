"""Cutting speech into pairs of neighbouring crops and encoding each once: in all, one pass over the speech."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bese.audio.spans import joined
from bese.datadirs.datadir import evenly_spaced
from bese.errors import BeseError
from bese.model.adapter import Encoded
from bese.model.pipeline import Pipeline
from bese.progress import track
from bese.scoring.methods import cosine, unit
from bese.speech.selection import select
from bese.speech.traits import Traits, traits_of

log = logging.getLogger(__name__)
# A pair is this long in all. Lengths vary, so that their effect on the variance shows.
PAIR_SECONDS, SHORTEST_PAIR_SECONDS = (3.0, 10.0), 1.2
FIRST_SHARE = (0.4, 0.6)
# When there is more audio than is wanted, no recording is cut down to less than this.
LEAST_SHARE_SECONDS = 60
FEWEST_PAIRS = 2
# Crops that are less than this share as alike as usual are of two speakers, or one is no speech.
BROKEN_PAIR_SHARE, PAIRS_TO_JUDGE_BY = 0.2, 50
# Pairs of one length that differ by less than this share of what a pair's own crops do are copies.
COPY_SHARE, COPY_LENGTH_SLACK, PAIRS_AT_ONCE = 0.15, 0.04, 1024
RECORDINGS_FOR_TRAITS = 200


@dataclass(frozen=True)
class CropPairs:
    crops: Encoded  # rows 2i and 2i + 1 are a pair
    sources: np.ndarray  # of each pair: the number of its recording
    name: str
    traits: Sequence[Traits] = ()  # of some of the recordings

    @classmethod
    def of(cls, parts: Sequence[Encoded], name: str, traits: Sequence[Traits] = ()) -> "CropPairs":
        """From each recording's crops. Copies and broken pairs are left out."""
        crops, sources = _stacked(parts), np.arange(len(parts)).repeat([len(part.mean) // 2 for part in parts])
        kept = _unbroken(crops) & _original(crops)
        kept |= kept.sum() < FEWEST_PAIRS
        return cls(crops.rows(kept.repeat(2)), sources[kept], name, traits)

    @property
    def recordings(self) -> int:
        return len(np.unique(self.sources))

    @property
    def seconds(self) -> float:
        return float(self.crops.durations[:, 0].sum())


def encode_pairs(model: Pipeline, name: str, total: int, recordings: Iterator[np.ndarray], hours: float) -> CropPairs:
    rate = model.sample_rate
    share = max(3600 * hours / max(total, 1), LEAST_SHARE_SECONDS)
    spoken: list[Encoded] = []
    speechless: list[Encoded] = []
    traits: list[Traits] = []
    seconds = 0.0
    for samples in track(recordings, "encoding crops", total):
        if len(samples) < SHORTEST_PAIR_SECONDS * rate:
            continue
        spans, found = select(samples, model.framing, model.adapted_detector)
        speech = joined(samples, spans)
        pairs = list(_pairs(speech, rate)) if speech.any() else []
        pairs = evenly_spaced(pairs, int(np.ceil(len(pairs) * share * rate / len(speech))))
        if pairs and (found or len(speechless) >= len(spoken)):
            encoded = model.encode([crop for pair in pairs for crop in pair])
            (spoken if found else speechless).append(encoded)
            if found and len(traits) < RECORDINGS_FOR_TRAITS:
                traits.append(traits_of(speech, rate))
            seconds += found * float(encoded.durations[:, 0].sum())
        if seconds >= 3600 * hours:
            break
    if speechless and not spoken:
        log.warning(f"{name}: no speech was found, so the recordings are used whole. Check the audio.")
    parts = spoken or speechless
    if sum(len(part.mean) for part in parts) < 2 * FEWEST_PAIRS:
        raise BeseError(
            f"{name}: has too little speech to adapt on, in recordings of {SHORTEST_PAIR_SECONDS:g} s "
            "or more. Give half an hour or more, from tens of speakers."
        )
    return CropPairs.of(parts, name, traits)


def _pairs(speech: np.ndarray, rate: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    start, rng = 0, np.random.default_rng(len(speech))
    while len(speech) - start >= SHORTEST_PAIR_SECONDS * rate:
        stop = start + round(rate * np.exp(rng.uniform(*np.log(PAIR_SECONDS))))
        if len(speech) - stop < PAIR_SECONDS[0] * rate:
            stop = len(speech)
        middle = start + round((stop - start) * rng.uniform(*FIRST_SHARE))
        yield speech[start:middle], speech[middle:stop]
        start = stop


def _stacked(parts: Sequence[Encoded]) -> Encoded:
    means, variances, durations = zip(*parts, strict=True)
    return Encoded(
        np.concatenate(means), None if variances[0] is None else np.concatenate(variances), np.concatenate(durations)
    )


def _unbroken(crops: Encoded) -> np.ndarray:
    points = unit(crops.mean)
    points -= points.mean(axis=0)
    alike = cosine(points[::2], points[1::2])
    if len(alike) < PAIRS_TO_JUDGE_BY or np.median(alike) < 0.3:
        return np.ones(len(alike), bool)
    return alike >= BROKEN_PAIR_SHARE * np.median(alike)


def _original(crops: Encoded) -> np.ndarray:
    """Marks the pairs that are no copy of an earlier one. Copies would pass for speakers who never vary."""
    first, second = unit(crops.mean[::2].astype(np.float64)), unit(crops.mean[1::2].astype(np.float64))
    points, alike = unit(first + second), 1 - COPY_SHARE * (1 - np.median(cosine(first, second)))
    lengths, copies = np.log(crops.durations[::2, 0] + crops.durations[1::2, 0]), []
    for start in range(0, len(points), PAIRS_AT_ONCE):
        stop = start + PAIRS_AT_ONCE
        as_long = np.abs(lengths[start:stop, None] - lengths[:stop]) < COPY_LENGTH_SLACK
        copies.append(np.tril(as_long & (points[start:stop] @ points[:stop].T > alike), start - 1).any(axis=1))
    return ~np.concatenate(copies)
