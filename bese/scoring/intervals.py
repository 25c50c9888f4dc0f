"""Confidence intervals from resampling speakers: one speaker's trials are not independent of one another."""

import hashlib
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from bese.scoring.metrics import P_TARGET, Roc, eer_and_min_dcf
from bese.trials.lists import Trials, match_keys

log = logging.getLogger(__name__)
RESAMPLES = 500
MIN_SPEAKERS = 5
MAX_LEVELS = 2000
METRICS = ("eer", "min_dcf")


def trial_speakers(trials: Trials, utt2spk: Mapping[str, str], source: object) -> tuple[np.ndarray, np.ndarray] | None:
    """The speaker numbers of both sides of each trial; None, with a notice, if they cannot support intervals."""
    owners = {speaker: speaker for speaker in utt2spk.values()} | dict(utt2spk)  # a key may be an enrolled speaker
    rows = match_keys(trials.keys, list(owners), trials.path, source, "Give every key a speaker.")
    names, speakers = np.unique(np.array(list(owners.values()))[rows], return_inverse=True)
    enrol, test = speakers[trials.enrol], speakers[trials.test]
    if np.mean((enrol == test) != trials.labels) > 0.01:
        log.info(f"No confidence intervals for {trials.path}: its labels disagree with the speakers in {source}")
        return None
    if len(names) < MIN_SPEAKERS:
        log.info(f"No confidence intervals for {trials.path}: they need {MIN_SPEAKERS} speakers, it has {len(names)}")
        return None
    return enrol, test


def speaker_intervals(
    scores: np.ndarray,
    labels: np.ndarray,
    speakers: tuple[np.ndarray, np.ndarray],
    p_target: float = P_TARGET,
    seed: int = 0,
) -> dict[str, list[float]]:
    return intervals(resampled_errors(scores, labels, speakers, p_target, seed))


def intervals(draws: np.ndarray) -> dict[str, list[float]]:
    """95 % percentile intervals of ``draws`` [resamples, METRICS]."""
    bounds = np.percentile(draws, [2.5, 97.5], axis=0).T.tolist()
    return {f"{metric}_interval": each for metric, each in zip(METRICS, bounds, strict=True)}


def paired_difference(
    first: np.ndarray, second: np.ndarray, labels: np.ndarray, speakers: tuple[np.ndarray, np.ndarray], p_target: float
) -> dict[str, dict[str, Any]]:
    """The errors of two systems' scores, and the second's minus the first's, all with intervals."""
    errors = [np.array(eer_and_min_dcf(scores, labels, p_target)) for scores in (first, second)]
    draws = [resampled_errors(scores, labels, speakers, p_target) for scores in (first, second)]
    return {
        name: dict(zip(METRICS, figures.tolist(), strict=True)) | intervals(drawn)
        for name, figures, drawn in zip(
            ("a", "b", "difference"), (*errors, errors[1] - errors[0]), (*draws, draws[1] - draws[0]), strict=True
        )
    }


def resampling_id(trials: Trials, speakers: tuple[np.ndarray, np.ndarray]) -> str:
    """Equal for two lists whose resampled errors may be subtracted: the same trials of the same speakers."""
    digest = hashlib.sha256("\n".join(trials.keys).encode())
    for column in (trials.enrol, trials.test, trials.both_classes(), *speakers):
        digest.update(column.astype("<i8").tobytes())
    # NumPy does not promise the same random numbers from one version to the next.
    digest.update(_copies(_count(speakers), 0)[0].astype("<i8").tobytes())
    return digest.hexdigest()[:16]


def _count(speakers: tuple[np.ndarray, np.ndarray]) -> int:
    return int(max(speakers[0].max(), speakers[1].max())) + 1


def _copies(count: int, seed: int) -> np.ndarray:
    """How often each resample holds each speaker."""
    return np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), size=RESAMPLES)


def resampled_errors(
    scores: np.ndarray,
    labels: np.ndarray,
    speakers: tuple[np.ndarray, np.ndarray],
    p_target: float = P_TARGET,
    seed: int = 0,
) -> np.ndarray:
    """[resamples, METRICS]. A trial counts once for each way its speakers' drawn copies can form it.

    The draws do not depend on the scores, so two systems' results on one list can be subtracted row by row.
    """
    from scipy.sparse import csr_array

    count = _count(speakers)
    pairs, pair = np.unique(np.minimum(*speakers) * count + np.maximum(*speakers), return_inverse=True)
    first, second = np.divmod(pairs, count)
    thresholds = _thresholds(scores, labels)
    level = np.searchsorted(thresholds, scores, side="right") - 1
    # Trials by score level and speaker pair, so that a resample is two sparse products and no sort.
    targets, nontargets = (
        csr_array((np.ones(kind.sum()), (level[kind], pair[kind])), shape=(len(thresholds), len(pairs)))
        for kind in (labels, ~labels)
    )
    draws = []
    for copies in _copies(count, seed).astype(np.float64):
        weights = copies[first] * np.where(first == second, 1, copies[second])
        roc = Roc(thresholds, targets @ weights, nontargets @ weights)
        if roc.targets.any() and roc.nontargets.any():
            draws.append((roc.eer()[0], roc.min_dcf(p_target)[0]))
    return np.array(draws)


def _thresholds(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Every distinct score of a short list; else quantiles of each class, which move a rate by at most 0.05 %."""
    chosen = []
    for kind in (labels, ~labels):
        ordered = np.sort(scores[kind])
        chosen.append(ordered[:: -(-len(ordered) // MAX_LEVELS)])
    return np.unique(np.concatenate(chosen))
