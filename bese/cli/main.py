"""Entry point. Command modules import their work inside the handlers, so that --help answers at once."""

import argparse
import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence

from bese import __version__, plugins
from bese.cli import (
    adaptation,
    data,
    diarize,
    embeddings,
    faces,
    models,
    prepare,
    recipes,
    reports,
    scores,
    speakers,
    training,
    verify,
)
from bese.cli.messages import show_messages
from bese.cli.parsing import Parser
from bese.cli.paths import guard_outputs
from bese.errors import BeseError
from bese.files import FULL_DISK, FULL_DISK_CURE

COMMAND_MODULES = (
    *(verify, speakers, diarize, adaptation, models),
    *(recipes, training, scores, reports, prepare, data, embeddings, faces),
)
# What `bese --help` lists. The other commands are those that the recipes' steps call.
GROUPS = {
    "Use": "verify enrol identify gallery cluster diarize search adapt calibrate embed extract export info models",
    "Train": "run init sweep train-front train-back average doctor",
    "Evaluate": "score metrics compare evaluate plda report",
    "Data": "download prepare data degrade",
}


def build_parser() -> Parser:
    about = "Speaker verification, trained and adapted without speaker labels."
    parser = Parser(prog="bese", description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--version", action="version", version=f"bese {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True, help="`bese COMMAND --help` explains each")
    for module in COMMAND_MODULES:
        module.add_commands(commands)
    summaries = {each.dest: each.help for each in commands._choices_actions}
    commands._choices_actions.clear()  # argparse would list them in one column
    groups = {title: [name for name in names.split() if name in summaries] for title, names in GROUPS.items()}
    parser.summaries = {name: summaries[name] or "" for names in groups.values() for name in names}
    parser.epilog = "\n\n".join(
        "\n".join([f"{title}:", *(f"  {name:<13}{summaries[name]}" for name in names)])
        for title, names in groups.items()
    )
    return parser


def _collect_less_garbage() -> None:
    """Walking torch's many objects, as they are made and again at exit, takes a fifth of a short command's time."""
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours
        _collect_less_garbage()
    args = build_parser().parse_args(argv)
    args.argv = sys.argv[1:] if argv is None else list(argv)
    log = show_messages()
    if threading.current_thread() is threading.main_thread():
        # It asks for a checkpoint, and must not kill other work. Child scripts could not undo a SIG_IGN.
        signal.signal(signal.SIGUSR1, lambda *_: None)
    try:
        plugins.allow_imports(getattr(args, "imports", None))
        if "parser" in args:
            guard_outputs(args.parser, args)
        return args.run(args) or 0
    except BeseError as error:
        log.error(str(error))
    except ModuleNotFoundError as error:
        package = str(error.name).partition(".")[0]
        log.error(
            f"This needs the package {package}, which is not installed. `pip install .` in BESE's folder adds it."
        )
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # else Python complains again at exit
    except OSError as error:
        cure = FULL_DISK_CURE if error.errno in FULL_DISK else "Check the path and its permissions."
        log.error(f"{error.filename or 'a file'}: {error.strerror or error}. {cure}")
    except KeyboardInterrupt:
        return 130
    return 1
