"""The Silero detector, from the graph that its package ships."""

import os
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bese.errors import BeseError
from bese.formats.onnx_messages import onnx

RATE, CHUNK, CONTEXT = 16000, 512, 64
CHUNKS_AT_ONCE = 512
# The detector misses quiet speech, so audio is raised until its loudest chunk has this RMS.
LOUDEST_RMS, MOST_GAIN = 0.2, 100.0


def graph_path() -> Path:
    """Found without importing the package, which would confine torch to one thread."""
    package = find_spec("silero_vad")
    path = Path(package.origin).parent / "data" / "silero_vad_16k_sequence.onnx" if package and package.origin else None
    if path is None or not path.is_file():
        raise BeseError("Speech detection needs silero-vad 6.3 or later. Run `pip install --upgrade silero-vad`.")
    return path


def _faster_graph() -> bytes:
    """onnxruntime convolves a batch item by item, and a chunk has at most four frames, so the time goes on overhead.

    Here each convolution has the chunks along a second axis of one image, which halves the detector's cost.
    """
    model = onnx.ModelProto.FromString(graph_path().read_bytes())
    graph, integers = model.graph, onnx.AttributeProto.INTS
    weights, nodes = {each.name: each for each in graph.initializer}, [*graph.node]
    graph.initializer.add(name="first_axis", data_type=onnx.TensorProto.INT64, dims=[1], int64_data=[0])

    def add(operator: str, inputs: list[str], output: str, *order: int) -> None:
        attributes = [onnx.AttributeProto(name="perm", type=integers, ints=order)] if order else []
        graph.node.add(op_type=operator, input=inputs, output=[output], attribute=attributes)

    for node in nodes:
        if node.op_type != "Conv" or node.input[1] not in weights or len(weights[node.input[1]].dims) != 3:
            graph.node.append(node)
            continue
        weights[node.input[1]].dims.append(1)
        for each in node.attribute:
            if each.ints:
                each.ints[:] = [each.ints[0], 0, each.ints[1], 0] if each.name == "pads" else [*each.ints, 1]
        given, made = node.input[0], node.output[0]
        node.input[0], node.output[0] = f"{made}/image", f"{made}/convolved"
        add("Transpose", [given], f"{made}/chunks_last", 1, 2, 0)
        add("Unsqueeze", [f"{made}/chunks_last", "first_axis"], node.input[0])
        graph.node.append(node)
        add("Squeeze", [node.output[0], "first_axis"], f"{made}/squeezed")
        add("Transpose", [f"{made}/squeezed"], made, 2, 0, 1)
    del graph.node[: len(nodes)]
    del graph.value_info[:]
    return model.SerializeToString()


@cache
def _session(_process: int) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(_faster_graph(), options, providers=["CPUExecutionProvider"])


def speech_probabilities(samples: np.ndarray, rate: int) -> np.ndarray:
    """One for each 32 ms."""
    if not len(samples):
        return np.empty(0, np.float32)
    if rate != RATE:
        from scipy.signal import resample_poly

        samples = resample_poly(samples, RATE, rate).astype(np.float32)
    padded = np.pad(samples, (CONTEXT, -len(samples) % CHUNK))
    windows = np.lib.stride_tricks.sliding_window_view(padded, CONTEXT + CHUNK)[::CHUNK]
    loudest = np.sqrt(np.einsum("ij,ij->i", windows, windows).max() / windows.shape[1])
    gain = np.float32(max(1, LOUDEST_RMS / max(loudest, LOUDEST_RMS / MOST_GAIN)))
    hidden = cell = np.zeros((1, 1, 128), np.float32)
    probabilities = []
    for first in range(0, len(windows), CHUNKS_AT_ONCE):
        inputs = {"input": windows[first : first + CHUNKS_AT_ONCE] * gain, "h": hidden, "c": cell}
        block, hidden, cell = _session(os.getpid()).run(None, inputs)
        probabilities.append(block)
    return np.concatenate(probabilities)
