"""Loader workers, and how their batches reach the trainer."""

import gc
import logging
import os
import pickle
import shutil
from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from bese.cores import usable_cores
from bese.errors import BeseError
from bese.jobs.signals import ignore_signals
from bese.training.world import local_ranks

log = logging.getLogger(__name__)
MOST_DEFAULT_WORKERS = 8
SHARED_MEMORY = "/dev/shm"


def default_workers(device: torch.device) -> int:
    if device.type == "cpu":  # they would only take cores from the network
        return 0
    cores, ranks = usable_cores(), local_ranks()
    if cores < 2 * ranks:
        log.warning(
            f"This job has {cores} CPU cores for {ranks} GPUs, which will wait for their data. "
            f'Ask the scheduler for more, as in --cmd "slurm.pl --num-threads {4 * ranks}".'
        )
    return min(MOST_DEFAULT_WORKERS, cores // ranks)


def _start_worker(number: int) -> None:
    gc.freeze()  # a collection writes to every object that the fork shares, and so copies them all
    ignore_signals(number)


def _tensors_in(item: object) -> Iterator[Tensor]:
    if isinstance(item, Tensor):
        yield item
    elif isinstance(item, tuple | list):
        for part in item:
            yield from _tensors_in(part)


def _hand_over(writers: int, item: Any) -> Any:
    """The item in shared memory, or pickled where that is short.

    Left to torch, the move would fail in a thread of the worker, and the trainer would wait for the batch for ever.
    """
    tensors = list(_tensors_in(item))
    room_for_all = writers * sum(each.nbytes for each in tensors)
    if not os.path.isdir(SHARED_MEMORY) or shutil.disk_usage(SHARED_MEMORY).free >= room_for_all:
        with suppress(RuntimeError):
            for each in tensors:
                each.share_memory_()
            return item
    return pickle.dumps(item, pickle.HIGHEST_PROTOCOL)


class Loader:
    def __init__(self, device: torch.device, workers: int | None) -> None:
        self.pinned = device.type == "cuda"
        self.workers = default_workers(device) if workers is None else workers
        self.piping = False

    def load(self, dataset: Dataset[Any], keys: range) -> Generator[Any, None, None]:
        loader = DataLoader(
            dataset,
            None,
            sampler=keys,
            num_workers=self.workers,
            collate_fn=partial(_hand_over, self.workers * local_ranks()) if self.workers else lambda item: item,
            pin_memory=self.pinned,
            worker_init_fn=_start_worker,
        )
        items = iter(loader)
        try:
            for item in items:
                if isinstance(item, bytes):
                    self._note_piping(len(item))
                    item = pickle.loads(item)
                if isinstance(item, BeseError):
                    raise item
                yield item
        finally:
            if self.workers:  # a traceback would keep them alive, and they ignore the SIGTERM that Python sends at exit
                items._shutdown_workers()  # type: ignore[attr-defined]

    def _note_piping(self, size: int) -> None:
        if not self.piping:
            # Each worker has two batches under way, and leaves room for a third; NCCL takes some as well.
            gigabytes = 1 + -(-3 * self.workers * local_ranks() * size // 2**30)
            log.warning(
                f"{SHARED_MEMORY}: has no room for the loader's batches of {size / 1e6:.0f} MB, so they go through "
                f"pipes, which is slower. Give it {gigabytes} GB, as with `docker run --shm-size={gigabytes}g`."
            )
        self.piping = True
