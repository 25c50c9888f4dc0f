"""One of our own networks as a model's encoder."""

import copy
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from bese.hardware import choose_device, full_precision
from bese.model.encoder import Encoder, Vectors
from bese.networks.network import SpeakerNetwork
from bese.networks.winograd import use_winograd
from bese.storage.model_file import ModelFile

if TYPE_CHECKING:
    from bese.export.builder import Builder

# Frames in one pass. The paper's encoder takes under 1 GB of a GPU, and a CPU does best within its cache.
GPU_BATCH_FRAMES, CPU_BATCH_FRAMES = 40_000, 3000


class TrainedEncoder(Encoder):
    def __init__(self, network: SpeakerNetwork, name: str, device: torch.device | None = None) -> None:
        self.network, self.name, self.device = network, name, device or torch.device("cpu")
        self.framing, self.dim, self.detector = network.fbank, network.dim, network.speech_detector
        self.has_variance, self.has_own_axes = network.has_variance, network.has_own_axes
        self.takes_audio, self.takes_fbank = network.takes_audio, network.takes_fbank
        self.on_cpu = self.device.type == "cpu"
        if network.prior_variance is not None:  # a view would dangle once torch moved the tensor to shared memory
            self.prior_variance = network.prior_variance.numpy(force=True).copy()

    @cached_property
    def _runners(self) -> tuple[nn.Module, SpeakerNetwork]:
        network = self.network.on_device(self.device)
        if self.on_cpu:
            use_winograd(network)
        return network.feature_module(), network

    def input_of(self, clip: np.ndarray) -> Tensor:
        signal = torch.from_numpy(clip if clip.flags.writeable else clip.copy())
        return self._runners[0](signal[None])[0] if clip.ndim == 1 else signal

    def encode(self, clips: Sequence[np.ndarray], together: bool) -> Vectors:
        frames = together * (CPU_BATCH_FRAMES if self.on_cpu else GPU_BATCH_FRAMES)
        with torch.inference_mode(), nullcontext() if self.on_cpu else full_precision():
            outputs = self._runners[1].embed_all([self.input_of(clip) for clip in clips], frames)
        means, variances, own = zip(*outputs, strict=True)
        stacked = torch.stack(variances).numpy() if self.has_variance else None
        return Vectors(torch.stack(means).numpy(), stacked, torch.stack(own).numpy())

    def on(self, device: str, job: int = 0) -> "TrainedEncoder":
        chosen = choose_device(device, job)
        return self if chosen == self.device else TrainedEncoder(self.network, self.name, chosen)

    def content(self) -> dict[str, Any]:
        return {"base": ModelFile(self.network).content()}

    def nodes(self, op: "Builder", waveform: str) -> tuple[list[str], dict[str, Any]]:
        from bese.model.to_graphs import as_graphs

        return as_graphs(self).nodes(op, waveform)

    def facts(self) -> dict[str, Any]:
        return ModelFile(self.network).facts()

    def __getstate__(self) -> dict[str, Any]:
        state = copy.copy(vars(self))
        state.pop("_runners", None)
        return state
