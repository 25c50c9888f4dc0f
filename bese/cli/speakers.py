"""bese identify and cluster: who speaks in each of many recordings."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from bese.cli.parsing import (
    Commands,
    add_audio_options,
    add_device_option,
    add_family_options,
    command,
    finite_float,
    positive_int,
)
from bese.cli.sharded import read_policy
from bese.errors import BeseError

if TYPE_CHECKING:
    from bese.storage.adapted_file import StoredModel

log = logging.getLogger(__name__)
AUDIO_HELP = "a data dir, a folder of audio, or embeddings"


def add_commands(commands: Commands) -> None:
    details = "Prints `RECORDING ANSWER SPEAKER SCORE`, where ANSWER is that speaker or `unknown`."
    parser = command(commands, "identify", identify, "name the enrolled speaker of each recording", details)
    _add_model(parser)
    enrolled = "a data dir with utt2spk, a folder with a subfolder for each speaker, or embeddings"
    parser.add_argument("enrolled", metavar="ENROLLED", type=Path, help=enrolled)
    parser.add_argument("data", metavar="RECORDINGS", type=Path, help=f"an audio file, {AUDIO_HELP}")
    parser.add_argument("--top", metavar="N", type=positive_int, default=1, help="speakers to list (default: 1)")
    parser.add_argument("--threshold", metavar="SCORE", type=finite_float, help="the least score that names a speaker")
    parser.add_argument("--plda", metavar="DIR", type=Path, help="score with this PLDA")
    parser.add_argument("--out", metavar="FILE", type=Path, default=Path("-"), help="default: standard output")

    parser = command(commands, "cluster", cluster, "group recordings by speaker", "It needs no count of speakers.")
    _add_model(parser)
    parser.add_argument("data", metavar="RECORDINGS", type=Path, help=AUDIO_HELP)
    parser.add_argument("out", metavar="UTT2SPK", type=Path, help="file to write, or - for standard output")
    stop = parser.add_mutually_exclusive_group()
    stop.add_argument("--speakers", metavar="N", type=positive_int, help="their number, if it is known")
    stop.add_argument("--threshold", metavar="COSINE", type=finite_float, help="a higher one makes more clusters")


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="MODEL", type=Path, nargs="?", help="a model or .onnx file; embeddings need none"
    )
    add_family_options(parser)
    add_device_option(parser)
    add_audio_options(parser)


def optional_model(args: argparse.Namespace) -> "StoredModel | None":
    if args.model is None:
        return None
    from bese.storage.adapted_file import open_model

    return open_model(args.model, args.family, args.sample_rate)


def identify(args: argparse.Namespace) -> None:
    from bese.adaptation.embedding import embeddings_of
    from bese.formats.streams import write_output
    from bese.scoring import identification
    from bese.scoring.plda_chain import PldaChain
    from bese.scoring.scorer import Scorer

    scorer, how = (
        Scorer(plda=args.plda and PldaChain.load(args.plda)),
        (optional_model(args), read_policy(args), args.device),
    )
    with embeddings_of(args.enrolled, *how) as enrolled, embeddings_of(args.data, *how) as test:
        found = identification.identify(enrolled, test, scorer, args.top, args.threshold)
    write_output(args.out, found.lines(args.top), stdout=True)


def cluster(args: argparse.Namespace) -> None:
    from bese.adaptation.embedding import embeddings_of
    from bese.formats.streams import is_dash, write_output
    from bese.scoring.clusters import find_clusters, utt2spk_lines

    if args.out.is_dir():
        raise BeseError(f"{args.out}: is a folder. Name the file to write, such as {args.out / 'utt2spk'}.")
    with embeddings_of(args.data, optional_model(args), read_policy(args), args.device) as embeddings:
        ids, clusters = embeddings.ids, find_clusters(embeddings.means, args.threshold, args.speakers)
    if args.out.name == "utt2spk" and args.out.is_file() and not is_dash(args.out):
        kept = next(path for n in range(1, 10**6) if not (path := args.out.with_name(f"utt2spk.old{n}")).exists())
        args.out.rename(kept)
        log.info(f"The earlier {args.out} is now {kept}. `bese data fix` brings spk2utt up to date.")
    write_output(args.out, utt2spk_lines(ids, clusters), stdout=True)
    if not clusters.clear:
        log.warning(
            "The recordings fall into no distinct groups: most speakers have only one, or all are of one speaker. "
            "Only the most alike were joined. --threshold or --speakers overrides that."
        )
    cut = "" if args.speakers else f", at a threshold of {clusters.threshold:.3f}"
    log.info(f"Found {clusters.count} speakers in {len(ids)} recordings{cut}")
