"""bese info, models and export."""

import argparse
import json
import logging
from pathlib import Path

from bese import starter
from bese.cli import kinds
from bese.cli.parsing import Commands, add_json_option, add_model, command, model_of
from bese.cli.paths import Output
from bese.model_paths import existing_model, is_onnx
from bese.model_paths.names import PUBLISHED, is_hub_name

log = logging.getLogger(__name__)


def add_commands(commands: Commands) -> None:
    parser = command(commands, "info", info, "describe a model: its features, networks, training and calibration")
    add_model(parser)
    add_json_option(parser)
    parser.add_argument("--path", action="store_true", help="print only where its file is, after fetching it")

    details = "MODEL may also be hf://OWNER/REPO[/FILE][@REVISION], for any encoder on the Hugging Face hub."
    add_json_option(command(commands, "models", models, "list the models that have a short name", details))

    parser = command(commands, "export", export, "write a model as one ONNX file, which runs without torch")
    add_model(parser)
    parser.add_argument("out", metavar="ONNX_FILE", type=Output(kinds.EXPORT), help="file to write")
    parser.lacks_model = lambda words: len(words) == 1 and is_onnx(Path(words[0])) and not is_hub_name(Path(words[0]))


def info(args: argparse.Namespace) -> None:
    if args.path:
        print(existing_model(args.model))
        return
    import yaml

    from bese.model.loading import model_facts

    facts = model_facts(model_of(args))
    print(json.dumps(facts) if args.json else yaml.safe_dump(facts, sort_keys=False, default_flow_style=None).rstrip())


def models(args: argparse.Namespace) -> None:
    keys = "name", "trained_on", "licence", "tried", "source"
    rows = [(starter.NAME, "unlabelled speech", "Apache-2.0", True, "comes with BESE")]
    rows += [(name, each.trained_on, each.licence, each.tried, str(each.name)) for name, each in PUBLISHED.items()]
    if args.json:
        print(json.dumps([dict(zip(keys, row, strict=True)) for row in rows]))
        return
    table = [("NAME", "TRAINED ON", "LICENCE", "RUN BY US", "SOURCE")]
    table += [(name, data, licence, "yes" if tried else "no", source) for name, data, licence, tried, source in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        print("  ".join(map(str.ljust, line, widths)).rstrip())


def export(args: argparse.Namespace) -> None:
    from bese.export.whole import export_onnx

    export_onnx(model_of(args), args.out)
    log.info(f"Wrote {args.out}")
