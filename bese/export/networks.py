"""A model's encoder and adapter as an ONNX graph from one waveform to its mean and variance."""

import logging
import warnings
from collections.abc import Callable
from functools import singledispatch

import numpy as np
import onnx
import torch
from onnx import helper
from torch import Tensor, nn

from bese.errors import BeseError
from bese.export.builder import Builder
from bese.export.features import family_nodes, fbank_nodes
from bese.model.adapter import FRAME_SECONDS, TINY, Adapter
from bese.model.encoder import Encoder
from bese.model.foreign import ForeignEncoder
from bese.model.pipeline import Pipeline
from bese.model.trained import TrainedEncoder

OPSET = 18
Inline = Callable[..., list[str]]


def network_graph(model: Pipeline) -> onnx.ModelProto:
    op, parts = Builder(), list[onnx.ModelProto]()

    def inline(part: onnx.ModelProto, *inputs: str) -> list[str]:
        parts.append(_at_opset(part, max(OPSET, _opset(part)), model.encoder.name))
        return op.inline(parts[-1].graph, f"part{len(parts)}/", *inputs)

    results = _encoder_nodes(model.encoder, op, inline)
    if model.adapter is not None:
        results = _adapter_nodes(op, model.adapter, model.sample_rate, *results)
    outputs = ["mean", "variance"][: len(results)]
    op.nodes += [helper.make_node("Identity", [result], [name]) for result, name in zip(results, outputs, strict=True)]
    given = helper.make_tensor_value_info("waveform", onnx.TensorProto.FLOAT, ["batch", "samples"])
    made = [
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", model.encoder.dim]) for name in outputs
    ]
    versions = {each.domain: each.version for part in parts for each in part.opset_import}
    return helper.make_model(
        helper.make_graph(op.nodes, "bese", [given], made, op.constants),
        opset_imports=[helper.make_opsetid(*each) for each in versions.items()],
        ir_version=max(8, *(part.ir_version for part in parts)),
    )


@singledispatch
def _encoder_nodes(encoder: Encoder, op: Builder, inline: Inline) -> list[str]:
    """From "waveform" [1, samples] to the mean [1, dim], and the variance if it has one."""
    raise BeseError(f"{encoder.name}: has no export.")


class _Outputs(nn.Module):
    def __init__(self, encoder: TrainedEncoder) -> None:
        super().__init__()
        self.network = encoder.network.for_inference()
        self.network.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]

    def forward(self, features: Tensor) -> tuple[Tensor, ...]:
        return tuple(each for each in self.network(features) if each is not None)


@_encoder_nodes.register
def _(encoder: TrainedEncoder, op: Builder, inline: Inline) -> list[str]:
    if encoder.network.encoder_settings.type == "ivector":
        raise BeseError("An i-vector needs a matrix inverse, which ONNX lacks. Use the model through `bese.load`.")
    if not encoder.takes_fbank:
        return inline(_exported(_Outputs(encoder), torch.zeros(2, 3 * encoder.framing.sample_frequency)), "waveform")
    example = torch.zeros(2, 300, encoder.framing.num_mel_bins)
    return inline(_exported(_Outputs(encoder), example), fbank_nodes(op, "waveform", encoder.framing))


@_encoder_nodes.register
def _(encoder: ForeignEncoder, op: Builder, inline: Inline) -> list[str]:
    """What Graph.run does."""
    graph = encoder.runner.graph(encoder)
    if graph is None or encoder.fixed_steps or (len(graph.signal.shape) > 1 and graph.signal.shape[0] > 1):
        raise BeseError(
            f"{encoder.name}: its encoder has no graph that takes one recording of any length, so no export."
        )
    signal, port = family_nodes(op, "waveform", encoder.settings), graph.signal
    if encoder.settings.family == "waveform" and port.shape:
        signal = op("Reshape", signal, [1] * (len(port.shape) - 1) + [-1])
    inputs = {port.name: (op("Round", op("Mul", signal, 32767.0)) if port.dtype.kind == "i" else signal, port.dtype)}
    if (length := graph.length) is not None:
        steps = (
            op("Identity", [1]) if length.dtype.kind == "f" else op("Gather", op("Shape", signal), [encoder.time_axis])
        )
        inputs[length.name] = steps if length.shape else op("Squeeze", steps), length.dtype

    model = onnx.ModelProto()
    model.CopyFrom(graph.model)
    real_inputs = [each for each in graph.model.graph.input if each.name in inputs]  # old graphs list weights too
    del model.graph.input[:]
    model.graph.input.extend(real_inputs)
    model.ir_version = max(model.ir_version, 4)
    given = (inputs[each.name] for each in real_inputs)
    results = inline(model, *(op("Cast", name, to=helper.np_dtype_to_tensor_dtype(dtype)) for name, dtype in given))
    return [
        op("Reshape", op.real(results[[each.name for each in model.graph.output].index(graph.output.name)]), [1, -1])
    ]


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


def _exported(module: nn.Module, example: Tensor) -> onnx.ModelProto:
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the exporter's own deprecations are nothing a user can act on
        program = torch.onnx.export(
            module.eval(),
            (example,),
            input_names=["signal"],
            dynamic_shapes=({0: "batch", 1: "steps"},),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    for node in program.model.graph:
        node.metadata_props.clear()  # stack traces, with the paths of the machine that exported
    return program.model_proto
