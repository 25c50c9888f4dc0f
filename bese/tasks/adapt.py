"""Fitting a model to unlabelled audio."""

from typing import Any

from bese.adaptation.adapt import DEFAULT_HOURS, Summary, adapted
from bese.adaptation.crops import CropPairs, encode_pairs
from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.tasks.sources import DEFAULT_READING, Reading, shuffled_audio


def adapt(
    model: Pipeline, audio: Any, hours: float = DEFAULT_HOURS, reading: Reading = DEFAULT_READING
) -> tuple[Pipeline, Summary]:
    return adapted(model, crop_pairs(model, audio, hours, reading))


def crop_pairs(model: Pipeline, audio: Any, hours: float, reading: Reading) -> CropPairs:
    """As the model's encoder gives them, before any adapter."""
    if not hours > 0:
        raise BeseError(f"The most audio to use must be a positive number of hours, not {hours}.")
    if not model.encoder.takes_audio:
        raise BeseError(
            "This model was trained on features that it cannot compute from audio, so it cannot make crop pairs. "
            "Extract embeddings, and use `bese plda train`."
        )
    return encode_pairs(model, *shuffled_audio(audio, model.sample_rate, reading), hours)
