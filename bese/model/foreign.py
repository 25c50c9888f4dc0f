"""Another toolkit's encoder, as an ONNX graph or a Python callable, behind the features of its family."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from bese.errors import BeseError
from bese.features.families import FamilySettings
from bese.features.nodes import family_nodes
from bese.model.batches import averaged_pieces, batch_seconds
from bese.model.encoder import Encoder, Vectors
from bese.model.graph import Graph, Port, graph_device

if TYPE_CHECKING:
    from bese.export.builder import Builder

# Shorter audio is repeated, since a deep network may have no frame left of it. Longer audio goes in pieces.
SHORTEST_SECONDS, LONGEST_PIECE_SECONDS = 0.5, 60
PROBE_SECONDS = 2.0
EMBEDDING_NAMES = ("embs", "embedding", "embeddings", "mean", "xvector")
SAME_IN_A_BATCH = 1e-3


class Runner(Protocol):
    dim: int  # 0 if only running it tells
    has_batch_axis: bool

    def fixed_steps(self, time_axis: int) -> int:
        """The only input length that it takes, or 0 if it takes any."""

    def device(self, name: str, job: int) -> str: ...

    def run(self, signals: np.ndarray, length: int, device: str) -> np.ndarray:
        """A batch of inputs with ``length`` steps each."""

    def as_graph(self, encoder: "ForeignEncoder") -> "GraphRunner | None": ...


def signal_and_length(graph: Graph) -> tuple[Port, Port | None]:
    inputs = sorted(graph.inputs, key=lambda port: -len(port.shape))
    if not 1 <= len(inputs) <= 2 or (len(inputs) == 2 and len(inputs[1].shape) > 1):
        raise BeseError(
            f"{graph.source}: takes the inputs {[port.name for port in inputs]}. "
            "An encoder takes features or a waveform, and perhaps their length. Export it again with only those."
        )
    return inputs[0], inputs[1] if len(inputs) == 2 else None


def usual_output(graph: Graph) -> str:
    """What settings that name no output stand for. Stored models depend on this rule."""
    names = [port.name for port in graph.outputs]
    named = [name for name in EMBEDDING_NAMES if name in names]
    return (named or [name for name in names if name != "logits"] or names)[0]


class GraphRunner:
    device = staticmethod(graph_device)

    def __init__(self, graph: Graph, output: str | None = None) -> None:
        self.graph, (self.signal, self.length) = graph, signal_and_length(graph)
        self.output = {port.name: port for port in graph.outputs}[output or usual_output(graph)]
        self.dim = self.output.shape[1] if len(self.output.shape) == 2 and self.output.shape[1] > 1 else 0
        self.fixed_batch = self.signal.shape[0] if len(self.signal.shape) > 1 else 1
        self.has_batch_axis = not self.fixed_batch

    def fixed_steps(self, time_axis: int) -> int:
        return self.signal.shape[time_axis] if self.signal.shape else 0

    def as_graph(self, encoder: object) -> "GraphRunner":
        return self

    def run(self, signals: np.ndarray, length: int, device: str) -> np.ndarray:
        if len(self.signal.shape) > signals.ndim:  # a waveform with an axis of channels
            signals = signals[:, None]
        if self.signal.dtype.kind == "i":
            signals = np.round(signals * np.iinfo(np.int16).max)
        signals = signals.repeat(self.fixed_batch or 1, 0).astype(self.signal.dtype, copy=False)
        inputs = {self.signal.name: signals[0] if len(self.signal.shape) == 1 else signals}
        if self.length is not None:  # SpeechBrain's lengths are fractions of the longest
            value = 1 if self.length.dtype.kind == "f" else length
            inputs[self.length.name] = np.full((len(signals),) * len(self.length.shape), value, self.length.dtype)
        output = self.graph.run(inputs, [self.output.name], device)[0]
        return output[:1] if self.fixed_batch > 1 else output

    def nodes(self, op: "Builder", signal: str, settings: FamilySettings) -> str:
        """What ``run`` does with a batch of one."""
        if settings.family == "waveform" and self.signal.shape:
            signal = op("Reshape", signal, [1] * (len(self.signal.shape) - 1) + [-1])
        inputs = {
            self.signal.name: op("Round", op("Mul", signal, 32767.0)) if self.signal.dtype.kind == "i" else signal
        }
        if (length := self.length) is not None:
            axis = [settings.time_axis]
            steps = op("Identity", [1]) if length.dtype.kind == "f" else op("Gather", op("Shape", signal), axis)
            inputs[length.name] = steps if length.shape else op("Squeeze", steps)
        return op("Reshape", op.real(op.run("encoder", self.graph, inputs, [self.output.name])[0]), [1, -1])


class ForeignEncoder(Encoder):
    detector = "large_gaps"

    def __init__(self, runner: Runner, settings: FamilySettings, name: str, probe: np.ndarray | None = None) -> None:
        self.runner, self.settings, self.name, self.device = runner, settings, name, "cpu"
        self.framing, self.fixed_steps = settings.framing(), runner.fixed_steps(settings.time_axis)
        if probe is not None:
            self.probe = probe
        self.dim = (probe is None and runner.dim) or len(self.probe)

    @cached_property
    def probe(self) -> np.ndarray:
        """Its embedding of ``probe_signal``, which gives its size and tells one encoder from another."""
        return self.embed(self.probe_signal())

    def probe_signal(self, seconds: float = PROBE_SECONDS) -> np.ndarray:
        """A buzz whose pitch and level move."""
        time = np.arange(round(seconds * self.settings.sample_rate)) / self.settings.sample_rate
        buzz = (120 * time + 3 * np.sin(5 * time)) % 1 - 0.5
        return (0.2 * buzz * (1.1 + np.sin(17 * time))).astype(np.float32)

    def encode(self, clips: Sequence[np.ndarray], together: bool) -> Vectors:
        seconds = batch_seconds(together and len(clips) > 1 and self._takes_batches, self.on_cpu)
        size = self.settings.features(self.probe_signal(1)).size if seconds else 0
        means = averaged_pieces(clips, self._pieces, self._run, seconds * size)
        if means.shape[1] != self.dim:
            raise BeseError(f"{self.name}: gives {means.shape[1]} values, but states {self.dim}. Export it again.")
        return Vectors(means, None, means)

    def embed(self, samples: np.ndarray) -> np.ndarray:
        return averaged_pieces([samples], self._pieces, self._run, 0)[0]

    @cached_property
    def _takes_batches(self) -> bool:
        """A graph that was traced on one recording may state a free batch axis, and yet fail or mix the rows."""
        if not self.runner.has_batch_axis:
            return False
        halves = np.array_split(self.probe_signal(2 * SHORTEST_SECONDS), 2)
        batch = np.stack([next(self._pieces(half)) for half in (halves[0], halves[0][::-1] ** 2)])
        alone = np.concatenate([self._run(each[None]) for each in batch])
        try:
            return bool(np.linalg.norm(self._run(batch) - alone) <= SAME_IN_A_BATCH * np.linalg.norm(alone))
        except (BeseError, ValueError):
            return False

    def _pieces(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        rate, size, axis = self.settings.sample_rate, self.fixed_steps, self.settings.time_axis
        if len(samples) < (fewest := round(SHORTEST_SECONDS * rate)):
            samples = np.resize(samples, fewest)
        for piece in np.array_split(samples, -(-len(samples) // (LONGEST_PIECE_SECONDS * rate))):
            steps = (signal := self.settings.features(piece)).shape[axis]
            if not size:
                yield signal
                continue
            for start in np.linspace(0, max(steps - size, 0), -(-steps // size)).round().astype(int).tolist():
                yield signal.take(np.arange(start, start + size) % steps, axis)

    def _run(self, signals: np.ndarray) -> np.ndarray:
        output = self.runner.run(signals, signals.shape[self.settings.time_axis], self.device).astype(np.float32)
        vector = output if len(signals) == 1 else output[0]
        if vector.size < 2 or vector.squeeze().ndim != 1:
            raise BeseError(
                f"{self.name}: gives an output of shape {vector.shape} for one recording, not one vector. "
                "Give the whole speaker encoder, with its pooling."
            )
        if not np.isfinite(output).all():
            raise BeseError(f"{self.name}: gives NaN or infinity. Check that --family {self.settings.family} is right.")
        return output.reshape(len(signals), vector.size)

    def on(self, device: str, job: int = 0) -> "ForeignEncoder":
        moved = copy.copy(self)
        moved.device = self.runner.device(device, job)
        moved.on_cpu = moved.device == "cpu"
        return moved

    def content(self) -> dict[str, Any]:
        runner = self.runner.as_graph(self)
        data = None if runner is None else np.frombuffer(runner.graph.data, np.uint8)
        return {"foreign": {"front_end": self.settings.plain(), "graph": data, "probe": self.probe}}

    def nodes(self, op: "Builder", waveform: str) -> tuple[list[str], dict[str, Any]]:
        runner = self.runner.as_graph(self)
        if runner is None or self.fixed_steps or runner.fixed_batch > 1:
            raise BeseError(f"{self.name}: has no graph that takes one recording of any length, so it has no export.")
        settings = self.settings.model_copy(update={"output": None})  # the part has only that one
        mean = runner.nodes(op, family_nodes(op, waveform, settings), settings)
        return [mean], {"front_end": settings.plain(), "probe": self.probe.tolist()}

    def facts(self) -> dict[str, Any]:
        return {"foreign": self.settings.model_dump(mode="json", exclude_none=True)}
