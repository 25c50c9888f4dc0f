"""The baseline that a trained encoder must beat: each band's mean and deviation."""

from typing import Literal

from torch import Tensor, nn

from bese.networks.encoder import Encoder, EncoderSettings, Encoding
from bese.networks.pooling import StatisticsPooling


class LogMelSettings(EncoderSettings):
    type: str = "logmel"
    input_norm: Literal["mvn", "mean", "level"] = "level"


class LogMel(Encoder):
    """The output layer starts as the identity, so with no training steps there is no network."""

    settings_type, masks_padding = LogMelSettings, True

    def __init__(self, settings: LogMelSettings, bands: int) -> None:
        super().__init__(settings, bands)
        self.pooling = StatisticsPooling(bands)
        self.embedding_dim = self.levels_dim = self.pooled_dim = self.pooling.output_dim
        self.output = nn.Linear(self.pooled_dim, self.pooled_dim, bias=False)
        nn.init.eye_(self.output.weight)

    def encode(self, features: Tensor) -> Encoding:
        pooled = self.pooling(features)
        return Encoding(self.output(pooled), pooled)
