"""The diarization error rate, as pyannote.metrics computes it."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bese.corpora.recordings import AUDIO_SUFFIXES
from bese.diarization.kinds import LABEL
from bese.diarization.windows import bridged
from bese.errors import BeseError, examples
from bese.formats.rttm import Turn, read_rttm, read_uem

log = logging.getLogger(__name__)
COLLAR_SECONDS = 0.25
PARTS = {"missed": "missed detection", "false_alarm": "false alarm", "confusion": "confusion"}
Value = TypeVar("Value")


def _annotation(turns: Sequence[Turn]) -> Any:
    """A speaker cannot overlap with themselves, so such turns count once."""
    from pyannote.core import Annotation, Segment

    annotation = Annotation()
    for speaker in {turn.speaker for turn in turns}:
        own = np.array([turn[:2] for turn in turns if turn.speaker == speaker])
        for start, end in bridged(own).tolist():
            annotation[Segment(start, end), speaker] = speaker
    return annotation


def _rekeyed(values: Mapping[str, Value], wanted: Sequence[str]) -> dict[str, Value]:
    """Tools differ on whether a recording's id keeps the extension of its file."""
    free = {_bare(key): key for key in wanted if key not in values}
    return {key if key in wanted else free.pop(_bare(key), key): value for key, value in values.items()}


def _bare(key: str) -> str:
    return key.rpartition(".")[0] if key.lower().endswith(AUDIO_SUFFIXES) else key


def _rates(seconds: Mapping[str, float]) -> dict[str, Any]:
    """In percent. With no speech in the reference there is no rate."""
    speech = seconds["total"]
    parts = {name: 100 * seconds[key] / speech if speech else None for name, key in PARTS.items()}
    return {"der": sum(filter(None, parts.values()), 0.0) if speech else None, **parts, "speech_seconds": speech}


def error_rates(
    reference: Mapping[str, Sequence[Turn]],
    found: Mapping[str, Sequence[Turn]],
    regions: Mapping[str, Sequence[tuple[float, float]]] | None = None,
    collar: float = COLLAR_SECONDS,
) -> dict[str, Any]:
    """``collar`` seconds are forgiven on each side of a boundary of the reference. Overlapped speech is scored."""
    try:
        from pyannote.core import Segment, Timeline
        from pyannote.metrics.diarization import DiarizationErrorRate
    except ImportError:
        raise BeseError("Scoring RTTM needs pyannote.metrics. Run `pip install pyannote.metrics`.") from None

    regions = None if regions is None else _rekeyed(regions, list(reference))
    keys = sorted(reference if regions is None else regions)
    found = _rekeyed(found, keys)
    for name, other in (("output", found), ("UEM", keys)):
        if other and reference and not set(other) & set(reference):
            raise BeseError(
                f"The reference has the recordings {examples(reference)}, and the {name} has {examples(other)}. "
                "Give them the same ids."
            )
    if missing := [key for key in keys if key in reference and key not in found]:
        log.warning(f"The output has no turn in {examples(missing)}, so all speech there counts as missed.")
    if unscored := sorted({*found, *reference} - set(keys)):
        log.warning(f"Not scored, as the {'reference' if regions is None else 'UEM'} lacks them: {examples(unscored)}.")
    if strange := [key for key in keys if key in found and key not in reference]:
        log.warning(f"The reference has no turn in {examples(strange)}, so all output there counts as false alarms.")
    metric: Any = DiarizationErrorRate(collar=2 * collar)
    recordings = {}
    for key in (key for key in keys if key in reference or key in found):  # a UEM may cover a whole corpus
        truth, guess = reference.get(key, ()), found.get(key, ())
        spans = [(0, max(turn.end for turn in [*truth, *guess]))] if regions is None else regions[key]
        scored = Timeline([Segment(*span) for span in spans]).support()
        true, guessed = _annotation(truth), _annotation(guess)
        counts = {"speakers": len(true.crop(scored).labels()), "found_speakers": len(guessed.crop(scored).labels())}
        recordings[key] = _rates(metric(true, guessed, uem=scored, detailed=True)) | counts
    if not metric["total"]:
        raise BeseError("The reference has no speech to score. Check that it is the right file, and the UEM's times.")
    right = sum(each["speakers"] == each["found_speakers"] for each in recordings.values())
    return _rates(metric[:]) | {"collar": collar, "right_counts": right, "recordings": recordings}


def score_files(output: Path, reference: Path, uem: Path | None = None, collar: float | None = None) -> dict[str, Any]:
    """Each is a file, or a folder of them."""
    if (collar := COLLAR_SECONDS if collar is None else collar) < 0:
        raise BeseError(f"A collar is 0 seconds or more, not {collar:g}.")
    found, truth = read_rttm(output), read_rttm(reference)
    if _has_our_labels(truth) and not _has_our_labels(found):
        log.warning(f"{reference}: looks like BESE's output, but is taken as the reference, which comes second.")
    return error_rates(truth, found, None if uem is None else read_uem(uem), collar) | {"reference": str(reference)}


def _has_our_labels(turns: Mapping[str, Sequence[Turn]]) -> bool:
    return any(turn.speaker == LABEL.format(1) for own in turns.values() for turn in own)


def describe(result: Mapping[str, Any]) -> str:
    return (
        f"DER {result['der']:.2f} %: missed {result['missed']:.2f}, false alarm {result['false_alarm']:.2f}, "
        f"confusion {result['confusion']:.2f}\n"
        f"{result['speech_seconds']:.1f} s of speech in {result['reference']}, with overlap; "
        f"{result['collar']:g} s forgiven on each side of a boundary\n"
        f"Right number of speakers in {result['right_counts']} of {len(result['recordings'])} recordings"
    )
