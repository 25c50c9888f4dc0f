"""A torch module or another Python callable, behind the features of its family."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bese.hardware import choose_device
from bese.model.foreign import ForeignEncoder, GraphRunner
from bese.model.tracing import embedding_in, traced


class CallableRunner:
    dim, has_batch_axis = 0, False  # it is promised one recording at a time

    def __init__(self, function: Callable[[Tensor], Any]) -> None:
        self.function = function.eval() if isinstance(function, nn.Module) else function

    def fixed_steps(self, time_axis: int) -> int:
        return 0

    def device(self, name: str, job: int) -> str:
        return str(choose_device(name, job))

    def run(self, signals: np.ndarray, length: int, device: str) -> np.ndarray:
        batch, weight = torch.tensor(signals), None
        if isinstance(self.function, nn.Module):
            weight = next((self.function if device == "cpu" else self.function.to(device)).parameters(), None)
        with torch.no_grad():
            output = self.function(batch.to(device) if weight is None else batch.to(weight))
        return embedding_in(output).float().numpy(force=True)

    def as_graph(self, encoder: ForeignEncoder) -> GraphRunner | None:
        return traced(self.function, encoder)
