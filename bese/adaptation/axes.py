"""A domain's mean and its two covariances, each blended with what the unadapted model takes it to be."""

from dataclasses import dataclass

import numpy as np

from bese.adaptation.voices import Voices
from bese.scoring.clusters import group_means
from bese.scoring.methods import unit
from bese.scoring.plda import Plda

# The weights of the measured covariances at full strength, against 1 for the unadapted model's. The total goes to
# the noise: where all recordings vary most, sittings that the data lacks will vary too.
WITHIN_WEIGHT, BETWEEN_WEIGHT, TOTAL_WEIGHT = 0.6, 0.45, 0.1
# Pairs differ from their cluster by sitting and words. A pair's two crops differ by words alone, and count less.
PAIR_WEIGHT = 0.5
HALF_STRENGTH_SPEAKERS = 15
# An encoder spreads the kind of speech that it was trained on evenly about the origin. The share of the embeddings'
# power that lies in their mean therefore tells how strange the audio is, from familiar to wholly new.
FAMILIAR_MISMATCH, NEW_MISMATCH = 0.04, 0.15


@dataclass(frozen=True)
class Domain:
    plda: Plda
    mismatch: float
    need: float  # from 0 to 1, by the mismatch
    trust: float  # from 0 to 1, by the number of speakers

    @classmethod
    def of(cls, voices: Voices, prior: np.ndarray | None) -> "Domain":
        """``prior`` is that of a model with variances. Cosine scoring takes both covariances to be round."""
        points, weights, clusters = voices.crops.mean.astype(np.float64), voices.weights, voices.clusters
        if voices.crops.variance is None:
            points, scale = unit(points), np.ones(points.shape[1])
            middles = unit(points[::2] + points[1::2])
        else:  # to axes on which the unadapted model's noise is white
            scale = voices.crops.variance.astype(np.float64).mean(axis=0) ** -0.5
            points = points * scale
            middles = (points[::2] + points[1::2]) / 2
        mean, homes, sizes = (
            weights @ middles,
            group_means(middles, clusters)[clusters],
            np.bincount(clusters)[clusters],
        )
        within = _scatter(middles - homes, weights * sizes / np.maximum(sizes - 1, 1))
        within += PAIR_WEIGHT * _scatter(points[::2] - points[1::2], weights / 4)
        between, total = (_scatter(rows - mean, weights) for rows in (homes, middles))

        # An encoder that ends in a ReLU has the same positive offset on every axis, which says nothing of the audio.
        offset = mean.mean() if points.min() >= 0 else 0.0
        shift = mean - offset
        # The mean of a few speakers is mostly those speakers, and that part is taken off (James and Stein).
        others, power = voices.speakers - 1, max(shift @ shift, 1e-30)
        kept = max(0, 1 - np.trace(total) / max(others, 1e-9) / power) * others / (others + 1)
        mismatch = float(kept * power / (power + np.trace(total)))
        need = float(np.interp(mismatch, [FAMILIAR_MISMATCH, NEW_MISMATCH], [0, 1]))
        trust = others / (others + HALF_STRENGTH_SPEAKERS)

        strength, white = need * trust, np.ones(len(scale))
        noise = _blended(white, (strength * WITHIN_WEIGHT, within), (strength * TOTAL_WEIGHT, total))
        voice = _blended(white if prior is None else prior * scale**2, (strength * BETWEEN_WEIGHT, between))
        scaled = Plda.of_covariances(mean, voice, noise)
        centre = (offset + need * kept * shift) / scale
        return cls(Plda(centre, scaled.transform * scale, scaled.psi), mismatch, need, trust)


def _scatter(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (rows.T * weights) @ rows


def _blended(diagonal: np.ndarray, *parts: tuple[float, np.ndarray]) -> np.ndarray:
    """The parts lend their shapes. The size stays that of ``diagonal``."""
    blend = np.diag(diagonal / diagonal.sum()) + sum(w * part / max(np.trace(part), 1e-30) for w, part in parts)
    return blend * diagonal.sum() / np.trace(blend)
