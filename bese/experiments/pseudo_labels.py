"""Guessed speakers for a training set: finding them, keeping them, and judging them."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from bese.datadirs.datadir import known_speakers
from bese.errors import BeseError
from bese.scoring.clusters import MOST_AT_ONCE, find_clusters
from bese.storage import torch_files
from bese.training.batches import Batches
from bese.training.kmeans import kmeans

log = logging.getLogger(__name__)
FORMAT, VERSION = "bese-clusters", 1
# Linkage takes every vector on one rank. Beyond 1 GiB of them, k-means on the device first makes this many centres.
MOST_VALUES_TO_LINK, MOST_TO_LINK = 1 << 28, 50_000


class PseudoLabels(NamedTuple):
    labels: np.ndarray  # one for each training utterance, from 0
    centres: Tensor  # [clusters, embedding_dim]
    made_from: dict[str, object]  # the model, the data and the settings

    def save(self, path: Path) -> None:
        content = self._asdict() | {"labels": torch.from_numpy(self.labels)}
        torch_files.save(path, {"format": FORMAT, "version": VERSION, **content})

    @classmethod
    def load(cls, path: Path) -> "PseudoLabels":
        content = torch_files.load(path, FORMAT, VERSION)
        return cls(content["labels"].numpy(), content["centres"], content["made_from"])


def guess_speakers(batches: Batches, count: int, made_from: dict[str, object]) -> PseudoLabels:
    """Every rank calls this, and gets the same answer. A ``count`` of 0 is chosen from the embeddings."""
    world, guard = batches.world, batches.requests.interruptibly
    own = world.on_all(lambda: guard(batches.embed_share))
    counts = world.collect(len(own))
    total, first = sum(counts), sum(counts[: world.rank])
    parts = np.arange(total)
    if total > max(MOST_TO_LINK, MOST_VALUES_TO_LINK // own.shape[1]) or count > MOST_AT_ONCE:
        centred = own - world.total(own.sum(0)) / total
        wanted = count if count > MOST_AT_ONCE else MOST_TO_LINK
        parts = kmeans(normalize(centred, dim=1, out=centred), wanted, batches.conf.seed, world, guard).labels

    def means(groups: np.ndarray) -> Tensor:
        """The ranks exchange sums, since all of a large set's vectors would not fit on each."""
        sizes = torch.from_numpy(np.bincount(groups))
        sums = own.new_zeros(len(sizes), own.shape[1])
        return world.total(sums.index_add_(0, torch.from_numpy(groups[first : first + len(own)]), own)) / sizes[:, None]

    if count <= MOST_AT_ONCE:  # linkage can only be cut at so many clusters
        points = means(parts).numpy()
        found = world.on_leader(lambda: guard(lambda: find_clusters(points, count=count or None)))
        if not found.clear:
            log.warning(
                "The training set falls into no distinct voices, so the loop may not help. See objective.classes."
            )
        parts = found.labels[parts].astype(np.int64)
    return PseudoLabels(parts, means(parts), made_from)


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """The adjusted Rand index: 1 for the same grouping, and 0 for unrelated ones."""
    from sklearn.metrics import adjusted_rand_score

    return float(adjusted_rand_score(first, second))


def purities(labels: np.ndarray, ids: Sequence[str], utt2spk: Path) -> tuple[float, float] | None:
    """The share of utterances that have their cluster's main speaker, and that lie in their speaker's main cluster.

    An utterance that is missing or its own speaker has no label. None if there are no labels.
    """
    from sklearn.metrics.cluster import contingency_matrix

    try:
        table = known_speakers(utt2spk) if utt2spk.is_file() else {}
    except BeseError as error:  # a report is no reason to stop training
        log.warning(f"The clusters' purity is not reported. {error}")
        return None
    known = [at for at, key in enumerate(ids) if key in table]
    if not known:
        return None
    counts = contingency_matrix([table[ids[at]] for at in known], labels[known], sparse=True)
    return float(counts.max(0).sum() / len(known)), float(counts.max(1).sum() / len(known))
