"""This process's place among those that train together."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar, cast

import torch
import torch.distributed as dist

from bese.errors import BeseError
from bese.hardware import choose_device
from bese.jobs.signals import die_with_parent
from bese.training.launch import LAUNCHER_VARIABLE

Result = TypeVar("Result")
# The others wait while the first rank validates or clusters a million utterances.
PATIENCE = timedelta(hours=2)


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
        tensor = torch.tensor([value], device=self.device)
        dist.all_reduce(tensor, dist.ReduceOp.MAX)
        return int(tensor)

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


@contextmanager
def join_world(device_name: str) -> Iterator[World]:
    """Reads the variables that torchrun sets. Without them the world is this process."""
    size, local_rank = int(os.environ.get("WORLD_SIZE", 1)), int(os.environ.get("LOCAL_RANK", 0))
    device = choose_device(device_name, local_rank)
    if device.type == "cuda":
        local_size = int(os.environ.get("LOCAL_WORLD_SIZE", 1))
        if local_size > 1 and (":" in device_name or local_size > torch.cuda.device_count()):
            raise BeseError(f"{local_size} ranks need a GPU each. Lower --ngpu, and give --device no number.")
        torch.cuda.set_device(device)
        torch.backends.cudnn.benchmark = True
    if size == 1:
        yield World(device)
        return
    die_with_parent(int(os.environ.get(LAUNCHER_VARIABLE, os.getppid())))
    dist.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=PATIENCE)
    if dist.get_rank() > 0:
        logging.getLogger("bese").setLevel(logging.ERROR)
    yield World(device, dist.get_rank(), size)
    # Not after an error: NCCL would wait here for ranks that are waiting for this one, and the error would not show.
    dist.destroy_process_group()
