"""Utterances taken to share a voice: clusters, or speakers in supervised training."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from bese.training.conf import ClusterSettings
from bese.training.kmeans import Guard, kmeans, nearest_others, unguarded
from bese.training.world import World


class Groups:
    def __init__(self, labels: np.ndarray, nearby: np.ndarray | None = None) -> None:
        """``labels`` [utterances] are 0 to G - 1, all used; ``nearby`` [G, M] are the groups to draw partners from."""
        self.labels = labels
        self.members = np.argsort(labels, kind="stable")
        self.starts = np.concatenate([[0], np.bincount(labels).cumsum()])
        self.nearby = np.arange(len(self))[:, None] if nearby is None else nearby

    def __len__(self) -> int:
        return len(self.starts) - 1

    def member(self, group: int, rng: np.random.Generator) -> int:
        return int(self.members[rng.integers(self.starts[group], self.starts[group + 1])])

    def partner(self, utterance: int, rng: np.random.Generator) -> int:
        return self.member(self.nearby[self.labels[utterance], rng.integers(self.nearby.shape[1])], rng)

    def another(self, utterance: int, rng: np.random.Generator) -> int:
        """Of its own group. One that is alone there gets itself, and draws no number."""
        first, last = self.starts[self.labels[utterance]], self.starts[self.labels[utterance] + 1] - 1
        if first == last:
            return utterance
        drawn = int(self.members[rng.integers(first, last)])
        return int(self.members[last]) if drawn == utterance else drawn

    def state(self) -> list[Tensor]:
        return [torch.tensor(self.labels), torch.tensor(self.nearby)]


def cluster(vectors: Tensor, settings: ClusterSettings, seed: int, world: World, guard: Guard = unguarded) -> Groups:
    """k-means of all ranks' ``vectors``, centred and at unit length. Every rank gets the same groups."""
    mean = world.total(vectors.sum(0)) / sum(world.collect(len(vectors)))
    centred = vectors - mean
    labels, centres = kmeans(normalize(centred, dim=1, out=centred), settings.count, seed, world, guard)
    others = world.on_leader(lambda: nearest_others(centres, min(settings.neighbours, len(centres) - 1)))
    if settings.own_cluster or not others.size:
        return Groups(labels, np.column_stack([np.arange(len(centres)), others]))
    return Groups(labels, others)
