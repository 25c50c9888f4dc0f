"""Version 2 of the model file, for adapted and foreign encoders; and opening a model of any kind."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from bese.errors import BeseError
from bese.features.families import FrontEndSettings
from bese.networks.adapted import AdaptedNetwork
from bese.networks.adapter import Adapter
from bese.networks.foreign import ForeignEncoder, Runner
from bese.networks.graph import Graph
from bese.networks.network import SpeakerNetwork
from bese.settings import parse_settings
from bese.storage import torch_files
from bese.storage.model_file import ADAPTED_VERSION, FORMAT, ModelFile, existing_model, is_onnx
from bese.storage.tracing import traced

SAME_ENCODER_COSINE = 0.999


@dataclass
class AdaptedFile:
    network: AdaptedNetwork
    base_fingerprint: str
    training: dict[str, Any] = field(default_factory=dict)  # the base's stages, and "adapt"
    calibration: dict[str, Any] | None = None
    fingerprint: str = ""

    def __post_init__(self) -> None:
        adapter = self.network.adapter
        if not self.fingerprint:
            arrays = [] if adapter is None else [each.numpy().tobytes() for each in adapter.state_dict().values()]
            self.fingerprint = _digest(self.base_fingerprint.encode(), *arrays)

    def save(self, path: Path) -> None:
        torch_files.save(path, self.content())

    def content(self) -> dict[str, Any]:
        base, adapter = self.network.base, self.network.adapter
        return {
            "format": FORMAT,
            "version": ADAPTED_VERSION,
            **(
                {"base": ModelFile(base).content()} if isinstance(base, SpeakerNetwork) else {"foreign": _content(base)}
            ),
            "adapter": None if adapter is None else dict(adapter.state_dict()),
            "base_fingerprint": self.base_fingerprint,
            "fingerprint": self.fingerprint,
            "training": self.training,
            "calibration": self.calibration,
        }

    def facts(self) -> dict[str, Any]:
        """For `bese info`."""
        base = self.network.base
        own = {"foreign": base.settings.plain()} if isinstance(base, ForeignEncoder) else ModelFile(base).facts()
        stored = {"fingerprint": self.fingerprint, "training": self.training, "calibration": self.calibration}
        header = {"format": FORMAT, "version": ADAPTED_VERSION, "adapted": self.network.adapter is not None}
        return header | own | header | stored | {"dim": self.network.dim}

    @classmethod
    def from_content(cls, content: dict[str, Any], source: Path, encoder: Runner | None) -> "AdaptedFile":
        try:
            base: SpeakerNetwork | ForeignEncoder
            if "base" in content:
                base = ModelFile.from_content(content["base"], source).network
            else:
                base = _stored_encoder(content["foreign"], source, encoder)
            adapter = None
            if content["adapter"] is not None:
                adapter = Adapter(AdaptedNetwork(base).dim)
                adapter.load_state_dict(content["adapter"])
            facts = (content[key] for key in ("base_fingerprint", "training", "calibration", "fingerprint"))
            return cls(AdaptedNetwork(base, adapter), *facts)
        except (KeyError, TypeError, AttributeError, RuntimeError) as error:
            raise BeseError(
                f"{source}: does not describe a model that this release can build ({str(error)[:200]}). "
                "Upgrade BESE, or copy the file again."
            ) from None


StoredModel = ModelFile | AdaptedFile


def open_model(
    path: Path, family: str | None = None, sample_rate: int | None = None, encoder: Runner | None = None
) -> StoredModel:
    """One of our model files, or an ONNX graph. ``encoder`` is the callable that a model was saved without."""
    path = existing_model(path)
    if is_onnx(path):
        from bese.storage.onnx_files import read_graph

        graph = Graph(read_graph(path), str(path))
        base = ForeignEncoder(graph, graph.front_end(family, sample_rate), str(path))
        return _unadapted(base, graph.model.SerializeToString())
    if family is not None or sample_rate is not None:
        raise BeseError(f"{path}: is a BESE model, which knows its features. Give no family and no sample rate.")
    content = torch_files.load(path, FORMAT, ADAPTED_VERSION)
    if content["version"] < ADAPTED_VERSION:
        return ModelFile.from_content(content, path)
    return AdaptedFile.from_content(content, path, encoder)


def wrap_callable(encoder: Callable[[Tensor], Any], family: str | None, sample_rate: int | None) -> AdaptedFile:
    given = {"family": family or "waveform", "sample_rate": sample_rate or 16000}
    base = ForeignEncoder(_evaluating(encoder), parse_settings(FrontEndSettings, given, "bese.load"), "The encoder")
    # Rounding differs from one machine to the next, but hardly ever which of two values is the greater.
    return _unadapted(base, (base.probe.diff() > 0).numpy().tobytes())


def _evaluating(encoder: Runner) -> Runner:
    return encoder.eval() if isinstance(encoder, nn.Module) else encoder


def _unadapted(base: ForeignEncoder, identity: bytes) -> AdaptedFile:
    return AdaptedFile(AdaptedNetwork(base), _digest(json.dumps(base.settings.plain()).encode(), identity))


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _content(base: ForeignEncoder) -> dict[str, Any]:
    graph = base.runner if isinstance(base.runner, Graph) else traced(base)
    data = None if graph is None else torch.from_numpy(np.frombuffer(graph.model.SerializeToString(), np.uint8).copy())
    return {"front_end": base.settings.plain(), "graph": data, "probe": base.probe}


def _stored_encoder(content: dict[str, Any], source: Path, encoder: Runner | None) -> ForeignEncoder:
    settings, probe = parse_settings(FrontEndSettings, content["front_end"], source), content["probe"]
    if encoder is not None:
        base = ForeignEncoder(_evaluating(encoder), settings, "The encoder")
        if base.probe.shape != probe.shape or torch.cosine_similarity(base.probe, probe, 0) < SAME_ENCODER_COSINE:
            raise BeseError(f"{source}: was made with another encoder than the one given. Give that one.")
        return base
    if content["graph"] is None:
        raise BeseError(
            f"{source}: does not hold its encoder, which could not be turned into a graph. "
            "Open it from Python, with bese.load(path, encoder=...)."
        )
    from bese.storage.onnx_files import parse_graph

    graph = Graph(parse_graph(content["graph"].numpy().tobytes(), source), str(source))
    return ForeignEncoder(graph, settings, str(source), probe)
