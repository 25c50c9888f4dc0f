"""Running sharded work: all of it on this machine, or one cluster job's share."""

import multiprocessing
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from bese.cores import keep_freed_memory, usable_cores
from bese.errors import BeseError
from bese.jobs.shards import ShardedWork
from bese.jobs.signals import die_with_parent

MOST_DEFAULT_JOBS = 8
# Fewer than this many utterances do not repay starting a process.
UTTERANCES_PER_DEFAULT_JOB = 500


def run_share(work: ShardedWork, job: int, jobs: int | None) -> None:
    if jobs is None or job > jobs:
        raise BeseError(f"--job {job} needs --nj, the number of jobs, and may not exceed it.")
    _tune_process(work)
    work.run_job(job, jobs)


def run_all(work: ShardedWork, jobs: int | None, set_up_logging: Callable[[], object]) -> None:
    _tune_process(work)
    pending = work.pending(range(len(work.shards)))
    worthwhile = sum(len(work.shards[number]) for number in pending) // UTTERANCES_PER_DEFAULT_JOB
    jobs = min(jobs or min(usable_cores(), MOST_DEFAULT_JOBS, worthwhile), len(pending))
    if jobs > 1:
        _run_processes(work, pending, jobs, set_up_logging)
    elif pending:
        work.run_job(1, 1)


def _tune_process(work: ShardedWork) -> None:
    if work.uses_torch:
        from threadpoolctl import threadpool_limits

        # One thread a job is the fastest use of the cores, and gives the same bits for any number of jobs.
        os.environ["OMP_NUM_THREADS"] = "1"
        if torch := sys.modules.get("torch"):  # a later import reads the variable, and a graph needs no torch
            torch.set_num_threads(1)
        threadpool_limits(1, "blas")
        keep_freed_memory()


def _run_processes(work: ShardedWork, pending: list[int], jobs: int, set_up_logging: Callable[[], object]) -> None:
    # Nothing has touched CUDA yet, so forking is safe, and it saves importing torch again in every job.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ProcessPoolExecutor(jobs, context, _adopt, (work, context.Value("i", 0), os.getpid(), set_up_logging)) as pool:
        try:
            work.show_progress(pending, pool.map(_run_adopted, pending))
        except BrokenProcessPool:
            raise BeseError(f"{work.out}: a job was killed, perhaps for memory. Run again with a lower --nj.") from None


_adopted: list[ShardedWork] = []


def _adopt(work: ShardedWork, started: Any, parent: int, set_up_logging: Callable[[], object]) -> None:
    die_with_parent(parent)
    set_up_logging()
    _tune_process(work)
    with started.get_lock():
        work.job = started.value = started.value + 1
    _adopted.append(work)


def _run_adopted(number: int) -> int:
    return _adopted[0].run_shard(number)
