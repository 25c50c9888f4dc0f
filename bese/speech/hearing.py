"""What a model hears of one recording, and whether that is enough to judge a voice by."""

from typing import NamedTuple

import numpy as np

from bese.audio.spans import joined, total
from bese.features.options import FbankOptions
from bese.features.silent_frames import at_the_floor
from bese.speech.selection import Detector, detected_spans, select
from bese.speech.traits import Traits, traits_of

TOO_SHORT, SILENT, NO_SPEECH = "too short", "silent", "no speech"
FEWEST_SECONDS, FEWEST_SPEECH_SECONDS = 1.0, 0.8
SILENCE_RMS = 10 ** (-65 / 20)
LEVEL_FRAME_SECONDS = 0.02
SILENT_BELOW_SECONDS = 0.1
# A recording that begins with this much speech in that much audio is plainly speech.
PLAIN_SPEECH_SECONDS, GLANCE_SECONDS = 1.2, 2.0


class Hearing(NamedTuple):
    signal: np.ndarray  # samples, or [frames, bands] of stored features
    seconds: float
    whole_seconds: float
    speech_seconds: float  # NaN if it was not counted
    problem: str | None
    traits: Traits = ()


def hear_features(features: np.ndarray, options: FbankOptions) -> Hearing:
    """Without the audio, nothing tells speech from other sound."""
    seconds = options.seconds_of(len(features))
    too_short = len(features) < options.frames_of(round(FEWEST_SECONDS * options.sample_frequency))
    problem = SILENT if at_the_floor(features).all() else TOO_SHORT if too_short else None
    return Hearing(features, seconds, seconds, np.nan, problem)


def hear(
    samples: np.ndarray,
    options: FbankOptions,
    detector: Detector,
    given: np.ndarray | None = None,
    count_speech: bool = True,
    traits: Traits = (),
) -> Hearing:
    """The model's own detector picks the samples, unless spans are ``given``. Only the neural one knows speech.

    Without ``count_speech``, a model that does not use the neural detector pays only for a glance with it.
    ``traits`` are those that the samples no longer show.
    """
    rate, detected = options.sample_frequency, dict[bool, np.ndarray]()

    def once(sound: np.ndarray, options: FbankOptions, detector: Detector) -> np.ndarray:
        if (neural := detector != "energy") not in detected:
            detected[neural] = detected_spans(sound, options, detector)
        return detected[neural]

    kept = joined(samples, select(samples, options, detector, given, once).spans)
    seconds = np.nan
    if count_speech or True in detected or not _begins_with_speech(kept, options):
        speech = select(samples, options, "silero", given, once)
        seconds = total(speech.spans) * speech.found / rate
    problem = _problem(kept, rate, seconds)
    traits = () if problem else traits + traits_of(kept, rate)
    return Hearing(kept, len(kept) / rate, len(samples) / rate, seconds, problem, traits)


def _begins_with_speech(sound: np.ndarray, options: FbankOptions) -> bool:
    rate = options.sample_frequency
    return (
        total(detected_spans(sound[: round(GLANCE_SECONDS * rate)], options, "silero")) >= PLAIN_SPEECH_SECONDS * rate
    )


def _problem(kept: np.ndarray, rate: int, seconds: float) -> str | None:
    size = round(LEVEL_FRAME_SECONDS * rate)
    frames = kept[: len(kept) // size * size].reshape(-1, size)
    audible = LEVEL_FRAME_SECONDS * np.count_nonzero(frames.std(1) > SILENCE_RMS)
    if audible < SILENT_BELOW_SECONDS:
        return SILENT
    if len(kept) < FEWEST_SECONDS * rate or audible < FEWEST_SECONDS / 2 or 0 < seconds < FEWEST_SPEECH_SECONDS:
        return TOO_SHORT
    return NO_SPEECH if seconds == 0 else None
