"""The model file: all that is needed to embed, score and decide."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.model_paths import existing_model, is_onnx
from bese.networks.encoder import Encoder
from bese.networks.estimator import EstimatorSettings
from bese.networks.network import SpeakerNetwork
from bese.networks.registry import encoder_class
from bese.settings import parse_settings
from bese.storage import torch_files

FORMAT, VERSION = "bese-model", 1
NEWEST_VERSION = 3  # of the models that model/loading.py writes


def _architecture(network: SpeakerNetwork) -> dict[str, Any]:
    return {
        "fbank": network.fbank.plain(),
        "takes_audio": network.takes_audio,
        "encoder": network.encoder_settings.plain(),
        "estimator": None if network.estimator is None else network.estimator.settings.plain(),
    }


def _fingerprint(network: SpeakerNetwork) -> str:
    content = hashlib.sha256(json.dumps(_architecture(network), sort_keys=True).encode())
    for _, tensor in sorted(network.state_dict().items()):
        content.update(tensor.cpu().numpy().tobytes())
    return content.hexdigest()[:16]


def _encoder_class(name: str, source: Path) -> type[Encoder]:
    try:
        return encoder_class(name)
    except BeseError as error:
        raise BeseError(f"{source}: its encoder {error}") from error.__cause__


@dataclass
class ModelFile:
    network: SpeakerNetwork
    training: dict[str, Any] = field(default_factory=dict)  # "front" and "back": each one's conf, steps and data
    calibration: dict[str, Any] | None = None
    fingerprint: str = ""

    def __post_init__(self) -> None:
        self.fingerprint = self.fingerprint or _fingerprint(self.network)

    def save(self, path: Path) -> None:
        torch_files.save(path, self.content())

    def content(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": VERSION,
            **_architecture(self.network),
            "weights": {name: tensor.cpu() for name, tensor in self.network.state_dict().items()},
            "fingerprint": self.fingerprint,
            "training": self.training,
            "calibration": self.calibration,
        }

    def facts(self) -> dict[str, Any]:
        """For `bese info`."""
        facts = {key: value for key, value in self.content().items() if key != "weights"}
        return facts | {"dim": self.network.dim, "parameters": sum(map(torch.numel, self.network.parameters()))}

    @classmethod
    def load(cls, path: Path) -> "ModelFile":
        """A model that can be trained further. ``open_model`` takes the other kinds too."""
        path = existing_model(path)
        content = None if is_onnx(path) or path.is_dir() else torch_files.load(path, FORMAT, NEWEST_VERSION)
        if content is None or content["version"] > VERSION:
            raise BeseError(
                f"{path}: is an adapted or foreign model, which cannot be trained. "
                "Give a model from stage 3 or 4, or use `bese adapt`."
            )
        return cls.from_content(content, path)

    @classmethod
    def from_content(cls, content: dict[str, Any], source: Path) -> "ModelFile":
        try:
            estimator, kind = content["estimator"], _encoder_class(content["encoder"]["type"], source)
            network = SpeakerNetwork(
                parse_settings(FbankOptions, content["fbank"], source),
                parse_settings(kind.settings_type, content["encoder"], source),
                None if estimator is None else parse_settings(EstimatorSettings, estimator, source),
                content["takes_audio"],
            )
            network.load_state_dict(content["weights"])
            return cls(network.eval(), content["training"], content["calibration"], content["fingerprint"])
        except (KeyError, TypeError, RuntimeError) as error:
            raise BeseError(
                f"{source}: does not describe a model that this release can build ({str(error)[:200]}). "
                "Upgrade BESE, or copy the file again."
            ) from None
