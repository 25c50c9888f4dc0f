"""The classes of an ONNX file's messages, such as ``onnx.ModelProto``."""

import sys
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import TYPE_CHECKING, Any

__all__ = ["onnx"]


def _message_classes() -> Any:
    """The onnx package takes longer to import than a graph takes to load, so only its protobuf module is run."""
    package = None if "onnx" in sys.modules else find_spec("onnx")
    spec = package and PathFinder.find_spec("onnx_ml_pb2", package.submodule_search_locations)
    if spec is None or spec.loader is None:
        import onnx

        return onnx
    spec.loader.exec_module(module := module_from_spec(spec))
    return module


if TYPE_CHECKING:
    import onnx
else:
    onnx = _message_classes()
