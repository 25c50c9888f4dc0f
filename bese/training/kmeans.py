"""k-means on the training device, with the rows shared among the ranks and a bounded block of them at a time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from bese.training.world import World

MOST_ROUNDS = 20
VALUES_PER_BLOCK = 1 << 25  # 128 MiB of rows or of their distances
MOST_SPREAD_SEEDS = 2000  # k-means++ takes time in proportion to the square of the count
CANDIDATES_PER_SEED = 10

Guard = Callable[[Callable[[], Any]], Any]


def unguarded(work: Callable[[], Any]) -> Any:
    return work()


class Clustering(NamedTuple):
    labels: np.ndarray  # of every rank's rows, in the order of the ranks; all of 0 to len(centres) - 1 are used
    centres: Tensor  # on the device


def kmeans(rows: Tensor, count: int, seed: int, world: World, guard: Guard = unguarded) -> Clustering:
    """Lloyd's algorithm. Every rank calls it with its own ``rows`` [N, D], which may stay on the CPU.

    Clusters that end empty are dropped. ``guard`` runs each stretch of work between two exchanges, and may raise a
    BeseError to stop all ranks.
    """
    centres = _seeds(rows, count, seed, world, guard)
    labels = torch.full((len(rows),), -1, device=world.device)
    for _ in range(MOST_ROUNDS):
        before = labels
        labels, sums, sizes = world.on_all(partial(guard, partial(_assign, rows, centres)))
        sums, sizes = world.total(sums), world.total(sizes)[:, None]
        centres = torch.where(sizes > 0, sums / sizes.clamp(min=1), centres)
        if not world.highest(int((labels != before).any())):
            break
    used, numbers = np.unique(np.concatenate(world.collect(labels.cpu().numpy())), return_inverse=True)
    return Clustering(numbers, centres[torch.from_numpy(used)])


def nearest_others(centres: Tensor, count: int) -> np.ndarray:
    """[centres, count]: the nearest centres to each but itself, nearest first."""
    found, first = [], 0
    for block, closeness in _closeness(centres, centres):
        closeness.diagonal(first).fill_(-torch.inf)
        found.append(closeness.topk(count).indices)
        first += len(block)
    return torch.cat(found).cpu().numpy()


def _closeness(rows: Tensor, centres: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Blocks of rows, each with x.c - |c|^2 / 2 for every centre c: the higher, the nearer."""
    offsets = -centres.square().sum(1) / 2
    for block in rows.split(max(1, VALUES_PER_BLOCK // max(centres.shape))):
        block = block.to(centres.device)
        yield block, torch.addmm(offsets, block, centres.T)


def _assign(rows: Tensor, centres: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each row's nearest centre, and the sum and the number of each centre's rows."""
    labels, sums, sizes = [], torch.zeros_like(centres), centres.new_zeros(len(centres))
    for block, closeness in _closeness(rows, centres):
        labels.append(closeness.argmax(1))
        sums.index_add_(0, labels[-1], block)
        sizes.index_add_(0, labels[-1], block.new_ones(len(block)))
    return torch.cat(labels), sums, sizes


def _seeds(rows: Tensor, count: int, seed: int, world: World, guard: Guard) -> Tensor:
    """Rows drawn from all ranks', and the same ones however they are shared."""
    from sklearn.cluster import kmeans_plusplus

    counts, rng = world.collect(len(rows)), np.random.default_rng(seed)
    spread = count <= MOST_SPREAD_SEEDS
    drawn = min(sum(counts), max(1000, CANDIDATES_PER_SEED * count)) if spread else count
    places = np.sort(rng.choice(sum(counts), drawn, replace=False)) - sum(counts[: world.rank])
    own = rows[torch.from_numpy(places[(places >= 0) & (places < len(rows))])]
    seeds = candidates = np.concatenate(world.collect(own.cpu().numpy()))
    if spread:
        choose = partial(kmeans_plusplus, candidates, count, random_state=int(rng.integers(2**31)))
        seeds = world.on_leader(lambda: guard(choose)[0])
    return torch.from_numpy(seeds).to(world.device)
