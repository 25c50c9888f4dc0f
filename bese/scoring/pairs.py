"""Scores of chosen pairs of embeddings, in the form that a threshold is set on."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bese.errors import BeseError
from bese.scoring.methods import cosine, euclidean, mls

BLOCK_VALUES = 1 << 16
# Strangers' MLS falls as recordings grow longer, so that no one threshold suits all. This form of it stays in place.
STANDARD_MLS = "standardised mls"


class Gaussians(Protocol):
    """Many embeddings of one model, such as ``Embeddings``."""

    @property
    def means(self) -> np.ndarray: ...
    @property
    def variances(self) -> np.ndarray | None: ...
    @property
    def prior_variance(self) -> np.ndarray | None: ...


def standard_mls(
    mean_a: np.ndarray, var_a: np.ndarray, mean_b: np.ndarray, var_b: np.ndarray, prior: Any
) -> np.ndarray:
    """MLS less its mean for strangers with these variances, over its deviation for them."""
    gain = prior / (prior * (var_a + var_b) + var_a * var_b)
    shared = prior * gain
    excess = mean_a * mean_a / (prior + var_a) + mean_b * mean_b / (prior + var_b) - 2
    return (gain * mean_a * mean_b - shared * excess / 2).sum(-1) / np.sqrt((shared * (1 + 2 * shared)).sum(-1))


def strangers_mls(var_a: np.ndarray, var_b: np.ndarray, prior: Any) -> tuple[float, float]:
    """That mean and that deviation, for one pair."""
    shared = np.square(prior, dtype=np.float64) / (prior * (var_a + var_b) + var_a * var_b)
    return float((np.log1p(shared) / 2 - shared).sum()), float(np.sqrt((shared * (1 + 2 * shared)).sum()))


def steady_method(embeddings: Gaussians, method: str = "mls") -> str:
    """The form of ``method`` to set a threshold on. Standardising takes a prior that describes the embeddings."""
    means, variances, prior = embeddings.means, embeddings.variances, embeddings.prior_variance
    if method != "mls" or variances is None or prior is None:
        return method
    return STANDARD_MLS if 0.2 < np.mean(np.square(means) / (prior + variances)) < 5 else method


def paired_scores(method: str, a: Gaussians, b: Gaussians, rows_a: ArrayLike, rows_b: ArrayLike) -> np.ndarray:
    """Of ``a[rows_a]`` against ``b[rows_b]``, which broadcast."""
    first, second = np.broadcast_arrays(np.asarray(rows_a, int), np.asarray(rows_b, int))
    shape, first, second = first.shape, first.ravel(), second.ravel()
    scores, step = np.empty(len(first), np.float32), max(1, BLOCK_VALUES // a.means.shape[1])
    for start in range(0, len(first), step):
        i, j = first[start : start + step], second[start : start + step]
        if method in ("cosine", "euclidean"):
            block = (cosine if method == "cosine" else euclidean)(a.means[i], b.means[j])
        elif a.variances is None or b.variances is None:
            raise BeseError("The model's threshold is for MLS, and these embeddings have no variances. Extract again.")
        else:
            score = mls if method == "mls" else standard_mls
            block = score(a.means[i], a.variances[i], b.means[j], b.variances[j], a.prior_variance)
        scores[start : start + step] = block
    return scores.reshape(shape)
