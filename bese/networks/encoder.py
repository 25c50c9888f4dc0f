"""What every encoder takes and gives."""

from typing import ClassVar, Literal, NamedTuple

import torch
from pydantic import Field
from torch import Tensor, nn

from bese.networks.padding import AlongTime
from bese.settings import Settings

# Log mel energies of speech deviate from their mean by about this much.
LOG_MEL_DEVIATION = 4.0


class EncoderSettings(Settings):
    """The ``encoder`` section of a conf. A subclass adds its own keys as pydantic fields."""

    type: str
    embedding_dim: int = Field(default=2048, ge=2, le=16384)
    input_norm: Literal["mvn", "mean", "level"] = "mvn"
    spectrum_kept: float = Field(default=1.0, ge=0, le=1)
    speech_detector: Literal["none", "energy", "silero"] = "none"

    may_change: ClassVar[tuple[str, ...]] = ()  # the keys that a run may set anew when it starts from a trained model

    def completed(self) -> "EncoderSettings":
        """With whatever must be looked up before the first training, so that the model file can stand alone."""
        return self

    def trained_on_copies(self, seconds: float) -> "EncoderSettings":
        """For an encoder whose frozen part training sees only through cached copies of that length."""
        return self


class Encoding(NamedTuple):
    """What an encoder returns."""

    embedding: Tensor  # [batch, embedding_dim]
    levels: Tensor  # [batch, levels_dim]: the multi-level fusion m(x) that the variance estimator reads


class ParameterGroup(NamedTuple):
    """Parameters that train apart from the rest, on the same schedule."""

    parameters: list[nn.Parameter]
    lr: float | None = None  # in place of train.lr
    anchor: float = 0.0  # pulls them towards their values at the start of the run


class Encoder(nn.Module, AlongTime):
    """The base of every encoder: [batch, frames, bands] of log mel energies, or [batch, samples], -> Encoding.

    A subclass names its ``settings_type``, sets ``levels_dim`` and ``pooled_dim``, and implements ``encode``. A conf
    names it as ``encoder.type: module:Class``. examples/waveform_encoder.py is a whole one.
    """

    settings_type: ClassVar[type[EncoderSettings]] = EncoderSettings
    takes_waveform: ClassVar[bool] = False  # samples in [-1, 1], at fbank.conf's rate
    sample_rate: ClassVar[int | None] = None  # if it works at no other
    longest_seconds: ClassVar[float | None] = None  # of the pieces of a long recording, if 6,000 frames are too many
    masks_padding: ClassVar[bool] = False  # it mixes frames only through ``self.time``, so lengths may share a batch
    gives_variance = False
    is_frozen = False  # ``fixed_frames`` does work
    samples_per_frame: int  # of those frames
    levels_dim: int
    pooled_dim: int  # the pooling layer's output is the last part of the levels

    def __init__(self, settings: EncoderSettings, bands: int) -> None:
        super().__init__()
        self.settings, self.bands, self.input_norm = settings, bands, settings.input_norm
        self.spectrum_kept = settings.spectrum_kept if settings.input_norm == "level" else 0.0
        self.embedding_dim = settings.embedding_dim

    def load_pretrained(self) -> None:
        """Called once, before the first training. Opening a model file never calls it."""

    def untrained(self) -> "Encoder":
        """Another one, with first weights of its own."""
        fresh = type(self)(self.settings, self.bands)
        fresh.load_pretrained()
        return fresh

    def parameter_groups(self) -> list[ParameterGroup]:
        return []

    def fixed_frames(self, features: Tensor) -> Tensor:
        """The part that training never changes, computed once for a student and its teacher, or kept on disk."""
        return features

    def forward(self, features: Tensor) -> Encoding:
        embedding, levels = self.encode(features if self.takes_waveform else self.normalise(features))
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
