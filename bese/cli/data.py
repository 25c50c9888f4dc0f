"""``bese data ...``, ``run-jobs`` and ``submit``: what Kaldi keeps in utils/."""

import argparse
from pathlib import Path

from bese.cli import kinds
from bese.cli.parsing import Commands, add_audio_options, add_pipe_option, command, positive_int
from bese.cli.paths import Output, source
from bese.errors import BeseError

# Whether a data dir may be its own source is for each tool to say.
OUTPUTS = {
    "dest_dir": Output(kinds.DATA_DIR, may_be=("src_dir", "src_dirs"), in_place=kinds.FOLDER),
    "trials": Output(kinds.TRIALS),
}
SUBSET_WAYS = {
    "first": "the first COUNT utterances",
    "last": "the last COUNT utterances",
    "shortest": "the COUNT shortest utterances",
    "per-spk": "COUNT utterances of each speaker",
    "speakers": "whole speakers, until there are COUNT utterances",
}


def _validate(args: argparse.Namespace) -> None:
    from bese.datadirs.validate import validate

    skipped = {"feats.scp": args.no_feats, "vad.scp": args.no_feats, "cmvn.scp": args.no_feats, "text": args.no_text}
    ignore = [name for name, skip in skipped.items() if skip]
    print(validate(args.data_dir, ignore=ignore, check_files=not args.no_wav))


def _fix(args: argparse.Namespace) -> None:
    from bese.datadirs.fix import fix

    fix(args.data_dir)


def _split(args: argparse.Namespace) -> None:
    from bese.datadirs.reshape import split

    split(args.data_dir, args.parts, args.per_utt, args.out)


def _subset(args: argparse.Namespace) -> None:
    from bese.datadirs.reshape import subset

    listing = args.utt_list or args.spk_list
    if (listing is None) == (args.count is None):
        raise BeseError("Give either a COUNT, or a list with --utt-list or --spk-list.")
    subset(args.src_dir, args.dest_dir, "spk-list" if args.spk_list else args.how, listing or args.count)


def _combine(args: argparse.Namespace) -> None:
    from bese.datadirs.reshape import combine

    combine(args.dest_dir, args.src_dirs, args.extra_files.split())


def _trials(args: argparse.Namespace) -> None:
    from bese.datadirs.datadir import DataDir
    from bese.trials.pairs import make_trials

    make_trials(DataDir(args.data_dir), args.trials, args.count, args.seed)


def _durations(args: argparse.Namespace) -> None:
    from bese.datadirs.durations import write_durations

    write_durations(args.data_dir, allow_pipes=not args.no_pipes)


def _import(args: argparse.Namespace) -> None:
    from bese.datadirs.importing import import_data_dir, import_joined

    options = {"labels": not args.no_labels, "skip_bad": args.skip_bad, "allow_pipes": not args.no_pipes}
    if args.extra_data:
        import_joined([args.src_dir, *args.extra_data], args.dest_dir, **options)
    else:
        import_data_dir(args.src_dir, args.dest_dir, **options)


def _overlap(args: argparse.Namespace) -> None:
    from bese.datadirs.datadir import DataDir
    from bese.trials.pairs import warn_of_overlap

    warn_of_overlap(DataDir(args.train_dir), DataDir(args.test_dir))


def _run_jobs(args: argparse.Namespace) -> int:
    from bese.jobs import runner

    if args.words[:1] in (["-h"], ["--help"]):
        print(f"usage: {runner.USAGE}\n\n{runner.HELP}")
        return 0
    return runner.run(runner.parse(args.words))


def _submit(args: argparse.Namespace) -> int:
    from bese.jobs import submit

    words, checkpoints = list(args.words), None
    if words and words[0].startswith("--checkpoints="):
        checkpoints = Path(words.pop(0).partition("=")[2])
    if len(words) < 3:
        print(f"usage: {submit.USAGE}\n\n{submit.HELP}")
        return 0 if words in (["-h"], ["--help"]) else 2
    return submit.submit(words[0].split(), words[1:], checkpoints)


def _paths(parser: argparse.ArgumentParser, *names: str) -> argparse.ArgumentParser:
    for name in names:
        parser.add_argument(name, type=OUTPUTS.get(name, source), metavar=name.upper())
    return parser


