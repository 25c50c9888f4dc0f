"""Speaker verification trained on unlabelled speech. ``bese.load`` opens a trained model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bese.errors import BeseError

if TYPE_CHECKING:
    from bese.api import Model, load, metrics, train
    from bese.diarization.result import Diarization
    from bese.embeddings.one import Embedding
    from bese.networks.encoder import Encoder, EncoderSettings, Encoding, ParameterGroup
    from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, Sampling, View
    from bese.scoring.identification import Match
    from bese.tasks.cluster import Grouping
    from bese.tasks.gallery import Gallery
    from bese.tasks.verify import Comparison

__version__ = "0.1.0"
__all__ = [
    "Batch",
    "BeseError",
    "Comparison",
    "Diarization",
    "Embedding",
    "Encoder",
    "EncoderSettings",
    "Encoding",
    "Gallery",
    "Grouping",
    "Losses",
    "Match",
    "Model",
    "Objective",
    "ObjectiveSettings",
    "ParameterGroup",
    "Sampling",
    "View",
    "load",
    "metrics",
    "train",
]
_HOMES = {
    "api": "Model load metrics train",
    "networks.encoder": "Encoder EncoderSettings Encoding ParameterGroup",
    "objectives.objective": "Batch Losses Objective ObjectiveSettings Sampling View",
    "diarization.result": "Diarization",
    "embeddings.one": "Embedding",
    "scoring.identification": "Match",
    "tasks.cluster": "Grouping",
    "tasks.gallery": "Gallery",
    "tasks.verify": "Comparison",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that commands without a network never load torch."""
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"bese.{module}"), name)
    raise AttributeError(f"module 'bese' has no attribute {name!r}")
