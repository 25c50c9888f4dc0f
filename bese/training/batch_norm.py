"""Batch norm over the rows of all ranks.

torch's SyncBatchNorm stops the host three times in each layer, to look for ranks with no rows, and runs on GPUs only.
Ours all have equally many.
"""

from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.nn.functional import batch_norm


def _all_but_channels(values: Tensor) -> list[int]:
    return [0, *range(2, values.ndim)]


class _Normalise(torch.autograd.Function):
    """Normalises by the global batch's mean and variance, and passes back the gradient through them too."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, weight: Tensor, bias: Tensor, moments: Tensor, epsilon: float) -> Tensor:
        ctx.save_for_backward(values, weight, moments[0], (moments[1] + epsilon).rsqrt())
        return batch_norm(values, moments[0], moments[1], weight, bias, training=False, eps=epsilon)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:  # type: ignore[override]
        values, *by_channel = ctx.saved_tensors
        shape, axes = (-1, *[1] * (values.ndim - 2)), _all_but_channels(values)
        weight, mean, scale = (each.view(shape) for each in by_channel)
        normal = (values - mean).mul_(scale)
        own = torch.stack([gradient.sum(axes, dtype=normal.dtype), (gradient * normal).sum(axes)])
        shared = own / (dist.get_world_size() * values.numel() // values.shape[1])
        dist.all_reduce(shared)
        passed = normal.mul_(-shared[1].view(shape)).sub_(shared[0].view(shape)).add_(gradient).mul_(weight * scale)
        return passed.to(values.dtype), own[1], own[0], None, None


class GlobalBatchNorm(nn.modules.batchnorm._BatchNorm):
    @torch.compiler.disable
    def forward(self, values: Tensor) -> Tensor:
        if not self.training:
            return super().forward(values)
        return _Normalise.apply(values, self.weight, self.bias, self._measure(values), self.eps)

    def _check_input_dim(self, values: Tensor) -> None:
        """It stands in for layers of any number of dimensions."""

    @torch.no_grad()
    def _measure(self, values: Tensor) -> Tensor:
        """[2, channels]: the global mean and variance, which the running ones also take in."""
        own = torch.stack(torch.var_mean(values.float(), _all_but_channels(values), correction=0))
        parts = [torch.empty_like(own) for _ in range(dist.get_world_size())]
        dist.all_gather(parts, own)
        variances, means = torch.stack(parts, 1)
        between, mean = torch.var_mean(means, 0, correction=0)
        variance, count = variances.mean(0) + between, len(parts) * values.numel() // values.shape[1]
        assert self.running_mean is not None and self.running_var is not None and self.momentum is not None
        assert self.num_batches_tracked is not None
        self.running_mean.lerp_(mean, self.momentum)
        self.running_var.lerp_(variance * (count / (count - 1)), self.momentum)
        self.num_batches_tracked.add_(1)
        return torch.stack([mean, variance])


def synchronise_batch_norms(network: nn.Module, which: str, device: torch.device) -> None:
    """In place. ``which`` is the conf's ``run.sync_batch_norm``."""
    if which == "auto":
        which = "none" if device.type == "cpu" else "all"
    kinds = {"none": (), "heads": (nn.BatchNorm1d,), "all": (nn.BatchNorm1d, nn.BatchNorm2d)}[which]
    for layer in network.modules():
        if isinstance(layer, kinds) and layer.track_running_stats:  # AAT's keep none, and see the global batch already
            layer.__class__ = GlobalBatchNorm  # type: ignore[assignment]
