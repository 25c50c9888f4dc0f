"""Another toolkit's encoder, as an ONNX graph or a Python callable, behind the features of its family."""

import copy
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from bese.errors import BeseError
from bese.features.families import FamilySettings, family_features
from bese.model.encoder import Encoder, Vectors
from bese.model.graph import Graph

# Shorter audio is repeated, since a deep network may have no frame left of it. Longer audio goes in pieces.
SHORTEST_SECONDS, LONGEST_PIECE_SECONDS = 0.5, 60
PROBE_SECONDS = 2.0


class Runner(Protocol):
    def fixed_steps(self, time_axis: int) -> int:
        """The only input length that it takes, or 0 if it takes any."""

    def run(self, signal: np.ndarray, length: int, device: str) -> np.ndarray: ...

    def graph(self, encoder: "ForeignEncoder") -> Graph | None:
        """Itself as a graph, if it can be one."""


class ForeignEncoder(Encoder):
    detector = "large_gaps"

    def __init__(self, runner: Runner, settings: FamilySettings, name: str, probe: np.ndarray | None = None) -> None:
        """``probe`` is its embedding of ``probe_signal``, which gives its size and tells one encoder from another."""
        self.runner, self.settings, self.name, self.device = runner, settings, name, "cpu"
        self.time_axis = -2 if settings.family in ("wespeaker", "3d-speaker") else -1
        self.framing, self.fixed_steps = settings.framing(), runner.fixed_steps(self.time_axis)
        self.probe = self.embed(self.probe_signal()) if probe is None else probe
        self.dim = len(self.probe)

    def probe_signal(self, seconds: float = PROBE_SECONDS) -> np.ndarray:
        """A buzz whose pitch and level move."""
        time = np.arange(round(seconds * self.settings.sample_rate)) / self.settings.sample_rate
        buzz = (120 * time + 3 * np.sin(5 * time)) % 1 - 0.5
        return (0.2 * buzz * (1.1 + np.sin(17 * time))).astype(np.float32)

    def encode(self, clips: Sequence[np.ndarray], together: bool) -> Vectors:
        means = np.stack([self.embed(clip) for clip in clips])
        return Vectors(means, None, means)

    def embed(self, samples: np.ndarray) -> np.ndarray:
        rate = self.settings.sample_rate
        if len(samples) < (fewest := round(SHORTEST_SECONDS * rate)):
            samples = np.resize(samples, fewest)
        pieces = np.array_split(samples, -(-len(samples) // (LONGEST_PIECE_SECONDS * rate)))
        windows = (window for piece in pieces for window in self._windows(family_features(piece, self.settings)))
        return np.mean([self._run(window) for window in windows], axis=0)

    def _windows(self, signal: np.ndarray) -> list[np.ndarray]:
        size, steps = self.fixed_steps, signal.shape[self.time_axis]
        if not size:
            return [signal]
        starts = np.linspace(0, max(steps - size, 0), -(-steps // size)).round().astype(int).tolist()
        return [signal.take(np.arange(start, start + size) % steps, self.time_axis) for start in starts]

    def _run(self, signal: np.ndarray) -> np.ndarray:
        vector = self.runner.run(signal, signal.shape[self.time_axis], self.device).astype(np.float32)
        if vector.size < 2 or vector.squeeze().ndim != 1:
            raise BeseError(
                f"{self.name}: gives an output of shape {vector.shape} for one recording, not one vector. "
                "Give the whole speaker encoder, with its pooling."
            )
        if not np.isfinite(vector).all():
            raise BeseError(f"{self.name}: gives NaN or infinity. Check that --family {self.settings.family} is right.")
        return vector.ravel()

    def on(self, device: str, job: int = 0) -> "ForeignEncoder":
        if device != "cpu":
            from bese.hardware import choose_device

            device = str(choose_device(device, job))
        moved = copy.copy(self)
        moved.device, moved.on_cpu = device, device == "cpu"
        return moved

    def content(self) -> dict[str, Any]:
        graph = self.runner.graph(self)
        data = None if graph is None else np.frombuffer(graph.model.SerializeToString(), np.uint8)
        return {"foreign": {"front_end": self.settings.plain(), "graph": data, "probe": self.probe}}

    def facts(self) -> dict[str, Any]:
        return {"foreign": self.settings.plain()}
