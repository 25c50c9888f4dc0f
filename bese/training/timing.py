"""How fast a run will go, from a few real steps."""

import copy
import time
from contextlib import closing
from typing import NamedTuple

from bese.training.batches import Batches
from bese.training.crops import RawBatch
from bese.training.optimisers import learning_rate
from bese.training.stepper import Stepper

WARM_UP_STEPS = 2  # these search for kernels, compile, and allocate the optimiser's state
ROUNDS_PER_WORKER = 3  # workers deliver in bursts, one batch each


class Timing(NamedTuple):
    """Seconds a step, on the slowest rank."""

    loader: float  # with nothing to wait for
    device: float  # with its batch ready
    together: float
    steps: int  # all that were taken
    finite_steps: int
    host: float  # of one worker, waiting for the disk included


def time_steps(batches: Batches, stepper: Stepper, count: int) -> Timing:
    """Trains the objective a little, and never clusters. Every phase reads utterances that no cache holds yet."""
    world, train, finite = batches.world, batches.conf.train, list[bool]()
    total = max(1, train.total_steps(batches.steps_per_epoch))

    def step(raw: RawBatch) -> None:  # it ends by reading a flag from the device, so the clock keeps up with that
        lr = learning_rate(train, 0, batches.steps_per_epoch, total)
        finite.append(stepper.step(batches.prepare(raw, len(finite)), lr, 0.0) is not None)

    lead_in = max(1, batches.loader.workers)
    rounds = max(ROUNDS_PER_WORKER, -(-count // lead_in))

    def stream(first: int, training: bool) -> tuple[float, RawBatch]:
        ends = []
        with closing(batches.loader.load(batches.crops, range(first, first + (1 + rounds) * lead_in))) as loaded:
            for _ in range((1 + rounds) * lead_in):
                raw = world.on_all(lambda: next(loaded))
                if training:
                    step(raw)
                ends.append(time.perf_counter())
        return (ends[-1] - ends[lead_in - 1]) / (rounds * lead_in), raw

    loader, raw = stream(0, training=False)
    seconds = []
    for _ in range(WARM_UP_STEPS + count):
        ready = copy.deepcopy(raw) if world.device.type == "cpu" else raw  # there, a step overwrites the crops
        began = time.perf_counter()
        step(ready)
        seconds.append(time.perf_counter() - began)
    together, _ = stream((1 + rounds) * lead_in, training=True)
    began, unread = time.perf_counter(), 2 * (1 + rounds) * lead_in
    for number in range(unread, unread + count):
        batches.crops[number]
    host = (time.perf_counter() - began) / count
    measured = world.collect((loader, sum(seconds[WARM_UP_STEPS:]) / count, together, host))
    loader, device, together, host = map(max, zip(*measured, strict=True))
    return Timing(loader, device, together, len(finite), sum(finite), host)
