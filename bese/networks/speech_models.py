"""The first layers of a transformers speech model: [batch, samples] at 16 kHz -> one [batch, frames, width] a level.

Level 0 is what the first transformer layer would take. Only the classes named here are ever built, from settings that
they declare, so no repository's code runs.
"""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bese.errors import BeseError
from bese.networks.cpu_convolutions import CpuConvolutions, suits

RATE = 16000
FAMILIES = {"wavlm": "WavLM", "hubert": "Hubert", "wav2vec2": "Wav2Vec2", "whisper": "Whisper"}
WHISPER_WINDOW, WHISPER_SHIFT, WHISPER_LEVEL = 400, 160, 0.05
WHISPER_POSITIONS = 100  # two seconds


def _transformers() -> Any:
    try:
        import transformers
    except ImportError:
        raise BeseError("A pretrained speech model needs one more package: `pip install transformers`.") from None
    return transformers


def _config(architecture: dict[str, Any]) -> Any:
    """Settings common to all models are dropped: some of them name code to fetch."""
    library = _transformers()
    kind = getattr(library, f"{FAMILIES[architecture['model_type']]}Config")
    own = kind().to_dict().keys() - library.PretrainedConfig().to_dict().keys()
    return kind(**{key: value for key, value in architecture.items() if key in own})


def _folder(name: str, patterns: list[str]) -> Path:
    """``name`` is a folder, or [hf://]OWNER/REPO[@REVISION]."""
    if Path(name).is_dir():
        return Path(name)
    _transformers()
    from huggingface_hub import snapshot_download

    repository, _, revision = name.removeprefix("hf://").partition("@")
    try:
        return Path(snapshot_download(repository, revision=revision or None, allow_patterns=patterns))
    except Exception as error:  # the client's own, and those of whichever HTTP library it has
        raise BeseError(
            f"encoder.model: {name} is not a folder, and the Hugging Face hub did not give it "
            f"({' '.join(str(error).split())[:200]}). Check the name and the network; a gated one needs HF_TOKEN."
        ) from None


def read_architecture(name: str, layers: int | None) -> dict[str, Any]:
    """All that ``build`` needs, as plain values."""
    path = _folder(name, ["config.json"]) / "config.json"
    try:
        values = json.loads(path.read_text(encoding="utf-8"))
        family = values["model_type"]
    except (OSError, ValueError, KeyError, TypeError):
        raise BeseError(f"{name}: has no config.json of a transformers model. Check encoder.model.") from None
    if family not in FAMILIES:
        raise BeseError(f"{name}: is a {family} model. Name one of these kinds: {', '.join(FAMILIES)}.")
    config, depth = _config(values).to_dict(), "encoder_layers" if family == "whisper" else "num_hidden_layers"
    if layers is not None and layers > config[depth]:
        raise BeseError(f"{name}: has {config[depth]} layers, and encoder.layers is {layers}. Lower it.")
    common = _transformers().PretrainedConfig().to_dict()
    own = {key: value for key, value in config.items() if key not in common}
    return json.loads(json.dumps({**own, "model_type": family, depth: config[depth] if layers is None else layers}))


@contextmanager
def _quietly() -> Iterator[None]:
    """transformers lists every layer that we leave out on purpose."""
    messages = _transformers().utils.logging
    level, bars = messages.get_verbosity(), messages.is_progress_bar_enabled()
    messages.set_verbosity(logging.ERROR)
    messages.disable_progress_bar()
    try:
        yield
    finally:
        messages.set_verbosity(level)
        if bars:
            messages.enable_progress_bar()


def _first(outputs: Any) -> Tensor:
    return outputs[0] if isinstance(outputs, tuple) else outputs


