"""bese sweep."""

import argparse
from pathlib import Path

from bese.cli.parsing import Commands, command, positive_int


def add_commands(commands: Commands) -> None:
    details = "`run.sh --sweep GRID` calls this with its own settings."
    parser = command(commands, "sweep", sweep, "run a recipe over a grid of settings, then report", details)
    parser.add_argument("grid", metavar="GRID", help="such as 'front.objective.lambda=0,2 back.objective.gamma=0,1'")
    parser.add_argument("recipe", metavar="RUN_SH", nargs="+", help="after --: run.sh and its options")
    parser.add_argument("--exp", metavar="DIR", type=Path, required=True, help="the recipe's --exp")
    parser.add_argument("--front-conf", metavar="FILE", type=Path, required=True, help="base of every front end")
    parser.add_argument("--back-conf", metavar="FILE", type=Path, required=True, help="base of every back end, or none")
    parser.add_argument("--parallel", metavar="N", type=positive_int, default=1, help="runs at once (default: 1)")
    parser.add_argument(
        "--paper", metavar="NAME", choices=("", "voxceleb1", "voxceleb2"), default="", help="passed to `bese report`"
    )
    parser.add_argument("--note", metavar="TEXT", default="", help="passed to `bese report`")

    parser = command(commands, "find-conf", find_conf, "print the file that a conf's name or path stands for")
    parser.add_argument("conf", metavar="CONF", type=Path, help="such as laptop")
    parser.add_argument("--folder", metavar="DIR", type=Path, default=Path("conf"), help="of your own confs (conf)")


def find_conf(args: argparse.Namespace) -> None:
    from bese import conf_files

    print(conf_files.find_conf(args.conf, args.folder))


def sweep(args: argparse.Namespace) -> None:
    from bese.experiments.sweep import Sweep
    from bese.report.build import write_report

    folders = Sweep(args.grid, args.front_conf, args.back_conf, args.exp, args.recipe).run(args.parallel)
    print(write_report(folders, args.exp / "sweep" / "report", args.paper or None, args.note))
