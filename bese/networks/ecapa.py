"""ECAPA-TDNN (Desplanques et al., 2020).

Time convolutions are 2-d ones of height 1, because only those have a channels-last kernel.
"""

from typing import Literal

import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor, nn

from bese.networks.encoder import Encoder, EncoderSettings, Encoding
from bese.networks.layers import SqueezeExcitation, conv_norm
from bese.networks.pooling import AttentiveStatisticsPooling, StatisticsPooling


class EcapaSettings(EncoderSettings):
    type: str = "ecapa"
    embedding_dim: int = Field(default=192, ge=2, le=16384)
    channels: PositiveInt = 512
    dilations: tuple[PositiveInt, ...] = Field(default=(2, 3, 4), min_length=1)
    scale: PositiveInt = 8
    bottleneck: PositiveInt = 128
    pooled_channels: PositiveInt = 1536
    time_stride: int = Field(default=1, ge=1, le=4)
    pooling: Literal["attentive", "statistics"] = "attentive"

    @model_validator(mode="after")
    def _groups_are_even(self) -> "EcapaSettings":
        if self.channels % self.scale:
            raise ValueError("channels must be a multiple of scale")
        return self


def time_layer(inputs: int, outputs: int, kernel: int = 1, dilation: int = 1, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(conv_norm(inputs, outputs, (1, kernel), (1, stride), dilation), nn.ReLU(inplace=True))


class Res2Block(nn.Module):
    def __init__(self, settings: EcapaSettings, dilation: int) -> None:
        super().__init__()
        channels, self.scale = settings.channels, settings.scale
        width = channels // self.scale
        self.before = time_layer(channels, channels)
        self.groups = nn.ModuleList(time_layer(width, width, 3, dilation) for _ in range(max(1, self.scale - 1)))
        self.after = nn.Sequential(time_layer(channels, channels), SqueezeExcitation(channels, settings.bottleneck))

    def forward(self, maps: Tensor) -> Tensor:
        if self.scale == 1:
            return self.after(self.groups[0](self.before(maps))).add_(maps)
        untouched, *parts = self.before(maps).chunk(self.scale, 1)
        outputs: list[Tensor] = []
        for layer, part in zip(self.groups, parts, strict=True):
            outputs.append(layer(part + outputs[-1] if outputs else part))
        return self.after(torch.cat([untouched, *outputs], 1)).add_(maps)


class Ecapa(Encoder):
    settings_type, masks_padding = EcapaSettings, True

    def __init__(self, settings: EcapaSettings, bands: int) -> None:
        super().__init__(settings, bands)
        channels, pooled = settings.channels, settings.pooled_channels
        self.stem = time_layer(bands, channels, 5, stride=settings.time_stride)
        self.blocks = nn.ModuleList(Res2Block(settings, dilation) for dilation in settings.dilations)
        self.aggregate = time_layer(len(self.blocks) * channels, pooled)
        attentive = settings.pooling == "attentive"
        self.pooling = (
            AttentiveStatisticsPooling(pooled, settings.bottleneck) if attentive else StatisticsPooling(pooled)
        )
        self.output = nn.Sequential(nn.BatchNorm1d(2 * pooled), nn.Linear(2 * pooled, settings.embedding_dim))
        self.pooled_dim = self.pooling.output_dim
        self.levels_dim = (1 + len(self.blocks)) * channels + self.pooled_dim
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def encode(self, features: Tensor) -> Encoding:
        layers = [self.stem(features[:, None].permute(0, 3, 1, 2))]  # [batch, channels, 1, frames]
        for block in self.blocks:
            layers.append(block(layers[-1]))
        pooled = self.pooling(self.aggregate(torch.cat(layers[1:], 1)).permute(0, 2, 3, 1).flatten(1, 2))
        levels = [self.time.mean(layer.detach(), 3, 2).float() for layer in layers]
        return Encoding(self.output(pooled), torch.cat([*levels, pooled], 1))
