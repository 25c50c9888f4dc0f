"""bese faces."""

import argparse

from bese.cli import kinds
from bese.cli.parsing import Commands, command, finite_float, positive_int
from bese.cli.paths import source
from bese.cli.sharded import add_job_options, run_sharded


def add_commands(commands: Commands) -> None:
    details = "Writes OUT_DIR/faces.scp, for the disent and cddl objectives. An interrupted run redoes what is missing."
    parser = command(commands, "faces", faces, "compute face features from face-track videos (stage 2)", details)
    parser.add_argument("data", metavar="DATA_DIR", type=source)
    parser.add_argument("out", metavar="OUT_DIR", type=kinds.FACES)
    summary = "holds videos named like the audio (default: DATA_DIR/video.scp, or else the files of wav.scp)"
    parser.add_argument("--videos", metavar="DIR", type=source, help=summary)
    parser.add_argument("--rate", metavar="HZ", type=finite_float, default=25.0, help="rows a second (default: 25)")
    parser.add_argument(
        "--model", metavar="FILE", type=source, help="an ONNX image model (default: small grey pictures)"
    )
    summary = "side of the grey pictures (default: 32), or of a model's input if it takes any (default: 112)"
    parser.add_argument("--size", metavar="PIXELS", type=positive_int, help=summary)
    for name, use in (("mean", "subtracted from the model's bytes"), ("std", "divides them then")):
        parser.add_argument(f"--pixel-{name}", metavar="X", type=finite_float, default=127.5, help=f"{use} (127.5)")
    parser.add_argument("--bgr", action="store_true", help="the model takes blue first, as from OpenCV")
    add_job_options(parser)


def faces(args: argparse.Namespace) -> None:
    from bese.datadirs.datadir import DataDir
    from bese.faces.extraction import FaceExtraction
    from bese.faces.image_model import ImageModel

    size = args.size or (32 if args.model is None else 112)
    model = None if args.model is None else ImageModel(args.model, size, args.pixel_mean, args.pixel_std, args.bgr)
    run_sharded(FaceExtraction.plan(DataDir(args.data), args.out, args.videos, args.rate, size, model), args)
