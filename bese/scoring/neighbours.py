"""Exact nearest neighbours by cosine, in bounded memory."""

import numpy as np

from bese.progress import Progress
from bese.scoring.methods import unit

ROWS_AT_ONCE = 4096


def nearest(queries: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    """(len(queries), count): rows of ``among``, the nearest first."""
    from sklearn.neighbors import NearestNeighbors

    # Between unit vectors distance falls as cosine rises, and scikit-learn's search by distance is much the faster.
    search = NearestNeighbors(n_neighbors=min(count, len(among)), algorithm="brute").fit(unit(among))
    found = []
    with Progress("finding neighbours", len(queries)) as progress:
        for start in range(0, len(queries), ROWS_AT_ONCE):
            found.append(search.kneighbors(unit(queries[start : start + ROWS_AT_ONCE]), return_distance=False))
            progress.advance(len(found[-1]))
    return np.concatenate(found)
