"""From frames [batch, frames, channels] to one vector an utterance."""

from typing import Any

import torch
from torch import Tensor, nn

from bese.networks.padding import AlongTime

VARIANCE_FLOOR = 1e-5


class SelfAttentivePooling(nn.Module, AlongTime):
    """A mean over frames, weighted by one learned query."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.output_dim = channels
        self.attention = nn.Sequential(nn.Linear(channels, channels), nn.Tanh(), nn.Linear(channels, 1, bias=False))

    def forward(self, frames: Tensor) -> Tensor:
        return (self.time.softmax(self.attention(frames).float(), 1) * frames).sum(1)


class _Moments(torch.autograd.Function):
    """The mean and mean square over frames. By autograd, their gradient takes five passes and a third of a step."""

    @staticmethod
    def forward(ctx: Any, frames: Tensor) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(frames)
        wide = frames.to(torch.promote_types(frames.dtype, torch.float32), copy=True)
        return wide.mean(1), wide.mul_(wide).mean(1)

    @staticmethod
    def backward(ctx: Any, of_mean: Tensor, of_square: Tensor) -> Tensor:
        (frames,) = ctx.saved_tensors
        offset, slope = ((each / frames.shape[1]).to(frames.dtype)[:, None] for each in (of_mean, 2 * of_square))
        return torch.addcmul(offset, frames, slope)


class StatisticsPooling(nn.Module, AlongTime):
    """Each channel's mean and deviation."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.output_dim = 2 * channels

    def forward(self, frames: Tensor) -> Tensor:
        if self.training and frames.dtype != torch.float16:  # whose range is too narrow for the slope
            return _with_deviation(*_Moments.apply(frames))
        frames = frames.float()
        return _with_deviation(self.time.mean(frames, 1), self.time.mean(frames * frames, 1))


class AttentiveStatisticsPooling(nn.Module, AlongTime):
    """Mean and deviation under one attention a channel, which also sees the utterance's plain statistics."""

    def __init__(self, channels: int, bottleneck: int) -> None:
        super().__init__()
        self.output_dim = 2 * channels
        self.statistics = StatisticsPooling(channels)
        self.from_frame = nn.Linear(channels, bottleneck)
        self.from_context = nn.Linear(2 * channels, bottleneck, bias=False)
        self.to_logits = nn.Linear(bottleneck, channels, bias=False)

    def forward(self, frames: Tensor) -> Tensor:
        hidden = self.from_frame(frames) + self.from_context(self.statistics(frames))[:, None]
        frames = frames.float()
        weighted = self.time.softmax(self.to_logits(hidden.tanh()).float(), 1) * frames
        return _with_deviation(weighted.sum(1), (weighted * frames).sum(1))


def _with_deviation(mean: Tensor, mean_square: Tensor) -> Tensor:
    return torch.cat([mean, (mean_square - mean * mean).clamp(min=VARIANCE_FLOOR).sqrt()], 1)
