"""Fast ResNet34 (the paper's Table 1, by its output sizes) and its smaller relatives."""

from typing import Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from bese.networks.encoder import Encoder, EncoderSettings, Encoding
from bese.networks.layers import SqueezeExcitation, conv_norm
from bese.networks.pooling import SelfAttentivePooling, StatisticsPooling
from bese.networks.winograd import BandwiseConv

STAGE_STRIDES = (1, 2, 2, 1)
PerStage = tuple[PositiveInt, PositiveInt, PositiveInt, PositiveInt]


class ResNetSettings(EncoderSettings):
    type: str = "resnet"
    channels: PerStage = (16, 32, 64, 128)
    blocks: PerStage = (3, 4, 6, 3)
    time_stride: int = Field(default=1, ge=1, le=4)
    squeeze_excitation: bool = True
    pooling: Literal["attentive", "statistics"] = "attentive"


class ResidualBlock(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int, squeeze_excitation: bool) -> None:
        super().__init__()
        self.branch = nn.Sequential(
            conv_norm(inputs, outputs, (3, 3), (stride, stride), kind=BandwiseConv),
            nn.ReLU(inplace=True),
            conv_norm(outputs, outputs, (3, 3), kind=BandwiseConv),
            SqueezeExcitation(outputs, max(1, outputs // 8)) if squeeze_excitation else nn.Identity(),
        )
        reshaped = stride != 1 or inputs != outputs
        # Not a stride in the convolution: on a CPU, torch 2.14 corrupts memory in its gradient below 16 channels.
        self.thin_out = nn.AvgPool2d(1, stride) if stride != 1 else nn.Identity()
        self.shortcut = conv_norm(inputs, outputs, (1, 1)) if reshaped else nn.Identity()

    def forward(self, maps: Tensor) -> Tensor:
        return self.branch(maps).add_(self.shortcut(self.thin_out(maps))).relu_()


def _keeping_memory_order(maps: Tensor) -> Tensor:
    """The same maps, whose gradient comes back channels-last. Any other order would slow the whole last stage."""
    order = maps.permute(0, 2, 3, 1)
    return order.flatten().view(order.shape).permute(0, 3, 1, 2)


class ResNet(Encoder):
    settings_type, masks_padding = ResNetSettings, True

    def __init__(self, settings: ResNetSettings, bands: int) -> None:
        super().__init__(settings, bands)
        width = settings.channels[0]
        self.stem = nn.Sequential(conv_norm(1, width, (7, 7), (2, settings.time_stride)), nn.ReLU(inplace=True))
        bands = -(-bands // 2)
        self.stages = nn.ModuleList()
        for channels, count, stride in zip(settings.channels, settings.blocks, STAGE_STRIDES, strict=True):
            blocks = [ResidualBlock(width, channels, stride, settings.squeeze_excitation)]
            blocks += [ResidualBlock(channels, channels, 1, settings.squeeze_excitation) for _ in range(count - 1)]
            self.stages.append(nn.Sequential(*blocks))
            width, bands = channels, -(-bands // stride)
        self.keeps_bands = settings.pooling == "statistics"
        self.pooling = StatisticsPooling(width * bands) if self.keeps_bands else SelfAttentivePooling(width)
        self.output = nn.Linear(self.pooling.output_dim, settings.embedding_dim)
        self.pooled_dim = self.pooling.output_dim
        self.levels_dim = sum(settings.channels) + self.pooled_dim
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def encode(self, features: Tensor) -> Encoding:
        maps = self.stem(features.transpose(1, 2)[:, None].contiguous(memory_format=torch.channels_last))
        levels = []
        for stage in self.stages:
            maps = stage(maps)  # [batch, channels, bands, frames]
            levels.append(self.time.mean(maps.detach(), 3, 2).float())
        if self.training:
            maps = _keeping_memory_order(maps)
        frames = maps.permute(0, 3, 2, 1)
        pooled = self.pooling(frames.flatten(2) if self.keeps_bands else frames.mean(2))
        return Encoding(self.output(pooled), torch.cat([*levels, pooled], 1))
