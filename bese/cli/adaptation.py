"""bese adapt and plda: fitting an encoder, or its embeddings, to new audio."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from bese.cli.models import MODEL_HELP, STARTER_HELP
from bese.cli.parsing import (
    Commands,
    add_audio_options,
    add_device_option,
    add_family_options,
    command,
    finite_float,
    positive_int,
)
from bese.cli.scores import EMBEDDINGS_HELP
from bese.cli.sharded import read_policy
from bese.errors import BeseError

if TYPE_CHECKING:
    import numpy as np

log = logging.getLogger(__name__)


def _begins_with_data(words: list[str]) -> bool:
    """A model and its audio with OUT forgotten must not pass for audio and OUT."""
    return len(words) == 2 and Path(words[0]).is_dir() and not (Path(words[0]) / "final.pt").exists()


def add_commands(commands: Commands) -> None:
    details = f"It reads no labels. Half an hour from tens of speakers is a good start. {STARTER_HELP}"
    parser = command(commands, "adapt", adapt, "fit a model, ours or another toolkit's, to your own audio", details)
    parser.lacks_model = _begins_with_data
    parser.add_argument("model", metavar="MODEL", type=Path, help=MODEL_HELP)
    parser.add_argument("data", metavar="DATA", type=Path, help="a data dir, or a folder of audio")
    parser.add_argument("out", metavar="OUT", type=Path, help="a file such as adapted.pt, or a folder for final.pt")
    _add_encoding_options(parser)

    group = commands.add_parser("plda", help="train or adapt a PLDA, in Kaldi's files")
    tools = group.add_subparsers(title="tools", metavar="TOOL", required=True)
    details = "Without --utt2spk it learns from clusters of the embeddings, or from crop pairs of the audio."
    parser = command(tools, "train", train_plda, "write mean.vec, transform.mat and plda", details)
    parser.add_argument("model", metavar="MODEL", type=Path, nargs="?", help="needed for audio")
    parser.add_argument("data", metavar="DATA", type=Path, help=f"{EMBEDDINGS_HELP}; or audio, as for `bese adapt`")
    parser.add_argument("out", metavar="OUT_DIR", type=Path, help="folder to write")
    parser.add_argument("--utt2spk", metavar="FILE", type=Path, help="the true speakers")
    parser.add_argument("--lda-dim", metavar="N", type=positive_int, help="reduce by LDA first (default: no LDA)")
    parser.add_argument(
        "--shrinkage", metavar="S", type=_share, help="0 is Kaldi's training (default: less with more speakers)"
    )
    _add_encoding_options(parser)

    parser = command(tools, "adapt", adapt_plda, "adapt a PLDA to unlabelled embeddings, as ivector-adapt-plda does")
    parser.add_argument("plda", metavar="PLDA_DIR", type=Path, help="folder with plda, mean.vec and transform.mat")
    parser.add_argument("data", metavar="EMBEDDINGS", type=Path, help=EMBEDDINGS_HELP)
    parser.add_argument("out", metavar="OUT_DIR", type=Path, help="folder to write")
    for name, default in (("within", 0.3), ("between", 0.7)):
        parser.add_argument(
            f"--{name}-covar-scale", metavar="S", type=_share, default=default, help="default: %(default)s, as in Kaldi"
        )


def _add_encoding_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hours", metavar="H", type=finite_float, default=4.0, help="most speech to use (default: 4)")
    add_family_options(parser)
    add_device_option(parser)
    add_audio_options(parser)


def _share(text: str) -> float:
    if not 0 <= (value := finite_float(text)) <= 1:
        raise argparse.ArgumentTypeError(f"expected a number from 0 to 1, got {text!r}")
    return value


def adapt(args: argparse.Namespace) -> None:
    from bese.adaptation import adapt as adaptation
    from bese.adaptation.recordings import recordings_at
    from bese.hardware import choose_device
    from bese.scoring.plda_chain import is_plda
    from bese.storage.adapted_file import open_model
    from bese.storage.model_file import destination, model_path

    if is_plda(args.model):
        raise BeseError(f"{args.model}: is a PLDA. Use `bese plda adapt`, with the same arguments.")
    out = destination(args.out)
    if out.resolve() == model_path(args.model).resolve():
        raise BeseError(f"{args.out}: is the model itself. Name another file, such as adapted.pt.")
    model = open_model(args.model, args.family, args.sample_rate)
    recordings = recordings_at(args.data, model.network.fbank.sample_frequency, read_policy(args))
    out.parent.mkdir(parents=True, exist_ok=True)  # a bad path shows now, and not after the work
    adapted, summary = adaptation.adapt(model, recordings, args.hours, choose_device(args.device))
    adapted.save(out)
    print(summary.describe())
    print(f"Wrote {out}. For decisions, calibrate it with `bese calibrate`.")


def train_plda(args: argparse.Namespace) -> None:
    from bese.adaptation.embedding import embeddings_of
    from bese.cli.speakers import optional_model
    from bese.scoring.clusters import find_clusters
    from bese.scoring.embeddings import holds_embeddings
    from bese.scoring.plda_training import speakers_of, train_chain

    if args.model is not None and args.utt2spk is None and not holds_embeddings(args.data):
        (vectors, speakers), kind = _crops(args), "crops"
    else:
        with embeddings_of(args.data, optional_model(args), read_policy(args), args.device) as embeddings:
            vectors, kind = embeddings.means, "embeddings"
        speakers = speakers_of(embeddings.ids, args.utt2spk) if args.utt2spk else find_clusters(vectors).labels
    train_chain(vectors, speakers, args.lda_dim, args.shrinkage).save(args.out)
    groups = "speakers" if args.utt2spk else "clusters"
    log.info(f"{args.out}: trained on {len(vectors)} {kind} in {speakers.max() + 1} {groups}")


def _crops(args: argparse.Namespace) -> tuple["np.ndarray", "np.ndarray"]:
    from bese.adaptation.adapt import clustered_crops
    from bese.adaptation.recordings import recordings_at
    from bese.hardware import choose_device
    from bese.storage.adapted_file import open_model

    model = open_model(args.model, args.family, args.sample_rate)
    recordings = recordings_at(args.data, model.network.fbank.sample_frequency, read_policy(args))
    return clustered_crops(model, recordings, args.hours, choose_device(args.device))


def adapt_plda(args: argparse.Namespace) -> None:
    from bese.scoring.embeddings import Embeddings
    from bese.scoring.plda_chain import PldaChain

    chain, embeddings = PldaChain.load(args.plda), Embeddings(args.data)
    if args.out.resolve() == chain.path.parent.resolve():
        raise BeseError(f"{args.out}: holds the PLDA to adapt, which this would replace. Name another folder.")
    if len(embeddings.ids) < 5 * len(chain.plda.psi):
        log.warning(
            f"{embeddings.folder}: {len(embeddings.ids)} embeddings are few for {len(chain.plda.psi)} dimensions, "
            "so much of their excess variance is chance. Check on labelled trials that adapting helps."
        )
    chain.adapted(embeddings, args.within_covar_scale, args.between_covar_scale).save(args.out)
    log.info(f"{args.out}: adapted on {len(embeddings.ids)} embeddings")
