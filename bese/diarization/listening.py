"""A model's embeddings of the windows of one channel, and of the speakers who were found in them."""

from typing import NamedTuple

import numpy as np

from bese.audio.bandwidth import bandwidth
from bese.audio.silence import without_silence
from bese.audio.spans import joined
from bese.diarization.speakers import ALIKE, DISTINCT, Strictness
from bese.diarization.windows import bridged, speech_probabilities, speech_spans, windows_over
from bese.model.pipeline import Pipeline
from bese.progress import Progress
from bese.speech.hearing import FEWEST_SPEECH_SECONDS, hear

WINDOWS_AT_ONCE, SHORT_SECONDS = 128, 20
# A speaker's embedding is of so many windows, about half a minute.
WINDOWS_OF_A_SPEAKER = 32
TELEPHONE_HERTZ, BAND_JUDGED_SECONDS = 4000, 600


class Heard(NamedTuple):
    windows: np.ndarray  # [windows, 2], in seconds
    embeddings: np.ndarray  # [windows, dim]


def strictness_of(model: Pipeline, samples: np.ndarray) -> Strictness:
    """Another toolkit's encoder comes with no record of training, but for its adapting."""
    rate = model.sample_rate
    if set(model.training) - {"adapt"}:
        return ALIKE
    return ALIKE if bandwidth(samples[: BAND_JUDGED_SECONDS * rate], rate) <= TELEPHONE_HERTZ < rate / 2 else DISTINCT


def hear_windows(
    model: Pipeline, samples: np.ndarray, name: str, speech: np.ndarray | None = None, own: np.ndarray | None = None
) -> Heard:
    """Given ``speech`` stands in for the detector. ``own`` marks the chunks that are not another channel's echo."""
    rate = model.sample_rate
    if speech is None:
        probabilities = speech_probabilities(samples, rate)
        if own is not None:
            probabilities[: len(own)] *= own[: len(probabilities)]
        speech = speech_spans(probabilities, len(samples) / rate)
        if own is None and _has_problem(model, samples, speech):
            speech = speech[:0]
    windows = windows_over(speech)
    windows = windows[windows[:, 1] > windows[:, 0]]
    spans, embeddings = (windows * rate).round().astype(int), np.empty((len(windows), model.encoder.dim), np.float32)
    with Progress(f"{name}: window", len(windows)) as progress:
        for first in range(0, len(windows), WINDOWS_AT_ONCE):
            clips = [_clip(model, samples[start:stop]) for start, stop in spans[first : first + WINDOWS_AT_ONCE]]
            edges = np.cumsum([0, *map(len, clips)])
            embedded = model.embed_spans(np.concatenate(clips), np.stack([edges[:-1], edges[1:]], 1), name)
            embeddings[first : first + len(clips)] = embedded.means
            progress.advance(len(clips))
    return Heard(windows, embeddings)


def _has_problem(model: Pipeline, samples: np.ndarray, speech: np.ndarray) -> bool:
    """By the rule of every command. It would copy a long recording, so there the amount of speech alone decides."""
    if np.diff(speech).sum() < FEWEST_SPEECH_SECONDS:
        return True
    return len(samples) <= SHORT_SECONDS * model.sample_rate and bool(
        hear(samples, model.framing, model.detector).problem
    )


def _clip(model: Pipeline, samples: np.ndarray) -> np.ndarray:
    """The zeros of a noise gate would outweigh the voice."""
    sound = without_silence(samples, model.sample_rate)
    sound = sound if len(sound) else samples
    return sound if len(sound) >= model.shortest_samples else np.resize(sound, model.shortest_samples)


def clearest_speech(model: Pipeline, samples: np.ndarray, windows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Of one speaker's windows: from all over the recording, but not the quarter that is least like them."""
    clear = np.flatnonzero(scores >= np.percentile(scores, 25, method="lower"))
    # In runs of four, so that there are few joins.
    runs = np.array_split(clear, -(-len(clear) // 4))
    chosen = np.unique(np.linspace(0, len(runs) - 1, WINDOWS_OF_A_SPEAKER // 4).round().astype(int))
    spans = bridged(windows[np.concatenate([runs[run] for run in chosen])])
    return _clip(model, joined(samples, (spans * model.sample_rate).round().astype(int)).copy())
