"""bese run, init, sweep and find-conf."""

import argparse
import os
from pathlib import Path

from bese.cli import kinds
from bese.cli.parsing import Commands, command, positive_int
from bese.cli.paths import Output, source


def add_commands(commands: Commands) -> None:
    # No character marks an option here: all of them, --help too, are the recipe's.
    summary = "train and measure a model, from data dirs to a report"
    parser = commands.add_parser("run", help=summary, prefix_chars="\0", add_help=False)
    parser.add_argument("words", nargs=argparse.REMAINDER)
    parser.set_defaults(run=run)

    details = "It holds run.sh, cmd.sh, path.sh, conf/, steps/, utils/ and local/."
    parser = command(commands, "init", init, "write a recipe folder to edit", details)
    parser.add_argument("folder", metavar="DIR", type=Output(kinds.FOLDER), help="a new or empty folder")

    details = "The recipe is ./run.sh if there is one, else that of `bese run`."
    parser = command(commands, "sweep", sweep, "run a recipe over a grid of settings, then report", details)
    parser.add_argument("grid", metavar="GRID", help="such as 'front.objective.lambda=0,2 back.objective.gamma=0,1'")
    summary = "after --: options of the recipe, or another run.sh and its options"
    # With "*", argparse would find none as soon as it had read GRID.
    parser.add_argument("recipe", metavar="RECIPE", nargs="+", default=[], help=summary).required = False
    parser.add_argument("--exp", metavar="DIR", type=Output(kinds.FOLDER), help="the recipe's --exp")
    parser.add_argument("--front-conf", metavar="CONF", type=source, help="base of every front end")
    parser.add_argument("--back-conf", metavar="CONF", type=source, help="base of every back end, or none")
    parser.add_argument("--parallel", metavar="N", type=positive_int, help="runs at once (default: 1)")
    parser.add_argument("--ngpu", metavar="N", type=int, help="GPUs of each run (default: 1, if there are any)")
    parser.add_argument("--paper", metavar="NAME", choices=("", "voxceleb1", "voxceleb2"), help="for `bese report`")
    parser.add_argument("--note", metavar="TEXT", help="for `bese report`")
    parser.add_argument("--front-folder", default="{}", help=argparse.SUPPRESS)
    # How a VoxCeleb recipe passes on its --table.
    parser.add_argument("--table", type=positive_int, help=argparse.SUPPRESS)
    parser.add_argument("--conf-folder", type=source, default=Path("conf"), help=argparse.SUPPRESS)
    parser.add_argument("--faces", type=source, default=Path(), help=argparse.SUPPRESS)

    parser = command(commands, "find-conf", find_conf, "print the file that a conf's name or path stands for")
    parser.add_argument("conf", metavar="CONF", type=source, help="such as laptop")
    parser.add_argument("--folder", metavar="DIR", type=source, default=Path("conf"), help="of your own confs (conf)")
    # How a recipe has its confs checked, with CONF as the front end's. It gets the value of BESE_IMPORT in return.
    parser.add_argument("--check", choices=("classes", "all", "loop"), help=argparse.SUPPRESS)
    parser.add_argument("--pseudo", type=source, help=argparse.SUPPRESS)
    parser.add_argument("--back", type=source, help=argparse.SUPPRESS)
    parser.add_argument("--continued", action="store_true", help=argparse.SUPPRESS)


def run(args: argparse.Namespace) -> None:
    from bese.experiments.folders import run_recipe

    run_recipe(args.words)


def init(args: argparse.Namespace) -> None:
    from bese.experiments.folders import write_recipe

    write_recipe(args.folder)
    print(f"Wrote {args.folder}. In it, ./run.sh tries the toy corpus, and ./run.sh --help says how to give your data.")


def sweep(args: argparse.Namespace) -> None:
    """A recipe that is given --sweep prepares its data, then calls this with itself and all three settings."""
    from bese.experiments.folders import run_recipe, split_recipe

    script, options = split_recipe(args.recipe)
    if not (args.exp and args.front_conf and args.back_conf) or len(options) == len(args.recipe):
        names = ("exp", "front_conf", "back_conf", "parallel", "ngpu", "paper", "note")
        given = [f"--{name}={value}" for name in names if (value := getattr(args, name)) is not None]
        run_recipe([*options, *given, f"--sweep={args.grid}"], script)

    from bese.experiments.paper_tables import plan_table
    from bese.experiments.sweep import Sweep
    from bese.report.build import write_report

    grid = Sweep(args.grid, args.front_conf, args.back_conf, args.exp, args.recipe, args.front_folder)
    if args.table:
        grid.recipe = [*args.recipe, "--table=0"]
        plan_table(grid, args.paper, args.table, args.grid, args.conf_folder, args.back_conf, args.faces.is_file())
    folders = grid.run(args.parallel or 1, args.ngpu or 1)
    out = args.exp / (f"table{args.table}" if args.table else "sweep") / "report"
    print(write_report(folders, out, args.paper or None, args.note or ""))


def find_conf(args: argparse.Namespace) -> None:
    from bese import conf_files, plugins
    from bese.experiments.conf_check import check_confs, require_loop

    if args.check is None:
        print(conf_files.find_conf(args.conf, args.folder))
    elif args.check == "loop":
        require_loop(args.conf)
    else:
        check_confs(args.conf, args.pseudo, args.back, args.folder.parent, args.check == "all", args.continued)
        print(os.pathsep.join(plugins.allowed_imports().values()))
