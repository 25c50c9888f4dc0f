"""Scores to log-likelihood ratios, by logistic regression with duration and uncertainty as quality measures."""

import logging
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bese.embeddings.many import Embeddings
from bese.errors import BeseError
from bese.files import check_format
from bese.scoring.plda_chain import PldaChain
from bese.scoring.scorer import Scorer
from bese.scoring.sides import Side, find_sides
from bese.trials.lists import Trials

log = logging.getLogger(__name__)
FORMAT, VERSION = "bese-calibration", 1
MIN_PER_CLASS = 2
MIN_PER_CLASS_FOR_QUALITY = 30
# Deviations of the Gaussian priors on the standardised weights. They keep separable lists finite.
SCORE_PRIOR, QUALITY_PRIOR = 5.0, 0.5


@dataclass(frozen=True)
class Measure:
    """One quality measure: the log of a side's duration or uncertainty, the lesser or greater of the two sides."""

    name: str
    weight: float
    low: float
    high: float


@dataclass(frozen=True)
class Calibration:
    method: str
    scale: float
    offset: float
    measures: tuple[Measure, ...] = ()
    targets: int = 0
    nontargets: int = 0

    @classmethod
    def fit(
        cls,
        scores: ArrayLike,
        labels: ArrayLike,
        seconds_a: ArrayLike | None = None,
        seconds_b: ArrayLike | None = None,
        uncertainty_a: ArrayLike | None = None,
        uncertainty_b: ArrayLike | None = None,
        *,
        method: str,
        p_target: float = 0.5,
    ) -> "Calibration":
        """``p_target`` is the prior around which the fit is most exact; 0.5 minimises Cllr."""
        from sklearn.linear_model import LogisticRegression

        scores, same = np.asarray(scores, dtype=np.float64), np.asarray(labels, dtype=bool)
        targets, nontargets = int(same.sum()), int((~same).sum())
        fewest = min(targets, nontargets)
        if fewest < MIN_PER_CLASS:
            raise BeseError(
                f"Calibration got {targets} target and {nontargets} nontarget trials. "
                f"Give at least {MIN_PER_CLASS} of each; hundreds are better."
            )
        if scores[same].mean() <= scores[~same].mean():
            raise BeseError("Target trials score no higher than nontarget trials. Check the labels and the model.")
        quality = _quality(seconds_a, seconds_b, uncertainty_a, uncertainty_b)
        quality = {name: values for name, values in quality.items() if values.std() > 1e-3}
        if quality and fewest < MIN_PER_CLASS_FOR_QUALITY:
            log.info(f"Calibrating on the score alone: quality needs {MIN_PER_CLASS_FOR_QUALITY} trials of each kind")
            quality = {}

        features = np.column_stack([scores, *quality.values()])
        centre = features.mean(axis=0)
        unit = features.std(axis=0) / [SCORE_PRIOR, *[QUALITY_PRIOR] * len(quality)]
        # The rarer class limits what the list can tell, so it sets the data's weight against the priors.
        weights = 2 * fewest * np.where(same, p_target / targets, (1 - p_target) / nontargets)
        model = LogisticRegression(tol=1e-8, max_iter=1000).fit((features - centre) / unit, same, weights)
        slopes = model.coef_[0] / unit
        offset = model.intercept_[0] - slopes @ centre - math.log(p_target / (1 - p_target))
        measures = tuple(
            Measure(name, float(slope), float(values.min()), float(values.max()))
            for (name, values), slope in zip(quality.items(), slopes[1:], strict=True)
        )
        return cls(method, float(slopes[0]), float(offset), measures, targets, nontargets)

    def llr(
        self,
        scores: ArrayLike,
        seconds_a: ArrayLike | None = None,
        seconds_b: ArrayLike | None = None,
        uncertainty_a: ArrayLike | None = None,
        uncertainty_b: ArrayLike | None = None,
    ) -> np.ndarray:
        """Natural-log likelihood ratios. Quality outside the range seen in fitting counts as that range's edge."""
        quality = _quality(seconds_a, seconds_b, uncertainty_a, uncertainty_b)
        llrs = self.scale * np.asarray(scores, dtype=np.float64) + self.offset
        for measure in self.measures:
            if measure.name not in quality:
                raise BeseError(
                    f"The calibration needs each side's {measure.name.rpartition('_')[2]}. "
                    "Extract again with the calibrated model, which writes utt2dur and variance.scp."
                )
            llrs = llrs + measure.weight * np.clip(quality[measure.name], measure.low, measure.high)
        return llrs

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "version": VERSION, **asdict(self), "measures": [asdict(m) for m in self.measures]}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], source: Path = Path("calibration")) -> "Calibration":
        check_format(source, stored, FORMAT, VERSION)
        try:
            measures = tuple(Measure(**measure) for measure in stored["measures"])
            counts = stored["targets"], stored["nontargets"]
            return cls(stored["method"], float(stored["scale"]), float(stored["offset"]), measures, *counts)
        except (KeyError, TypeError, ValueError) as error:
            raise BeseError(f"{source}: the calibration is damaged ({error}). Run `bese calibrate` again.") from error


def fit_calibration(
    embeddings: Embeddings, trials: Trials, method: str, scorer: Scorer | None = None, score_only: bool = False
) -> Calibration:
    labels = trials.both_classes()
    enrol, test = find_sides(trials, embeddings)
    scores = (scorer or Scorer()).score(enrol, test, method)
    quality = () if score_only else _side_quality(enrol, test)
    try:
        return Calibration.fit(scores, labels, *quality, method=method)
    except BeseError as error:
        raise BeseError(f"{trials.path}: {error}") from None


def stored_calibration(embeddings: Embeddings, plda: PldaChain | None = None) -> Calibration | None:
    if plda is not None:
        return None if plda.calibration is None else Calibration.from_dict(plda.calibration, plda.path)
    stored = embeddings.calibration
    return None if stored is None else Calibration.from_dict(stored, Path(embeddings.name))


def calibrated_scores(calibration: Calibration, enrol: Side, test: Side, scorer: Scorer | None = None) -> np.ndarray:
    scores = (scorer or Scorer()).score(enrol, test, calibration.method)
    return calibration.llr(scores, *_side_quality(enrol, test)).astype(np.float32)


def _side_quality(enrol: Side, test: Side) -> tuple[np.ndarray | None, ...]:
    return enrol.seconds(), test.seconds(), enrol.uncertainty(), test.uncertainty()


def _quality(
    seconds_a: ArrayLike | None,
    seconds_b: ArrayLike | None,
    uncertainty_a: ArrayLike | None,
    uncertainty_b: ArrayLike | None,
) -> dict[str, np.ndarray]:
    """Least and greatest over the two sides, so that swapping them changes nothing."""
    quality = {}
    for name, a, b in (("duration", seconds_a, seconds_b), ("uncertainty", uncertainty_a, uncertainty_b)):
        if a is not None and b is not None:
            log_a, log_b = (np.log(np.maximum(np.asarray(side, dtype=np.float64), 1e-30)) for side in (a, b))
            quality[f"min_log_{name}"] = np.minimum(log_a, log_b)
            quality[f"max_log_{name}"] = np.maximum(log_a, log_b)
    return quality
