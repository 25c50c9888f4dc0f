"""Notices, warnings and errors on standard error, clear of any progress bar."""

import logging
import sys


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname}: " if record.levelno >= logging.WARNING else ""
        write = sys.modules["tqdm"].tqdm.write if "tqdm" in sys.modules else print  # without it, no bar is showing
        write(prefix + record.getMessage(), file=sys.stderr)


def show_messages() -> logging.Logger:
    log = logging.getLogger("bese")
    log.handlers = [_Messages()]
    log.setLevel(logging.INFO)
    return log
