"""Each kind of network as an ONNX graph from one waveform to its mean and variance."""

import logging
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper
from torch import Tensor, nn

from bese.errors import BeseError
from bese.extraction.onnx_builder import Builder
from bese.features.families import KaldiFrontEnd, front_end
from bese.features.fbank import ENERGY_FLOOR, Fbank
from bese.features.options import FbankOptions
from bese.networks.adapted import Network
from bese.networks.adapter import Adapter, Encoded, durations
from bese.networks.foreign import NEMO_FRAME_MULTIPLE, ForeignEncoder
from bese.networks.graph import Graph
from bese.networks.network import SpeakerNetwork
from bese.storage.tracing import traced

OPSET = 18


class ConvFbank(nn.Module):
    """Everything in fbank up to the spectrum is linear, so it becomes one convolution, which every runtime has."""

    kernels: Tensor

    def __init__(self, options: FbankOptions) -> None:
        super().__init__()
        self.fbank = Fbank(options)
        impulses = np.eye(options.window_samples)
        if options.remove_dc_offset:
            impulses -= impulses.mean(1, keepdims=True)
        impulses -= options.preemphasis_coefficient * np.concatenate([impulses[:, :1], impulses[:, :-1]], 1)
        spectra = np.fft.rfft(impulses * self.fbank.window.double().numpy(), options.fft_size).T
        self.register_buffer("kernels", torch.tensor(np.concatenate([spectra.real, spectra.imag])).float()[:, None])

    def forward(self, waveform: Tensor) -> Tensor:
        options = self.fbank.options
        parts = nn.functional.conv1d(
            self.fbank.with_edges(waveform)[:, None], self.kernels, stride=options.shift_samples
        )
        squares, bins = (parts * parts).transpose(1, 2), len(self.fbank.mel)
        power = squares[..., :bins] + squares[..., bins:]
        return ((power if options.use_power else power.sqrt()) @ self.fbank.mel).clamp(min=ENERGY_FLOOR).log()


class WaveformNetwork(nn.Module):
    def __init__(self, network: SpeakerNetwork, adapter: Adapter | None) -> None:
        super().__init__()
        self.network, self.fbank, self.adapter = network.for_inference(), ConvFbank(network.fbank), adapter
        self.network.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]

    def forward(self, waveform: Tensor) -> tuple[Tensor, ...]:
        mean, variance = self.network(self.fbank(waveform))
        if self.adapter is not None:
            return self.adapter(Encoded(mean, variance, durations(waveform, self.network.fbank.sample_frequency)))
        return (mean,) if variance is None else (mean, variance)


class AfterEncoder(nn.Module):
    def __init__(self, adapter: Adapter, rate: int) -> None:
        super().__init__()
        self.adapter, self.rate = adapter, rate

    def forward(self, waveform: Tensor, embedding: Tensor) -> tuple[Tensor, Tensor]:
        return self.adapter(Encoded(embedding, None, durations(waveform, self.rate)))


def network_graph(network: Network) -> onnx.ModelProto:
    base, adapter = (network, None) if isinstance(network, SpeakerNetwork) else (network.base, network.adapter)
    outputs, rate = ["mean", "variance"][: 1 + network.has_variance], network.fbank.sample_frequency
    if isinstance(base, SpeakerNetwork):
        if base.encoder_settings.type == "ivector":
            raise BeseError("An i-vector needs a matrix inverse, which ONNX lacks. Use the model through `bese.load`.")
        return _exported(WaveformNetwork(base, adapter), rate, outputs)

    graph = base.runner if isinstance(base.runner, Graph) else traced(base)
    if graph is None or base.fixed_steps or (len(graph.signal.shape) > 1 and graph.signal.shape[0] > 1):
        raise BeseError(f"{base.name}: its encoder has no graph that takes one recording of any length, so no export.")
    opset, op = max(OPSET, _opset(graph.model)), Builder()
    parts = []

    def inline(model: onnx.ModelProto, *inputs: str) -> list[str]:
        parts.append(_at_opset(model, opset, base.name))
        return op.inline(parts[-1].graph, f"part{len(parts)}/", *inputs)

    results = [op("Reshape", op.real(_encoded(op, inline, base, graph)), [1, -1])]
    if adapter is not None:
        after = _exported(AfterEncoder(adapter, rate), rate, outputs, torch.ones(2, network.dim))
        results = inline(after, "waveform", *results)
    op.nodes += [helper.make_node("Identity", [result], [name]) for result, name in zip(results, outputs, strict=True)]
    given = helper.make_tensor_value_info("waveform", onnx.TensorProto.FLOAT, ["batch", "samples"])
    made = [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", network.dim]) for name in outputs]
    versions = {each.domain: each.version for part in parts for each in part.opset_import}
    return helper.make_model(
        helper.make_graph(op.nodes, "bese", [given], made, op.constants),
        opset_imports=[helper.make_opsetid(*each) for each in versions.items()],
        ir_version=max(8, *(part.ir_version for part in parts)),
    )


def _encoded(op: Builder, inline: Callable[..., list[str]], base: ForeignEncoder, graph: Graph) -> str:
    """What ForeignEncoder and Graph.run do, as nodes."""
    signal, front, port = "waveform", front_end(base.settings), graph.signal
    if isinstance(front, KaldiFrontEnd):
        front.fbank = ConvFbank(base.settings.framing())
    if base.settings.family != "waveform":
        [signal] = inline(_exported(front, base.settings.sample_rate, ["features"]), signal)
    elif port.shape:
        signal = op("Reshape", signal, [1] * (len(port.shape) - 1) + [-1])
    steps = op("Gather", op("Shape", signal), [base.time_axis])
    if base.settings.family == "nemo" and graph.length is not None:
        missing = op("Mod", op("Neg", steps), NEMO_FRAME_MULTIPLE)
        signal = op("Pad", signal, op("Concat", [0] * 5, missing, axis=0))
    inputs = {port.name: (op("Round", op("Mul", signal, 32767.0)) if port.dtype.kind == "i" else signal, port.dtype)}
    if (length := graph.length) is not None:
        value = op("Identity", [1]) if length.dtype.kind == "f" else steps
        inputs[length.name] = value if length.shape else op("Squeeze", value), length.dtype

    model = onnx.ModelProto()
    model.CopyFrom(graph.model)
    real_inputs = [each for each in graph.model.graph.input if each.name in inputs]  # old graphs list weights too
    del model.graph.input[:]
    model.graph.input.extend(real_inputs)
    model.ir_version = max(model.ir_version, 4)
    given = (inputs[each.name] for each in real_inputs)
    results = inline(model, *(op("Cast", name, to=helper.np_dtype_to_tensor_dtype(dtype)) for name, dtype in given))
    return results[[each.name for each in model.graph.output].index(graph.output.name)]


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


def _exported(module: nn.Module, rate: int, outputs: list[str], *more: Tensor) -> onnx.ModelProto:
    """``module`` takes a batch of waveforms, and then ``more``."""
    free: list[Any] = [{0: "batch", 1: "samples"}, *({0: "batch"} for _ in more)]
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the exporter's own deprecations are nothing a user can act on
        program = torch.onnx.export(
            module.eval(),
            (torch.zeros(2, 3 * rate), *more),
            input_names=["waveform"],
            output_names=outputs,
            dynamic_shapes=tuple(free),
            opset_version=OPSET,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    for node in program.model.graph:
        node.metadata_props.clear()  # stack traces, with the paths of the machine that exported
        for output in node.outputs:
            if output.name == "mean" and not output.is_graph_output():  # the exporter names values after operators
                output.name = "inner_mean"
    return program.model_proto
