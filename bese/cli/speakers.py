"""bese identify and cluster: who speaks in each of many recordings."""

import argparse
import json
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from bese.cli import gallery
from bese.cli.parsing import (
    Commands,
    Parser,
    add_audio_options,
    add_channel_option,
    add_device_option,
    add_json_option,
    add_model,
    command,
    finite_float,
    model_for_audio,
    positive_int,
    probability,
    reading_of,
)
from bese.cli.paths import Output, source
from bese.errors import BeseError
from bese.outputs import Kind, first_lines, text_file

if TYPE_CHECKING:
    from bese.model.pipeline import Pipeline

log = logging.getLogger(__name__)
AUDIO_HELP = "a data dir, a folder of audio, or embeddings"
_ANSWERS = text_file(
    "", lambda row: row[1:] == ["unknown"] or (len(row) > 3 and bool(re.fullmatch(r"-?\d+\.\d{4}", row[-1])))
)
_CLUSTERS = text_file("", lambda row: len(row) == 2 and bool(re.fullmatch(r"spk\d+", row[1])))
ANSWERS = Kind("a list of answers", lambda path: _is_json_list(path, "candidates") or _ANSWERS.is_earlier_output(path))
# A file called utt2spk is not replaced, but kept under another name.
CLUSTERS = Kind(
    "a list of clusters",
    lambda path: path.name == "utt2spk" or _is_json_list(path, "speaker") or _CLUSTERS.is_earlier_output(path),
)


def add_commands(commands: Commands) -> None:
    gallery.add_commands(commands)
    details = "Prints `RECORDING ANSWER SPEAKER SCORE`, where ANSWER is that speaker or `unknown`."
    parser = command(commands, "identify", identify, "name the enrolled speaker of each recording", details)
    _add_model(parser)
    enrolled = "a gallery, a folder with a subfolder for each speaker, a data dir with utt2spk, or embeddings"
    parser.add_argument("enrolled", metavar="ENROLLED", type=source, help=enrolled)
    parser.add_argument("data", metavar="RECORDINGS", type=source, help=f"an audio file, {AUDIO_HELP}")
    gallery.add_model_option(
        parser, "model_option", "the same as MODEL; a gallery needs it only if its model has moved"
    )
    parser.add_argument("--top", metavar="N", type=positive_int, default=1, help="speakers to list (default: 1)")
    stop = parser.add_mutually_exclusive_group()
    stop.add_argument("--threshold", metavar="SCORE", type=finite_float, help="the least score that names a speaker")
    rate = "the share of strangers who may be named (default: the model's, or 0.01)"
    stop.add_argument("--false-accepts", metavar="RATE", type=probability, help=rate)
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
    cosine = "about the data's centre; a higher one makes more clusters"
    stop.add_argument("--threshold", metavar="COSINE", type=finite_float, help=cosine)
    rate = "the share of pairs of strangers to aim at joining; a lower one makes more clusters (default: the model's)"
    stop.add_argument("--false-accepts", metavar="RATE", type=probability, help=rate)


def _add_model(parser: Parser) -> None:
    add_model(parser, for_audio_only=True)
    add_channel_option(parser)
    add_device_option(parser)
    add_audio_options(parser)
    add_json_option(parser)


def identify(args: argparse.Namespace) -> None:
    from bese.formats.streams import write_output
    from bese.storage.gallery_file import is_gallery
    from bese.tasks import identify as task

    if args.model is not None and is_gallery(args.model):
        raise BeseError("`bese identify GALLERY RECORDINGS` takes one file, folder or data dir. Name their folder.")
    if args.model is not None and args.model_option is not None:
        args.parser.error("give MODEL or --model, not both")
    args.model = args.model or args.model_option
    model: Pipeline | None
    if is_gallery(args.enrolled):
        people = gallery.gallery_of(args, args.enrolled)
        enrolled, model = people.embeddings(), people.pipeline
    elif not args.enrolled.exists() and ":" not in str(args.enrolled) and str(args.enrolled) != "-":
        raise BeseError(f"{args.enrolled}: no such gallery or folder. Check the path, or make it with `bese enrol`.")
    else:
        enrolled, model = args.enrolled, model_for_audio(args, args.enrolled, args.data)
    deciding = args.top, args.threshold, args.false_accepts, args.plda
    found = task.identify(model, enrolled, args.data, *deciding, reading_of(args))
    lines = _json_list(map(vars, found)) if args.json else (match.line() for match in found)
    write_output(args.out, lines, stdout=True)


def cluster(args: argparse.Namespace) -> None:
    from bese.formats.streams import is_dash, write_output
    from bese.tasks import cluster as task
    from bese.tasks.screening import counted

    model = model_for_audio(args, args.data)
    found = task.cluster(model, args.data, args.speakers, args.threshold, args.false_accepts, reading_of(args))
    if args.out.name == "utt2spk" and args.out.is_file() and not is_dash(args.out):
        kept = next(path for n in range(1, 10**6) if not (path := args.out.with_name(f"utt2spk.old{n}")).exists())
        args.out.rename(kept)
        log.info(f"The earlier {args.out} is now {kept}. `bese data fix` brings spk2utt up to date.")
    speakers, ids = found.utt2spk, sorted(found.ids)
    rows = (
        {"id": key, "speaker": speakers.get(key), "problem": found.problems.get(key), "caution": found.caution}
        for key in ids
    )
    lines = _json_list(rows) if args.json else (f"{key} {speakers[key]}" for key in ids if key in speakers)
    write_output(args.out, lines, stdout=True)
    cut = "" if args.speakers or found.threshold is None else f", at a threshold of {found.threshold:.3f}"
    log.info(f"Found {counted(found.count, 'speaker')} in {counted(len(speakers), 'recording')}{cut}")


def _json_list(rows: Iterable[Mapping[str, object]]) -> Iterator[str]:
    """One object to a line, so that a million need not be held."""
    for number, row in enumerate(rows):
        yield ("," if number else "[") + json.dumps(row, ensure_ascii=False)
    yield "]"


def _is_json_list(path: Path, key: str) -> bool:
    first = next(iter(first_lines(path)), "")
    return first.startswith('[{"id": ') and {key, "problem", "caution"} <= json.loads(first[1:]).keys()
