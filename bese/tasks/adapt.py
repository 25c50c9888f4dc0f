"""Fitting a model to unlabelled audio."""

from typing import Any

from bese.adaptation.adapt import DEFAULT_HOURS, Summary, adapted
from bese.adaptation.crops import CropPairs, encode_pairs
from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.scoring.impostors import DEFAULT_RATE, check_rate
from bese.tasks.diarize import single_voices
from bese.tasks.sources import DEFAULT_READING, Reading, shuffled_audio


def adapt(
    model: Pipeline,
    audio: Any,
    hours: float = DEFAULT_HOURS,
    reading: Reading = DEFAULT_READING,
    false_accepts: float = DEFAULT_RATE,
    diarize: bool = False,
) -> tuple[Pipeline, Summary]:
    check_rate(false_accepts)
    return adapted(model, crop_pairs(model, audio, hours, reading, diarize), false_accepts)


def crop_pairs(model: Pipeline, audio: Any, hours: float, reading: Reading, diarize: bool = False) -> CropPairs:
    """As the model's encoder gives them, before any adapter."""
    if not hours > 0:
        raise BeseError(f"The most audio to use must be a positive number of hours, not {hours}.")
    if not model.encoder.takes_audio:
        raise BeseError(
            "This model was trained on features that it cannot compute from audio, so it cannot make crop pairs. "
            "Extract embeddings, and use `bese plda train`."
        )
    name, total, recordings = shuffled_audio(audio, model.sample_rate, reading)
    return encode_pairs(model, name, total, single_voices(model, recordings) if diarize else recordings, hours)
