"""Are two recordings of one speaker?"""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bese.embeddings.many import Embeddings
from bese.embeddings.one import Embedding
from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.scoring.calibration import Calibration
from bese.scoring.cautions import BARELY, oddities, pair_caution
from bese.scoring.impostors import OperatingPoint, check_choice, operating_point_of
from bese.scoring.methods import cosine, euclidean, fuse, mls
from bese.scoring.pairs import STANDARD_MLS, strangers_mls
from bese.speech.hearing import NO_SPEECH, SILENT, TOO_SHORT
from bese.speech.traits import MUSIC, TWO_VOICES

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """What `Model.compare` found.

    `score` is by `method`, and higher means more alike. `a` and `b` are the two embeddings. `same_speaker` is
    the decision. It is None if the model has no threshold, and when either side has a `problem`. `llr` and
    `probability` need a calibration. Unless they decided, `threshold` is what `score` had to reach, and
    `false_accepts` the share of strangers who do. `caution` is a sentence, with the cure, if the decision is in doubt.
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
    threshold: float | None = None
    false_accepts: float | None = None
    caution: str | None = None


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
    return Embedding(mean, variance, seconds, problem, model.fingerprint, speech, heard, None, _traits(parts))


def _traits(parts: Sequence[Embedding]) -> tuple[str, ...]:
    """One recording can bring in another voice. A poor line counts only if it is in half of them."""
    counts = Counter(name for part in parts for name in part.traits)
    return tuple(name for name, count in counts.items() if name in (TWO_VOICES, MUSIC) or 2 * count >= len(parts))


def compare(
    model: Pipeline,
    a: Embedding,
    b: Embedding,
    p_target: float = 0.5,
    false_accepts: float | None = None,
    threshold: float | None = None,
) -> Comparison:
    """It decides by ``threshold``, or else by the rate asked for or stored, or else by the calibration."""
    if not 0 < p_target < 1:
        raise BeseError(f"p_target is a probability between 0 and 1, such as 0.05; got {p_target}.")
    point = operating_point_of(model)
    rate = _rate_to_go_by(point, false_accepts, threshold)
    result = _measured(model, a, b, p_target)
    if a.problem or b.problem:
        return result
    caution = pair_caution(*oddities(model.claim(Embeddings.of([a, b], ["a", "b"], "The recordings"))))
    if point is not None and rate is not None:
        threshold = point.impostors.threshold(rate)
        if point.impostors.method == STANDARD_MLS and a.variance is not None and b.variance is not None:
            mean, deviation = strangers_mls(a.variance, b.variance, model.prior_variance)
            threshold = mean + threshold * deviation
        if false_accepts is not None:
            caution = caution or point.impostors.shortage(rate)
    if threshold is not None:
        result = replace(result, same_speaker=bool(result.score >= threshold), threshold=threshold, false_accepts=rate)
    elif point and point.profile and result.same_speaker and 0 < (result.llr or 0) < point.profile.sure_llr:
        caution = caution or BARELY
    return replace(result, caution=caution)


def _rate_to_go_by(point: OperatingPoint | None, asked: float | None, threshold: float | None) -> float | None:
    check_choice(asked, threshold)
    if threshold is not None:
        return None
    if asked is None:
        return None if point is None or point.impostors.guessed else point.false_accepts
    if point is None:
        raise BeseError(
            "This model does not know how strangers score, so it has no threshold for a share of false accepts. "
            "Run `bese adapt` on unlabelled audio, or `bese calibrate` on labelled trials."
        )
    return asked


def _measured(model: Pipeline, a: Embedding, b: Embedding, p_target: float) -> Comparison:
    """The scores, and what a calibration makes of them."""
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
