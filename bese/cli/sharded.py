"""The options of commands that work in shards."""

import argparse
from typing import TYPE_CHECKING

from bese.cli.messages import show_messages
from bese.cli.parsing import add_audio_options, positive_int

if TYPE_CHECKING:
    from bese.clips.clips import ReadPolicy
    from bese.jobs.shards import ShardedWork


def add_job_options(parser: argparse.ArgumentParser) -> None:
    add_audio_options(parser)
    parser.add_argument("--nj", metavar="N", type=positive_int, help="processes (default: one a core, up to 8)")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--job", metavar="J", type=positive_int, help="on a cluster: do only job J of --nj")
    part.add_argument("--merge", action="store_true", help="on a cluster: check and index what the jobs wrote")


def read_policy(args: argparse.Namespace) -> "ReadPolicy":
    from bese.clips.clips import ReadPolicy

    return ReadPolicy(allow_pipes=not args.no_pipes, skip_bad=args.skip_bad)


def run_sharded(work: "ShardedWork", args: argparse.Namespace) -> bool:
    """Whether the output is complete, which it is not after one job of several."""
    from bese.jobs.processes import run_all, run_share

    work.skip_bad = args.skip_bad
    if args.job is not None:
        run_share(work, args.job, args.nj)
        if args.nj > 1:
            return False
    elif not args.merge:
        run_all(work, args.nj, show_messages)
    work.finish()
    return True
