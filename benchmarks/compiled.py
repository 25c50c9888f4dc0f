"""What run.compile gains on a training step, and what its first steps cost, in CPU time on one core."""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

ROUNDS, WARM_UP_STEPS = 15, 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a data dir or a pack")
    parser.add_argument("conf", type=Path)
    parser.add_argument("settings", nargs="*", help="such as train.batch_size=16")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        # Nothing compiled earlier counts, and the compiler's children are waited for, so that their time does.
        os.environ.update(TORCHINDUCTOR_CACHE_DIR=scratch, TORCHINDUCTOR_COMPILE_THREADS="1", OMP_NUM_THREADS="1")
        race(args, Path(scratch))


def race(args: argparse.Namespace, scratch: Path) -> None:
    import torch

    from bese.augment.corpus import Sources
    from bese.experiments.training import TrainingJob
    from bese.hardware import keep_freed_memory
    from bese.training.stepper import Stepper
    from bese.training.world import World

    keep_freed_memory()
    sides, seconds = [], ([], [])
    for compiled in (False, True):
        job = TrainingJob(scratch, Sources(args.data), args.conf, [*args.settings, f"run.compile={compiled}"])
        trainer = job.trainer(World(torch.device("cpu")))
        sides.append((Stepper(trainer.objective, trainer.conf, trainer.world), trainer.batches.between(0, 1000)))
    for _ in range(WARM_UP_STEPS + ROUNDS):  # in turns, so that a slow spell of the machine hits both
        for (stepper, batches), times in zip(sides, seconds, strict=True):
            began = sum(os.times()[:4])
            stepper.step(next(batches), 1e-3, 0)
            times.append(sum(os.times()[:4]) - began)
    for name, times in zip(("eager", "compiled"), seconds, strict=True):
        first, later = sum(times[:WARM_UP_STEPS]), statistics.median(times[WARM_UP_STEPS:])
        print(f"{name}: {first:.1f} s for the first {WARM_UP_STEPS} steps, then {later:.3f} s a step with its loading")


if __name__ == "__main__":
    main()
