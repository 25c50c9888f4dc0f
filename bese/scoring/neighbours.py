"""Nearest neighbours in bounded memory: exact, or from faiss's approximate index where that is much faster."""

import importlib.util
import logging
import math
from collections.abc import Callable

import numpy as np

from bese.progress import Progress
from bese.scoring.methods import unit

log = logging.getLogger(__name__)
SCORES_AT_ONCE = 1 << 23
# The index pays for itself when both the queries and the rows searched are more than this many.
MOST_EXACT = 25_000
# It files the rows in cells, keeps each pair of dimensions in 4 bits, and searches a query's nearest cells.
CELLS_PER_ROOT, PROBED_CELLS, ROWS_PER_CELL_TO_TRAIN, MOST_DIMENSIONS = 2, 16, 40, 256
SPARE_CANDIDATES, CANDIDATES_AT_ONCE = 6, 1 << 17

Found = tuple[np.ndarray, np.ndarray]


def nearest(queries: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    """(len(queries), count): rows of ``among`` by cosine, the nearest first."""
    return highest_products(queries, unit(among), count)[0]


def highest_products(queries: np.ndarray, among: np.ndarray, count: int, seed: int = 0, effort: int = 1) -> Found:
    """For each query, the rows of ``among`` with the highest inner products, and those products, highest first.

    An index misses a few, which another ``seed`` or more ``effort`` may find. The products are always exact.
    """
    count, among = min(count, len(among)), np.ascontiguousarray(among, np.float32)
    rows, products = np.empty((len(queries), count), int), np.empty((len(queries), count), np.float32)
    if uses_index(len(queries), len(among)):
        search, step = _index(among, count, seed, effort), max(1, CANDIDATES_AT_ONCE // (count + SPARE_CANDIDATES))
    else:
        search, step = lambda block: _best(block @ among.T, count), max(1, SCORES_AT_ONCE // len(among))
        if min(len(queries), len(among)) > 4 * MOST_EXACT:
            log.warning("Searching this many embeddings is slow without an index. Run `pip install faiss-cpu`.")
    with Progress("finding neighbours", len(queries)) as progress:
        for start in range(0, len(queries), step):
            block = slice(start, start + step)
            rows[block], products[block] = search(np.ascontiguousarray(queries[block], np.float32))
            progress.advance(len(rows[block]))
    return rows, products


def uses_index(queries: int, among: int) -> bool:
    return min(queries, among) > MOST_EXACT and importlib.util.find_spec("faiss") is not None


def _best(scores: np.ndarray, count: int) -> Found:
    """Spoils ``scores``."""
    if count <= 4:  # a few passes are faster than a partition
        every, columns, best = np.arange(len(scores)), [], []
        for _ in range(count):
            columns.append(scores.argmax(axis=1))
            best.append(scores[every, columns[-1]])
            scores[every, columns[-1]] = -np.inf
        return np.stack(columns, axis=1), np.stack(best, axis=1)
    top = np.argpartition(scores, -count, axis=1)[:, -count:]
    top = np.take_along_axis(top, np.argsort(-np.take_along_axis(scores, top, 1), axis=1, kind="stable"), 1)
    return top, np.take_along_axis(scores, top, 1)


def _index(among: np.ndarray, count: int, seed: int, effort: int) -> Callable[[np.ndarray], Found]:
    import faiss  # only here: it brings its own OpenMP, which no small job should load beside torch's

    size, dim = among.shape
    cells, kept = round(CELLS_PER_ROOT * math.sqrt(size)), min(dim + dim % 2, MOST_DIMENSIONS)
    rotation = "" if kept == dim else f"RR{kept},"
    index = faiss.index_factory(dim, f"{rotation}IVF{cells},PQ{kept // 2}x4fs", faiss.METRIC_INNER_PRODUCT)
    filing = faiss.extract_index_ivf(index)
    filing.nprobe, filing.cp.niter, filing.cp.min_points_per_centroid = PROBED_CELLS * effort, 6, 1
    index.train(among[np.random.default_rng(seed).permutation(size)[: cells * ROWS_PER_CELL_TO_TRAIN]])
    index.add(among)

    def search(block: np.ndarray) -> Found:
        candidates = index.search(block, count + SPARE_CANDIDATES)[1]
        scores = np.einsum("nd,nkd->nk", block, among[candidates])
        scores[candidates < 0] = -np.inf  # the cells searched held too few rows
        columns, best = _best(scores, count)
        return np.take_along_axis(candidates.clip(min=0), columns, 1), best

    return search
