"""Scores of trials, or of all pairs."""

from pathlib import Path
from typing import Any

import numpy as np

from bese.embeddings.many import Embeddings
from bese.embeddings.stored import StoredEmbeddings
from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.scoring.calibration import calibrated_scores, stored_calibration
from bese.scoring.plda_chain import PldaChain
from bese.scoring.scorer import Scorer
from bese.scoring.sides import Side, find_sides, with_ids
from bese.tasks.sources import Reading, embeddings_of
from bese.tasks.trials import trials_of
from bese.trials.lists import Trials

MOST_FOR_ALL_PAIRS = 20_000  # 1.6 GB of scores
PAIRS_AT_ONCE = 1 << 21


def open_scorer(plda: Path | None, cohort: Path | None, cohort_size: int, top_n: int, use_prior: bool) -> Scorer:
    if top_n < 2:
        raise BeseError("--top-n 1 leaves S-norm no deviation to divide by. Use at least 2; hundreds are usual.")
    others = None if cohort is None else StoredEmbeddings(cohort, cohort_size)
    return Scorer(others, top_n, use_prior, None if plda is None else PldaChain.load(plda))


def score_trials(
    embeddings: Embeddings,
    trials: Trials,
    scorer: Scorer,
    method: str | None = None,
    norm: str = "none",
    calibrated: bool = False,
    enrolled: Embeddings | None = None,
    enrol_map: Path | None = None,
) -> tuple[Trials, np.ndarray]:
    """The trials under keys that a score file can hold, and their scores."""
    enrol, test = find_sides(trials, embeddings, enrolled, enrol_map)
    scorer.warn_of_doubts(enrol, test)
    if any(len(key.split()) > 1 for key in trials.keys):
        trials = with_ids(trials, enrol, test)  # Kaldi's form has no quoting
    return trials, _scores(enrol, test, scorer, method, norm, calibrated)


def score_recordings(
    model: Pipeline, recordings: Any, trials: Any, method: str | None, calibrated: bool, reading: Reading
) -> np.ndarray:
    """[trials], or [recordings, recordings] without any. The method is by default the one that `compare` uses."""
    if calibrated and model.calibration is None:
        raise BeseError("This model has no calibration. Make a model with one, by Model.calibrate.")
    embeddings, scorer = embeddings_of(recordings, model, reading), Scorer()
    method = method or (model.calibration or {}).get("method") or ("mls" if model.has_variance else "cosine")
    if trials is not None:
        return score_trials(embeddings, trials_of(trials, embeddings.ids), scorer, method, calibrated=calibrated)[1]
    if (count := len(embeddings)) > MOST_FOR_ALL_PAIRS:
        raise BeseError(f"{embeddings.name}: {count} recordings are too many to score all pairs of. Give trials.")
    scores, everyone = np.empty((count, count), np.float32), np.arange(count)
    scorer.warn_of_doubts(*[Side(embeddings, embeddings.ids, everyone)] * 2)
    for rows in np.array_split(everyone, -(-count * count // PAIRS_AT_ONCE)):
        enrol, test = (
            Side(embeddings, embeddings.ids, at) for at in (rows.repeat(count), np.tile(everyone, len(rows)))
        )
        scores[rows] = _scores(enrol, test, scorer, method, "none", calibrated).reshape(len(rows), count)
    return scores


def _scores(enrol: Side, test: Side, scorer: Scorer, method: str | None, norm: str, calibrated: bool) -> np.ndarray:
    if not calibrated:
        return scorer.score(enrol, test, method or ("plda" if scorer.plda else "cosine"), norm)
    calibration, name = stored_calibration(test.source, scorer.plda), test.source.name
    if calibration is None and scorer.plda:
        plda = scorer.plda.path
        raise BeseError(f"{plda}: has no calibration. Run `bese calibrate {plda} EMBEDDINGS TRIALS`.")
    if calibration is None:
        raise BeseError(f"{name}: has no calibration. Run `bese calibrate`, then extract again.")
    if norm != "none" or not scorer.use_prior or method not in (None, calibration.method):
        raise BeseError(
            f"{name}: the calibration is for plain {calibration.method} scores. "
            "Use --calibrated without --method, --cohort, --norm and --no-prior."
        )
    return calibrated_scores(calibration, enrol, test, scorer)
