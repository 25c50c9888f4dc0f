"""Another toolkit's encoder as an ONNX graph: which family it is of, and running it."""

import logging
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bese.cores import threads
from bese.errors import BeseError
from bese.features.families import FAMILIES, FamilySettings
from bese.settings import parse_settings

if TYPE_CHECKING:
    import onnx  # it takes most of a second to load, and our own models do without it

log = logging.getLogger(__name__)
FAMILY_OF_INPUT = {"feats": "wespeaker", "feature": "3d-speaker", "x": "3d-speaker", "audio_signal": "nemo"}
EMBEDDING_NAMES = ("embs", "embedding", "embeddings", "mean", "xvector")
METADATA_KEYS = {"sample_rate": "sample_rate", "feat_dim": "bands"}
NEMO_METADATA_KEYS = {"window_size_ms": "window_ms", "window_stride_ms": "shift_ms"}


@dataclass(frozen=True)
class Port:
    """An input or output. A size of 0 is free."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def of(cls, value: "onnx.ValueInfoProto") -> "Port":
        import onnx

        kind = value.type.tensor_type
        dtype = onnx.helper.tensor_dtype_to_np_dtype(kind.elem_type or onnx.TensorProto.FLOAT)
        return cls(value.name, tuple(max(size.dim_value, 0) for size in kind.shape.dim), dtype)


@dataclass
class Graph:
    model: "onnx.ModelProto" = field(repr=False)
    source: str  # for messages

    def __post_init__(self) -> None:
        graph = self.model.graph
        weights = {tensor.name for tensor in graph.initializer}
        inputs = sorted(
            (Port.of(value) for value in graph.input if value.name not in weights), key=lambda port: -len(port.shape)
        )
        if not 1 <= len(inputs) <= 2 or (len(inputs) == 2 and len(inputs[1].shape) > 1):
            raise BeseError(
                f"{self.source}: takes the inputs {[port.name for port in inputs]}. "
                "An encoder takes features or a waveform, and perhaps their length. Export it again with only those."
            )
        self.signal, self.length = inputs[0], inputs[1] if len(inputs) == 2 else None
        outputs = {value.name: Port.of(value) for value in graph.output}
        named = [name for name in EMBEDDING_NAMES if name in outputs] or [name for name in outputs if name != "logits"]
        self.output = outputs[(named or list(outputs))[0]]
        self._sessions: dict[tuple[int, str], Any] = {}

    def features(self, family: str | None, sample_rate: int | None) -> FamilySettings:
        """What the caller gives outranks the metadata, and that the names."""
        metadata, shape = {each.key: each.value for each in self.model.metadata_props}, self.signal.shape
        takes_waveform = len(shape) < 3 or shape[1] == 1
        if family is None and takes_waveform:
            family = "waveform"
        elif family is None:
            framework = metadata.get("framework", "").lower()
            family = framework if framework in FAMILIES else FAMILY_OF_INPUT.get(self.signal.name)
        if family is None:
            raise BeseError(
                f"{self.source}: nothing says which features its input {self.signal.name!r} takes. "
                f"Name the toolkit that trained it with --family: {', '.join(FAMILIES)}."
            )
        keys = METADATA_KEYS | (NEMO_METADATA_KEYS if family == "nemo" else {})
        values: dict[str, Any] = {name: metadata[key] for key, name in keys.items() if key in metadata}
        if family != "waveform" and len(shape) == 3 and (bands := shape[1 if family == "nemo" else 2]):
            values["bands"] = bands
        if sample_rate is not None:
            values["sample_rate"] = sample_rate
        settings = parse_settings(FamilySettings, {**values, "family": family}, self.source)
        if shape and (takes_waveform != (settings.family == "waveform") or len(shape) > 3):
            raise BeseError(f"{self.source}: its input's shape {shape} does not fit a {family} model. Check --family.")
        return settings

    def fixed_steps(self, time_axis: int) -> int:
        return self.signal.shape[time_axis] if self.signal.shape else 0

    def graph(self, encoder: object) -> "Graph":
        return self

    def run(self, signal: np.ndarray, length: int, device: str) -> np.ndarray:
        """One input without its batch axis, and of ``length`` steps."""
        shape = self.signal.shape
        batch = (shape[0] or 1) if len(shape) > 1 else 1
        signal = signal.reshape((1,) * ((len(shape) or signal.ndim + 1) - signal.ndim) + signal.shape)
        if self.signal.dtype.kind == "i":
            signal = np.round(signal * np.iinfo(np.int16).max)
        inputs = {self.signal.name: signal.repeat(batch, 0).astype(self.signal.dtype)}
        if self.length is not None:  # SpeechBrain's lengths are fractions of the longest
            value = 1 if self.length.dtype.kind == "f" else length
            inputs[self.length.name] = np.full((batch,) * len(self.length.shape), value, self.length.dtype)
        try:
            output = self._session(device).run([self.output.name], inputs)[0]
        except Exception as error:  # onnxruntime's errors share no narrower class
            raise BeseError(
                f"{self.source}: does not run on an input of shape {signal.shape} ({str(error).strip()[:300]}). "
                "Check --family, and that the graph was exported with a free length."
            ) from None
        return output[:1] if batch > 1 else output

    def _session(self, device: str) -> Any:
        """Made on first use in each process, as a session's threads do not survive a fork."""
        import onnxruntime

        key = os.getpid(), device
        if key not in self._sessions:
            options = onnxruntime.SessionOptions()
            options.intra_op_num_threads, options.log_severity_level = threads(), 4
            options.add_session_config_entry("session.load_model_format", "ONNX")
            options.add_session_config_entry("session.intra_op.allow_spinning", "0")
            providers: list[Any] = ["CPUExecutionProvider"]
            if device != "cpu" and "CUDAExecutionProvider" in onnxruntime.get_available_providers():
                # Lengths differ from call to call, so searching for the best convolution would never pay.
                tuning = {
                    "device_id": int(device.partition(":")[2] or 0),
                    "cudnn_conv_algo_search": "HEURISTIC",
                    "use_tf32": 0,
                }
                providers.insert(0, ("CUDAExecutionProvider", tuning))
            elif device != "cpu":
                log.warning(f"{self.source}: runs on the CPU. For the GPU, replace onnxruntime with onnxruntime-gpu.")
            self._sessions[key] = onnxruntime.InferenceSession(self.model.SerializeToString(), options, providers)
        return self._sessions[key]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_sessions": {}}