class SpeechModel(nn.Module):
    """Its weights are unset until ``load_pretrained`` or ``load_state_dict``."""

    width: int
    shift: int  # samples from one frame to the next
    layers: nn.ModuleList
    prefixes: dict[str, str]  # what transformers calls each part

    def __init__(self, architecture: dict[str, Any]) -> None:
        super().__init__()
        self.architecture = architecture

    def _kind(self) -> Any:
        return getattr(_transformers(), f"{FAMILIES[self.architecture['model_type']]}Model")

    def _take_parts(self) -> Any:
        config = _config(self.architecture)
        with torch.device("meta"):  # random weights would take seconds to draw
            whole = self._kind()(config)
        for name, path in self.prefixes.items():
            setattr(self, name, whole.get_submodule(path).to_empty(device="cpu"))
        return config

    def load_pretrained(self, name: str) -> None:
        folder = _folder(name, ["model*.safetensors", "model.safetensors.index.json"])
        if not any(folder.glob("model*.safetensors")):
            folder = _folder(name, ["pytorch_model*.bin", "pytorch_model.bin.index.json"])  # read as tensors only
        try:
            with _quietly():
                whole, report = self._kind().from_pretrained(
                    folder, config=_config(self.architecture), weights_only=True, output_loading_info=True
                )
        except Exception as error:  # each reader of weights has errors of its own
            cause = " ".join(str(error).split())[:200]
            raise BeseError(f"{name}: its weights cannot be read ({cause}). Fetch or copy it again.") from None
        if lacking := sorted(key for key in report["missing_keys"] if key.startswith(tuple(self.prefixes.values()))):
            raise BeseError(f"{name}: has no weights for {lacking[0]}, which its config.json needs. Copy it again.")
        for part, path in self.prefixes.items():
            self.get_submodule(part).load_state_dict(whole.get_submodule(path).state_dict())

    def train(self, mode: bool = True) -> "SpeechModel":
        """Never with dropout, which would differ between a teacher and its student."""
        return super().train(False)

    def forward(self, waveform: Tensor) -> list[Tensor]:
        centred = waveform - waveform.mean(1, keepdim=True)
        return self.levels(centred * (centred.square().mean(1, keepdim=True) + 1e-10).rsqrt())

    def levels(self, waveform: Tensor) -> list[Tensor]:
        raise NotImplementedError

    def _at_one_scale(self, levels: list[Tensor]) -> list[Tensor]:
        """Where a layer normalises its input and not its output, levels grow until they overflow half precision."""
        return [nn.functional.layer_norm(each, [self.width]) for each in levels]


class Wav2VecKin(SpeechModel):
    convolutions: Any
    projection: nn.Module
    positions: Any
    norm: nn.Module

    def __init__(self, architecture: dict[str, Any]) -> None:
        super().__init__(architecture)
        self.norm_comes_last = architecture["do_stable_layer_norm"]
        self.prefixes = {
            "convolutions": "feature_extractor",
            "projection": "feature_projection",
            "positions": "encoder.pos_conv_embed",
            **({} if self.norm_comes_last else {"norm": "encoder.layer_norm"}),
            "layers": "encoder.layers",
        }
        config = self._take_parts()
        self.width, self.shift = config.hidden_size, int(np.prod(config.conv_stride))

    @cached_property
    def _on_cpu(self) -> CpuConvolutions:
        """Made once, since these weights are never trained."""
        return CpuConvolutions(self.convolutions.conv_layers, self.positions.conv)

    def _convolved(self, waveform: Tensor) -> Tensor:
        plain = waveform.is_cpu and not (torch.compiler.is_compiling() or torch.is_autocast_enabled("cpu"))
        if plain and suits(self.architecture):
            frames = _first(self.projection(torch.stack([*map(self._on_cpu.features, waveform)])))
            return frames + torch.stack([*map(self._on_cpu.positions, frames)])
        frames = _first(self.projection(self.convolutions(waveform).transpose(1, 2)))
        return frames + self.positions(frames)

    def levels(self, waveform: Tensor) -> list[Tensor]:
        frames = self._convolved(waveform)
        levels, shared = [frames if self.norm_comes_last else self.norm(frames)], dict[str, Tensor]()
        for layer in self.layers:
            outputs = layer(levels[-1], **shared)
            levels.append(_first(outputs))
            if self.architecture["model_type"] == "wavlm":  # its first layer makes every layer's relative positions
                shared = {"position_bias": outputs[1]}
        return self._at_one_scale(levels) if self.norm_comes_last else levels


