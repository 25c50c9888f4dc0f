"""What the command modules share."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from bese import starter

Commands: TypeAlias = "argparse._SubParsersAction[Any]"
Handler = Callable[[argparse.Namespace], int | None]


class Parser(argparse.ArgumentParser):
    """No abbreviated flags: a flag added later must not break a script that abbreviated another."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)
        # Given the positional arguments, whether the first, MODEL, was left out for the starter.
        self.lacks_model: Callable[[list[str]], bool] | None = None

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """argparse cannot tell an optional first argument from the list that follows it."""
        if self.lacks_model is not None and self.lacks_model(self._positionals_in(args)):
            args = [str(starter.FILE), *args]
        return super().parse_known_args(args, namespace)

    def _positionals_in(self, args: Sequence[str]) -> list[str]:
        found: list[str] = []
        words = iter(args)
        for word in words:
            if word == "--":
                found.extend(words)
            elif word in self._option_string_actions:
                if self._option_string_actions[word].nargs != 0:
                    next(words, None)
            elif not word.startswith("--"):
                found.append(word)
        return found


def command(commands: Commands, name: str, run: Handler, summary: str, details: str = "") -> Parser:
    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}. {details}")
    parser.set_defaults(run=run)
    return parser


def positive_int(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, got {text!r}")
    return int(text)


def add_audio_options(parser: argparse.ArgumentParser) -> None:
    """For every command that reads the audio of a whole data dir."""
    parser.add_argument(
        "--skip-bad", action="store_true", help="leave out and list unreadable recordings instead of stopping"
    )
    add_pipe_option(parser)


def add_pipe_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-pipes", action="store_true", help="refuse wav.scp entries that need a shell")


def add_device_option(parser: argparse.ArgumentParser, default: str = "auto") -> None:
    parser.add_argument("--device", default=default, help=f"auto, cpu, cuda or cuda:N (default: {default})")


def add_family_options(parser: argparse.ArgumentParser) -> None:
    """For every command that takes another toolkit's encoder."""
    families = ("wespeaker", "3d-speaker", "nemo", "waveform")
    parser.add_argument("--family", type=str.lower, choices=families, help="of an .onnx model (default: recognised)")
    parser.add_argument(
        "--sample-rate", metavar="HZ", type=positive_int, help="of an .onnx model (default: its metadata, else 16000)"
    )


def add_fbank_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fbank-conf", metavar="FILE", type=Path, help="options in Kaldi's syntax (default: the paper's 40 bands)"
    )


def add_distortion_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--noise-data", metavar="DIR", type=Path, help="data dir or pack (default: generated noise)")
    parser.add_argument("--rir-data", metavar="DIR", type=Path, help="data dir or pack (default: simulated rooms)")
    add_pipe_option(parser)


def finite_float(text: str) -> float:
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number, got {text!r}")


def probability(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"expected a number between 0 and 1, such as 0.05, got {text!r}")
