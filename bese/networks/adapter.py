"""What `bese adapt` puts after an encoder: new axes for its embeddings, and a variance for each."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

MEASURES = ("duration", "loud duration", "distance")
FRAME_SECONDS = 0.02
TINY = 1e-12


class Encoded(NamedTuple):
    """An encoder's outputs for a batch of recordings."""

    mean: Tensor  # [batch, dim]
    variance: Tensor | None  # [batch, dim], from one of our models with a back end
    durations: Tensor  # [batch, 2], from ``durations``

    def rows(self, rows: Tensor | slice) -> "Encoded":
        return Encoded(self.mean[rows], None if self.variance is None else self.variance[rows], self.durations[rows])


def durations(samples: Tensor, rate: int) -> Tensor:
    """[batch, samples] -> [batch, 2]: the seconds of audio, and what they count for when quiet frames count less."""
    size = round(FRAME_SECONDS * rate)
    slopes = samples[:, 1:] - samples[:, :-1]  # hum and rumble are not to count
    levels = (nn.functional.avg_pool1d(slopes.square()[:, None], size)[:, 0] + TINY).sqrt()
    frames = torch.stack([torch.ones_like(levels).sum(1), levels.sum(1).square() / levels.square().sum(1)], 1)
    return frames * FRAME_SECONDS


class Adapter(nn.Module):
    """On ``axes``, noise is white and voices have the variances ``prior``. MLS there is a two-covariance PLDA."""

    centre: Tensor
    axes: Tensor
    prior: Tensor
    weights: Tensor
    offset: Tensor
    limits: Tensor

    def __init__(self, dim: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(dim))
        self.register_buffer("axes", torch.eye(dim))
        self.register_buffer("prior", torch.ones(dim))
        self.register_buffer("weights", torch.zeros(len(MEASURES)))
        self.register_buffer("offset", torch.zeros(()))
        self.register_buffer("limits", torch.zeros(2, len(MEASURES)))

    def forward(self, encoded: Encoded) -> tuple[Tensor, Tensor]:
        """Mean and variance, [batch, dim] each. An encoder's own variance is carried over to the new axes."""
        if encoded.variance is not None:
            return (encoded.mean - self.centre) @ self.axes, encoded.variance @ self.axes.square()
        measures = torch.minimum(torch.maximum(self.measures(encoded), self.limits[0]), self.limits[1])
        variance = ((measures * self.weights).sum(1, keepdim=True) + self.offset).exp() * torch.ones_like(self.prior)
        # A speaker's direction says who it is, and the length is made what the model expects.
        return self.direction(encoded.mean) * (self.prior + variance).sum(1, keepdim=True).sqrt(), variance

    def direction(self, mean: Tensor) -> Tensor:
        return nn.functional.normalize((nn.functional.normalize(mean, dim=1) - self.centre) @ self.axes, dim=1)

    def measures(self, encoded: Encoded) -> Tensor:
        """[batch, len(MEASURES)]: logs of the durations and of the direction's distance from the centre."""
        offset = nn.functional.normalize(encoded.mean, dim=1) - self.centre
        return (torch.cat([encoded.durations, offset.square().sum(1, keepdim=True).sqrt()], 1) + TINY).log()
