"""Small encoders in each foreign family's clothes: a projection of every frame, tanh, and a mean over time."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

DIM = 24
WEIGHTS = np.random.default_rng(0).normal(0, 0.1, (80, DIM)).astype(np.float32)
NAMES = {"wespeaker": ("feats", "embs"), "3d-speaker": ("feature", "embedding"), "nemo": ("audio_signal", "embs")}


def expected(frames):
    """[frames, 80] -> [DIM]"""
    return np.tanh(np.abs(frames @ WEIGHTS)).mean(0)


def graph(family, names=None, steps="T", **metadata):
    signal, output = names or NAMES.get(family, ("audio", "vector"))
    constants = {"w": WEIGHTS, "rows": np.array([1, -1, 80]), "zero": np.array([0]), "one": np.array([1])}
    inputs, outputs = [(signal, TensorProto.FLOAT, ["B", steps, 80])], [(output, TensorProto.FLOAT, ["B", DIM])]
    nodes = [helper.make_node("Identity", [signal], ["frames"])]
    if family == "nemo":
        inputs = [(signal, TensorProto.FLOAT, ["B", 80, steps]), ("length", TensorProto.INT64, ["B"])]
        outputs.insert(0, ("logits", TensorProto.FLOAT, ["B", "T", DIM]))
        nodes = [
            helper.make_node("Transpose", [signal], ["padded"], perm=[0, 2, 1]),
            helper.make_node("Slice", ["padded", "zero", "length", "one"], ["frames"]),
        ]
    elif family == "waveform":
        inputs = [(signal, TensorProto.FLOAT, ["B", steps])]
        constants |= {"eye": 30 * np.eye(80, dtype=np.float32)[:, None]}
        nodes = [
            helper.make_node("Unsqueeze", [signal], ["channel"], axes=[1]),
            helper.make_node("Conv", ["channel", "eye"], ["columns"], strides=[80]),
            helper.make_node("Transpose", ["columns"], ["frames"], perm=[0, 2, 1]),
        ]
    nodes += [
        helper.make_node("MatMul", ["frames", "w"], ["logits"]),
        helper.make_node("Abs", ["logits"], ["size"]),
        helper.make_node("Tanh", ["size"], ["bounded"]),
        helper.make_node("ReduceMean", ["bounded"], [output], axes=[1], keepdims=0),
    ]
    used = {name for node in nodes for name in node.input}
    ports = ([helper.make_tensor_value_info(*each) for each in side] for side in (inputs, outputs))
    tensors = [numpy_helper.from_array(value, name) for name, value in constants.items() if name in used]
    model = helper.make_model(
        helper.make_graph(nodes, family, *ports, tensors), opset_imports=[helper.make_opsetid("", 11)], ir_version=7
    )
    helper.set_model_props(model, metadata)
    return model


def write(path, family, **options):
    onnx.save(graph(family, **options), path)
    return path
