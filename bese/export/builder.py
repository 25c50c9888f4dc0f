"""Writing a small ONNX graph by hand, for what torch cannot export: shapes that depend on the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

OPSET, END = 18, 2**62


class Builder:
    """Values are names. Any other input becomes a constant: int64 for whole numbers, else float32."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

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
