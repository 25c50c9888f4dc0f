"""Are two recordings of one speaker?"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bese.embeddings.one import Embedding
from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.scoring.calibration import Calibration
from bese.scoring.methods import cosine, euclidean, fuse, mls
from bese.speech.hearing import NO_SPEECH, SILENT, TOO_SHORT

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """What `Model.compare` found.

    `score` is by `method`, and higher means more alike. `a` and `b` are the two embeddings. `llr`, `probability`
    and `same_speaker` are None without a calibration, and when either side has a `problem`.
    """

    score: float
    method: str
    cosine: float
    a: Embedding
    b: Embedding
    p_target: float
    llr: float | None = None
    probability: float | None = None
    same_speaker: bool | None = None


def enrol(model: Pipeline, parts: Sequence[Embedding]) -> Embedding:
    """One speaker from several recordings: the product of their Gaussians. Silent ones are refused."""
    if not parts:
        raise BeseError("There is nothing to enrol from. Give at least one recording.")
    if silent := [str(number) for number, part in enumerate(parts, 1) if part.problem == SILENT]:
        raise BeseError(f"Enrolment recording {', '.join(silent)} of {len(parts)} is silent. Leave it out.")
    means, seconds = np.stack([part.mean for part in parts]), sum(part.seconds for part in parts)
    variances = np.array([part.variance for part in parts if part.variance is not None])
    mean, variance = fuse(means, variances) if len(variances) else (means.mean(0), None)
    problem = TOO_SHORT if all(part.problem for part in parts) else None
    if other := [str(number) for number, part in enumerate(parts, 1) if part.problem == NO_SPEECH]:
        log.warning(f"Enrolment recording {', '.join(other)} of {len(parts)} holds no speech. Leave it out.")
        problem = NO_SPEECH
    speech = sum(part.seconds if part.speech_seconds is None else part.speech_seconds for part in parts)
    heard = sum(part.heard_seconds for part in parts)
    return Embedding(mean, variance, seconds, problem, model.fingerprint, speech, heard)


def compare(model: Pipeline, a: Embedding, b: Embedding, p_target: float = 0.5) -> Comparison:
    if not 0 < p_target < 1:
        raise BeseError(f"p_target is a probability between 0 and 1, such as 0.05; got {p_target}.")
    calibration = None if model.calibration is None else Calibration.from_dict(model.calibration)
    scores = {"cosine": float(cosine(a.mean, b.mean)), "euclidean": float(euclidean(a.mean, b.mean))}
    if a.variance is not None and b.variance is not None:
        scores["mls"] = float(mls(a.mean, a.variance, b.mean, b.variance, model.prior_variance))
    method = calibration.method if calibration else "mls" if "mls" in scores else "cosine"
    measured = scores[method], method, scores["cosine"], a, b, p_target
    if calibration is None or a.problem or b.problem:
        return Comparison(*measured)
    llr = float(calibration.llr(scores[method], a.heard_seconds, b.heard_seconds, a.uncertainty, b.uncertainty))
    log_odds = llr + math.log(p_target / (1 - p_target))
    return Comparison(*measured, llr, (1 + math.tanh(log_odds / 2)) / 2, log_odds > 0)
