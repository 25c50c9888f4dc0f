"""Another toolkit's encoder, as an ONNX graph or a Python callable, behind the front end of its family."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn

from bese.errors import BeseError
from bese.features.families import FrontEndSettings, front_end
from bese.networks.graph import Graph

Runner: TypeAlias = Graph | Callable[[Tensor], Any]
# Shorter audio is repeated, since a deep network may have no frame left of it. Longer audio goes in pieces.
SHORTEST_SECONDS, LONGEST_PIECE_SECONDS = 0.5, 60
NEMO_FRAME_MULTIPLE = 16
PROBE_SECONDS = 2.0


class ForeignEncoder:
    def __init__(self, runner: Runner, settings: FrontEndSettings, name: str, probe: Tensor | None = None) -> None:
        """``probe`` is its embedding of ``probe_signal``, which gives its size and tells one encoder from another."""
        self.runner, self.settings, self.name = runner, settings, name
        self.front_end, self.device = front_end(settings), torch.device("cpu")
        self.time_axis = -2 if settings.family in ("wespeaker", "3d-speaker") else -1
        self.probe = self.embed(self.probe_signal()) if probe is None else probe

    @property
    def fixed_steps(self) -> int:
        """The only input length that a graph takes, or 0 if it takes any."""
        shape = self.runner.signal.shape if isinstance(self.runner, Graph) else ()
        return shape[self.time_axis] if shape else 0

    def probe_signal(self, seconds: float = PROBE_SECONDS) -> Tensor:
        """A buzz whose pitch and level move."""
        time = np.arange(round(seconds * self.settings.sample_rate)) / self.settings.sample_rate
        buzz = (120 * time + 3 * np.sin(5 * time)) % 1 - 0.5
        return torch.from_numpy(0.2 * buzz * (1.1 + np.sin(17 * time))).float()

    @torch.no_grad()
    def embed(self, samples: Tensor) -> Tensor:
        """[samples] in [-1, 1] -> [dim], on the CPU."""
        rate = self.settings.sample_rate
        if len(samples) < (fewest := round(SHORTEST_SECONDS * rate)):
            samples = samples[torch.arange(fewest) % len(samples)]
        pieces = samples.tensor_split(-(-len(samples) // (LONGEST_PIECE_SECONDS * rate)))
        outputs = [self._run(window) for piece in pieces for window in self._windows(self.front_end(piece[None])[0])]
        return torch.stack(outputs).mean(0)

    def _windows(self, signal: Tensor) -> list[Tensor]:
        size, steps = self.fixed_steps, signal.shape[self.time_axis]
        if not size:
            return [signal]
        starts = np.linspace(0, max(steps - size, 0), -(-steps // size)).round().astype(int).tolist()
        return [signal.index_select(self.time_axis, torch.arange(start, start + size) % steps) for start in starts]

    def _run(self, signal: Tensor) -> Tensor:
        output: Any
        if isinstance(self.runner, Graph):
            steps = signal.shape[self.time_axis]
            if self.settings.family == "nemo" and self.runner.length is not None and not self.fixed_steps:
                signal = nn.functional.pad(signal, (0, -steps % NEMO_FRAME_MULTIPLE))
            output = self.runner.run(signal.numpy(), steps, self.device)
        else:
            weight = next(self.runner.parameters(), None) if isinstance(self.runner, nn.Module) else None
            output = self.runner(signal[None].to(self.device) if weight is None else signal[None].to(weight))
        vector = embedding_in(output).float().cpu()
        if vector.numel() < 2 or vector.squeeze().ndim != 1:
            raise BeseError(
                f"{self.name}: gives an output of shape {tuple(vector.shape)} for one recording, not one vector. "
                "Give the whole speaker encoder, with its pooling."
            )
        if not vector.isfinite().all():
            raise BeseError(f"{self.name}: gives NaN or infinity. Check that --family {self.settings.family} is right.")
        return vector.flatten()


def embedding_in(output: Any) -> Tensor:
    """WeSpeaker's and NeMo's networks return a pair, with the embedding last."""
    if isinstance(output, tuple):
        output = output[-1]
    try:
        return torch.as_tensor(output)
    except (TypeError, ValueError, RuntimeError):
        raise BeseError(f"The encoder returned a {type(output).__name__}. Make it return the embedding.") from None
