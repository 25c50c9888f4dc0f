"""Which enrolled speaker is in each recording?"""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.scoring import identification
from bese.scoring.cautions import ADAPT, CAUTIONS, UNFAMILIAR, oddities
from bese.scoring.identification import Identification, Voices
from bese.scoring.impostors import check_choice
from bese.scoring.plda_chain import PldaChain
from bese.scoring.scorer import Scorer
from bese.tasks.screening import cautions_about, report_problems
from bese.tasks.sources import DEFAULT_READING, Reading, embeddings_of

log = logging.getLogger(__name__)


def identify(
    model: Pipeline | None,
    enrolled: Any,
    recordings: Any,
    top: int = 1,
    threshold: float | None = None,
    false_accepts: float | None = None,
    plda: Path | None = None,
    reading: Reading = DEFAULT_READING,
) -> Identification:
    check_choice(false_accepts, threshold)
    if top < 1:
        raise BeseError(f"At least one candidate is listed for each recording, not {top}.")
    scorer = Scorer(plda=None if plda is None else PldaChain.load(plda))
    known = embeddings_of(enrolled, model, reading)
    report_problems(known, "not enrolled", need_one=True)
    unknown = embeddings_of(recordings, model, reading)
    report_problems(unknown, "not judged")
    voices = Voices(known.usable(), scorer)
    found = identification.identify(voices, unknown, top, threshold, false_accepts)
    cautions = [*cautions_about(unknown), *(f"Among the enrolled: {each}" for each in cautions_about(known))]
    for caution in filter(None, [*cautions, found.warning]):
        log.warning(caution)
    return replace(found, cautions=dict(_cautions_by_recording(voices, found))) if cautions else found


def _cautions_by_recording(voices: Voices, found: Identification) -> Iterator[tuple[str, str]]:
    enrolled = oddities(voices.enrolled)
    theirs = [set().union(*(enrolled[row].traits for row in group)) for group in voices.groups]
    strangeness = [fmean(enrolled[row].strangeness for row in group) for group in voices.groups]
    for key, own, best in zip(found.recordings.ids, oddities(found.recordings), found.best[:, 0], strict=True):
        if trait := next((name for name in CAUTIONS if name in own.traits | theirs[best]), None):
            which = "The recording" if trait in own.traits else f"A recording of {voices.names[best]!r}"
            yield key, f"{which} is {CAUTIONS[trait][0]}, so the answer may be wrong. {CAUTIONS[trait][1]}"
        elif own.strangeness + strangeness[best] > 2:
            yield key, f"The recordings are {UNFAMILIAR}, so a stranger may be named. {ADAPT}"