class WhisperLayers(SpeechModel):
    """Whisper adds absolute positions, whose mean over a clip would tell its length rather than its speaker.

    So level 0 is taken before they are added, and the layers hear windows of one length. The last is filled from the
    clip's start, so that every clip holds each position equally often.
    """

    first: nn.Module
    second: nn.Module
    positions: nn.Embedding
    waves: Tensor
    mel: Tensor

    def __init__(self, architecture: dict[str, Any]) -> None:
        super().__init__(architecture)
        parts = {"first": "conv1", "second": "conv2", "positions": "embed_positions", "layers": "layers"}
        self.prefixes = {name: f"encoder.{path}" for name, path in parts.items()}
        config = self._take_parts()
        self.width, self.shift = config.d_model, 2 * WHISPER_SHIFT
        from transformers.audio_utils import mel_filter_bank

        spectra = np.fft.rfft(np.diag(np.hanning(WHISPER_WINDOW + 1)[:-1])).T
        waves = np.concatenate([spectra.real, spectra.imag])[:, None]
        mel = mel_filter_bank(len(spectra), config.num_mel_bins, 0, RATE / 2, RATE, "slaney", "slaney").T
        self.register_buffer("waves", torch.tensor(waves).float(), persistent=False)
        self.register_buffer("mel", torch.tensor(mel).float(), persistent=False)

    def _powers(self, waveform: Tensor) -> Tensor:
        if torch.compiler.is_compiling():  # a convolution is slower than an FFT, but every ONNX runtime has one
            mirrored = nn.functional.pad(waveform[:, None], [WHISPER_WINDOW // 2] * 2, "reflect")
            squares, bins = nn.functional.conv1d(mirrored, self.waves, stride=WHISPER_SHIFT).square(), self.mel.shape[1]
            return squares[:, :bins] + squares[:, bins:]
        window = self.waves[0, 0]  # the wave of frequency 0
        spectra = torch.stft(waveform, WHISPER_WINDOW, WHISPER_SHIFT, window=window, return_complex=True)
        return spectra.real.square() + spectra.imag.square()

    def log_mel(self, waveform: Tensor) -> Tensor:
        with torch.autocast(waveform.device.type, enabled=False):
            logs = (self.mel @ self._powers(waveform)[:, :, :-1]).clamp(min=1e-10).log10()
            return (torch.maximum(logs, logs.amax((1, 2), keepdim=True) - 8) + 4) / 4

    def levels(self, waveform: Tensor) -> list[Tensor]:
        gelu, window = nn.functional.gelu, WHISPER_POSITIONS
        frames = gelu(self.second(gelu(self.first(self.log_mel(WHISPER_LEVEL * waveform))))).transpose(1, 2)
        if not len(self.layers):
            return self._at_one_scale([frames])
        batch, count = frames.shape[:2]
        places = torch.arange((count + window - 1) // window * window, device=frames.device)
        levels = [frames[:, places % torch.ones_like(frames[0, :, 0], dtype=torch.int64).sum()]]
        windows = levels[0].reshape(-1, window, self.width) + self.positions.weight[:window]
        for layer in self.layers:
            windows = _first(layer(windows, None))
            levels.append(windows.reshape(batch, -1, self.width))
        return self._at_one_scale(levels)


def build(architecture: dict[str, Any]) -> SpeechModel:
    return (WhisperLayers if architecture["model_type"] == "whisper" else Wav2VecKin)(architecture).eval()
