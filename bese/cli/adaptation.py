"""bese adapt and plda: fitting an encoder, or its embeddings, to new audio."""

import argparse
import logging

from bese.cli import kinds
from bese.cli.parsing import (
    Commands,
    add_audio_options,
    add_channel_option,
    add_device_option,
    add_model,
    command,
    finite_float,
    model_for_audio,
    model_of,
    positive_int,
    probability,
    reading_of,
)
from bese.cli.paths import Output, model_source, source
from bese.cli.scores import EMBEDDINGS_HELP
from bese.errors import BeseError
from bese.model_paths import looks_like_model
from bese.outputs import MODEL

log = logging.getLogger(__name__)


def add_commands(commands: Commands) -> None:
    details = "It reads no labels. Half an hour from tens of speakers is a good start."
    parser = command(commands, "adapt", adapt, "fit a model, ours or another toolkit's, to your own audio", details)
    add_model(parser)
    others = "more models to join with it; --family and the like are for MODEL alone"
    parser.add_argument("others", metavar="OTHER_MODEL", nargs="*", type=model_source, default=[], help=others)
    parser.lacks_model = lambda words: len(words) == 2 and not looks_like_model(words[0])
    parser.add_argument("data", metavar="DATA", type=source, help="a data dir, or a folder of audio")
    parser.add_argument(
        "out", metavar="OUT", type=Output(MODEL), help="a file such as adapted.pt, or a folder for final.pt"
    )
    rate = "the share of strangers that its threshold is to accept (default: %(default)s)"
    parser.add_argument("--false-accepts", metavar="RATE", type=probability, default=0.01, help=rate)
    parser.add_argument("--diarize", action="store_true", help="the recordings are conversations: part their speakers")
    _add_encoding_options(parser)

    group = commands.add_parser("plda", help="train or adapt a PLDA, in Kaldi's files")
    tools = group.add_subparsers(title="tools", metavar="TOOL", required=True)
    details = "Without --utt2spk it learns from clusters of the embeddings, or from crop pairs of the audio."
    parser = command(tools, "train", train_plda, "write mean.vec, transform.mat and plda", details)
    add_model(parser, for_audio_only=True)
    parser.add_argument("data", metavar="DATA", type=source, help=f"{EMBEDDINGS_HELP}; or audio, as for `bese adapt`")
    parser.add_argument("out", metavar="OUT_DIR", type=Output(kinds.PLDA, may_be=("data",)), help="folder to write")
    parser.add_argument("--utt2spk", metavar="FILE", type=source, help="the true speakers")
    parser.add_argument("--lda-dim", metavar="N", type=positive_int, help="reduce by LDA first (default: no LDA)")
    parser.add_argument(
        "--shrinkage", metavar="S", type=_share, help="0 is Kaldi's training (default: less with more speakers)"
    )
    _add_encoding_options(parser)

    parser = command(tools, "adapt", adapt_plda, "adapt a PLDA to unlabelled embeddings, as ivector-adapt-plda does")
    parser.add_argument("plda", metavar="PLDA_DIR", type=source, help="folder with plda, mean.vec and transform.mat")
    parser.add_argument("data", metavar="EMBEDDINGS", type=source, help=EMBEDDINGS_HELP)
    parser.add_argument("out", metavar="OUT_DIR", type=Output(kinds.PLDA, may_be=("data",)), help="folder to write")
    for name, default in (("within", 0.3), ("between", 0.7)):
        parser.add_argument(
            f"--{name}-covar-scale", metavar="S", type=_share, default=default, help="default: %(default)s, as in Kaldi"
        )


def _add_encoding_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hours", metavar="H", type=finite_float, default=4.0, help="most speech to use (default: 4)")
    add_channel_option(parser)
    add_device_option(parser)
    add_audio_options(parser)


def _share(text: str) -> float:
    if not 0 <= (value := finite_float(text)) <= 1:
        raise argparse.ArgumentTypeError(f"expected a number from 0 to 1, got {text!r}")
    return value


def adapt(args: argparse.Namespace) -> None:
    from bese.model.loading import open_model, save_model
    from bese.scoring.plda_chain import is_plda
    from bese.tasks import adapt as task

    if is_plda(args.model):
        raise BeseError(f"{args.model}: is a PLDA. Use `bese plda adapt`, with the same arguments.")
    settings = args.hours, reading_of(args), args.false_accepts, args.diarize
    model = model_of(args).joined_with([open_model(each).on(args.device) for each in args.others])
    adapted, summary = task.adapt(model, args.data, *settings)
    save_model(adapted, out := MODEL.place(args.out))
    print(summary.describe())
    print(f"Wrote {out}.")


def train_plda(args: argparse.Namespace) -> None:
    from bese.tasks import plda

    settings = args.utt2spk, args.lda_dim, args.shrinkage, args.hours, reading_of(args)
    plda.train_plda(model_for_audio(args, args.data), args.data, *settings).save(args.out)
    log.info(f"Wrote {args.out}")


def adapt_plda(args: argparse.Namespace) -> None:
    from bese.tasks import plda

    if args.plda.is_file() and args.out.resolve() == args.plda.parent.resolve():
        raise BeseError(f"{args.out}: holds the PLDA to adapt, which this would replace. Name another folder.")
    plda.adapt_plda(args.plda, args.data, args.within_covar_scale, args.between_covar_scale).save(args.out)
    log.info(f"Wrote {args.out}")
