"""bese report."""

import argparse

from bese.cli import kinds
from bese.cli.parsing import Commands, command
from bese.cli.paths import Output, source


def add_commands(commands: Commands) -> None:
    parser = command(
        commands,
        "report",
        report,
        "make tables and plots of one or more experiments (stage 7)",
        "Writes report.html, results.md, results.csv and PNG plots. Runs that differ only in their seeds are pooled.",
    )
    parser.add_argument("exp_dirs", metavar="EXP_DIR", type=source, nargs="+", help="searched for results.json")
    parser.add_argument(
        "--out", metavar="DIR", type=Output(kinds.REPORT, may_be=("exp_dirs",)), required=True, help="folder to write"
    )
    parser.add_argument(
        "--paper", choices=("voxceleb1", "voxceleb2"), help="add the paper's figures for this training set"
    )
    parser.add_argument("--note", metavar="TEXT", default="", help="a caption for the top of the report")


def report(args: argparse.Namespace) -> None:
    from bese.report.build import write_report

    print(write_report(args.exp_dirs, args.out, args.paper, args.note))
