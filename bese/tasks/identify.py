"""Which enrolled speaker is in each recording?"""

from pathlib import Path
from typing import Any

from bese.model.pipeline import Pipeline
from bese.scoring import identification
from bese.scoring.plda_chain import PldaChain
from bese.scoring.scorer import Scorer
from bese.tasks.sources import Reading, embeddings_of


def identify(
    model: Pipeline | None,
    enrolled: Any,
    recordings: Any,
    top: int,
    threshold: float | None,
    plda: Path | None,
    reading: Reading,
) -> identification.Identification:
    scorer = Scorer(plda=None if plda is None else PldaChain.load(plda))
    known, unknown = (embeddings_of(each, model, reading) for each in (enrolled, recordings))
    return identification.identify(known, unknown, scorer, top, threshold)
