"""Teaching a model, or a PLDA, to give likelihood ratios."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bese.embeddings.many import speaker_of
from bese.embeddings.stored import StoredEmbeddings
from bese.model.pipeline import Pipeline
from bese.scoring.calibration import Calibration, fit_calibration
from bese.scoring.impostors import check_rate
from bese.scoring.labelled_point import labelled_operating_point
from bese.scoring.plda_chain import PldaChain
from bese.scoring.scorer import Scorer
from bese.tasks.sources import DEFAULT_READING, Reading, embeddings_of, is_path
from bese.tasks.trials import trials_among, trials_of
from bese.trials.lists import read_trials

log = logging.getLogger(__name__)


def calibrate(
    model: Pipeline,
    recordings: Any,
    trials: Any = None,
    speakers: Sequence[Any] | None = None,
    method: str | None = None,
    score_only: bool = False,
    reading: Reading = DEFAULT_READING,
    false_accepts: float | None = None,
) -> Pipeline:
    """Without ``trials``, pairs are drawn by the recordings' speakers. Without a rate, likelihood ratios decide."""
    if false_accepts is not None:
        check_rate(false_accepts)
    if is_path(trials):  # a fault in the list shows before the audio is embedded
        (trials := read_trials(trials)).both_classes()
    embeddings = embeddings_of(recordings, model, reading)
    trials = trials_among(embeddings, speakers) if trials is None else trials_of(trials, embeddings.ids)
    method = method or ("mls" if model.has_variance else "cosine")
    calibration = _told(fit_calibration(embeddings, trials, method, score_only=score_only))
    owners = speaker_of(embeddings.spk2utt) if speakers is None else dict(zip(embeddings.ids, speakers, strict=False))
    point = labelled_operating_point(embeddings, trials, owners, method, false_accepts)
    if point is not None and false_accepts is not None:
        log.info(f"The threshold accepts {point.impostors.describe(false_accepts)}")
        if shortage := point.impostors.shortage(false_accepts):
            log.warning(shortage)
    return replace(model, calibration=calibration, operating_point=None if point is None else point.to_dict())


def calibrate_plda(plda: Path, data: Path, trials: Path, score_only: bool) -> None:
    """The calibration is stored beside it."""
    chain, embeddings = PldaChain.load(plda), StoredEmbeddings(data)
    calibration = fit_calibration(embeddings, read_trials(trials), "plda", Scorer(plda=chain), score_only)
    chain.save_calibration(_told(calibration), embeddings.model)


def _told(calibration: Calibration) -> dict[str, Any]:
    counts = f"{calibration.targets} target and {calibration.nontargets} nontarget trials"
    log.info(f"Calibrated {calibration.method} on {counts}")
    return calibration.to_dict()
