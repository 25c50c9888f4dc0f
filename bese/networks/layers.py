"""Pieces that several networks share."""

import torch
from torch import Tensor, nn

from bese.networks.padding import AlongTime, Padded


class ConvNorm(nn.Sequential, AlongTime):
    """A convolution and its batch norm, marked as a pair so that inference can fold them into one."""

    def forward(self, maps: Tensor) -> Tensor:
        return super().forward(self.time.zeroed(maps, 3))


def conv_norm(
    inputs: int,
    outputs: int,
    kernel: tuple[int, int],
    stride: tuple[int, int] = (1, 1),
    dilation: int = 1,
    kind: type[nn.Conv2d] = nn.Conv2d,
) -> ConvNorm:
    padding = (kernel[0] // 2, dilation * (kernel[1] // 2))
    conv = kind(inputs, outputs, kernel, stride, padding, (1, dilation), bias=False)
    nn.init.kaiming_normal_(conv.weight, mode="fan_out", nonlinearity="relu")
    return ConvNorm(conv, nn.BatchNorm2d(outputs))


def fold_batch_norms(network: nn.Module) -> None:
    """Make an evaluating network faster, in place. It can no longer be trained or saved."""
    for pair in [module for module in network.modules() if isinstance(module, ConvNorm)]:
        pair[0] = nn.utils.fuse_conv_bn_eval(pair[0], pair[1])  # type: ignore[type-var,arg-type]
        del pair[1]


def mlp(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    """FC-BN-ReLU-FC: the paper's projector, predictor and estimator."""
    return nn.Sequential(nn.Linear(inputs, hidden), nn.BatchNorm1d(hidden), nn.ReLU(), nn.Linear(hidden, outputs))


class SqueezeExcitation(nn.Module, AlongTime):
    def __init__(self, channels: int, bottleneck: int) -> None:
        super().__init__()
        self.gate = nn.Sequential(
            nn.Linear(channels, bottleneck), nn.ReLU(), nn.Linear(bottleneck, channels), nn.Sigmoid()
        )

    def forward(self, maps: Tensor) -> Tensor:
        if isinstance(self.time, Padded):
            return maps * self.gate(self.time.mean(maps, 3, 2))[:, :, None, None]
        if self.training and maps.is_cpu and maps.dtype != torch.float16:
            # A mean's gradient is written out in full, in another memory order. A sum's is a view.
            return maps * self.gate(maps.sum((2, 3)) / (maps.shape[2] * maps.shape[3]))[:, :, None, None]
        return maps * self.gate(nn.functional.adaptive_avg_pool2d(maps, 1).flatten(1))[:, :, None, None]
