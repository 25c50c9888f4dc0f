"""bese train-front, train-back, doctor and average."""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING

from bese import starter
from bese.cli import kinds
from bese.cli.parsing import (
    Commands,
    add_device_option,
    add_distortion_options,
    add_fbank_option,
    add_import_option,
    command,
    positive_int,
)
from bese.cli.paths import Output, model_source, source

if TYPE_CHECKING:
    from bese.experiments.training import TrainingJob

RESUMES = "Writes EXP_DIR/final.pt. The same command resumes an interrupted run."


def add_commands(commands: Commands) -> None:
    parser = command(commands, "train-front", train, "train the encoder (stage 3)", RESUMES)
    parser.set_defaults(front=None)
    _add_run_arguments(parser)
    _add_front_options(parser)

    parser = command(commands, "train-back", train, "train the variance estimator (stage 4)", RESUMES)
    parser.add_argument("front", metavar="FRONT_MODEL", type=model_source, help="the final.pt of train-front")
    parser.set_defaults(utt2spk=None, faces=None, fbank_conf=None, init=None)
    _add_run_arguments(parser)

    details = "Takes a few real steps as train-front would, checks the device and the ranks, and writes nothing."
    parser = command(commands, "doctor", doctor, "check this machine, and estimate a training run's cost", details)
    parser.add_argument("data", metavar="DATA", type=source, nargs="?", help="a data dir or pack (default: noise)")
    parser.add_argument("exp", metavar="EXP_DIR", type=source, nargs="?", default=Path(), help="for its free space")
    parser.add_argument("--steps", metavar="N", type=positive_int, default=5, help="to time, at least (default: 5)")
    parser.set_defaults(front=None, valid_data=None)
    _add_training_options(parser)
    _add_front_options(parser)

    parser = command(commands, "average", average, "make a model from the last checkpoints of a run")
    parser.add_argument("exp", metavar="EXP_DIR", type=source, help="the folder of a finished or running training")
    parser.add_argument("out", metavar="MODEL", type=Output(kinds.MODEL_FILE), help="file to write")
    parser.add_argument("--last", metavar="N", type=positive_int, default=3, help="checkpoints (default: 3)")
    add_import_option(parser)


def _add_front_options(parser: argparse.ArgumentParser) -> None:
    add_fbank_option(parser)
    parser.add_argument(
        "--utt2spk", metavar="FILE", type=source, help="for `supervised`, `gcl` with labels, and `aam`'s purity"
    )
    parser.add_argument(
        "--faces", metavar="FILE", type=source, help="for `disent` and `cddl` (default: DATA/faces.scp)"
    )
    parser.add_argument(
        "--init",
        metavar="MODEL",
        type=model_source,
        nargs="?",
        const=starter.FILE,
        help="go on from its encoder and features, and its conf if none is given; without MODEL, the starter's",
    )


def _add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", type=source, help="a data dir, or its pack from `bese pack`")
    parser.add_argument(
        "exp",
        metavar="EXP_DIR",
        type=Output(kinds.RUN, may_be=("conf", "data")),
        help="folder for checkpoints, logs and the model",
    )
    parser.add_argument("--valid-data", metavar="DIR", type=source, help="data dir with trials, to log an EER on")
    _add_training_options(parser)


def _add_training_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--conf", metavar="FILE", type=source, help="YAML settings (default: the paper's)")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", action="append", default=[], help="such as objective.lambda=5; repeat for more"
    )
    add_distortion_options(parser)
    add_device_option(parser)
    add_import_option(parser)
    parser.add_argument(
        "--ngpu", metavar="N", type=positive_int, default=1, help="ranks on this machine; on CPUs if there is no GPU"
    )
    parser.add_argument("--nnodes", metavar="N", type=positive_int, default=1, help="machines that train together")
    parser.add_argument("--node-rank", metavar="R", type=int, default=0, help="this machine's number, from 0")
    parser.add_argument("--master-addr", metavar="HOST", default="127.0.0.1", help="machine 0")
    parser.add_argument("--master-port", metavar="PORT", type=positive_int, default=29500, help="a free port there")


def _job(args: argparse.Namespace, data: Path) -> "TrainingJob":
    from bese.augment.corpus import Sources
    from bese.experiments.training import TrainingJob

    sources = Sources(data, args.noise_data, args.rir_data, args.utt2spk, not args.no_pipes, args.faces)
    return TrainingJob(args.exp, sources, args.conf, args.set, args.front, args.fbank_conf, args.valid_data, args.init)


def _is_launcher(args: argparse.Namespace) -> bool:
    return args.ngpu * args.nnodes > 1 and "WORLD_SIZE" not in os.environ


def _launch(args: argparse.Namespace) -> int:
    from bese.training.launch import launch_ranks
    from bese.training.world import device_for_rank

    device_for_rank(args.device, 0, args.ngpu)  # one message, where every rank would give its own
    return launch_ranks(args.argv, args.ngpu, args.nnodes, args.node_rank, args.master_addr, args.master_port)


def train(args: argparse.Namespace) -> int:
    from bese.jobs.signals import Interrupted
    from bese.training.launch import report_status

    job = _job(args, args.data)
    if _is_launcher(args):
        return _launch(args)
    try:
        job.run(args.device)
    except Interrupted as stop:
        return report_status(128 + stop.args[0])
    return 0


def doctor(args: argparse.Namespace) -> int:
    from tempfile import TemporaryDirectory

    from bese.experiments.doctor import examine, write_stand_in_data
    from bese.hardware import keep_freed_memory
    from bese.training.world import join_world

    with TemporaryDirectory() as scratch:
        job = _job(args, args.data or Path(scratch))
        if _is_launcher(args):
            return _launch(args)
        if args.data is None:
            write_stand_in_data(Path(scratch), max(2 * job.conf.train.batch_size, job.conf.clusters.count))
        keep_freed_memory()
        with join_world(args.device) as world:
            for subject, finding in examine(job.trainer(world), args.steps, real_data=args.data is not None):
                if world.leads:
                    print(f"{subject:<16} {finding}", flush=True)
    return 0


def average(args: argparse.Namespace) -> None:
    from bese.training.checkpoints import Checkpoints

    Checkpoints(args.exp).averaged_model(args.last).save(args.out)
