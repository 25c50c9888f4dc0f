"""What the audio behind a threshold was like, so that other audio can be told from it."""

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bese.embeddings.many import Embeddings
from bese.scoring.methods import unit

AXES, FOLDS, MOST_RECORDINGS = 16, 4, 2000
FEWEST_SPEAKERS = 12
# An axis counts for less where the data varies along it by more than this many times the average.
WIDE_AXIS = 2.0
# A pair is strange from this many deviations of its mean log distance, or this share of the way to a known hazard.
FAR_DEVIATIONS, HAZARD_SHARE = 1.8, 0.6
USUAL_TRAIT_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Region:
    """Where the embeddings lay: a Gaussian over their directions, round except along ``axes``."""

    scale: np.ndarray
    centre: np.ndarray
    axes: np.ndarray
    hazards: np.ndarray  # a row for each kind of audio on which the threshold is known to fail
    usual: float = 0.0  # the mean log distance of speakers who were left out
    limit: float = 1.0  # how far above that it is strange

    @classmethod
    def fit(cls, embeddings: Embeddings, speakers: np.ndarray, deviations: float = FAR_DEVIATIONS) -> "Region | None":
        rows = np.random.default_rng(0).permutation(len(embeddings))[:MOST_RECORDINGS]
        means, speakers = embeddings.means[rows], np.unique(speakers[rows], return_inverse=True)[1]
        if speakers.max() + 1 < FEWEST_SPEAKERS:
            return None
        noise = np.ones(means.shape[1]) if embeddings.variances is None else embeddings.variances[rows].mean(axis=0)
        scale, folds, distances = np.sqrt(noise.min() / noise), speakers % FOLDS, np.empty(len(means))
        for fold in range(FOLDS):
            distances[folds == fold] = cls._around(means[folds != fold], scale)._log_distances(means[folds == fold])
        limit = max(deviations * float(distances.std()), 1e-3)
        return replace(cls._around(means, scale), usual=float(distances.mean()), limit=limit)

    @classmethod
    def _around(cls, means: np.ndarray, scale: np.ndarray) -> "Region":
        points = unit(means * scale)
        _, spreads, axes = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
        powers = np.square(spreads)
        discounts = np.sqrt(powers / (powers + WIDE_AXIS * powers.sum() / len(scale) + 1e-20))
        return cls(scale, points.mean(axis=0), (discounts[:, None] * axes)[:AXES], np.empty((0, len(scale))))

    def with_hazards(self, kinds: Iterable[Embeddings]) -> "Region":
        """Each gets a linear discriminant that gives 0 at the centre, and 1 at its own mean."""
        shifts = np.stack([self._offsets(kind.means).mean(axis=0) for kind in kinds])
        weights = shifts - shifts @ self.axes.T @ self.axes
        return replace(self, hazards=weights / (weights * shifts).sum(axis=1, keepdims=True))

    def strangeness(self, means: np.ndarray) -> np.ndarray:
        """Near 0 for audio like that of the fit, and above 1 for other audio."""
        towards = (self._offsets(means) @ self.hazards.T).max(axis=1, initial=-np.inf)
        return np.maximum((self._log_distances(means) - self.usual) / self.limit, towards / HAZARD_SHARE)

    def _offsets(self, means: np.ndarray) -> np.ndarray:
        return unit(means * self.scale) - self.centre

    def _log_distances(self, means: np.ndarray) -> np.ndarray:
        offsets = self._offsets(means)
        return np.log((np.square(offsets).sum(axis=1) - np.square(offsets @ self.axes.T).sum(axis=1)).clip(min=1e-12))

    def to_dict(self) -> dict[str, Any]:
        """The vectors go as base64 of float16, since every embedding dir and gallery holds a copy."""
        arrays = {name: getattr(self, name).astype("<f2").tobytes() for name in ("scale", "centre", "axes", "hazards")}
        packed = {name: base64.b64encode(data).decode() for name, data in arrays.items()}
        return {"usual": self.usual, "limit": self.limit, **packed}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Region":
        scale, centre, axes, hazards = (
            np.frombuffer(base64.b64decode(stored[name]), "<f2").astype(np.float32)
            for name in ("scale", "centre", "axes", "hazards")
        )
        axes, hazards = (each.reshape(-1, len(scale)) for each in (axes, hazards))
        return cls(scale, centre.reshape(len(scale)), axes, hazards, float(stored["usual"]), float(stored["limit"]))


@dataclass(frozen=True, eq=False)
class Profile:
    traits: tuple[str, ...] = ()  # that were common in it
    region: Region | None = None
    sure_llr: float = 0.0  # on other audio, many strangers reach lower likelihood ratios than this

    @classmethod
    def fit(cls, embeddings: Embeddings, speakers: np.ndarray, traits: Sequence[Sequence[str]]) -> "Profile":
        counts = Counter(name for each in traits for name in each)
        usual = sorted(name for name, count in counts.items() if count >= USUAL_TRAIT_SHARE * len(traits))
        return cls(tuple(usual), Region.fit(embeddings, speakers))

    def to_dict(self) -> dict[str, Any]:
        region = None if self.region is None else self.region.to_dict()
        return {"traits": list(self.traits), "region": region, "sure_llr": self.sure_llr}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Profile":
        region = None if stored["region"] is None else Region.from_dict(stored["region"])
        return cls(tuple(stored["traits"]), region, float(stored.get("sure_llr", 0.0)))
