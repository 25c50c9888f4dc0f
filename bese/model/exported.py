"""One of our own networks as ONNX graphs, which is how an export holds it."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bese.features.filterbank import log_mel
from bese.features.nodes import fbank_nodes
from bese.features.options import FbankOptions
from bese.model.batches import averaged_pieces, batch_seconds
from bese.model.encoder import Encoder, Vectors
from bese.model.graph import Graph, graph_device
from bese.settings import Settings
from bese.speech.selection import Detector

if TYPE_CHECKING:
    from bese.export.builder import Builder


class NetworkDescription(Settings):
    fbank: FbankOptions
    takes_fbank: bool  # or else the waveform
    longest_piece: int  # in frames, or samples
    detector: Detector
    dim: int
    encoder_dim: int
    has_own_axes: bool
    prior_variance: list[float] | None
    facts: dict[str, Any]


class ExportedEncoder(Encoder):
    def __init__(self, described: NetworkDescription, parts: dict[str, Graph], name: str) -> None:
        """The part "encoder" gives a row for each piece. "back_end", if there is one, takes a clip's mean row."""
        self.described, self.parts, self.name, self.device = described, parts, name, "cpu"
        self.framing, self.dim, self.detector = described.fbank, described.dim, described.detector
        self.has_variance, self.has_own_axes = "back_end" in parts, described.has_own_axes
        self.takes_fbank = described.takes_fbank
        if described.prior_variance is not None:
            self.prior_variance = np.array(described.prior_variance, np.float32)

    def encode(self, clips: Sequence[np.ndarray], together: bool) -> Vectors:
        framing = self.framing
        size = framing.frames_in(1) * framing.num_mel_bins if self.takes_fbank else framing.sample_frequency
        most = size * batch_seconds(together, self.on_cpu)
        rows = averaged_pieces(clips, self._pieces, lambda batch: self._run("encoder", batch)[0], most)
        own = rows[:, : self.described.encoder_dim]
        mean, variance = self._run("back_end", rows) if self.has_variance else (own, None)
        return Vectors(mean, variance, own)

    def _pieces(self, clip: np.ndarray) -> list[np.ndarray]:
        signal = log_mel(clip, self.framing) if clip.ndim == 1 and self.takes_fbank else clip
        return np.array_split(signal.astype(np.float32, copy=False), -(-len(signal) // self.described.longest_piece))

    def _run(self, part: str, batch: np.ndarray) -> list[np.ndarray]:
        return self.parts[part].run({self.parts[part].inputs[0].name: batch}, None, self.device)

    def on(self, device: str, job: int = 0) -> "ExportedEncoder":
        moved = copy.copy(self)
        moved.device = graph_device(device, job)
        moved.on_cpu = moved.device == "cpu"
        return moved

    def content(self) -> dict[str, Any]:
        parts = {name: np.frombuffer(graph.data, np.uint8) for name, graph in self.parts.items()}
        return {"exported": {"network": self.described.plain(), "parts": parts}}

    def nodes(self, op: "Builder", waveform: str) -> tuple[list[str], dict[str, Any]]:
        values = [fbank_nodes(op, waveform, self.framing) if self.takes_fbank else waveform]
        for name, graph in self.parts.items():
            values = op.run(name, graph, {graph.inputs[0].name: values[0]})
        results = values if self.has_variance else [op("Slice", values[0], [0], [self.dim], [1])]
        return results, {"network": self.described.plain()}

    def facts(self) -> dict[str, Any]:
        return {**self.described.facts, "exported": True}
