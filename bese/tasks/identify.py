"""Which enrolled speaker is in each recording?"""

import logging
from pathlib import Path
from typing import Any

from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.scoring import identification
from bese.scoring.identification import Identification, Voices
from bese.scoring.plda_chain import PldaChain
from bese.scoring.scorer import Scorer
from bese.tasks.screening import report_problems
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
    if threshold is not None and false_accepts is not None:
        raise BeseError("Give a threshold or a share of false accepts, not both.")
    if top < 1:
        raise BeseError(f"At least one candidate is listed for each recording, not {top}.")
    scorer = Scorer(plda=None if plda is None else PldaChain.load(plda))
    known = embeddings_of(enrolled, model, reading)
    report_problems(known, "not enrolled", need_one=True)
    unknown = embeddings_of(recordings, model, reading)
    report_problems(unknown, "not judged")
    found = identification.identify(Voices(known.usable(), scorer), unknown, top, threshold, false_accepts)
    if found.warning:
        log.warning(found.warning)
    return found
