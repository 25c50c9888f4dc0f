"""This process's place among those that train together."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar, cast

import torch
import torch.distributed as dist
from torch import Tensor

from bese.errors import BeseError
from bese.hardware import choose_device
from bese.jobs.signals import Interrupted, die_with_parent
from bese.training.launch import LAUNCHER_VARIABLE

Result = TypeVar("Result")
# The others wait while the first rank validates.
PATIENCE = timedelta(hours=2)
# Flags and Python objects go from host to host: through NCCL, each would wait for the GPU's queued work.
GPU_BACKENDS = "cpu:gloo,cuda:nccl"


@dataclass(frozen=True)
class World:
    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def share(self, count: int) -> range:
        """This rank's positions in a global batch."""
        return range(self.rank * count // self.size, (self.rank + 1) * count // self.size)

    def highest(self, value: int) -> int:
        if self.size == 1:
            return value
        tensor = torch.tensor([value])
        dist.all_reduce(tensor, dist.ReduceOp.MAX)
        return int(tensor)

    def total(self, values: Tensor) -> Tensor:
        """The sum over the ranks, in place."""
        if self.size > 1:
            dist.all_reduce(values)
        return values

    def follow_leader(self, tensors: Iterable[Tensor]) -> None:
        """Overwrite them with the first rank's."""
        for tensor in tensors if self.size > 1 else ():
            dist.broadcast(tensor, 0)

    def collect(self, value: Result) -> list[Result]:
        if self.size == 1:
            return [value]
        values: list[Any] = [None] * self.size
        dist.all_gather_object(values, value)
        return values

    def on_all(self, work: Callable[[], Result]) -> Result:
        """Run on every rank. An error on one is raised on all, so that they can stop in step."""
        outcome: Result | BeseError
        try:
            outcome = work()
        except BeseError as error:
            outcome = error
        failure = outcome if isinstance(outcome, BeseError) else None
        if self.highest(int(failure is not None)):
            raise next(each for each in self.collect(failure) if each is not None)
        return cast(Result, outcome)

    def on_leader(self, work: Callable[[], Result]) -> Result:
        """Run on the first rank. Every rank gets the result, or the error, so that none is left waiting."""
        if self.size == 1:
            return work()
        outcome: list[Any] = [None]
        if self.leads:
            try:
                outcome = [work()]
            except BeseError as error:
                outcome = [error]
        dist.broadcast_object_list(outcome)
        if isinstance(outcome[0], BeseError):
            raise outcome[0]
        return outcome[0]


def local_ranks() -> int:
    return int(os.environ.get("LOCAL_WORLD_SIZE", 1))


def device_for_rank(name: str, local_rank: int, ranks: int) -> torch.device:
    device = choose_device(name, local_rank, for_training=True)
    if device.type == "cuda" and ranks > 1 and (":" in name or ranks > torch.cuda.device_count()):
        raise BeseError(f"{ranks} ranks need a GPU each. Lower --ngpu, and give --device no number.")
    return device


@contextmanager
def join_world(device_name: str) -> Iterator[World]:
    """Reads the variables that torchrun sets. Without them the world is this process."""
    size, local_rank = int(os.environ.get("WORLD_SIZE", 1)), int(os.environ.get("LOCAL_RANK", 0))
    device = device_for_rank(device_name, local_rank, local_ranks())
    if device.type == "cuda":
        torch.cuda.set_device(device)
        torch.backends.cudnn.benchmark = True
    if size == 1:
        yield World(device)
        return
    die_with_parent(int(os.environ.get(LAUNCHER_VARIABLE, os.getppid())))
    dist.init_process_group(GPU_BACKENDS if device.type == "cuda" else "gloo", timeout=PATIENCE)
    if dist.get_rank() > 0:
        logging.getLogger("bese").setLevel(logging.ERROR)
    try:
        yield World(device, dist.get_rank(), size)
    except Interrupted:  # all ranks stop in step
        dist.destroy_process_group()
        raise
    # Not after an error: NCCL would wait here for ranks that are waiting for this one, and the error would not show.
    dist.destroy_process_group()
