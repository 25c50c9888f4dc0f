"""Running sharded work from the command line: all of it here, or one cluster job's share."""

import argparse
import os
from typing import TYPE_CHECKING, Any

from bese.cli.messages import show_messages
from bese.cli.parsing import add_audio_options, positive_int
from bese.cores import usable_cores
from bese.errors import BeseError

if TYPE_CHECKING:
    from bese.clips.clips import ReadPolicy
    from bese.jobs.shards import ShardedWork

MOST_DEFAULT_JOBS = 8
# Fewer than this many utterances do not repay starting a process.
UTTERANCES_PER_DEFAULT_JOB = 500


def add_job_options(parser: argparse.ArgumentParser) -> None:
    add_audio_options(parser)
    parser.add_argument("--nj", metavar="N", type=positive_int, help="processes (default: one a core, up to 8)")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--job", metavar="J", type=positive_int, help="on a cluster: do only job J of --nj")
    part.add_argument("--merge", action="store_true", help="on a cluster: check and index what the jobs wrote")


def read_policy(args: argparse.Namespace) -> "ReadPolicy":
    from bese.clips.clips import ReadPolicy

    return ReadPolicy(allow_pipes=not args.no_pipes, skip_bad=args.skip_bad)


def run_sharded(work: "ShardedWork", args: argparse.Namespace) -> None:
    work.skip_bad = args.skip_bad
    _tune_process(work)
    if args.job is not None:
        if args.nj is None or args.job > args.nj:
            raise BeseError(f"--job {args.job} needs --nj, the number of jobs, and may not exceed it.")
        work.run_job(args.job, args.nj)
        if args.nj > 1:
            return
    elif not args.merge:
        pending = work.pending(range(len(work.shards)))
        worthwhile = sum(len(work.shards[number]) for number in pending) // UTTERANCES_PER_DEFAULT_JOB
        jobs = min(args.nj or min(usable_cores(), MOST_DEFAULT_JOBS, worthwhile), len(pending))
        if jobs > 1:
            _run_processes(work, pending, jobs)
        elif pending:
            work.run_job(1, 1)
    work.finish()


def _tune_process(work: "ShardedWork") -> None:
    if work.uses_torch:
        import torch
        from threadpoolctl import threadpool_limits

        from bese.hardware import keep_freed_memory

        # One thread a job is the fastest use of the cores, and gives the same bits for any number of jobs.
        torch.set_num_threads(1)
        threadpool_limits(1, "blas")
        keep_freed_memory()


def _run_processes(work: "ShardedWork", pending: list[int], jobs: int) -> None:
    import multiprocessing
    import sys
    from concurrent.futures import ProcessPoolExecutor
    from concurrent.futures.process import BrokenProcessPool

    # Nothing has touched CUDA yet, so forking is safe, and it saves importing torch again in every job.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ProcessPoolExecutor(jobs, context, _adopt, (work, context.Value("i", 0), os.getpid())) as pool:
        try:
            work.show_progress(pending, pool.map(_run_adopted, pending))
        except BrokenProcessPool:
            raise BeseError(f"{work.out}: a job was killed, perhaps for memory. Run again with a lower --nj.") from None


_adopted: list["ShardedWork"] = []


def _adopt(work: "ShardedWork", started: Any, parent: int) -> None:
    from bese.jobs.signals import die_with_parent

    die_with_parent(parent)
    show_messages()
    _tune_process(work)
    with started.get_lock():
        work.job = started.value = started.value + 1
    _adopted.append(work)


def _run_adopted(number: int) -> int:
    return _adopted[0].run_shard(number)
