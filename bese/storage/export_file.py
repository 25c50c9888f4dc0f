"""The metadata of an export, and finding the encoder's own graphs again within the whole.

The file's graph is one Scan over recordings. Each part of the encoder lies in its body, under a prefix of its own.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bese.files import check_format

if TYPE_CHECKING:
    import onnx

# Version 1 has no "parts" and "encoder", so it can only be run whole, as another toolkit's graph is.
# Version 3 is written only for joined encoders.
FORMAT, VERSION, JOINED_VERSION = "bese-onnx", 2, 3
NETWORK_PREFIX = "network/"
PLAIN_TEXT = ("format", "model", "base_model")


def write_header(model: onnx.ModelProto, header: dict[str, Any]) -> None:
    version = JOINED_VERSION if "joined" in header["encoder"] else VERSION
    for key, value in {"format": FORMAT, "version": version, **header}.items():
        model.metadata_props.add(key=key, value=value if key in PLAIN_TEXT else json.dumps(value))


def read_header(model: onnx.ModelProto, path: Path) -> dict[str, Any] | None:
    """None unless it is a whole model."""
    texts = {each.key: each.value for each in model.metadata_props}
    if texts.get("format") != FORMAT or texts.get("version") == "1":
        return None
    check_format(path, {"format": FORMAT, "version": int(texts["version"])}, FORMAT, JOINED_VERSION)
    records = ("encoder", "parts", "adapter", "training", "calibration", "operating_point")
    return {key: texts[key] for key in PLAIN_TEXT} | {key: json.loads(texts[key]) for key in records}


def ports_of(part: onnx.GraphProto) -> dict[str, Any]:
    """For "parts". A size of 0 is free."""

    def port(value: onnx.ValueInfoProto) -> dict[str, Any]:
        kind = value.type.tensor_type
        shape = [max(size.dim_value, 0) for size in kind.shape.dim] if kind.HasField("shape") else None
        return {"name": value.name, "type": kind.elem_type, "shape": shape}

    return {"input": [*map(port, part.input)], "output": [*map(port, part.output)]}


def part_of(model: onnx.ModelProto, name: str, ports: dict[str, Any]) -> onnx.ModelProto:
    body = {each.name: each.g for each in model.graph.node[0].attribute}["body"]
    prefix, part = f"{NETWORK_PREFIX}{name}/", type(model)(ir_version=model.ir_version, opset_import=model.opset_import)
    part.graph.name = name
    for side in ("input", "output"):
        for port in ports[side]:
            kind = getattr(part.graph, side).add(name=prefix + port["name"]).type.tensor_type
            kind.elem_type = port["type"]
            if port["shape"] is not None:
                kind.shape.SetInParent()
            for size in port["shape"] or ():
                kind.shape.dim.add(dim_value=size or None)
    inputs = {each.name for each in part.graph.input}
    for node in body.node:
        if any(output.startswith(prefix) and output not in inputs for output in node.output):
            part.graph.node.append(node)
    part.graph.initializer.extend(tensor for tensor in body.initializer if tensor.name.startswith(prefix))
    return part
