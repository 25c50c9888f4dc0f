"""What finished experiments left on disk."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from bese.errors import BeseError
from bese.files import check_format, read_json
from bese.formats.text import read_lines, read_text
from bese.scoring import curves

Record = dict[str, Any]
RESULT_KEYS = {"name", "method", "norm", "trials", "eer", "min_dcf", "p_target", "eer_threshold", "counts"}


@dataclass(frozen=True)
class Run:
    folder: Path
    stages: dict[str, Path]  # the folders of "front", "pseudo" and "back", where they were trained
    settings: Record  # flat: front.objective.lambda, back.seed, ...
    results: list[Record]  # each with its plots' points under "curves"
    uncertainty: Record

    def history(self, stage: str) -> list[Record]:
        path = self.stages[stage] / "history.jsonl"
        if not path.is_file():
            return []
        steps: dict[float, Record] = {}
        for _, line in read_lines(path):
            try:
                record = json.loads(line)
                steps.setdefault(float(record["step"]), {}).update(record)  # a resumed run repeats some steps
            except (ValueError, KeyError, TypeError):
                continue  # the line a killed run was writing
        return [steps[step] for step in sorted(steps)]


def find_runs(exp_dirs: Sequence[Path]) -> list[Run]:
    found: dict[Path, Path] = {}
    for exp_dir in exp_dirs:
        paths = sorted(exp_dir.rglob("results.json"))
        if not paths:
            raise BeseError(f"{exp_dir}: no results.json in or below it. Run stage 6 (`bese evaluate`) first.")
        for path in paths:
            found.setdefault(path.resolve(), Path(os.path.abspath(path.parent)))
    return [_read_run(folder) for folder in found.values()]


def _read_run(folder: Path) -> Run:
    trained = [each for each in (folder.parent, folder) if (each / "conf.yaml").is_file()]
    confs = [_read_conf(each / "conf.yaml") for each in trained]
    names = ["back"] if len(confs) == 1 and confs[0].get("objective.type") == "mls" else ["front", "back"]
    above = trained[0].parent if trained else folder
    if confs and confs[0].get("objective.type") == "aam" and (above / "conf.yaml").is_file():
        # The pseudo-label loop lies between a front end and its back end.
        trained, confs = [above, *trained], [_read_conf(above / "conf.yaml"), *confs]
        names = ["front", "pseudo", "back"]
    settings = {f"{name}.{key}": value for name, conf in zip(names, confs, strict=False) for key, value in conf.items()}

    results = read_json(folder / "results.json")
    if not isinstance(results, list) or not all(isinstance(row, dict) and row.keys() >= RESULT_KEYS for row in results):
        raise BeseError(f"{folder / 'results.json'}: not what `bese evaluate` writes. Run stage 6 again, or move it.")
    drawn = _read_optional(folder / "curves.json", curves.FORMAT, curves.VERSION).get("curves", [])
    points = {(each["name"], each["method"], each["norm"]): each for each in drawn}
    results = [row | {"curves": points.get((row["name"], row["method"], row["norm"]), {})} for row in results]
    uncertainty = _read_optional(folder / "uncertainty.json", "bese-uncertainty", 1)
    return Run(folder, dict(zip(names, trained, strict=False)), settings, results, uncertainty)


def _read_optional(path: Path, name: str, version: int) -> Record:
    if not path.is_file():
        return {}
    stored = read_json(path)
    check_format(path, stored, name, version)
    return stored


def _read_conf(path: Path) -> Record:
    try:
        conf = yaml.safe_load(read_text(path))
    except yaml.YAMLError:
        conf = None
    if not isinstance(conf, dict):
        raise BeseError(f"{path}: not the YAML mapping that training writes. Restore it, or delete it.")
    return _flatten(conf)


def _flatten(conf: Record, prefix: str = "") -> Record:
    flat = {}
    for key, value in conf.items():
        flat.update(_flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value})
    return flat
