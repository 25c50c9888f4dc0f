"""bese info and export."""

import argparse
import json
import logging
from pathlib import Path

from bese.cli import kinds
from bese.cli.parsing import Commands, add_json_option, add_model, command, model_of
from bese.cli.paths import Output
from bese.model_paths import existing_model, is_onnx

log = logging.getLogger(__name__)


def add_commands(commands: Commands) -> None:
    parser = command(commands, "info", info, "describe a model: its features, networks, training and calibration")
    add_model(parser)
    add_json_option(parser)
    parser.add_argument("--path", action="store_true", help="print only where its file is")

    parser = command(commands, "export", export, "write one ONNX file from waveform to mean and variance")
    add_model(parser)
    parser.add_argument("out", metavar="ONNX_FILE", type=Output(kinds.EXPORT), help="file to write")
    parser.lacks_model = lambda words: len(words) == 1 and is_onnx(Path(words[0]))


def info(args: argparse.Namespace) -> None:
    if args.path:
        print(existing_model(args.model))
        return
    import yaml

    from bese.model.loading import model_facts

    facts = model_facts(model_of(args))
    print(json.dumps(facts) if args.json else yaml.safe_dump(facts, sort_keys=False, default_flow_style=None).rstrip())


def export(args: argparse.Namespace) -> None:
    from bese.export.whole import export_onnx

    export_onnx(model_of(args), args.out)
    log.info(f"Wrote {args.out}")
