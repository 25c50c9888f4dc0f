"""A model's encoder and adapter as an ONNX graph from one waveform to its mean and variance."""

from typing import Any

import numpy as np
import onnx
from onnx import helper

from bese.export.builder import Builder
from bese.model.adapter import FRAME_SECONDS, TINY, Adapter
from bese.model.joined import JoinedAdapters
from bese.model.pipeline import Pipeline
from bese.storage.export_file import ports_of


def network_graph(model: Pipeline) -> tuple[onnx.ModelProto, dict[str, Any]]:
    """The graph, and the metadata by which its encoder is found in it again."""
    op, encoder = Builder(), model.encoder
    (results, described), parts = encoder.nodes(op, "waveform"), op.parts
    if isinstance(model.adapter, JoinedAdapters):
        results = _joined_nodes(op, model.adapter, model.sample_rate, results)
    elif model.adapter is not None:
        results = _adapter_nodes(op, model.adapter, model.sample_rate, *results)
    outputs = ["mean", "variance"][: len(results)]
    op.nodes += [helper.make_node("Identity", [result], [name]) for result, name in zip(results, outputs, strict=True)]
    given = helper.make_tensor_value_info("waveform", onnx.TensorProto.FLOAT, ["batch", "samples"])
    made = [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", encoder.dim]) for name in outputs]
    versions = {each.domain: each.version for part in parts.values() for each in part.opset_import}
    whole = helper.make_model(
        helper.make_graph(op.nodes, "bese", [given], made, op.constants),
        opset_imports=[helper.make_opsetid(*each) for each in versions.items()],
        ir_version=max(8, *(part.ir_version for part in parts.values())),
    )
    return whole, {"encoder": described, "parts": {name: ports_of(part.graph) for name, part in parts.items()}}


def _joined_nodes(op: Builder, adapters: JoinedAdapters, rate: int, joined: list[str]) -> list[str]:
    results = []
    for adapter, (columns, has_variance) in adapters:
        own = (op("Slice", each, [columns.start], [columns.stop], [1]) for each in joined[: 1 + has_variance])
        results.append(_adapter_nodes(op, adapter, rate, *own))
    return [op("Concat", *each, axis=1) for each in zip(*results, strict=True)]


def _adapter_nodes(op: Builder, adapter: Adapter, rate: int, mean: str, variance: str | None = None) -> list[str]:
    """What Adapter does."""
    if variance is not None:
        return [op("MatMul", op("Sub", mean, adapter.centre), adapter.axes), op("MatMul", variance, adapter.axes**2)]

    def unit(vector: str) -> str:
        return op("Div", vector, op("Max", op("ReduceL2", vector), TINY))

    size, samples = round(FRAME_SECONDS * rate), op("Reshape", "waveform", [-1])
    slopes = op("Reshape", op("Sub", op.part(samples, 1), op.part(samples, 0, -1)), [1, 1, -1])
    powers = op("AveragePool", op("Mul", slopes, slopes), kernel_shape=[size], strides=[size])
    levels = op("Sqrt", op("Add", op("Reshape", powers, [-1]), TINY))
    relative = op("Div", levels, op("ReduceMax", levels))  # or the squares of silence would vanish
    loud = op("Div", op("Pow", op("ReduceSum", relative), 2.0), op("ReduceSumSquare", relative))
    durations = op("Mul", op("Concat", op.real(op("Shape", levels)), loud, axis=0), FRAME_SECONDS)
    offset = op("Sub", unit(mean), adapter.centre)
    measures = op("Log", op("Add", op("Concat", durations, op("ReduceL2", offset, [1], keepdims=0), axis=0), TINY))
    held = op("Min", op("Max", measures, adapter.limits[0]), adapter.limits[1])
    level = op("Exp", op("Add", op("ReduceSum", op("Mul", held, adapter.weights)), adapter.offset))
    variance = op("Mul", level, np.ones_like(adapter.prior)[None])
    length = op("Sqrt", op("ReduceSum", op("Add", variance, adapter.prior)))
    return [op("Mul", unit(op("MatMul", offset, adapter.axes)), length), variance]
