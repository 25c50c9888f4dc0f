"""Writing a small ONNX graph by hand, for what torch cannot export: shapes that depend on the data."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from bese.errors import BeseError
from bese.model.graph import OPSET, Graph

END = 2**62


class Builder:
    """Values are names. Any other input becomes a constant: int64 for whole numbers, else float32."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self.parts: dict[str, onnx.ModelProto] = {}
        self._prefix = ""

    @contextmanager
    def naming_parts(self, prefix: str) -> Iterator[None]:
        """Keeps the parts of one encoder from those of another."""
        self._prefix = prefix
        try:
            yield
        finally:
            self._prefix = ""

    def _name(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        array = np.asarray(value)
        array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
        self.constants.append(numpy_helper.from_array(array, f"constant_{len(self.constants)}"))
        return self.constants[-1].name

    def __call__(self, operator: str, *inputs: Any, **attributes: Any) -> str:
        output = f"value_{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, [self._name(each) for each in inputs], [output], **attributes))
        return output

    def inline(self, graph: onnx.GraphProto, prefix: str, *inputs: Any) -> list[str]:
        """Adds another graph's nodes, and returns its outputs."""
        graph = onnx.compose.add_prefix_graph(graph, prefix)
        for given, wanted in zip(inputs, graph.input, strict=True):
            self.nodes.append(helper.make_node("Identity", [self._name(given)], [wanted.name]))
        self.nodes += graph.node
        self.constants += graph.initializer
        return [output.name for output in graph.output]

    def run(
        self, name: str, graph: Graph, inputs: Mapping[str, str], outputs: Sequence[str] | None = None
    ) -> list[str]:
        """What ``graph.run`` gives. The graph becomes a part, which can be found again by its ``name``."""
        model, name = onnx.load_from_string(graph.data), self._prefix + name
        model.ir_version = max(model.ir_version, 4)
        for ports, wanted in ((model.graph.input, inputs), (model.graph.output, outputs)):
            for at in reversed(range(len(ports))):  # old graphs list their weights as inputs
                if wanted is not None and ports[at].name not in wanted:
                    del ports[at]
        self.parts[name] = model = _at_opset(model, max(OPSET, _opset(model)), graph.source)
        cast = [self("Cast", inputs[each.name], to=each.type.tensor_type.elem_type) for each in model.graph.input]
        return self.inline(model.graph, f"{name}/", *cast)

    def whole(self, values: str) -> str:
        return self("Cast", values, to=onnx.TensorProto.INT64)

    def real(self, values: str) -> str:
        return self("Cast", values, to=onnx.TensorProto.FLOAT)

    def count(self, flags: str) -> str:
        return self("ReduceSum", self.whole(flags), keepdims=0)

    def places(self, count: str) -> str:
        return self("Range", 0, count, 1)

    def part(self, values: str, start: int, stop: int = END) -> str:
        return self("Slice", values, [start], [stop])

    def window_counts(self, flags: str, size: int, before: int, after: int) -> str:
        """How many are true in each ``size`` in a row, with that many false ones added at the ends."""
        sums = self("CumSum", self("Pad", self.whole(flags), [before + 1, after]), 0)
        return self("Sub", self.part(sums, size), self.part(sums, 0, -size))

    def mirrored(self, places: str, length: str) -> str:
        """Places before the start or past the end are reflected back inside."""
        places = self("Max", places, self("Sub", -1, places))
        return self("Min", places, self("Sub", self("Sub", self("Mul", length, 2), 1), places))

    def frame_places(self, count: str, shift: int, offsets: Sequence[int]) -> str:
        """[count, len(offsets)]"""
        return self("Add", self("Unsqueeze", self("Mul", self.places(count), shift), [1]), offsets)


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
