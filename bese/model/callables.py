"""A torch module or another Python callable, behind the features of its family."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bese.model.foreign import ForeignEncoder
from bese.model.graph import Graph
from bese.model.tracing import embedding_in, traced


class CallableRunner:
    def __init__(self, function: Callable[[Tensor], Any]) -> None:
        self.function = function.eval() if isinstance(function, nn.Module) else function

    def fixed_steps(self, time_axis: int) -> int:
        return 0

    def run(self, signal: np.ndarray, length: int, device: str) -> np.ndarray:
        batch, weight = torch.tensor(signal)[None], None
        if isinstance(self.function, nn.Module):
            weight = next((self.function if device == "cpu" else self.function.to(device)).parameters(), None)
        with torch.no_grad():
            output = self.function(batch.to(device) if weight is None else batch.to(weight))
        return embedding_in(output).float().numpy(force=True)

    def graph(self, encoder: ForeignEncoder) -> Graph | None:
        return traced(self.function, encoder)
