"""What every encoder takes and gives."""

from typing import Literal, NamedTuple

import torch
from pydantic import Field
from torch import Tensor, nn

from bese.networks.padding import AlongTime
from bese.settings import Settings

# Log mel energies of speech deviate from their mean by about this much.
LOG_MEL_DEVIATION = 4.0


class EncoderSettings(Settings):
    type: str
    embedding_dim: int = Field(default=2048, ge=2, le=16384)
    input_norm: Literal["mvn", "mean", "level"] = "mvn"
    spectrum_kept: float = Field(default=1.0, ge=0, le=1)
    speech_detector: Literal["none", "energy", "silero"] = "none"


class Encoding(NamedTuple):
    embedding: Tensor  # [batch, embedding_dim]
    levels: Tensor  # [batch, levels_dim]: the multi-level fusion m(x) that the variance estimator reads


class Encoder(nn.Module, AlongTime):
    """[batch, frames, bands] of raw log mel energies -> Encoding. Subclasses implement ``encode``."""

    gives_variance = False
    levels_dim: int
    pooled_dim: int  # the pooling layer's output is the last part of the levels

    def __init__(self, settings: EncoderSettings, bands: int) -> None:
        super().__init__()
        self.input_norm = settings.input_norm
        self.spectrum_kept = settings.spectrum_kept if settings.input_norm == "level" else 0.0
        self.embedding_dim = settings.embedding_dim

    def forward(self, features: Tensor) -> Encoding:
        embedding, levels = self.encode(self.normalise(features))
        return Encoding(embedding.float(), levels.float())

    def normalise(self, features: Tensor) -> Tensor:
        spectrum = self.time.mean(features, 1, keepdim=True)
        centred = features - spectrum
        if self.input_norm == "mvn":
            return centred * torch.rsqrt(self.time.mean(centred.square(), 1, keepdim=True) + 1e-5)
        # The long-term spectrum holds much of the voice, and all of the microphone.
        return (centred + self.spectrum_kept * (spectrum - spectrum.mean(2, keepdim=True))) / LOG_MEL_DEVIATION

    def encode(self, features: Tensor) -> Encoding:
        raise NotImplementedError

    def variance(self, levels: Tensor) -> Tensor:
        """The embedding's, from an encoder that ``gives_variance`` without a back end."""
        raise NotImplementedError
