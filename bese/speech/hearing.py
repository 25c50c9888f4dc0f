"""What a model hears of one recording, and whether that is enough to judge a voice by."""

from typing import NamedTuple

import numpy as np

from bese.audio.spans import joined, total
from bese.features.options import FbankOptions
from bese.speech.selection import Detector, select

TOO_SHORT, SILENT, NO_SPEECH = "too short", "silent", "no speech"
FEWEST_SECONDS, FEWEST_SPEECH_SECONDS = 1.0, 0.8
SILENCE_RMS = 10 ** (-65 / 20)
LEVEL_FRAME_SECONDS = 0.02
SILENT_BELOW_SECONDS = 0.1


class Hearing(NamedTuple):
    samples: np.ndarray
    speech_seconds: float
    problem: str | None


def hear(samples: np.ndarray, options: FbankOptions, detector: Detector) -> Hearing:
    """The model's own detector picks the samples. Only the neural one can say whether they are speech."""
    rate, selection = options.sample_frequency, select(samples, options, detector)
    speech = selection if detector == "silero" else select(samples, options, "silero")
    kept, seconds = joined(samples, selection.spans), total(speech.spans) * speech.found / rate
    size = round(LEVEL_FRAME_SECONDS * rate)
    frames = kept[: len(kept) // size * size].reshape(-1, size)
    audible = LEVEL_FRAME_SECONDS * np.count_nonzero(frames.std(1) > SILENCE_RMS)
    if audible < SILENT_BELOW_SECONDS:
        return Hearing(kept, seconds, SILENT)
    if len(kept) < FEWEST_SECONDS * rate or audible < FEWEST_SECONDS / 2 or 0 < seconds < FEWEST_SPEECH_SECONDS:
        return Hearing(kept, seconds, TOO_SHORT)
    return Hearing(kept, seconds, None if speech.found else NO_SPEECH)
