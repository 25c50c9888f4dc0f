"""A pretrained speech model in the filterbank's place, and a small pooling head on it."""

from typing import Any, ClassVar

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn

from bese.errors import BeseError
from bese.networks import speech_models
from bese.networks.encoder import Encoder, EncoderSettings, Encoding, ParameterGroup
from bese.networks.padding import AlongTime
from bese.networks.pooling import VARIANCE_FLOOR

# The convolutions hold 7 MB for each second of audio, which a CPU is slow to move.
SAMPLES_PER_CPU_BLOCK = 4 * speech_models.RATE


class PretrainedSettings(EncoderSettings):
    """WavLM, HuBERT, wav2vec 2.0 or Whisper's encoder under an MHFA head, whose defaults are the published ones."""

    type: str = "pretrained"
    embedding_dim: int = Field(default=256, ge=2, le=16384)
    model: str = "microsoft/wavlm-base-plus"
    layers: NonNegativeInt | None = None
    first_level: NonNegativeInt = 0
    window_seconds: float | None = Field(default=None, ge=0.4, le=30)
    model_lr: float = Field(default=0.0, ge=0, le=1)
    anchor: float = Field(default=0.0, ge=0)
    heads: PositiveInt = 64
    key_dim: PositiveInt = 128
    value_dim: PositiveInt = 128
    deviation: bool = False
    dropout: float = Field(default=0.0, ge=0, lt=1)
    architecture: dict[str, Any] = Field(default_factory=dict)

    may_change: ClassVar[tuple[str, ...]] = ("model_lr", "anchor", "dropout")

    def completed(self) -> "PretrainedSettings":
        architecture = self.architecture or speech_models.read_architecture(self.model, self.layers)
        return self.model_copy(update={"architecture": architecture})

    def trained_on_copies(self, seconds: float) -> "PretrainedSettings":
        return self.model_copy(update={"window_seconds": self.window_seconds or seconds})


class Mhfa(nn.Module, AlongTime):
    """Multi-head factorised attention (Peng et al., 2022): [batch, frames, levels, width] -> [batch, output_dim].

    Keys and values each mix the levels in their own way, so that one may hear the sounds and the other the voice.
    """

    def __init__(self, levels: int, width: int, settings: PretrainedSettings) -> None:
        super().__init__()
        self.key_mix, self.value_mix = nn.Parameter(torch.zeros(levels)), nn.Parameter(torch.zeros(levels))
        self.keys, self.values = nn.Linear(width, settings.key_dim), nn.Linear(width, settings.value_dim)
        if settings.value_dim == width:  # a random square map would all but erase some directions
            nn.init.eye_(self.values.weight)
        self.queries = nn.Linear(settings.key_dim, settings.heads, bias=False)
        self.deviation, self.dropout = settings.deviation, settings.dropout
        self.output_dim = settings.heads * settings.value_dim * (1 + self.deviation)

    def forward(self, frames: Tensor) -> Tensor:
        mixed = torch.stack([self.key_mix, self.value_mix]).softmax(1) @ frames
        if self.training and self.dropout:
            mixed = mixed * nn.functional.dropout(torch.ones_like(mixed[:, :1]), self.dropout)
        for_keys, for_values = mixed.unbind(2)
        # Two linear maps in a row are one, which costs a frame far less. The keys' bias cancels in the softmax.
        logits = nn.functional.linear(for_keys, self.queries.weight @ self.keys.weight, self.queries(self.keys.bias))
        weights = self.time.softmax(logits.float(), 1).transpose(1, 2)  # [batch, heads, frames]
        if not self.deviation:  # the map is linear, so it can wait until there are fewer rows
            return self.values(weights @ for_values).float().flatten(1)
        values = self.values(for_values).float()
        with torch.autocast(frames.device.type, enabled=False):
            means = weights @ values
            deviations = (weights @ values.square() - means.square()).clamp(min=VARIANCE_FLOOR).sqrt()
            return torch.cat([means, deviations], 2).flatten(1)


class Pretrained(Encoder):
    """Takes [batch, samples], or the [batch, frames, levels x width] that ``fixed_frames`` made of them."""

    settings_type = PretrainedSettings
    settings: PretrainedSettings
    takes_waveform = True
    sample_rate = speech_models.RATE
    longest_seconds = 15.0  # attention costs the square of it

    def __init__(self, settings: PretrainedSettings, bands: int) -> None:
        super().__init__(settings, bands)
        self.speech = speech_models.build(settings.architecture).requires_grad_(False)
        self.speech.layers.requires_grad_(settings.model_lr > 0)
        self.is_frozen, self.samples_per_frame = not settings.model_lr, self.speech.shift
        if settings.first_level > (layers := len(self.speech.layers)):
            raise BeseError(f"encoder.first_level is {settings.first_level}, but {layers} layers are kept. Lower it.")
        self.pooling = Mhfa(1 + layers - settings.first_level, self.speech.width, settings)
        self.output = nn.Linear(self.pooling.output_dim, settings.embedding_dim)
        self.pooled_dim = self.pooling.output_dim
        self.levels_dim = self.speech.width + self.pooled_dim

    def load_pretrained(self) -> None:
        self.speech.load_pretrained(self.settings.model)

    def untrained(self) -> "Pretrained":
        fresh = Pretrained(self.settings, 0)
        fresh.speech.load_state_dict(self.speech.state_dict())
        return fresh

    def parameter_groups(self) -> list[ParameterGroup]:
        layers = [each for each in self.speech.parameters() if each.requires_grad]
        return [ParameterGroup(layers, self.settings.model_lr, self.settings.anchor)] if layers else []

    def fixed_frames(self, waveform: Tensor) -> Tensor:
        if not self.is_frozen or waveform.ndim == 3:
            return waveform
        if torch.compiler.is_compiling() or not waveform.is_cpu:
            return self._frames(waveform)
        return torch.cat([*map(self._frames, waveform.split(max(1, SAMPLES_PER_CPU_BLOCK // waveform.shape[1])))])

    def _frames(self, waveform: Tensor) -> Tensor:
        """Attention makes frames depend on the clip's length, unless every window has one length."""
        if self.settings.window_seconds is None:
            return self._levels(waveform)
        (batch, samples), window = waveform.shape, round(self.settings.window_seconds * speech_models.RATE)
        places = torch.arange((samples + window - 1) // window * window, device=waveform.device)
        filled = waveform[:, places % torch.ones_like(waveform[0], dtype=torch.int64).sum()]  # an export needs a tensor
        frames = self._levels(filled.reshape(-1, window))
        unfilled = (frames.shape[1] * samples + window - 1) // window
        return frames.reshape(batch, -1, frames.shape[2])[:, torch.arange(unfilled, device=frames.device)]

    def _levels(self, waveform: Tensor) -> Tensor:
        return torch.cat(self.speech(waveform)[self.settings.first_level :], 2)

    def encode(self, features: Tensor) -> Encoding:
        frames = self._frames(features) if features.ndim == 2 else features.float()
        frames = frames.unflatten(2, (-1, self.speech.width))
        pooled = self.pooling(frames)
        return Encoding(self.output(pooled), torch.cat([frames[:, :, 0].detach().mean(1).float(), pooled], 1))
