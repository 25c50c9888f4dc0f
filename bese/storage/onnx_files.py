"""ONNX graphs from strangers, made whole and checked before a runtime sees them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf.message import DecodeError, Message

from bese.errors import BeseError, examples
from bese.formats.onnx_messages import onnx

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
    for tensor in _inspected(model, path):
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
    return model


def parse_graph(data: bytes, source: object) -> onnx.ModelProto:
    """A graph that a model file holds, which may name no file at all."""
    if _inspected(model := _parse(data, source), source):
        raise BeseError(f"{source}: its graph asks to read a file, so it was not loaded. Check where it came from.")
    return model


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
    """Only a file that is plainly this graph's weights."""
    name = name.removeprefix("./")
    named_so = WEIGHTS_NAME.fullmatch(name) or re.fullmatch(re.escape(graph.stem) + r"(\.onnx)?\.(bin|pb)", name)
    file = graph.parent / name
    if not (named_so and name.isprintable() and _lies_with(file.resolve(), graph)):
        raise BeseError(
            f"{graph}: asks to read {name!r}, so it was not loaded. Weights must be inside the graph, "
            f"or beside it in a file with a name such as {graph.name}.data."
        )
    if not file.is_file():
        raise BeseError(f"{graph}: keeps its weights in {name}, which is missing. Copy that file beside it.")
    return file


def _lies_with(target: Path, graph: Path) -> bool:
    """A link must lead where the graph lies, or to the blobs of the hub's cache that the graph is in."""
    repos = (each.parent.resolve() for each in graph.absolute().parents if each.name == "snapshots")
    stores = [folder / "blobs" for repo in repos if repo.name.startswith("models--") for folder in (repo, repo.parent)]
    return target.parent in (graph.parent.resolve(), graph.resolve().parent) or any(map(target.is_relative_to, stores))


def _inspected(model: onnx.ModelProto, source: object) -> list[onnx.TensorProto]:
    """Refuses operators that are code, and returns the tensors that lie in other files."""
    defined, custom, external = {(function.domain, function.name) for function in model.functions}, set(), []
    for part in _parts(model):
        if isinstance(part, onnx.NodeProto):
            known = part.domain in BUILT_IN_DOMAINS or (part.domain, part.op_type) in defined
            if part.op_type in LOADERS or not known:
                custom.add(f"{part.domain}::{part.op_type}")
        elif isinstance(part, onnx.TensorProto) and part.data_location == onnx.TensorProto.EXTERNAL:
            external.append(part)
    if custom:
        raise BeseError(
            f"{source}: needs custom operators ({examples(sorted(custom))}), which are code, so it was not loaded. "
            "Export it with standard operators."
        )
    return external


def _parts(model: onnx.ModelProto) -> Iterator[Any]:
    """Every message at any depth: tensors and nodes also lie in attributes, branches, loops and functions."""
    waiting: list[Any] = [model]
    while waiting:
        yield (part := waiting.pop())
        if not isinstance(part, (onnx.TensorProto, onnx.ValueInfoProto)):
            for field, value in part.ListFields():
                if field.message_type is not None:
                    waiting.extend([value] if isinstance(value, Message) else value)
