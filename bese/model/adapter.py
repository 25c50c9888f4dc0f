"""What `bese adapt` puts after an encoder: new axes for its embeddings, and a variance for each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bese.scoring.methods import unit

MEASURES = ("duration", "loud duration", "distance")
FRAME_SECONDS = 0.02
TINY = 1e-12


class Encoded(NamedTuple):
    """An encoder's outputs for a batch of recordings."""

    mean: np.ndarray  # [batch, dim]
    variance: np.ndarray | None  # [batch, dim], from one of our models with a back end
    durations: np.ndarray  # [batch, 2], from ``durations``

    def rows(self, rows: np.ndarray | slice) -> "Encoded":
        return Encoded(self.mean[rows], None if self.variance is None else self.variance[rows], self.durations[rows])


def durations(samples: np.ndarray, rate: int) -> np.ndarray:
    """The seconds of audio, and what they count for when quiet frames count less."""
    size, slopes = round(FRAME_SECONDS * rate), np.diff(samples)  # hum and rumble are not to count
    levels = np.sqrt(np.square(slopes[: len(slopes) // size * size]).reshape(-1, size).mean(1) + TINY)
    return np.array([len(levels), levels.sum() ** 2 / np.square(levels).sum()], np.float32) * FRAME_SECONDS


@dataclass(frozen=True, eq=False)
class Adapter:
    """On ``axes``, noise is white and voices have the variances ``prior``. MLS there is a two-covariance PLDA."""

    centre: np.ndarray
    axes: np.ndarray
    prior: np.ndarray
    # The log variance is linear in MEASURES, each held within its limits [2, len(MEASURES)].
    weights: np.ndarray
    offset: np.ndarray
    limits: np.ndarray

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            object.__setattr__(self, name, np.array(values, np.float32, order="C"))

    @classmethod
    def of_axes(cls, centre: np.ndarray, axes: np.ndarray, prior: np.ndarray) -> "Adapter":
        return cls(centre, axes, prior, np.zeros(len(MEASURES)), np.zeros(()), np.zeros((2, len(MEASURES))))

    def __call__(self, encoded: Encoded) -> tuple[np.ndarray, np.ndarray]:
        """Mean and variance, [batch, dim] each. An encoder's own variance is carried over to the new axes."""
        if encoded.variance is not None:
            return (encoded.mean - self.centre) @ self.axes, encoded.variance @ np.square(self.axes)
        measures = self.measures(encoded).clip(*self.limits)
        variance = np.exp(measures @ self.weights + self.offset)[:, None] * np.ones_like(self.prior)
        # A speaker's direction says who it is, and the length is made what the model expects.
        return self.direction(encoded.mean) * np.sqrt((self.prior + variance).sum(1, keepdims=True)), variance

    def arrays(self) -> dict[str, np.ndarray]:
        return dict(vars(self))

    def direction(self, mean: np.ndarray) -> np.ndarray:
        return unit((unit(mean) - self.centre) @ self.axes)

    def measures(self, encoded: Encoded) -> np.ndarray:
        """[batch, len(MEASURES)]: logs of the durations and of the direction's distance from the centre."""
        distance = np.linalg.norm(unit(encoded.mean) - self.centre, axis=1, keepdims=True)
        return np.log(np.concatenate([encoded.durations, distance], 1) + TINY)
