"""Entry point. Command modules import their work inside the handlers, so that --help answers at once."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence

from bese import __version__
from bese.cli import adaptation, data, embeddings, faces, models, prepare, recipes, reports, scores, speakers, training
from bese.cli.messages import show_messages
from bese.cli.parsing import Parser
from bese.errors import BeseError
from bese.files import FULL_DISK, FULL_DISK_CURE

COMMAND_MODULES = (models, adaptation, speakers, recipes, prepare, data, embeddings, faces, training, scores, reports)


def build_parser() -> Parser:
    parser = Parser(prog="bese", description="Train and use speaker verification models without speaker labels.")
    parser.add_argument("--version", action="version", version=f"bese {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMAND_MODULES:
        module.add_commands(commands)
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
        return args.run(args) or 0
    except BeseError as error:
        log.error(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # else Python complains again at exit
    except OSError as error:
        cure = FULL_DISK_CURE if error.errno in FULL_DISK else "Check the path and its permissions."
        log.error(f"{error.filename or 'a file'}: {error.strerror or error}. {cure}")
    except KeyboardInterrupt:
        return 130
    return 1
