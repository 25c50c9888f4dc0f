"""What MLS must beat for the back end, and for its variances, to have earned anything."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from bese.scoring.metrics import Roc, eer_and_min_dcf
from bese.scoring.scorer import Scorer
from bese.scoring.sides import Side

REFUSED_SHARE = 0.2
TITLES = {
    "encoder_cosine": "encoder's own cosine",
    "constant_variance": "MLS, one constant variance",
    "least_certain_refused": "MLS, least certain fifth refused",
    "shortest_refused": "MLS, shortest fifth refused",
    "nearest_refused": "MLS, fifth nearest the threshold refused",
}


def controls(
    scorer: Scorer, enrol: Side, test: Side, scores: np.ndarray, labels: np.ndarray, p_target: float
) -> dict[str, Any]:
    """EER and minDCF under each name in TITLES that the embeddings allow. ``scores`` are plain MLS."""
    source, everything = test.source, np.arange(len(scores))

    def with_other(method: str, **vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        other = copy(source)
        vars(other).update(vectors)
        return scorer.score(replace(enrol, source=other), replace(test, source=other), method), everything

    systems = {}
    if source.encoder_means is not None:
        systems["encoder_cosine"] = with_other("cosine", means=source.encoder_means)
    constant = np.broadcast_to(source.needed_variances().mean(axis=0), source.means.shape)
    systems["constant_variance"] = with_other("mls", variances=constant)
    lengths = np.linalg.norm(source.means, axis=1, keepdims=True)
    if source.prior_variance is not None and lengths.min() > 0 and lengths.std() > 1e-3 * lengths.mean():
        # Lengths that follow the variance would handicap this control, so it takes the better of both forms.
        even = with_other("mls", variances=constant, means=source.means * (lengths.mean() / lengths))
        forms = systems["constant_variance"], even
        systems["constant_variance"] = min(forms, key=lambda form: eer_and_min_dcf(form[0], labels))
    doubts = {"least_certain_refused": np.add(enrol.uncertainty(), test.uncertainty())}  # type: ignore[arg-type]
    if (first := enrol.seconds()) is not None and (second := test.seconds()) is not None:
        doubts["shortest_refused"] = -np.minimum(first, second)
    doubts["nearest_refused"] = -np.abs(scores - Roc.of(scores, labels).eer()[1])
    for name, doubt in doubts.items():
        systems[name] = scores, np.argsort(doubt, kind="stable")[: round((1 - REFUSED_SHARE) * len(scores))]
    return {
        name: dict(zip(("eer", "min_dcf"), eer_and_min_dcf(values[kept], labels[kept], p_target), strict=True))
        for name, (values, kept) in systems.items()
        if labels[kept].any() and not labels[kept].all()
    }
