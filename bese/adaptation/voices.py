"""Crop pairs, and a guess at which of them share a speaker."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bese.model.adapter import Encoded
from bese.scoring.clusters import find_clusters
from bese.scoring.methods import cosine, unit

# A speaker counts for no more than this many pairs, so that one who is on every call does not become the domain.
FULL_WEIGHT_PAIRS = 12
MOST_COMPARED = 2000
# Clusters are cut between these multiples of how alike a pair's own crops are: men and women are distinct groups too.
LOWEST_CUT, HIGHEST_CUT = 0.5, 1.2


@dataclass(frozen=True)
class Voices:
    """Rows 2i and 2i + 1 of ``crops`` are pair i: neighbouring stretches of one recording."""

    crops: Encoded
    clusters: np.ndarray  # of each pair
    warning: str | None = None  # when the clusters are a guess

    @classmethod
    def found_in(cls, crops: Encoded) -> "Voices":
        points = unit(crops.mean)
        first, second, centre = points[::2], points[1::2], points.mean(axis=0)
        alike = float(np.median(cosine(first - centre, second - centre)))
        clusters = find_clusters(first + second, lowest=LOWEST_CUT * alike)
        labels, highest = clusters.labels, HIGHEST_CUT * alike
        if not clusters.clear and (clusters.threshold or 0) > highest > 0:
            labels = find_clusters(first + second, highest).labels
        return cls(crops, labels, clusters.warning)

    def folds(self, count: int) -> np.ndarray:
        """Of each pair. Clusters are dealt out by size."""
        return np.argsort(-np.bincount(self.clusters), kind="stable").argsort()[self.clusters] % count

    def only(self, chosen: np.ndarray) -> "Voices":
        """``chosen`` marks pairs."""
        clusters = np.unique(self.clusters[chosen], return_inverse=True)[1]
        return Voices(self.crops.rows(chosen.repeat(2)), clusters)

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each pair. They sum to 1."""
        weights = np.minimum(1, FULL_WEIGHT_PAIRS / np.bincount(self.clusters))[self.clusters]
        return weights / weights.sum()

    @cached_property
    def speakers(self) -> float:
        """How many equally talkative speakers this is worth.

        Clustering splits a lone speaker into many, so it is also counted by how many crops are as alike as a pair.
        """
        by_clusters = 1 / np.square(np.bincount(self.clusters, self.weights)).sum()
        step = -(-len(self.clusters) // MOST_COMPARED)
        first, second = (unit(self.crops.mean[side::2][::step]) for side in (0, 1))
        alike = first @ second.T >= np.median(cosine(first, second))
        np.fill_diagonal(alike, True)
        weights = self.weights[::step] / self.weights[::step].sum()
        return float(min(by_clusters, max(1, 1 / (2 * weights @ alike @ weights - weights @ weights))))

    def targets(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to ``count`` distinct pairs of crops from one cluster."""
        rng, labels = np.random.default_rng(0), self.clusters.repeat(2)
        sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
        first = rng.choice(len(labels), count, p=self.weights.repeat(2) / 2)
        second = order[(sizes.cumsum() - sizes)[labels[first]] + rng.integers(sizes[labels[first]])]
        return _distinct(first, second, first != second)

    def nontargets(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        labels = self.clusters.repeat(2)
        first, second = np.random.default_rng(1).choice(len(labels), (2, count), p=self.weights.repeat(2) / 2)
        return _distinct(first, second, labels[first] != labels[second])


def _distinct(first: np.ndarray, second: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    both = np.unique(np.sort([first[kept], second[kept]], axis=0), axis=1)
    return both[0], both[1]
