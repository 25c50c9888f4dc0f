"""bese train-front, train-back and average."""

import argparse
import os
from pathlib import Path

from bese.cli.parsing import (
    Commands,
    add_device_option,
    add_distortion_options,
    add_fbank_option,
    command,
    positive_int,
)

RESUMES = "Writes EXP_DIR/final.pt. The same command resumes an interrupted run."


def add_commands(commands: Commands) -> None:
    parser = command(commands, "train-front", train, "train the encoder (stage 3)", RESUMES)
    parser.set_defaults(front=None)
    _add_training_options(parser)
    add_fbank_option(parser)
    parser.add_argument("--utt2spk", metavar="FILE", type=Path, help="read by the supervised objective only")

    parser = command(commands, "train-back", train, "train the variance estimator (stage 4)", RESUMES)
    parser.add_argument("front", metavar="FRONT_MODEL", type=Path, help="the final.pt of train-front")
    parser.set_defaults(utt2spk=None, fbank_conf=None)
    _add_training_options(parser)

    parser = command(commands, "average", average, "make a model from the last checkpoints of a run")
    parser.add_argument("exp", metavar="EXP_DIR", type=Path, help="the folder of a finished or running training")
    parser.add_argument("out", metavar="MODEL", type=Path, help="file to write")
    parser.add_argument("--last", metavar="N", type=positive_int, default=3, help="checkpoints (default: 3)")


def _add_training_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", type=Path, help="a data dir, or its pack from `bese pack`")
    parser.add_argument("exp", metavar="EXP_DIR", type=Path, help="folder for checkpoints, logs and the model")
    parser.add_argument("--conf", metavar="FILE", type=Path, help="YAML settings (default: the paper's)")
    parser.add_argument(
        "--set", metavar="KEY=VALUE", action="append", default=[], help="such as objective.lambda=5; repeat for more"
    )
    parser.add_argument("--valid-data", metavar="DIR", type=Path, help="data dir with trials, to log an EER on")
    add_distortion_options(parser)
    add_device_option(parser)
    parser.add_argument(
        "--ngpu", metavar="N", type=positive_int, default=1, help="ranks on this machine; on CPUs if there is no GPU"
    )
    parser.add_argument("--nnodes", metavar="N", type=positive_int, default=1, help="machines that train together")
    parser.add_argument("--node-rank", metavar="R", type=int, default=0, help="this machine's number, from 0")
    parser.add_argument("--master-addr", metavar="HOST", default="127.0.0.1", help="machine 0")
    parser.add_argument("--master-port", metavar="PORT", type=positive_int, default=29500, help="a free port there")


def train(args: argparse.Namespace) -> int:
    from bese.augment.corpus import Sources
    from bese.experiments.training import TrainingJob
    from bese.training.launch import launch_ranks, report_status

    sources = Sources(args.data, args.noise_data, args.rir_data, args.utt2spk, not args.no_pipes)
    job = TrainingJob(args.exp, sources, args.conf, args.set, args.front, args.fbank_conf, args.valid_data)
    if args.ngpu * args.nnodes > 1 and "WORLD_SIZE" not in os.environ:
        return launch_ranks(args.argv, args.ngpu, args.nnodes, args.node_rank, args.master_addr, args.master_port)
    return report_status(job.run(args.device))


def average(args: argparse.Namespace) -> None:
    from bese.training.checkpoints import Checkpoints

    Checkpoints(args.exp).averaged_model(args.last).save(args.out)
