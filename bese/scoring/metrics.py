"""Error rates and costs. A trial is accepted when its score is at least the threshold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bese.errors import BeseError

P_TARGET = 0.05


@dataclass(frozen=True)
class Roc:
    """Targets and non-targets at each distinct score, in rising order. The counts may be weighted."""

    scores: np.ndarray
    targets: np.ndarray
    nontargets: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, labels: np.ndarray) -> "Roc":
        scores, labels = np.asarray(scores, dtype=np.float64), np.asarray(labels, dtype=bool)
        if not np.isfinite(scores).all():
            raise BeseError(f"{(~np.isfinite(scores)).sum()} scores are not finite. Check the embeddings.")
        if labels.all() or not labels.any():
            raise BeseError("Error rates need both target and nontarget trials. Add the missing kind.")
        distinct, level = np.unique(scores, return_inverse=True)
        return cls(distinct, *(np.bincount(level[kind], minlength=len(distinct)) for kind in (labels, ~labels)))

    def rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Miss and false-alarm rates with each score as the threshold, then with everything rejected."""
        missed, rejected = (np.concatenate([[0], counts.cumsum()]) for counts in (self.targets, self.nontargets))
        return missed / missed[-1], (rejected[-1] - rejected) / rejected[-1]

    def eer(self) -> tuple[float, float]:
        """The rate in percent where the straight line between two ROC points crosses the diagonal; its threshold."""
        miss, false_alarm = self.rates()
        gap = miss - false_alarm
        after = int(np.searchsorted(gap, 0))
        share = gap[after - 1] / (gap[after - 1] - gap[after])
        rate = miss[after - 1] + share * (miss[after] - miss[after - 1])
        return 100 * float(rate), self._threshold(after if share > 0.5 else after - 1)

    def min_dcf(self, p_target: float) -> tuple[float, float]:
        """The least normalised cost and its threshold."""
        costs = _cost(*self.rates(), p_target)
        return float(costs.min()), self._threshold(int(costs.argmin()))

    def at_false_accepts(self, rate: float) -> dict[str, float]:
        """The lowest threshold that accepts at most this share of nontargets, and both errors there in percent."""
        miss, false_alarm = self.rates()
        point = int(np.argmax(false_alarm <= rate))
        errors = {"false_accepts": 100 * float(false_alarm[point]), "misses": 100 * float(miss[point])}
        return {"rate": rate, "threshold": self._threshold(point), **errors}

    def act_dcf(self, p_target: float) -> float:
        """The cost at the Bayes threshold, taking the scores for log-likelihood ratios."""
        point = np.searchsorted(self.scores, math.log((1 - p_target) / p_target))
        return float(_cost(*self.rates(), p_target)[point])

    def cllr(self) -> float:
        return self._cllr(self.scores)

    def min_cllr(self) -> float:
        """Cllr after the best monotonic recalibration, found by pooling adjacent violators."""
        from sklearn.isotonic import isotonic_regression

        targets, nontargets = self.targets / self.targets.sum(), self.nontargets / self.nontargets.sum()
        share = isotonic_regression(targets / (targets + nontargets), sample_weight=targets + nontargets)
        share = share.clip(1e-15, 1 - 1e-15)
        return self._cllr(np.log(share) - np.log1p(-share))

    def _cllr(self, llrs: np.ndarray) -> float:
        on_targets = np.average(np.logaddexp(0, -llrs), weights=self.targets)
        on_nontargets = np.average(np.logaddexp(0, llrs), weights=self.nontargets)
        return float(on_targets + on_nontargets) / (2 * math.log(2))

    def _threshold(self, point: int) -> float:
        # Midway between two scores, so that rounding it moves no trial across.
        if point == len(self.scores):
            return float(np.nextafter(self.scores[-1], np.inf))
        return float(self.scores[max(point - 1, 0)] + self.scores[point]) / 2


def eer_and_min_dcf(scores: np.ndarray, labels: np.ndarray, p_target: float = P_TARGET) -> tuple[float, float]:
    """EER in percent, and normalised minDCF with both costs 1."""
    roc = Roc.of(scores, labels)
    return roc.eer()[0], roc.min_dcf(p_target)[0]


def all_metrics(
    scores: np.ndarray, labels: np.ndarray, p_targets: Sequence[float] = (P_TARGET,), false_accepts: float | None = None
) -> dict[str, Any]:
    """The metrics object of `bese metrics --json` and results.json. The first prior fills the top-level keys."""
    if false_accepts is not None and not 0 < false_accepts < 1:
        raise BeseError(f"false_accepts is a share between 0 and 1, such as 0.01; got {false_accepts}.")
    roc = Roc.of(scores, labels)
    eer, eer_threshold = roc.eer()
    points = []
    for p_target in p_targets:
        cost, threshold = roc.min_dcf(p_target)
        points.append(
            {"min_dcf": cost, "p_target": p_target, "min_dcf_threshold": threshold, "act_dcf": roc.act_dcf(p_target)}
        )
    return {
        "eer": eer,
        "eer_threshold": eer_threshold,
        **points[0],
        "cllr": roc.cllr(),
        "min_cllr": roc.min_cllr(),
        "counts": {"target": int(roc.targets.sum()), "nontarget": int(roc.nontargets.sum())},
        "operating_points": points,
        **({} if false_accepts is None else {"at_false_accepts": roc.at_false_accepts(false_accepts)}),
    }


def _cost(miss: np.ndarray, false_alarm: np.ndarray, p_target: float) -> np.ndarray:
    return (p_target * miss + (1 - p_target) * false_alarm) / min(p_target, 1 - p_target)
