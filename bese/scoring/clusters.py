"""Grouping bare vectors by speaker, with no threshold from a model: linkage on cosines about the data's own centre."""

from dataclasses import dataclass

import numpy as np

from bese.scoring.linkage import MOST_AT_ONCE, check_count, group_means, joins_of, link
from bese.scoring.methods import unit
from bese.scoring.neighbours import highest_products

__all__ = ["MOST_AT_ONCE", "Clusters", "find_clusters", "group_means"]

MOST_FOR_THRESHOLD, NEIGHBOURHOOD = 2000, 8
MOST_FOR_SILHOUETTE, STEP = 5000, 0.05
MOST_FOR_CENTRE, DOMINANT_SHARE = 1000, 0.2
THRESHOLDS = np.arange(-0.1, 0.96, 0.025)
# Below this mean silhouette most recordings have no company, and the best cut only separates men from women.
CLEAR_SILHOUETTE = 0.25
# Then only pairs this many deviations above the typical pair are joined.
RARE_DEVIATIONS = 4.0
# Copies of one recording would be the most distinct groups of all, so they count once in choosing a threshold.
COPY_COSINE = 0.98
ROWS_AT_ONCE = 16384
NO_DISTINCT_GROUPS = (
    "The recordings fall into no distinct groups: most speakers have only one, or all are of one speaker. "
    "Only the most alike were joined."
)


@dataclass(frozen=True)
class Clusters:
    labels: np.ndarray  # from 0, in order of first appearance
    threshold: float | None  # the cosine about the centre at which they were cut, if that is how
    warning: str | None = None  # for the user, when the grouping is a guess

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def clear(self) -> bool:
        return self.warning is None


def find_clusters(
    vectors: np.ndarray, threshold: float | None = None, count: int | None = None, lowest: float = -1.0
) -> Clusters:
    """Groups are joined while the mean cosine between them reaches ``threshold``, or until ``count`` are left.

    With neither, the threshold is chosen, from ``lowest`` up.
    """
    check_count(count, len(vectors))
    points = centred(vectors)
    if threshold is not None:
        return Clusters(link(points, threshold, count), threshold)
    threshold, clear = _choose_threshold(points[neighbourhoods(points)], lowest)
    labels = link(points, threshold, count)
    if count is not None or len(points) == 1:
        return Clusters(labels, threshold)
    if clear and len(points) > MOST_FOR_THRESHOLD:
        labels, threshold = lowered(points, labels, threshold, lowest)
    return Clusters(labels, threshold, None if clear else NO_DISTINCT_GROUPS)


def directions(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors in float32, with no second copy on the way."""
    points = np.empty(vectors.shape, np.float32)
    for start in range(0, len(points), ROWS_AT_ONCE):
        points[start : start + ROWS_AT_ONCE] = unit(vectors[start : start + ROWS_AT_ONCE])
    return points


def centred(vectors: np.ndarray) -> np.ndarray:
    points = directions(vectors)
    centre = _centre(points)
    for start in range(0, len(points), ROWS_AT_ONCE):
        points[start : start + ROWS_AT_ONCE] = unit(points[start : start + ROWS_AT_ONCE] - centre)
    return points


def neighbourhoods(points: np.ndarray) -> np.ndarray:
    """The rows of a sample of whole neighbourhoods: a random sample of a large set would hold no speaker twice."""
    if len(points) <= MOST_FOR_THRESHOLD:
        return np.arange(len(points))
    seeds = np.random.default_rng(0).choice(len(points), MOST_FOR_THRESHOLD // NEIGHBOURHOOD, replace=False)
    return np.unique(highest_products(points[seeds], points, NEIGHBOURHOOD)[0])


def without_copies(points: np.ndarray) -> np.ndarray:
    return points[~np.tril(points @ points.T > COPY_COSINE, -1).any(axis=1)]


def _centre(points: np.ndarray) -> np.ndarray:
    """Each rough group counts once. About the plain mean, a speaker who has most recordings would look like noise."""
    sample = points[np.random.default_rng(0).permutation(len(points))[:MOST_FOR_CENTRE]]
    threshold, clear = _choose_threshold(sample)
    groups = link(sample, threshold)
    if clear and groups.max() > 0 and np.bincount(groups).max() > DOMINANT_SHARE * len(sample):
        return group_means(sample, groups).mean(axis=0, dtype=np.float64)
    return points.mean(axis=0, dtype=np.float64)


def _choose_threshold(points: np.ndarray, lowest: float = -1.0) -> tuple[float, bool]:
    """The middle of the thresholds whose cut has the best silhouette."""
    points = without_copies(points)
    if len(points) < 3:
        return 0.5, False
    cosines = points @ points.T
    joins = joins_of(cosines)
    counts = len(points) - (joins.scores >= THRESHOLDS[:, None]).sum(axis=1)
    distinct = [count for count in np.unique(counts).tolist() if 1 < count < len(points)]
    by_count = {count: _silhouette(points, joins.cut(len(points), count=count)) for count in distinct}
    silhouettes = np.array([by_count.get(count, 0) for count in counts.tolist()])
    silhouettes[lowest > THRESHOLDS] = 0
    if silhouettes.max() >= CLEAR_SILHOUETTE:
        return float(np.median(THRESHOLDS[silhouettes == silhouettes.max()])), True
    # The lower half of the cosines holds no pair of one speaker.
    low, middle = np.percentile(cosines[np.triu_indices(len(points), 1)], [15.9, 50])
    return float(middle + RARE_DEVIATIONS * (middle - low)), False


def lowered(points: np.ndarray, labels: np.ndarray, threshold: float, floor: float = -1.0) -> tuple[np.ndarray, float]:
    """Nearest neighbours are often of one sitting, so their threshold is high. It falls while the whole set gains."""
    best = _silhouette(points, labels)
    while threshold - STEP >= floor:
        joined = link(group_means(points, labels), threshold - STEP)[labels]
        if (silhouette := _silhouette(points, joined)) <= best:
            break
        labels, threshold, best = joined, threshold - STEP, silhouette
    return labels, threshold


def is_clear(points: np.ndarray, labels: np.ndarray) -> bool:
    return _silhouette(points, labels) >= CLEAR_SILHOUETTE


def _silhouette(points: np.ndarray, labels: np.ndarray) -> float:
    """The mean of a sample, by cosine distance. A point's mean cosine to a group is its product with their mean."""
    if not labels.any():
        return 0.0
    rows = np.random.default_rng(0).permutation(len(points))[:MOST_FOR_SILHOUETTE]
    means, sizes = group_means(points, labels), np.bincount(labels)[labels[rows]]
    groups, products = highest_products(points[rows], means, 2)
    own = (1 - np.einsum("nd,nd->n", points[rows], means[labels[rows]])) * sizes / np.maximum(sizes - 1, 1)
    other = 1 - np.where(groups[:, 0] == labels[rows], products[:, -1], products[:, 0])
    return float(np.where(sizes > 1, (other - own) / np.maximum(own, other).clip(min=1e-9), 0).mean())
