"""Whether a folder's earlier work is this run's."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.model_paths import FINAL
from bese.plugins import is_class_name
from bese.settings import differences, parse_settings
from bese.storage.model_file import ModelFile
from bese.training.conf import Conf

LENGTH_KEYS = ("train.epochs:", "train.steps:")


def table_fingerprint(numbers: np.ndarray) -> str:
    return hashlib.sha256(numbers.astype("<i8").tobytes()).hexdigest()[:16]


def finished_run(folder: Path, stage: str) -> dict[str, Any] | None:
    """How the folder's model was trained, if it has one."""
    if not (folder / FINAL).exists():
        return None
    stages = ModelFile.load(folder / FINAL).training
    if stage not in stages or (stage == "front" and "back" in stages):
        raise BeseError(f"{folder}: holds a model of the other training stage. Choose another folder.")
    return dict(stages[stage])


def refuse_if_changed(folder: Path, before: dict[str, Any], conf: Conf, inputs: dict[str, Any], epoch: int) -> None:
    """``before`` has the earlier conf and inputs; ``epoch`` is in steps. Longer runs and ``run`` settings pass."""
    for section in ("objective", "encoder"):  # a class that only the stored run names may not be imported
        stored, asked = (each.get(section, {}).get("type") for each in (before["conf"], conf.plain()))
        if stored != asked and is_class_name(stored):
            _refuse(folder, [f"{section}.type: {stored} -> {asked}"])
    # Parsed again, so that keys added since it was stored take their defaults.
    old_conf = parse_settings(type(conf), before["conf"], folder)
    shorter = conf.train.total_steps(epoch) < old_conf.train.total_steps(epoch)
    old_inputs = {**before["inputs"], "fbank": parse_settings(FbankOptions, before["inputs"]["fbank"], folder).plain()}
    changes = differences({**old_conf.plain(), "run": None}, {**conf.plain(), "run": None})
    changes = [change for change in changes if shorter or not change.startswith(LENGTH_KEYS)]
    changes += differences({"labels": inputs["labels"], **old_inputs}, inputs)  # not every stored run has them
    if changes:
        _refuse(folder, changes)


def _refuse(folder: Path, changes: list[str]) -> None:
    listed = "".join(f"\n  {change}" for change in changes)
    raise BeseError(
        f"{folder}: holds a run with other settings or data (stored -> asked for):{listed}\n"
        "Undo the change to resume, give the conf a new name to train beside it, or delete the folder."
    )
