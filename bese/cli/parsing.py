"""What the command modules share."""

import argparse
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from bese import starter
from bese.cli.paths import Output, model_source, source
from bese.model_paths import looks_like_model

if TYPE_CHECKING:
    from bese.model.pipeline import Pipeline
    from bese.tasks.sources import Reading

Commands: TypeAlias = "argparse._SubParsersAction[Any]"
Handler = Callable[[argparse.Namespace], int | None]


class Parser(argparse.ArgumentParser):
    """No abbreviated flags: a flag added later must not break a script that abbreviated another."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)
        # Given the positional arguments, whether the first, MODEL, was left out for the starter.
        self.lacks_model: Callable[[list[str]], bool] | None = None
        self.summaries: dict[str, str] = {}  # of the commands that its epilog lists

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        if isinstance(settings.get("type"), Output) and "--force" not in self._option_string_actions:
            super().add_argument("--force", action="store_true", help="replace a file that is not an earlier output")
        return super().add_argument(*names, **settings)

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
    parser.set_defaults(run=run, parser=parser)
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


def add_channel_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--channel", metavar="N", type=positive_int, help="of every file, from 1 (default: their mean)")


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_import_option(parser: argparse.ArgumentParser) -> None:
    summary = "the module of your own that holds the model's encoder; may be repeated"
    parser.add_argument("--import", dest="imports", metavar="MODULE", action="append", help=summary)


def add_model(parser: Parser, for_audio_only: bool = False) -> None:
    """MODEL, before the other positional arguments. ``for_audio_only`` leaves it None, as embeddings need no model."""
    summary = (
        "a model's file or folder, an .onnx encoder, hf://OWNER/REPO, or a name in `bese models` (default: starter)"
    )
    parser.add_argument(
        "model", metavar="MODEL", type=model_source, nargs="?" if for_audio_only else None, help=summary
    )
    add_family_options(parser)
    add_import_option(parser)
    if not for_audio_only:
        parser.lacks_model = lambda words: _lacks_model(parser, words)


def _lacks_model(parser: Parser, words: list[str]) -> bool:
    """A model with a later argument forgotten must not pass for the arguments that follow it."""
    if words and looks_like_model(words[0]):
        return False
    others = [action for action in parser._actions if not action.option_strings and action.dest != "model"]
    if all(action.nargs is None for action in others):
        return len(words) == len(others)
    from bese.corpora.recordings import AUDIO_SUFFIXES

    first = Path(words[0] if words else "")
    return first.is_file() or first.is_fifo() or (not first.is_dir() and first.suffix.lower() in AUDIO_SUFFIXES)


def model_of(args: argparse.Namespace, device: str | None = None) -> "Pipeline":
    from bese.model.loading import open_model

    model = open_model(args.model or starter.FILE, args.family, args.sample_rate, features=args.features)
    return model.on(device or getattr(args, "device", "cpu"))


def model_for_audio(args: argparse.Namespace, *given: Path) -> "Pipeline | None":
    """None if no model was named, and all that is ``given`` is embeddings."""
    from bese.tasks.sources import names_embeddings

    return None if args.model is None and all(map(names_embeddings, given)) else model_of(args)


def reading_of(args: argparse.Namespace, channel: int | None = None) -> "Reading":
    """The command line counts channels from 1, as sox and sph2pipe do."""
    from bese.clips.clips import ReadPolicy
    from bese.tasks.sources import Reading

    channel = channel or getattr(args, "channel", None)
    policy = ReadPolicy(not getattr(args, "no_pipes", False), getattr(args, "skip_bad", False))
    return Reading(None, None if channel is None else channel - 1, policy)


def add_family_options(parser: argparse.ArgumentParser) -> None:
    """For every command that takes another toolkit's encoder."""
    families = ("wespeaker", "3d-speaker", "nemo", "waveform")
    parser.add_argument("--family", type=str.lower, choices=families, help="of an .onnx model (default: recognised)")
    parser.add_argument(
        "--sample-rate", metavar="HZ", type=positive_int, help="of an .onnx model (default: its metadata, else 16000)"
    )
    summary = "any other setting of an .onnx model, such as window_ms=20 or output=NAME; may be repeated"
    parser.add_argument("--features", metavar="KEY=VALUE", action=_Settings, help=summary)


class _Settings(argparse.Action):
    def __call__(self, parser: Any, namespace: argparse.Namespace, text: Any, option: str | None = None) -> None:
        pairs = [each.partition("=") for each in text.split(",")]
        if not all(key and value for key, _, value in pairs):
            raise argparse.ArgumentError(self, f"expected KEY=VALUE, such as window_ms=20, got {text!r}")
        given = {key.strip(): value.strip() for key, _, value in pairs}
        setattr(namespace, self.dest, (getattr(namespace, self.dest) or {}) | given)


def add_fbank_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--fbank-conf", metavar="FILE", type=source, help="options in Kaldi's syntax (default: the paper's 40 bands)"
    )


def add_distortion_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--noise-data", metavar="DIR", type=source, help="data dir or pack (default: generated noise)")
    parser.add_argument("--rir-data", metavar="DIR", type=source, help="data dir or pack (default: simulated rooms)")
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
