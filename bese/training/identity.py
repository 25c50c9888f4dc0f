"""Whether a folder's earlier work is this run's."""

from pathlib import Path
from typing import Any

from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.settings import differences, parse_settings
from bese.training.conf import Conf

LENGTH_KEYS = ("train.epochs:", "train.steps:")


def refuse_if_changed(folder: Path, before: dict[str, Any], conf: Conf, inputs: dict[str, Any], epoch: int) -> None:
    """``before`` has the earlier conf and inputs; ``epoch`` is in steps. Longer runs and ``run`` settings pass."""
    # Parsed again, so that keys added since it was stored take their defaults.
    old_conf = parse_settings(type(conf), before["conf"], folder)
    shorter = conf.train.total_steps(epoch) < old_conf.train.total_steps(epoch)
    old_inputs = {**before["inputs"], "fbank": parse_settings(FbankOptions, before["inputs"]["fbank"], folder).plain()}
    changes = differences({**old_conf.plain(), "run": None}, {**conf.plain(), "run": None})
    changes = [change for change in changes if shorter or not change.startswith(LENGTH_KEYS)]
    changes += differences({"labels": inputs["labels"], **old_inputs}, inputs)  # not every stored run has them
    if changes:
        listed = "".join(f"\n  {change}" for change in changes)
        raise BeseError(
            f"{folder}: holds a run with other settings or data (stored -> asked for):{listed}\n"
            "Undo the change to resume, give the conf a new name to train beside it, or delete the folder."
        )
