"""An ONNX graph: its inputs and outputs, and running it."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bese.cores import threads
from bese.errors import BeseError
from bese.jobs.gpus import visible_gpus

if TYPE_CHECKING:
    import onnx

log = logging.getLogger(__name__)
CUDA = "CUDAExecutionProvider"
OPSET = 18  # of the graphs that we write
# By ONNX's number for each.
DTYPES = {1: "f4", 2: "u1", 3: "i1", 4: "u2", 5: "i2", 6: "i4", 7: "i8", 9: "?", 10: "f2", 11: "f8", 12: "u4", 13: "u8"}


@dataclass(frozen=True)
class Port:
    """An input or output. A size of 0 is free, and a shape of () may be unknown."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, value: "onnx.ValueInfoProto") -> "Port":
        kind = value.type.tensor_type
        shape = tuple(max(size.dim_value, 0) for size in kind.shape.dim)
        return cls(value.name, shape, np.dtype(DTYPES.get(kind.elem_type, "float32")))


class Graph:
    """It keeps only the bytes of its model, which its sessions share."""

    def __init__(self, model: "onnx.ModelProto", source: str, data: bytes | None = None) -> None:
        """``data`` is the model's bytes, if they are at hand."""
        self.data, self.source = data or model.SerializeToString(), source
        weights = {tensor.name for tensor in model.graph.initializer}  # old graphs list them as inputs too
        self.inputs = [Port.of(value) for value in model.graph.input if value.name not in weights]
        self.outputs = [Port.of(value) for value in model.graph.output]
        self.metadata = {each.key: each.value for each in model.metadata_props}
        self._sessions: dict[tuple[int, str], Any] = {}

    def run(self, inputs: Mapping[str, np.ndarray], outputs: Sequence[str] | None, device: str) -> list[np.ndarray]:
        try:
            return self._session(device).run(outputs, inputs)
        except Exception as error:  # onnxruntime's errors share no narrower class
            raise BeseError(
                f"{self.source}: does not run on an input of shape {next(iter(inputs.values())).shape} "
                f"({str(error).strip()[:300]}). Check --family, and that the graph was exported with a free length."
            ) from None

    def _session(self, device: str) -> Any:
        """Made on first use in each process, as a session's threads do not survive a fork."""
        if (key := (os.getpid(), device)) not in self._sessions:
            self._sessions.setdefault(key, self._new_session(device))
        return self._sessions[key]

    def _new_session(self, device: str) -> Any:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads(), 4
        options.add_session_config_entry("session.load_model_format", "ONNX")
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        providers: list[Any] = ["CPUExecutionProvider"]
        if device != "cpu" and CUDA in onnxruntime.get_available_providers():
            getattr(onnxruntime, "preload_dlls", bool)()  # finds the CUDA libraries that pip installed
            # Lengths differ from call to call, so searching for the best convolution would never pay.
            tuning = {"cudnn_conv_algo_search": "HEURISTIC", "use_tf32": 0}
            providers.insert(0, (CUDA, {"device_id": int(device.partition(":")[2] or 0), **tuning}))
        session = onnxruntime.InferenceSession(self.data, options, providers)
        if device != "cpu" and CUDA not in session.get_providers():
            log.warning(f"{self.source}: runs on the CPU. For the GPU, replace onnxruntime with onnxruntime-gpu.")
        return session

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_sessions": {}}


def graph_device(name: str, job: int = 0) -> str:
    """cpu or cuda:N, found without torch. ``job`` spreads jobs over the GPUs when ``name`` does not number one."""
    kind, _, number = name.partition(":")
    if name not in ("cpu", "auto") and (kind != "cuda" or (number and not number.isdecimal())):
        raise BeseError(f"Unknown device {name!r}. Use auto, cpu, cuda or cuda:N.")
    count = 0 if name == "cpu" else len(visible_gpus())
    if kind != "cuda" and not count:
        return "cpu"
    if int(number or 0) >= count:
        raise BeseError(f"Device {name} was asked for, but there are {count} GPUs. Use the cpu, or check the driver.")
    return f"cuda:{number or job % count}"
