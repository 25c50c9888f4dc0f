"""Utterances of different lengths in one batch, each embedded as it would be alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

# Every total stride of an encoder divides this, so a layer's stride shows in its number of frames.
FRAME_MULTIPLE = 48


class Unpadded:
    """What a layer does along time. ``time`` is that axis."""

    def zeroed(self, values: Tensor, time: int) -> Tensor:
        return values

    def mean(self, values: Tensor, time: int, *others: int, keepdim: bool = False) -> Tensor:
        return values.mean((*others, time), keepdim=keepdim)

    def softmax(self, logits: Tensor, time: int) -> Tensor:
        return logits.softmax(time)


class Padded(Unpadded):
    def __init__(self, lengths: Tensor, frames: int) -> None:
        self.lengths, self.frames = lengths, frames

    def _padding(self, values: Tensor, time: int) -> Tensor:
        count = values.shape[time]
        places = torch.arange(count, device=values.device) * (self.frames // count)
        shape = [len(values), *(count if axis == time else 1 for axis in range(1, values.ndim))]
        return (places >= self.lengths[:, None]).view(shape)

    def zeroed(self, values: Tensor, time: int) -> Tensor:
        return values.masked_fill(self._padding(values, time), 0)

    def mean(self, values: Tensor, time: int, *others: int, keepdim: bool = False) -> Tensor:
        share = (~self._padding(values, time)).to(values.dtype).mean((*others, time), keepdim=keepdim)
        return super().mean(self.zeroed(values, time), time, *others, keepdim=keepdim) / share

    def softmax(self, logits: Tensor, time: int) -> Tensor:
        return logits.masked_fill(self._padding(logits, time), -torch.inf).softmax(time)


UNPADDED = Unpadded()
_padding: ContextVar[Unpadded] = ContextVar("padding", default=UNPADDED)  # threads share a network, but not this


class AlongTime:
    """For every module that mixes frames."""

    @property
    def time(self) -> Unpadded:
        return UNPADDED if torch.compiler.is_compiling() else _padding.get()  # the compiler cannot trace the variable


@contextmanager
def padded(lengths: Tensor, frames: int) -> Iterator[None]:
    token = _padding.set(Padded(lengths, frames))
    try:
        yield
    finally:
        _padding.reset(token)
