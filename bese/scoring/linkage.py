"""Average linkage for any number of points: groups join while the mean score between their members is high enough."""

from typing import NamedTuple

import numpy as np

from bese.errors import BeseError
from bese.scoring.neighbours import highest_products, uses_index

# Exact linkage holds every pair: 130 MB for this many.
MOST_AT_ONCE = 4000
# A group is left alone once this many differently built indexes have found it no partner.
SEARCHES = 2
# Exact linkage makes its doubtful joins last, so the first rounds ask for more than the threshold.
STRICT_ROUNDS = 2
# When groups must be joined to reach a count, the threshold falls so that this share of them finds a partner.
SHARE_PER_STEP = 0.25


class Joins(NamedTuple):
    """A tree of linkage, as edges. Each joins the groups that hold its two points."""

    pairs: np.ndarray  # (joins, 2)
    scores: np.ndarray

    def cut(self, size: int, threshold: float | None = None, count: int | None = None) -> np.ndarray:
        """Labels from 0, in order of first appearance. A ``count`` is met exactly, even among ties."""
        if count is not None:
            return _components(self.pairs[np.argsort(-self.scores, kind="stable")[: size - count]], size)
        assert threshold is not None
        return _components(self.pairs[self.scores >= threshold], size)

    def means_between(self) -> np.ndarray:
        """Of a whole tree: before each join, the mean score of the pairs of points that are still apart."""
        group_of = [[point] for point in range(len(self.pairs) + 1)]
        crossed = np.empty(len(self.pairs))
        for at, (first, second) in enumerate(self.pairs.tolist()):
            small, large = sorted((group_of[first], group_of[second]), key=len)
            crossed[at] = len(small) * len(large)
            large += small
            for point in small:
                group_of[point] = large
        return ((crossed * self.scores)[::-1].cumsum() / crossed[::-1].cumsum())[::-1]


def link(points: np.ndarray, threshold: float | None = None, count: int | None = None) -> np.ndarray:
    """Labels of the rows, which score by their inner product. With a ``count``, the threshold is only a first guess."""
    check_count(count, len(points))
    if len(points) <= MOST_AT_ONCE:
        return link_scores(points @ points.T, threshold, count)
    return _joins_in_rounds(points, np.inf if threshold is None else threshold, count).cut(
        len(points), threshold, count
    )


def link_scores(scores: np.ndarray, threshold: float | None = None, count: int | None = None) -> np.ndarray:
    """The same from a symmetric matrix of any finite scores."""
    check_count(count, len(scores))
    return joins_of(scores).cut(len(scores), threshold, count)


def check_count(count: int | None, size: int) -> None:
    if count is not None and not (isinstance(count, int | np.integer) and 1 <= count <= size):
        raise BeseError(f"{size} usable recordings cannot be grouped into {count} speakers. Ask for 1 to {size}.")


def joins_of(scores: np.ndarray) -> Joins:
    """The whole tree, exactly, the closest join first."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    if len(scores) < 3:
        return Joins(np.array([[0, 1]])[: max(len(scores) - 1, 0)], scores[:1, 1:].ravel().astype(float))
    pairs = squareform(scores, checks=False).astype(float)
    top = pairs.max()
    tree = linkage(top - pairs, "average")
    members, branches = list(range(len(scores))), tree[:, :2].astype(int)
    for first in branches[:, 0].tolist():
        members.append(members[first])
    return Joins(np.array(members)[branches], top - tree[:, 2])


def group_means(vectors: np.ndarray, labels: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    from scipy.sparse import csr_array

    weights = np.ones(len(labels)) if weights is None else weights
    shares = (weights / np.bincount(labels, weights)[labels]).astype(vectors.dtype)
    return csr_array((shares, (labels, np.arange(len(labels))))) @ vectors


def in_order(labels: np.ndarray) -> np.ndarray:
    _, firsts, labels = np.unique(labels, return_index=True, return_inverse=True)
    return firsts.argsort().argsort()[labels]


def _components(pairs: np.ndarray, size: int) -> np.ndarray:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = pairs.astype(np.int32).T
    return in_order(connected_components(coo_array((np.ones(len(pairs)), tuple(ends)), shape=(size, size)), False)[1])


def _joins_in_rounds(points: np.ndarray, threshold: float, count: int | None) -> Joins:
    """Links to nearest neighbours cut the set into small parts, and exact linkage works within each.

    The mean score between two groups is the product of their means, so a group goes into the next round as its mean.
    """
    sizes: np.ndarray = np.ones(len(points))
    members, misses = np.arange(len(points)), np.zeros(len(points), int)
    means, weakest, rounds = points, np.full(len(points), np.inf), []
    while len(means) > 1:
        # No join can raise a group's best score, so one that has no partner will never have one.
        active = np.flatnonzero(misses < SEARCHES)
        if len(active) < 2:
            if count is None or len(means) <= count:
                break
            misses[:], threshold = 0, np.inf
            continue
        among = means if len(active) == len(means) else means[active]
        if len(active) <= MOST_AT_ONCE and (count is None or len(active) == len(means)):
            joins = joins_of(among @ among.T)
            pairs = active[joins.pairs]
            rounds.append(Joins(members[pairs], np.minimum(joins.scores, weakest[pairs].min(axis=1))))
            break
        partners, scores = _partners(among, seed=len(rounds))
        if threshold == np.inf:
            threshold = float(np.quantile(scores, 1 - SHARE_PER_STEP)) - 1e-6
        bar = threshold
        if len(rounds) < STRICT_ROUNDS:
            bar = max(threshold, (threshold + float(np.median(scores))) / 2)
        close = scores >= bar
        joins = _joins_within(among, _components(np.c_[np.flatnonzero(close), partners[close]], len(among)), bar)
        lonely = scores < threshold if len(joins.scores) else np.ones(len(active), bool)
        misses[active[lonely]] += 1 if uses_index(len(among), len(among)) else SEARCHES
        pairs = active[joins.pairs]
        rounds.append(Joins(members[pairs], np.minimum(joins.scores, weakest[pairs].min(axis=1))))

        labels = _components(pairs, len(means))
        firsts, grown = np.unique(labels, return_index=True)[1], labels[pairs[:, 0]]
        means, sizes = group_means(means, labels, sizes), np.bincount(labels, sizes)
        members, misses, weakest = members[firsts], misses[firsts], weakest[firsts]
        misses[grown] = 0
        np.minimum.at(weakest, grown, rounds[-1].scores)
    return Joins(*(np.concatenate(each) for each in zip(*rounds, strict=True)))


def _partners(points: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each point's best other, and their score."""
    every = np.arange(len(points))
    rows, scores = highest_products(points, points, 2, seed)
    other = (rows[:, 0] == every).astype(int)
    return rows[every, other], scores[every, other]


def _joins_within(points: np.ndarray, parts: np.ndarray, threshold: float) -> Joins:
    order, ends = np.argsort(parts, kind="stable"), np.bincount(parts).cumsum().tolist()
    pairs, scores = [np.empty((0, 2), int)], [np.empty(0)]
    for start, end in zip([0, *ends], ends, strict=False):
        for first in range(start, end - 1, MOST_AT_ONCE):
            rows = order[first : min(first + MOST_AT_ONCE, end)]
            joins = joins_of(points[rows] @ points[rows].T)
            pairs.append(rows[joins.pairs])
            scores.append(joins.scores)
    kept = np.concatenate(scores) >= threshold
    return Joins(np.concatenate(pairs)[kept], np.concatenate(scores)[kept])
