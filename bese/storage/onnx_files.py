"""ONNX graphs from strangers, made whole and checked before a runtime sees them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import onnx
from google.protobuf.message import DecodeError, Message

from bese.errors import BeseError, examples

MOST_BYTES = 2**31 - 2**20  # a protobuf holds no more
BUILT_IN_DOMAINS = ("", "ai.onnx", "ai.onnx.ml", "com.microsoft", "com.microsoft.nchwc")
# These built-in operators load compiled code.
LOADERS = ("EPContext", "Snpe")
WEIGHTS_NAME = re.compile(r"[^./\\][^/\\]*[._](data|weights?)")


def read_graph(path: Path) -> onnx.ModelProto:
    """Weights in a file beside the graph are taken into it, so that nothing later opens a file on its behalf."""
    room = MOST_BYTES - path.stat().st_size
    if room < 0:
        raise _too_large(path)
    model = _parse(path.read_bytes(), path)
    for tensor in list(_external_tensors(model)):
        place = {entry.key: entry.value for entry in tensor.external_data}
        file = _weights_file(path, place.get("location", ""))
        size, offset, length = file.stat().st_size, place.get("offset", "0"), place.get("length", "0")
        if not (offset.isdecimal() and length.isdecimal() and int(offset) + int(length) <= size):
            raise BeseError(f"{file}: is shorter than {path.name} says. Copy both files again.")
        count = int(length) if "length" in place else size - int(offset)
        if (room := room - count) < 0:
            raise _too_large(path)
        with file.open("rb") as weights:
            weights.seek(int(offset))
            tensor.raw_data = weights.read(count)
        tensor.ClearField("external_data")
        tensor.ClearField("data_location")
    return _checked(model, path)


def parse_graph(data: bytes, source: object) -> onnx.ModelProto:
    """A graph that a model file holds, which may name no file at all."""
    return _checked(_parse(data, source), source)


def _too_large(path: Path) -> BeseError:
    return BeseError(f"{path}: is over the limit of 2 GB, weights included. Give the network to `bese.load` instead.")


def _parse(data: bytes, source: object) -> onnx.ModelProto:
    try:
        model = onnx.ModelProto.FromString(data)
    except DecodeError:
        model = onnx.ModelProto()
    if not (model.graph.node and model.graph.output):
        cause = "a Git LFS pointer" if data.startswith(b"version https://git-lfs") else "damaged, or not an ONNX graph"
        raise BeseError(f"{source}: is {cause}. Check the path, or download it again.")
    return model


def _weights_file(graph: Path, name: str) -> Path:
    """Only a file that is plainly this graph's weights. A link must lead where the graph lies, as in a hub's cache."""
    name = name.removeprefix("./")
    named_so = WEIGHTS_NAME.fullmatch(name) or re.fullmatch(re.escape(graph.stem) + r"(\.onnx)?\.(bin|pb)", name)
    file = graph.parent / name
    if not (named_so and name.isprintable()) or file.resolve().parent not in (
        graph.parent.resolve(),
        graph.resolve().parent,
    ):
        raise BeseError(
            f"{graph}: asks to read {name!r}, so it was not loaded. Weights must be inside the graph, "
            f"or beside it in a file with a name such as {graph.name}.data."
        )
    if not file.is_file():
        raise BeseError(f"{graph}: keeps its weights in {name}, which is missing. Copy that file beside it.")
    return file


def _checked(model: onnx.ModelProto, source: object) -> onnx.ModelProto:
    if next(_external_tensors(model), None) is not None:
        raise BeseError(f"{source}: its graph asks to read a file, so it was not loaded. Check where it came from.")
    defined = {(function.domain, function.name) for function in model.functions}
    custom = {
        f"{node.domain}::{node.op_type}"
        for node in _parts(model)
        if isinstance(node, onnx.NodeProto)
        and (node.op_type in LOADERS or not (node.domain in BUILT_IN_DOMAINS or (node.domain, node.op_type) in defined))
    }
    if custom:
        raise BeseError(
            f"{source}: needs custom operators ({examples(sorted(custom))}), which are code, so it was not loaded. "
            "Export it with standard operators."
        )
    return model


def _external_tensors(model: onnx.ModelProto) -> Iterator[onnx.TensorProto]:
    tensors = (part for part in _parts(model) if isinstance(part, onnx.TensorProto))
    return (tensor for tensor in tensors if tensor.data_location == onnx.TensorProto.EXTERNAL)


def _parts(model: onnx.ModelProto) -> Iterator[Any]:
    """Every message at any depth: tensors and nodes also lie in attributes, branches, loops and functions."""
    waiting: list[Any] = [model]
    while waiting:
        yield (part := waiting.pop())
        if not isinstance(part, onnx.TensorProto | onnx.ValueInfoProto):
            for field, value in part.ListFields():
                if field.message_type is not None:
                    waiting.extend([value] if isinstance(value, Message) else value)
