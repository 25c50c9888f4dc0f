"""Turning a Python encoder into a graph, so that a model file can hold it without holding code."""

import io
import logging
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from bese.errors import BeseError
from bese.model.foreign import ForeignEncoder, GraphRunner
from bese.model.graph import OPSET, Graph
from bese.scoring.methods import cosine

log = logging.getLogger(__name__)
CHECKED_SECONDS, LEAST_COSINE = (1.13, 5.3), 0.9999


def embedding_in(output: Any) -> Tensor:
    """WeSpeaker's and NeMo's networks return a pair, with the embedding last."""
    if isinstance(output, tuple):
        output = output[-1]
    try:
        return torch.as_tensor(output)
    except (TypeError, ValueError, RuntimeError):
        raise BeseError(f"The encoder returned a {type(output).__name__}. Make it return the embedding.") from None


class _Embedding(nn.Module):
    def __init__(self, function: Callable[[Tensor], Any]) -> None:
        super().__init__()
        self.runner = function

    def forward(self, signal: Tensor) -> Tensor:
        output = self.runner(signal)
        return (output if isinstance(output, Tensor) else embedding_in(output)).reshape(1, -1)


def traced(function: Callable[[Tensor], Any], encoder: ForeignEncoder) -> GraphRunner | None:
    """None, with a warning, unless the graph agrees with the encoder at other lengths than it was traced at."""
    from bese.storage.onnx_files import parse_graph

    try:
        graph = GraphRunner(Graph(parse_graph(_export(function, encoder), encoder.name), encoder.name))
        copy = ForeignEncoder(graph, encoder.settings, encoder.name)
        for samples in map(encoder.probe_signal, CHECKED_SECONDS):
            if cosine(copy.embed(samples), encoder.embed(samples)) < LEAST_COSINE:
                raise ValueError("its graph gives other embeddings")
    except Exception as error:  # the user's code and the exporter may raise anything
        log.warning(
            f"The encoder cannot be turned into an ONNX graph ({str(error)[:200]}), so the file does not hold it. "
            "Open that file with bese.load(path, encoder=...)."
        )
        return None
    return graph


def _export(function: Callable[[Tensor], Any], encoder: ForeignEncoder) -> bytes:
    module, file = _Embedding(function).eval(), io.BytesIO()
    features = encoder.settings.features(encoder.probe_signal())
    example = torch.from_numpy(features)[None].to(next(module.parameters(), torch.empty(0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Tracing takes more networks than torch.export does, and what it gets wrong is found by the check.
        torch.onnx.export(
            module,
            (example,),
            file,  # type: ignore[arg-type]
            input_names=["signal"],
            output_names=["embedding"],
            dynamic_axes={"signal": {example.ndim + encoder.settings.time_axis: "time"}},
            opset_version=OPSET,
            dynamo=False,
        )
    return file.getvalue()
