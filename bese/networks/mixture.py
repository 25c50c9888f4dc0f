"""A Gaussian mixture whose likelihoods and statistics are matrix products, as a GPU likes them.

A log density is linear in a frame's *terms*: 1, its values, and their products. So are the statistics of EM.
"""

import math

import torch
from torch import Tensor


def pack(symmetric: Tensor) -> Tensor:
    """[..., D, D] -> the upper triangles [..., D (D + 1) / 2]."""
    rows, columns = _pairs(symmetric.shape[-1], symmetric.device)
    return symmetric.flatten(-2).index_select(-1, rows * symmetric.shape[-1] + columns)


def unpack(triangles: Tensor) -> Tensor:
    size = math.isqrt(2 * triangles.shape[-1])
    places = torch.arange(size, device=triangles.device)
    low, high = torch.minimum(places[:, None], places), torch.maximum(places[:, None], places)
    where = low * (2 * size - low - 1) // 2 + high
    return triangles.index_select(-1, where.flatten()).unflatten(-1, (size, size))


def _pairs(size: int, device: torch.device) -> Tensor:
    return torch.triu_indices(size, size).to(device, non_blocking=True)


def block_frames(device: torch.device) -> int:
    """Frames to expand at once: a CPU's cache holds few."""
    return 512 if device.type == "cpu" else 16384


def terms(frames: Tensor, full: bool) -> Tensor:
    """[N, D] -> [N, 1 + D + products]. Diagonal covariances need only the squares."""
    values = frames.T.contiguous()
    products = [values[row] * values[row:] for row in range(len(values))] if full else [values * values]
    return torch.cat([torch.ones_like(values[:1]), values, *products]).T


def coefficients(weights: Tensor, means: Tensor, whiteners: Tensor, full: bool) -> Tensor:
    """[terms, C], such that terms @ coefficients is each component's log of weight times density.

    ``whiteners`` [C, D, D] are triangular, with W' W the precision.
    """
    weights, means, whiteners = weights.double(), means.double(), whiteners.double()
    precisions, dim = whiteners.mT @ whiteners, means.shape[1]
    linear, diagonal = (precisions @ means[:, :, None])[:, :, 0], precisions.diagonal(dim1=1, dim2=2)
    constant = weights.log() + whiteners.diagonal(dim1=1, dim2=2).log().sum(1)
    constant = constant - ((linear * means).sum(1) + dim * math.log(2 * math.pi)) / 2
    quadratic = pack(diagonal.diag_embed() / 2 - precisions) if full else -diagonal / 2
    return torch.cat([constant[:, None], linear, quadratic], 1).T.float()


def pruned_posteriors(log_densities: Tensor, best: int, least: float) -> Tensor:
    """[N, C] -> the posteriors among each frame's ``best`` components, less those below ``least``, summing to 1."""
    top, which = log_densities.topk(min(best, log_densities.shape[1]))
    shares = top.softmax(1)
    shares = shares * (shares >= shares[:, :1].clamp(max=least))
    return torch.zeros_like(log_densities).scatter_(1, which, shares / shares.sum(1, keepdim=True))
