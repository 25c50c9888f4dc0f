"""Turning a Python encoder into a graph, so that a model file can hold it without holding code."""

import io
import logging
import warnings

import torch
from torch import Tensor, nn

from bese.networks.foreign import ForeignEncoder, embedding_in
from bese.networks.graph import Graph

log = logging.getLogger(__name__)
CHECKED_SECONDS, LEAST_COSINE = (1.13, 5.3), 0.9999


class _Embedding(nn.Module):
    def __init__(self, encoder: ForeignEncoder) -> None:
        super().__init__()
        self.runner = encoder.runner

    def forward(self, signal: Tensor) -> Tensor:
        assert callable(self.runner)
        output = self.runner(signal)
        return (output if isinstance(output, Tensor) else embedding_in(output)).reshape(1, -1)


def traced(encoder: ForeignEncoder) -> Graph | None:
    """None, with a warning, unless the graph agrees with the encoder at other lengths than it was traced at."""
    from bese.storage.onnx_files import parse_graph

    try:
        graph = Graph(parse_graph(_export(encoder), encoder.name), encoder.name)
        copy = ForeignEncoder(graph, encoder.settings, encoder.name)
        for samples in map(encoder.probe_signal, CHECKED_SECONDS):
            if torch.cosine_similarity(copy.embed(samples), encoder.embed(samples), 0) < LEAST_COSINE:
                raise ValueError("its graph gives other embeddings")
    except Exception as error:  # the user's code and the exporter may raise anything
        log.warning(
            f"The encoder cannot be turned into an ONNX graph ({str(error)[:200]}), so the file does not hold it. "
            "Open that file with bese.load(path, encoder=...)."
        )
        return None
    return graph


def _export(encoder: ForeignEncoder) -> bytes:
    module, file = _Embedding(encoder).eval(), io.BytesIO()
    example = encoder.front_end(encoder.probe_signal()[None]).to(next(module.parameters(), torch.empty(0)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Tracing takes more networks than torch.export does, and what it gets wrong is found by the check.
        torch.onnx.export(
            module,
            (example,),
            file,  # type: ignore[arg-type]
            input_names=["signal"],
            output_names=["embedding"],
            dynamic_axes={"signal": {example.ndim + encoder.time_axis: "time"}},
            opset_version=18,
            dynamo=False,
        )
    return file.getvalue()
