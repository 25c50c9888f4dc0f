"""Losses that spread embeddings over the sphere, which several objectives add."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import normalize


def uniformity_loss(a: Tensor, b: Tensor, t: float) -> Tensor:
    """Eq. 11: log mean over all i, j of exp(-t |a_i - b_j|^2), on the unit sphere. a, b: [N, D]."""
    squared_distances = 2 - 2 * normalize(a, dim=1) @ normalize(b, dim=1).T
    return (-t * squared_distances).flatten().logsumexp(0) - math.log(squared_distances.numel())


def uniformity_within(rows: Tensor, t: float) -> Tensor:
    """CEL's form: log mean over i < j of exp(-t |a_i - a_j|^2), on the unit sphere. rows: [N, D]."""
    unit, count = normalize(rows, dim=1), len(rows)
    itself = torch.eye(count, dtype=torch.bool, device=rows.device)
    exponents = (-t * (2 - 2 * unit @ unit.T)).masked_fill(itself, -torch.inf)
    return exponents.flatten().logsumexp(0) - math.log(count * (count - 1))


def diversity_loss(views: Sequence[Tensor]) -> Tensor:
    """KoLeo: the sum over views of -mean log distance to the nearest other row, on the unit sphere. Each: [N, D]."""
    unit = normalize(torch.stack(list(views)), dim=2)
    itself = torch.eye(unit.shape[1], dtype=torch.bool, device=unit.device)
    nearest = (unit @ unit.mT).masked_fill(itself, -torch.inf).argmax(2, keepdim=True)
    distances = (unit - unit.gather(1, nearest.expand_as(unit))).norm(dim=2)
    return -(distances + 1e-8).log().mean(1).sum()