def _add_reshaping(tools: Commands) -> None:
    parser = command(tools, "split", _split, "split a data dir into DATA_DIR/splitN/1 to N, keeping speakers whole")
    _paths(parser, "data_dir").add_argument("parts", type=positive_int, metavar="N")
    parser.add_argument("--per-utt", action="store_true", help="ignore speakers, and write to splitNutt")
    parser.add_argument(
        "--out", type=Output(kinds.DATA_DIRS, may_be=("data_dir",)), metavar="DIR", help="write the parts here instead"
    )

    parser = command(tools, "subset", _subset, "copy part of a data dir", "By default, COUNT evenly spaced utterances.")
    _paths(parser, "src_dir").add_argument("count", type=positive_int, nargs="?", metavar="COUNT")
    ways = _paths(parser, "dest_dir").add_mutually_exclusive_group()
    for way, summary in SUBSET_WAYS.items():
        ways.add_argument(f"--{way}", dest="how", action="store_const", const=way, help=summary)
    ways.add_argument("--utt-list", type=source, metavar="FILE", help="the utterances in FILE's first column")
    ways.add_argument("--spk-list", type=source, metavar="FILE", help="the speakers in FILE's first column")
    parser.set_defaults(how="spread")

    parser = command(tools, "combine", _combine, "join data dirs", "Files that not all of them have are left out.")
    _paths(parser, "dest_dir").add_argument("src_dirs", type=source, nargs="+", metavar="SRC_DIR")
    parser.add_argument("--extra-files", metavar='"NAME..."', default="", help="other files to join, line by line")
    parser.add_argument("--skip-fix", help=argparse.SUPPRESS)  # Kaldi's; the result needs no fixing here


def add_commands(commands: Commands) -> None:
    group = commands.add_parser("data", help="check, repair and rearrange Kaldi data dirs")
    tools = group.add_subparsers(title="tools", metavar="TOOL", required=True)

    parser = _paths(command(tools, "validate", _validate, "report every problem of a data dir"), "data_dir")
    parser.add_argument("--no-wav", action="store_true", help="do not check that the files it names exist")
    parser.add_argument("--no-feats", action="store_true", help="ignore feats.scp, vad.scp and cmvn.scp beside audio")
    parser.add_argument("--no-text", action="store_true", help="ignore the transcripts")
    for flag in ("--no-spk-sort", "--non-print"):  # Kaldi's; they turn off checks that are not errors here
        parser.add_argument(flag, action="store_true", help=argparse.SUPPRESS)

    details = "The old files are kept in DATA_DIR/.backup."
    _paths(command(tools, "fix", _fix, "sort a data dir and drop what some files lack", details), "data_dir")
    _add_reshaping(tools)

    parser = _paths(command(tools, "trials", _trials, "draw a trial list from utt2spk"), "data_dir", "trials")
    parser.add_argument("--count", type=positive_int, default=10_000, help="at most this many (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0, help="another seed draws another list (default: %(default)s)")

    add_pipe_option(_paths(command(tools, "durations", _durations, "measure and write utt2dur"), "data_dir"))

    parser = command(tools, "import", _import, "make a clean working copy of a data dir", "SRC_DIR is only read.")
    parser.add_argument("--no-labels", action="store_true", help="do not read utt2spk: each utterance is a speaker")
    summary = "add this dir's utterances, with extra1- before their ids; may be repeated. DEST_DIR may then be SRC_DIR"
    parser.add_argument("--extra-data", type=source, action="append", metavar="DIR", help=summary)
    add_audio_options(_paths(parser, "src_dir", "dest_dir"))

    summary = "warn of test speakers or recordings that are in the training data"
    _paths(command(tools, "overlap", _overlap, summary), "train_dir", "test_dir")

    # No character marks an option here: a cluster's options and the job's own must all pass through.
    for name, run, summary in (
        ("run-jobs", _run_jobs, "run jobs locally, as Kaldi's run.pl"),
        ("submit", _submit, "run jobs through any Kaldi runner, and look after them"),
    ):
        parser = commands.add_parser(name, help=summary, prefix_chars="\0", add_help=False)
        parser.add_argument("words", nargs=argparse.REMAINDER)
        parser.set_defaults(run=run)
