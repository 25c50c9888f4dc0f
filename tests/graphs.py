"""Small encoders in each foreign family's clothes: a projection of every frame, tanh, and a mean over time."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

DIM = 24
WEIGHTS = np.random.default_rng(0).normal(0, 0.1, (80, DIM)).astype(np.float32)
NAMES = {"wespeaker": ("feats", "embs"), "3d-speaker": ("feature", "embedding"), "nemo": ("audio_signal", "embs")}


def expected(frames):
    """[frames, bands] -> [DIM]"""
    return np.tanh(np.abs(frames @ WEIGHTS[: frames.shape[1]])).mean(0)


def graph(family, names=None, steps="T", bands=80, transposed=False, **metadata):
    signal, output = names or NAMES.get(family, ("audio", "vector"))
    constants = {"w": WEIGHTS[:bands]}
    inputs, outputs = [(signal, TensorProto.FLOAT, ["B", steps, bands])], [(output, TensorProto.FLOAT, ["B", DIM])]
    nodes = [helper.make_node("Identity", [signal], ["frames"])]
    if family == "nemo":
        inputs = [(signal, TensorProto.FLOAT, ["B", bands, steps]), ("length", TensorProto.INT64, ["B"])]
        outputs.insert(0, ("logits", TensorProto.FLOAT, ["B", "T", DIM]))
        # NeMo's export turns its masks off, so every frame counts. A wrong length silences the features here.
        constants |= {"two": np.array([2]), "column": np.array([-1, 1, 1])}
        nodes = [
            helper.make_node("Shape", [signal], ["shape"]),
            helper.make_node("Gather", ["shape", "two"], ["steps"]),
            helper.make_node("Equal", ["length", "steps"], ["agrees"]),
            helper.make_node("Cast", ["agrees"], ["flat"], to=TensorProto.FLOAT),
            helper.make_node("Reshape", ["flat", "column"], ["gain"]),
            helper.make_node("Mul", [signal, "gain"], ["scaled"]),
            helper.make_node("Transpose", ["scaled"], ["frames"], perm=[0, 2, 1]),
        ]
    elif transposed:
        inputs = [(signal, TensorProto.FLOAT, ["B", bands, steps])]
        nodes = [helper.make_node("Transpose", [signal], ["frames"], perm=[0, 2, 1])]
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
