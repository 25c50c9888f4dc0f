"""bese diarize and search, and the RTTM form of bese metrics: who spoke when."""

import argparse
import json
import logging
from pathlib import Path

from bese import starter
from bese.cli.parsing import (
    Commands,
    Parser,
    add_audio_options,
    add_device_option,
    add_json_option,
    add_model,
    command,
    finite_float,
    model_of,
    positive_int,
    probability,
    reading_of,
)
from bese.cli.paths import Output, source
from bese.diarization.kinds import ARCHIVE, DATA_DIR, TIMELINE, TURNS
from bese.errors import BeseError

log = logging.getLogger(__name__)
AUDIO_HELP = "an audio file, a folder of audio, or a data dir, whose `segments` are taken as the speech"
PICTURES = (".png", ".svg", ".pdf")


def add_commands(commands: Commands) -> None:
    details = "It needs no count of speakers. Within one channel, overlapping speech goes to one speaker."
    parser = command(commands, "diarize", diarize, "tell who spoke when", details)
    add_model(parser)
    parser.add_argument("audio", metavar="AUDIO", type=source, help=AUDIO_HELP)
    parser.add_argument(
        "out", metavar="OUT", type=Output(TURNS, stdout=True), help="RTTM file to write, or - for standard output"
    )
    parser.add_argument("--speakers", metavar="N", type=positive_int, help="in each recording, if it is known")
    parser.add_argument("--min-speakers", metavar="N", type=positive_int, help="the fewest in each recording")
    parser.add_argument("--max-speakers", metavar="N", type=positive_int, help="the most in each recording")
    parser.add_argument("--gallery", metavar="FILE", type=source, help="name its people; MODEL defaults to its model")
    parser.add_argument("--link", action="store_true", help="give a voice one label in all the recordings")
    parser.add_argument("--json", action="store_true", help="write JSON, as for an OUT that ends in .json")
    parser.add_argument("--data-dir", metavar="DIR", type=Output(DATA_DIR), help="also write the turns as a data dir")
    parser.add_argument("--plot", metavar="FILE", type=Output(TIMELINE), help="also draw them: .png, .svg or .pdf")
    _add_listening_options(parser)

    details = "Prints `NAME RECORDING SCORE START-END...`, best first, with times in seconds."
    parser = command(commands, "search", search, "find where enrolled people speak", details)
    parser.add_argument("gallery", metavar="GALLERY", type=source, help="from `bese enrol`")
    parser.add_argument("audio", metavar="AUDIO", type=source, help=AUDIO_HELP)
    decision = parser.add_mutually_exclusive_group()
    rate = "the share of strangers' voices that may be listed (default: the gallery's)"
    decision.add_argument("--false-accepts", metavar="RATE", type=probability, help=rate)
    decision.add_argument("--threshold", metavar="SCORE", type=finite_float, help="the least score that is listed")
    index = "keeps the embeddings for the next search (default: ~/.cache/bese/search.db)"
    parser.add_argument("--index", metavar="FILE", type=Output(ARCHIVE), help=index)
    add_json_option(parser)
    _add_listening_options(parser)


def _add_listening_options(parser: Parser) -> None:
    summary = "hear only this one, from 1 (default: each by itself if it has its own speaker, else their mean)"
    parser.add_argument("--channel", metavar="N", type=positive_int, help=summary)
    add_device_option(parser)
    add_audio_options(parser)


def add_rttm_options(parser: argparse.ArgumentParser) -> None:
    """For `bese metrics`."""
    parser.add_argument("--uem", metavar="FILE", type=source, help="with RTTM: the regions to score (default: all)")
    summary = "with RTTM: forgiven on each side of a boundary (default: 0.25)"
    parser.add_argument("--collar", metavar="SECONDS", type=finite_float, help=summary)


def diarize(args: argparse.Namespace) -> None:
    from bese.diarization.data_dir import write_turns
    from bese.diarization.result import output_lines
    from bese.formats.streams import write_output
    from bese.tasks.conversations import conversations_in
    from bese.tasks.diarize import Count
    from bese.tasks.gallery import Gallery
    from bese.tasks.naming import diarize_and_name

    count = Count.of(args.speakers, args.min_speakers, args.max_speakers)
    if args.plot and args.plot.suffix.lower() not in PICTURES:
        raise BeseError(f"{args.plot}: does not say what kind of picture to draw. End it in {', '.join(PICTURES)}.")
    named = model_of(args) if args.gallery and args.model != starter.FILE else None
    gallery = Gallery(args.gallery, named, args.device) if args.gallery else None
    model = model_of(args) if gallery is None else gallery.pipeline
    talks = conversations_in(args.audio, model.sample_rate, reading_of(args))
    results = diarize_and_name(model, talks, count, gallery, args.link, embed=False)
    write_output(args.out, output_lines(results, args.json or args.out.suffix.lower() == ".json"), stdout=True)
    if args.data_dir:
        write_turns(args.data_dir, results, {talk.id: str(talk.entry) for talk in talks}, args.link)
    if args.plot:
        from bese.report.timeline import draw_timeline

        draw_timeline(results, args.plot)
    labels = [name for result in results for name in result.talk_seconds]
    speakers = len(set(labels)) if args.link else len(labels)
    log.info(f"Speakers: {speakers}. Turns: {sum(len(each.turns) for each in results)}. Recordings: {len(results)}.")


def search(args: argparse.Namespace) -> None:
    from bese.formats.names import as_field
    from bese.formats.streams import write_output
    from bese.tasks import search as task
    from bese.tasks.gallery import Gallery

    gallery = Gallery(args.gallery, device=args.device)
    hits = task.search(gallery, args.audio, args.index, args.false_accepts, args.threshold, reading_of(args))
    lines = [
        " ".join([as_field(name), recording, f"{score:.4f}", *(f"{start:.2f}-{end:.2f}" for start, end in times)])
        for name, recording, score, times in hits
    ]
    as_json = json.dumps([hit._asdict() for hit in hits], indent=2, ensure_ascii=False)
    write_output("-", [as_json] if args.json else lines, stdout=True)
    if not hits:
        log.info("Nobody was found. A higher --false-accepts lists weaker matches too.")


def has_rttm(args: argparse.Namespace) -> bool:
    from bese.formats.rttm import is_rttm

    given: list[Path] = [path for path in (args.scores, args.trials) if path is not None]
    return args.uem is not None or args.collar is not None or any(map(is_rttm, given))


def rttm_metrics(args: argparse.Namespace) -> None:
    from bese.diarization.error_rate import describe, score_files

    if args.trials is None:
        raise BeseError("A DER takes two RTTM files: bese metrics OUTPUT REFERENCE.")
    if args.p_target or args.utt2spk or args.spk2utt:
        raise BeseError("--p-target, --utt2spk and --spk2utt are for scores of trials, not RTTM. Leave them out.")
    result = score_files(args.scores, args.trials, args.uem, args.collar)
    print(json.dumps(result, indent=2) if args.json else describe(result))
