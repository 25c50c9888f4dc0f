"""An encoder whose embedding is the mean of one vector for each video frame, as in Disent (Nagrani et al., 2020)."""

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from bese.networks.ecapa import time_layer
from bese.networks.encoder import Encoder, EncoderSettings, Encoding

FRAMES_PER_POSITION = 4


class FramewiseSettings(EncoderSettings):
    type: str = "framewise"
    embedding_dim: int = Field(default=1024, ge=2, le=16384)
    channels: PositiveInt = 512
    hidden_dim: PositiveInt = 512


class Framewise(Encoder):
    """A position of the trunk hears 8 frames to each side, so that it can tell when a sound was made."""

    settings_type, masks_padding = FramewiseSettings, True

    def __init__(self, settings: FramewiseSettings, bands: int) -> None:
        super().__init__(settings, bands)
        self.channels = channels = settings.channels
        self.trunk = nn.Sequential(
            time_layer(bands, channels, 5, stride=2),
            time_layer(channels, channels, 3, stride=2),
            time_layer(channels, channels, 3),
            time_layer(channels, channels),
        )
        self.hidden = time_layer(channels, settings.hidden_dim)
        self.output = nn.Linear(settings.hidden_dim, settings.embedding_dim)
        self.pooled_dim, self.levels_dim = settings.hidden_dim, channels + settings.hidden_dim
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def _maps(self, normalised: Tensor) -> tuple[Tensor, Tensor]:
        trunk = self.trunk(normalised[:, None].permute(0, 3, 1, 2))  # [batch, channels, 1, positions]
        return trunk, self.hidden(trunk)

    def positions(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The trunk's outputs, and the vectors whose mean is the embedding: [batch, positions, width] each."""
        trunk, hidden = (maps[:, :, 0].transpose(1, 2) for maps in self._maps(self.normalise(features)))
        return trunk, self.output(hidden)

    def encode(self, features: Tensor) -> Encoding:
        trunk, pooled = (self.time.mean(maps.float(), 3, 2) for maps in self._maps(features))
        return Encoding(self.output(pooled), torch.cat([trunk, pooled], 1))
