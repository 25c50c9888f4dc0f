"""Which samples of a recording a model listens to. Training, extraction and the Python interface all ask here."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from bese.audio.silence import sound_spans
from bese.audio.spans import complement, joined, spans_of, total, within
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.features.stored import shortest_samples
from bese.formats.arks import read_array
from bese.formats.locations import read_resolved
from bese.speech import silero
from bese.speech.energy import X_VECTOR_OPTIONS, log_energies, voiced_frames

log = logging.getLogger(__name__)
# "pauses" is silero for recordings with long pauses. Others stay whole, as another toolkit's encoder would get them.
# "large_gaps" even leaves them a little digital silence, so that an unadapted encoder agrees with its own toolkit.
Detector = Literal["none", "energy", "silero", "pauses", "large_gaps"]
LONG_PAUSE_SECONDS, TOLERATED_PAUSES_SECONDS, TOLERATED_SHARE = 1.0, 3.0, 0.3
# Kept on both sides of speech, in chunks of 32 ms: the detector is late for onsets, and short gaps belong to speech.
MARGIN_CHUNKS = 5
LIKELY, SURE = 0.5, 0.8
# With less than this of sure speech, the rest is taken for false alarms.
LEAST_SPEECH_SECONDS = 0.25
# Kaldi's two ways of framing differ by two frames, and segment times are rounded.
FRAME_SLACK = 4


class Selection(NamedTuple):
    spans: np.ndarray
    found: bool  # False when the detector heard no speech, and the spans are therefore all of the sound


def vad_beside_audio(folder: Path, detector: Detector) -> dict[str, str]:
    """The entries of the folder's vad.scp, if the model uses them. Either way the user is told."""
    path = folder / "vad.scp"
    if not path.exists():
        return {}
    if detector == "none":
        log.warning(
            f"{path}: is not used, because this model listens to whole recordings. "
            "To use it, train with encoder.speech_detector set to energy or silero."
        )
        return {}
    log.info(f"{path}: stands in for the {'energy' if detector == 'energy' else 'silero'} speech detector")
    return read_resolved(path)


def detected_spans(sound: np.ndarray, options: FbankOptions, detector: Detector) -> np.ndarray:
    """Where the detector hears speech in audio that has no digital silence."""
    rate = options.sample_frequency
    if detector == "energy":
        sure = heard = spans_of(voiced_frames(log_energies(sound, options), X_VECTOR_OPTIONS)) * options.shift_samples
        margin = 0
    else:
        probabilities = silero.speech_probabilities(sound, rate)
        sure, heard = (spans_of(probabilities > least) * silero.CHUNK * rate // silero.RATE for least in (SURE, LIKELY))
        margin = MARGIN_CHUNKS * silero.CHUNK * rate // silero.RATE
    if total(sure) < LEAST_SPEECH_SECONDS * rate:
        return heard[:0]
    return complement(complement(heard + np.array([-margin, margin]), len(sound)), len(sound))


def given_spans(key: str, vad_entry: str, length: int, options: FbankOptions) -> np.ndarray:
    """The samples that an entry of vad.scp marks as speech."""
    voiced, frames = read_array(vad_entry), length // options.shift_samples
    if voiced.ndim != 1 or abs(len(voiced) - frames) > FRAME_SLACK:
        raise BeseError(
            f"{vad_entry}: {key} has {len(voiced)} VAD decisions, but its audio has {frames} frames of "
            f"{options.frame_shift:g} ms. Compute vad.scp again (steps/compute_vad_decision.sh), or remove it."
        )
    return (spans_of(voiced > 0.5) * options.shift_samples).clip(0, length)


def select(
    samples: np.ndarray,
    options: FbankOptions,
    detector: Detector,
    given: np.ndarray | None = None,
    detect: Callable[[np.ndarray, FbankOptions, Detector], np.ndarray] = detected_spans,
) -> Selection:
    """``given`` spans stand in for the detector. What would leave too little to embed is not cut."""
    rate, fewest = options.sample_frequency, shortest_samples(options)
    if detector == "large_gaps":
        spans, found = select(samples, options, "pauses", given, detect)
        tolerated = min(TOLERATED_PAUSES_SECONDS * rate, TOLERATED_SHARE * len(samples))
        whole = given is None and len(samples) - total(spans) < tolerated
        return Selection(np.array([[0, len(samples)]]) if whole else spans, found)
    if given is not None and total(given) >= fewest:
        spans = within(given, sound_spans(joined(samples, given), rate))
        if total(spans) >= fewest:
            return Selection(spans, True)
    sound = sound_spans(samples, rate)
    if total(sound) < fewest:
        return Selection(np.array([[0, len(samples)]]), False)
    if detector == "none" or given is not None:
        return Selection(sound, given is None)
    heard = detect(joined(samples, sound), options, detector)
    if total(heard) < fewest:
        return Selection(sound, False)
    pauses = np.diff(complement(heard, total(sound))) / rate
    if detector == "pauses" and pauses[pauses > LONG_PAUSE_SECONDS].sum() < TOLERATED_PAUSES_SECONDS:
        return Selection(sound, True)
    return Selection(within(sound, heard), True)
