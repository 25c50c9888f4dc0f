"""The global batch, on every rank."""

import torch
import torch.distributed as dist
from torch import Tensor


def scale_gradient(values: Tensor, factor: float) -> Tensor:
    """The same values, passing back ``factor`` times the gradient."""
    return values.detach() + factor * (values - values.detach())


def gather(rows: Tensor) -> Tensor:
    """[local batch, ...] -> [global batch, ...] in float32.

    Every rank then computes the same loss, and passes back the gradient of its own rows only. DDP averages those
    parts where they should be summed, hence the factor.
    """
    rows = rows.float()
    if not dist.is_initialized():
        return rows
    parts = [torch.empty_like(rows, memory_format=torch.contiguous_format) for _ in range(dist.get_world_size())]
    dist.all_gather(parts, rows.detach().contiguous())
    parts[dist.get_rank()] = scale_gradient(rows, len(parts))
    return torch.cat(parts)


def gather_views(rows: Tensor, views: int) -> tuple[Tensor, ...]:
    """[views x local batch, ...] -> each view's [global batch, ...], for the price of one exchange."""
    if not dist.is_initialized():
        return rows.float().chunk(views)
    return gather(torch.stack(rows.chunk(views), 1)).unbind(1)
