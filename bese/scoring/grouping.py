"""Grouping recordings by their model's own threshold, which tells one voice from many where the data cannot."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bese.embeddings.many import Embeddings
from bese.errors import BeseError
from bese.scoring.calibration import stored_calibration
from bese.scoring.clusters import Clusters, centred, find_clusters, is_clear, lowered, neighbourhoods
from bese.scoring.impostors import DEFAULT_RATE, check_rate, operating_point_of, paired_scores
from bese.scoring.linkage import Joins, check_count, joins_of, link
from bese.scoring.neighbours import highest_products

# Larger sets are linked by cosine, with the threshold carried over.
MOST_SCORED = 1000
PAIRS_TO_CARRY, NEIGHBOURS_TO_CARRY = 10_000, 8
# How far off the threshold may be on other audio, as a share of its height above the typical stranger.
# It is less in a larger set, where the widest gaps of all are those between men, women and children.
DOUBT, FEW_RECORDINGS = 0.5, 20
# With more groups than this, the threshold may have to rise: first with the number of their pairs, so that a small
# folder has no false join at all, and among many groups so that only a share of them has one.
FEW_GROUPS, MOST_FOR_PAIRS, GROUPS_TO_A_RATE = 5, 25, 10
# Where a set's strangers are more alike than the model's, the threshold follows them, by at most this share of that
# height. A guessed threshold follows at once, and a measured one halfway with this many groups.
MOST_FOLLOWED, GROUPS_TO_FOLLOW = 0.8, 15
# The cosine of typical strangers for a supervised encoder, and a threshold that goes with it.
GUESSED_STRANGERS = 0.15, 0.47
# Typical log-likelihood ratios of strangers, and of the closest 1 % of them.
CALIBRATED_STRANGERS = -5.0, 1.0
GUESSED = (
    "This model has no threshold of its own, so one that suits most supervised encoders was used. "
    "`bese adapt` fits one to your audio."
)


@dataclass(frozen=True)
class Rule:
    """Scores of pairs of rows, the score of a typical stranger, and the threshold for a share ``rate`` of them."""

    scores: Callable[[np.ndarray, np.ndarray], np.ndarray]
    typical: float
    threshold: float
    rate: float
    guessed: bool = False


def group_voices(embeddings: Embeddings, count: int | None = None, false_accepts: float | None = None) -> Clusters:
    """``false_accepts`` is the share of pairs of strangers who may be joined, in a set with few speakers."""
    check_count(count, size := len(embeddings))
    if (rule := _rule(embeddings, false_accepts)) is None:
        if false_accepts is not None:
            raise BeseError(
                f"{embeddings.name}: the model has no threshold for a share of false accepts. "
                "Fit one with `bese adapt`, or give a threshold or the number of speakers."
            )
        return find_clusters(embeddings.means, count=count)
    if size > MOST_SCORED:
        return find_clusters(embeddings.means, count=count) if count else _group_many(embeddings.means, rule)
    scores, pairs = np.zeros((size, size), np.float32), np.triu_indices(size, 1)
    scores[pairs] = rule.scores(*pairs)
    joins = joins_of(scores + scores.T)
    if count is not None:
        return Clusters(joins.cut(size, count=count), None)
    labels = joins.cut(size, _steadiest_threshold(joins, rule))
    return Clusters(labels, None, GUESSED if rule.guessed and size > 1 else None)


def _rule(embeddings: Embeddings, false_accepts: float | None) -> Rule | None:
    """None for a model that has no threshold, and for vectors of which nothing is known."""
    point, calibration = operating_point_of(embeddings), stored_calibration(embeddings)
    rate = check_rate(false_accepts or (point and point.false_accepts) or DEFAULT_RATE)
    if point is not None and (embeddings.model or not point.impostors.guessed):
        impostors = point.impostors
        typical, threshold = impostors.threshold(0.5), impostors.threshold(rate)
        if impostors.guessed:
            typical, usual = GUESSED_STRANGERS
            threshold += usual - impostors.threshold(DEFAULT_RATE)
        return Rule(partial(impostors.paired, embeddings, embeddings), typical, threshold, rate, impostors.guessed)
    if calibration is None:
        return None
    seconds, variances = embeddings.seconds, embeddings.variances
    qualities = seconds, None if variances is None else variances.mean(axis=1)

    def ratios(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        sides = (None if each is None else each[rows] for each in qualities for rows in (a, b))
        return calibration.llr(paired_scores(calibration.method, embeddings, embeddings, a, b), *sides)

    typical, threshold = CALIBRATED_STRANGERS
    return Rule(ratios, typical, threshold + math.log(DEFAULT_RATE / rate), rate)


def _steadiest_threshold(joins: Joins, rule: Rule, sampled: float = 1.0) -> float:
    """A threshold for the grouping that the most plausible thresholds give. ``sampled`` is the tree's share of the set.

    What is plausible depends on the grouping: on how alike its strangers are, and on how many.
    """
    from scipy.special import ndtr, ndtri

    height, groups = max(rule.threshold - rule.typical, 1e-6), np.arange(len(joins.scores) + 1, 0, -1)
    likeness = np.minimum(np.r_[joins.means_between(), 0] - rule.typical, MOST_FOLLOWED * height)
    low = rule.threshold + likeness * (groups - 1) / (groups - 1 + (1 if rule.guessed else GROUPS_TO_FOLLOW))
    crowd = groups / sampled
    rarer = rule.rate / np.maximum((crowd.clip(FEW_GROUPS, MOST_FOR_PAIRS) / FEW_GROUPS) ** 2, crowd / GROUPS_TO_A_RATE)
    rise = height * (ndtri(rule.rate) - ndtri(rarer)) / max(-ndtri(rule.rate), 1)
    plausible = low + rise * np.linspace(0, 1, 9)[:, None]
    above, below = np.r_[np.inf, joins.scores], np.r_[joins.scores, -np.inf]
    doubt = DOUBT * height * min(1, FEW_RECORDINGS / len(groups)) ** 0.25
    best = (ndtr((above - plausible) / doubt) - ndtr((below - plausible) / doubt)).mean(axis=0).argmax()
    margin = min((above[best] - below[best]) / 2, doubt)
    return float(np.clip(plausible[:, best].mean(), below[best] + margin, above[best] - margin))


def _group_many(vectors: np.ndarray, rule: Rule) -> Clusters:
    points = centred(vectors)
    rows = neighbourhoods(points)
    sample = points[rows]
    by_cosine = _as_cosine(rule, rows, sample)
    threshold = _steadiest_threshold(joins_of(sample @ sample.T), by_cosine, len(rows) / len(points))
    labels = link(points, threshold)
    if len(rows) < len(points) and is_clear(points, labels):
        labels, threshold = lowered(points, labels, threshold, by_cosine.threshold)
    return Clusters(labels, threshold, GUESSED if rule.guessed else None)


def _as_cosine(rule: Rule, rows: np.ndarray, sample: np.ndarray) -> Rule:
    """The cosines that as many pairs of the sample reach, among random pairs and near ones."""
    near = highest_products(sample, sample, NEIGHBOURS_TO_CARRY)[0]
    a, b = np.random.default_rng(0).integers(len(rows), size=(2, PAIRS_TO_CARRY))
    a, b = np.r_[a, np.arange(len(rows)).repeat(near.shape[1])], np.r_[b, near.ravel()]
    scores, cosines = np.sort(rule.scores(rows[a], rows[b])), np.sort(np.einsum("nd,nd->n", sample[a], sample[b]))
    typical, threshold = np.interp([rule.typical, rule.threshold], scores, cosines, left=-1.0).tolist()
    return replace(rule, typical=typical, threshold=threshold)
