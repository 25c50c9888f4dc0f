"""Path arguments. Each is declared as read or as written, so that one guard stands before every command."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from bese.model_paths import model_path
from bese.outputs import Kind, check_output


def source(text: str) -> Path:
    """A file or folder that is read, or that the command exists to change in place."""
    return Path(text)


def model_source(text: str) -> Path:
    return Path(text)


@dataclass(frozen=True)
class Output:
    kind: Kind
    stdout: bool = False  # whether `-` stands for standard output
    may_be: tuple[str, ...] = ()  # the arguments, by their dest, that it updates when it names the same place
    in_place: Kind | None = None  # the kind to check for then, if the command keeps what it finds there

    def __call__(self, text: str) -> Path:
        return Path(text)


def guard_outputs(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    given = [(action, path) for action in parser._actions for path in _paths(action, getattr(args, action.dest, None))]
    for action, path in given:
        if isinstance(output := action.type, Output) and not (output.stdout and str(path) == "-"):
            others = [each for other, each in given if other is not action and other.dest not in output.may_be]
            updated = any(other.dest in output.may_be and each.resolve() == path.resolve() for other, each in given)
            check_output(path, (updated and output.in_place) or output.kind, others, args.force)


def _paths(action: argparse.Action, value: object) -> Iterator[Path]:
    if isinstance(value, list):
        yield from (path for each in value for path in _paths(action, each))
    elif isinstance(value, Path) and action.type is model_source:
        yield model_path(value)
    elif isinstance(value, Path) and (value is not action.default or isinstance(action.type, Output)):
        yield value
        if not isinstance(action.type, Output) and ":" in str(value):  # as in scp:FILE
            yield Path(str(value).partition(":")[2])
