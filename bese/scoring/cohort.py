"""Adaptive S-norm's statistics: how each embedding scores against its nearest unlabelled utterances."""

from collections.abc import Callable

import numpy as np

from bese.progress import Progress
from bese.scoring.methods import log_normal, posterior, unit
from bese.scoring.sides import Vectors

CACHE_FLOATS = 1 << 15  # a few arrays of this size stay in the processor's cache
ROWS_AT_ONCE = 256


def top_statistics(
    method: str,
    vectors: Vectors,
    rows: np.ndarray,
    cohort: Vectors,
    centre: np.ndarray,
    prior: np.ndarray | None,
    top_n: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation of the ``top_n`` best cohort scores, for each of ``rows``."""
    against = _against(method, cohort.means - centre, cohort.variances, prior)
    top_n = min(top_n, len(cohort.means))
    mean, deviation = np.empty(len(rows)), np.empty(len(rows))
    with Progress(f"cohort scores ({method})", len(rows)) as progress:
        for start in range(0, len(rows), ROWS_AT_ONCE):
            block = slice(start, start + ROWS_AT_ONCE)
            variances = None if vectors.variances is None else vectors.variances[rows[block]]
            scores = against(Vectors(vectors.means[rows[block]] - centre, variances))
            top = np.partition(scores, -top_n, axis=1)[:, -top_n:].astype(np.float64)
            mean[block], deviation[block] = top.mean(axis=1), top.std(axis=1)
            progress.advance(len(top))
    return mean, np.maximum(deviation, 1e-6)  # a cohort of copies has no spread


def _against(
    method: str, means: np.ndarray, variances: np.ndarray | None, prior: np.ndarray | None
) -> Callable[[Vectors], np.ndarray]:
    """A function from N centred embeddings to their (N, cohort) scores."""
    if method == "cosine":
        directions = unit(means).T
        return lambda block: unit(block.means) @ directions
    if method == "euclidean":
        from sklearn.metrics.pairwise import euclidean_distances

        return lambda block: -euclidean_distances(block.means, means)
    assert variances is not None
    alone = 0 if prior is None else log_normal(means, prior + variances)
    return lambda block: _mutual_likelihoods(block, means, variances, prior) - alone


def _mutual_likelihoods(
    block: Vectors, means: np.ndarray, variances: np.ndarray, prior: np.ndarray | None
) -> np.ndarray:
    assert block.variances is not None
    voices, spreads = (
        (block.means, block.variances) if prior is None else posterior(block.means, block.variances, prior)
    )
    scores = np.empty((len(voices), len(means)), dtype=np.float32)
    step = max(CACHE_FLOATS // means.shape[1], 1)
    for start in range(0, len(means), step):
        part = slice(start, start + step)
        for row, (voice, spread) in enumerate(zip(voices, spreads, strict=True)):
            scores[row, part] = log_normal(means[part] - voice, variances[part] + spread)
    return scores
