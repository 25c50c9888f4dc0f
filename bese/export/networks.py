"""A model's encoder and adapter as an ONNX graph from one waveform to its mean and variance."""

from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
from onnx import helper

from bese.errors import BeseError
from bese.export.builder import OPSET, Builder
from bese.export.features import family_nodes, fbank_nodes
from bese.model.adapter import FRAME_SECONDS, TINY, Adapter
from bese.model.exported import ExportedEncoder
from bese.model.foreign import ForeignEncoder
from bese.model.pipeline import Pipeline
from bese.storage.export_file import ports_of

Inline = Callable[..., list[str]]


def network_graph(model: Pipeline) -> tuple[onnx.ModelProto, dict[str, Any]]:
    """The graph, and the metadata by which its encoder is found in it again."""
    op, parts, encoder = Builder(), dict[str, onnx.ModelProto](), model.encoder

    def inline(name: str, part: onnx.ModelProto, *inputs: str) -> list[str]:
        parts[name] = _at_opset(part, max(OPSET, _opset(part)), encoder.name)
        return op.inline(parts[name].graph, f"{name}/", *inputs)

    if isinstance(encoder, ExportedEncoder):
        results, described = _own_nodes(encoder, op, inline), {"network": encoder.described.plain()}
    else:
        assert isinstance(encoder, ForeignEncoder)
        settings = encoder.settings.model_copy(update={"output": None}).plain()  # the part has only that one
        results = _foreign_nodes(encoder, op, inline)
        described = {"front_end": settings, "probe": encoder.probe.tolist()}
    if model.adapter is not None:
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


def _own_nodes(encoder: ExportedEncoder, op: Builder, inline: Inline) -> list[str]:
    """From "waveform" [1, samples] to the mean [1, dim], and the variance if it has one."""
    parts = {name: onnx.load_from_string(graph.data) for name, graph in encoder.parts.items()}
    signal = fbank_nodes(op, "waveform", encoder.framing) if encoder.takes_fbank else "waveform"
    (rows,) = inline("encoder", parts["encoder"], signal)
    if encoder.has_variance:
        return inline("back_end", parts["back_end"], rows)
    return [op("Slice", rows, [0], [encoder.dim], [1])]


def _foreign_nodes(encoder: ForeignEncoder, op: Builder, inline: Inline) -> list[str]:
    """What GraphRunner.run does."""
    runner = encoder.runner.as_graph(encoder)
    if runner is None or encoder.fixed_steps or runner.fixed_batch > 1:
        raise BeseError(
            f"{encoder.name}: its encoder has no graph that takes one recording of any length, so no export."
        )
    signal, port = family_nodes(op, "waveform", encoder.settings), runner.signal
    if encoder.settings.family == "waveform" and port.shape:
        signal = op("Reshape", signal, [1] * (len(port.shape) - 1) + [-1])
    inputs = {port.name: (op("Round", op("Mul", signal, 32767.0)) if port.dtype.kind == "i" else signal, port.dtype)}
    if (length := runner.length) is not None:
        axis = [encoder.settings.time_axis]
        steps = op("Identity", [1]) if length.dtype.kind == "f" else op("Gather", op("Shape", signal), axis)
        inputs[length.name] = steps if length.shape else op("Squeeze", steps), length.dtype

    model = onnx.load_from_string(runner.graph.data)
    model.ir_version = max(model.ir_version, 4)
    for ports, wanted in ((model.graph.input, inputs), (model.graph.output, [runner.output.name])):
        for at in reversed(range(len(ports))):  # old graphs list their weights as inputs
            if ports[at].name not in wanted:
                del ports[at]
    given = (inputs[each.name] for each in model.graph.input)
    cast = (op("Cast", name, to=helper.np_dtype_to_tensor_dtype(dtype)) for name, dtype in given)
    return [op("Reshape", op.real(inline("encoder", model, *cast)[0]), [1, -1])]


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


def _opset(model: onnx.ModelProto) -> int:
    return next((each.version for each in model.opset_import if each.domain in ("", "ai.onnx")), OPSET)


def _at_opset(model: onnx.ModelProto, opset: int, name: str) -> onnx.ModelProto:
    """A graph has one version of the operators."""
    from onnx.inliner import inline_local_functions

    try:
        model = inline_local_functions(model) if model.functions else model
        return model if _opset(model) == opset else onnx.version_converter.convert_version(model, opset)
    except (RuntimeError, onnx.version_converter.ConvertError) as error:
        raise BeseError(
            f"{name}: its graph cannot be brought to opset {opset} ({str(error)[:200]}). "
            f"Export the encoder with opset {OPSET}, and adapt that."
        ) from None
