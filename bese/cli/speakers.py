"""bese identify and cluster: who speaks in each of many recordings."""

import argparse
import logging
import re
from dataclasses import replace
from pathlib import Path

from bese.cli.parsing import (
    Commands,
    Parser,
    add_audio_options,
    add_channel_option,
    add_device_option,
    add_model,
    command,
    finite_float,
    model_for_audio,
    positive_int,
    reading_of,
)
from bese.cli.paths import Output, source
from bese.outputs import text_file

log = logging.getLogger(__name__)
AUDIO_HELP = "a data dir, a folder of audio, or embeddings"
ANSWERS = text_file("a list of answers", lambda row: len(row) > 3 and bool(re.fullmatch(r"-?\d+\.\d{4}", row[-1])))
_CLUSTERS = text_file("a list of clusters", lambda row: len(row) == 2 and bool(re.fullmatch(r"spk\d+", row[1])))
# A file called utt2spk is not replaced, but kept under another name.
CLUSTERS = replace(
    _CLUSTERS, is_earlier_output=lambda path: path.name == "utt2spk" or _CLUSTERS.is_earlier_output(path)
)


def add_commands(commands: Commands) -> None:
    details = "Prints `RECORDING ANSWER SPEAKER SCORE`, where ANSWER is that speaker or `unknown`."
    parser = command(commands, "identify", identify, "name the enrolled speaker of each recording", details)
    _add_model(parser)
    enrolled = "a data dir with utt2spk, a folder with a subfolder for each speaker, or embeddings"
    parser.add_argument("enrolled", metavar="ENROLLED", type=source, help=enrolled)
    parser.add_argument("data", metavar="RECORDINGS", type=source, help=f"an audio file, {AUDIO_HELP}")
    parser.add_argument("--top", metavar="N", type=positive_int, default=1, help="speakers to list (default: 1)")
    parser.add_argument("--threshold", metavar="SCORE", type=finite_float, help="the least score that names a speaker")
    parser.add_argument("--plda", metavar="DIR", type=source, help="score with this PLDA")
    parser.add_argument(
        "--out", metavar="FILE", type=Output(ANSWERS, stdout=True), default=Path("-"), help="default: standard output"
    )

    parser = command(commands, "cluster", cluster, "group recordings by speaker", "It needs no count of speakers.")
    _add_model(parser)
    parser.add_argument("data", metavar="RECORDINGS", type=source, help=AUDIO_HELP)
    parser.add_argument(
        "out", metavar="UTT2SPK", type=Output(CLUSTERS, stdout=True), help="file to write, or - for standard output"
    )
    stop = parser.add_mutually_exclusive_group()
    stop.add_argument("--speakers", metavar="N", type=positive_int, help="their number, if it is known")
    stop.add_argument("--threshold", metavar="COSINE", type=finite_float, help="a higher one makes more clusters")


def _add_model(parser: Parser) -> None:
    add_model(parser, for_audio_only=True)
    add_channel_option(parser)
    add_device_option(parser)
    add_audio_options(parser)


def identify(args: argparse.Namespace) -> None:
    from bese.formats.streams import write_output
    from bese.tasks import identify as task

    model = model_for_audio(args, args.enrolled, args.data)
    found = task.identify(model, args.enrolled, args.data, args.top, args.threshold, args.plda, reading_of(args))
    write_output(args.out, found.lines(args.top), stdout=True)


def cluster(args: argparse.Namespace) -> None:
    from bese.formats.streams import is_dash, write_output
    from bese.scoring.clusters import utt2spk_lines
    from bese.tasks import cluster as task

    model = model_for_audio(args, args.data)
    ids, clusters = task.cluster(model, args.data, args.speakers, args.threshold, reading_of(args))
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
