"""`-` for standard input and output, in the commands that offer it."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

from bese.errors import BeseError
from bese.files import write_lines

STANDARD_INPUT = Path("standard input")


def is_dash(path: Path | str) -> bool:
    return os.fspath(path) == "-"


def name_of(path: Path | str, stdin: bool) -> Path:
    """What messages call it."""
    return STANDARD_INPUT if stdin and is_dash(path) else Path(path)


def standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.isatty():
        raise BeseError("`-` stands for standard input, but nothing is piped to it. Pipe the data in, or name a file.")
    return sys.stdin.buffer.read()


def write_output(path: Path | str, lines: Iterable[str], stdout: bool) -> None:
    if not (stdout and is_dash(path)):
        return write_lines(Path(path), lines)
    sys.stdout.flush()
    sys.stdout.buffer.writelines(f"{line}\n".encode() for line in lines)  # UTF-8 in any locale, as in a file
    sys.stdout.buffer.flush()
