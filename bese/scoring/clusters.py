"""Grouping embeddings by speaker, with no count given: average linkage on cosines about the data's own centre."""

from dataclasses import dataclass

import numpy as np

from bese.scoring.methods import unit
from bese.scoring.neighbours import nearest

# Linkage holds every pair: 130 MB for this many.
MOST_AT_ONCE = 4000
MOST_FOR_THRESHOLD, NEIGHBOURHOOD = 2000, 8
MOST_FOR_CENTRE, DOMINANT_SHARE = 1000, 0.2
THRESHOLDS = np.arange(-0.1, 0.96, 0.025)
# Below this mean silhouette most recordings have no company, and the best cut only separates men from women.
CLEAR_SILHOUETTE = 0.25
# Then only pairs this many deviations above the typical pair are joined.
RARE_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Clusters:
    labels: np.ndarray  # from 0, in order of first appearance
    threshold: float
    clear: bool  # False when the threshold had to be guessed, as the data falls into no distinct groups

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1


def find_clusters(vectors: np.ndarray, threshold: float | None = None, count: int | None = None) -> Clusters:
    """Groups are joined while the mean cosine between them exceeds ``threshold``, or until ``count`` are left."""
    directions = unit(vectors)
    points = unit(directions - _centre(directions.astype(np.float32))).astype(np.float32)
    clear = True
    if threshold is None:
        threshold, clear = _choose_threshold(_sample(points))
    labels, centres = np.arange(len(points)), points
    # The mean cosine between two groups is the product of their means, so a group can go on as its mean.
    while len(centres) > MOST_AT_ONCE:
        joined = _join_neighbourhoods(centres, threshold)
        if joined.max() + 1 < (count or 0):
            break
        labels, before = joined[labels], len(centres)
        centres = group_means(points, labels)
        if len(centres) > 0.995 * before:
            break
    if len(centres) <= MOST_AT_ONCE:
        labels = _cut(_tree(centres), threshold, count)[labels]
    _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
    return Clusters(firsts.argsort().argsort()[labels], float(threshold), clear or count is not None)


def utt2spk_lines(ids: list[str], clusters: Clusters) -> list[str]:
    width = len(str(clusters.count))
    return [f"{key} spk{label + 1:0{width}}" for key, label in sorted(zip(ids, clusters.labels.tolist(), strict=True))]


def group_means(vectors: np.ndarray, labels: np.ndarray) -> np.ndarray:
    sums = np.zeros((labels.max() + 1, vectors.shape[1]), vectors.dtype)
    np.add.at(sums, labels, vectors)
    return sums / np.bincount(labels)[:, None].astype(vectors.dtype)


def _centre(directions: np.ndarray) -> np.ndarray:
    """Each rough group counts once. About the plain mean, a speaker who has most recordings would look like noise."""
    sample = np.random.default_rng(0).permutation(len(directions))[:MOST_FOR_CENTRE]
    threshold, clear = _choose_threshold(directions[sample])
    groups = _cut(_tree(directions[sample]), threshold)
    sizes = np.bincount(groups)
    if clear and sizes.max() > DOMINANT_SHARE * len(sample):
        return group_means(directions[sample], groups).mean(axis=0, dtype=np.float64)
    return directions.mean(axis=0, dtype=np.float64)


def _tree(points: np.ndarray) -> np.ndarray:
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    if len(points) < 2:
        return np.empty((0, 4))
    return linkage(squareform((1 - points @ points.T).clip(min=0), checks=False), "average")


def _cut(tree: np.ndarray, threshold: float, count: int | None = None) -> np.ndarray:
    from scipy.cluster.hierarchy import fcluster

    if not len(tree):
        return np.zeros(1, int)
    return (fcluster(tree, count, "maxclust") if count else fcluster(tree, 1 - threshold, "distance")) - 1


def _sample(points: np.ndarray) -> np.ndarray:
    """Whole neighbourhoods, since a random sample of a large set would hold no speaker twice."""
    if len(points) <= MOST_FOR_THRESHOLD:
        return points
    seeds = np.random.default_rng(0).choice(len(points), MOST_FOR_THRESHOLD // NEIGHBOURHOOD, replace=False)
    return points[np.unique(nearest(points[seeds], points, NEIGHBOURHOOD))]


def _choose_threshold(points: np.ndarray) -> tuple[float, bool]:
    """The middle of the thresholds whose cut has the best silhouette."""
    from sklearn.metrics import silhouette_score

    if len(points) < 3:
        return 0.5, False
    tree, distances = _tree(points), (1 - points @ points.T).clip(min=0)
    np.fill_diagonal(distances, 0)
    cuts = [_cut(tree, threshold) for threshold in THRESHOLDS]
    distinct = {cut.max() + 1: cut for cut in cuts if 1 < cut.max() + 1 < len(points)}
    by_count = {size: silhouette_score(distances, cut, metric="precomputed") for size, cut in distinct.items()}
    silhouettes = np.array([by_count.get(cut.max() + 1, 0) for cut in cuts])
    if silhouettes.max() >= CLEAR_SILHOUETTE:
        return float(np.median(THRESHOLDS[silhouettes == silhouettes.max()])), True
    # The lower half of the cosines holds no pair of one speaker.
    low, middle = np.percentile(1 - distances[np.triu_indices(len(points), 1)], [15.9, 50])
    return float(middle + RARE_DEVIATIONS * (middle - low)), False


def _join_neighbourhoods(points: np.ndarray, threshold: float) -> np.ndarray:
    """Links to nearest neighbours cut a large set into small parts, and linkage works within each."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rows, found = np.arange(len(points)), nearest(points, points, 2)
    others = np.where(found[:, 0] == rows, found[:, 1], found[:, 0])
    close = np.einsum("nd,nd->n", points, points[others]) > threshold
    links = coo_array((np.ones(close.sum()), (rows[close], others[close])), shape=(len(rows),) * 2)
    parts = connected_components(links, directed=False)[1]
    labels, used = np.empty(len(points), int), 0
    for part in np.split(np.argsort(parts, kind="stable"), np.bincount(parts).cumsum()[:-1]):
        for members in np.array_split(part, -(-len(part) // MOST_AT_ONCE)):
            labels[members] = used + _cut(_tree(points[members]), threshold)
            used = labels[members].max() + 1
    return labels
