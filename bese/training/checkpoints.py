"""The checkpoints of one run."""

import logging
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from bese.errors import BeseError
from bese.files import remove_partials
from bese.objectives.objective import TRAINED_ENCODER, kept_weights
from bese.storage import torch_files
from bese.storage.model_file import ModelFile

log = logging.getLogger(__name__)
FORMAT, VERSION = "bese-checkpoint", 1


class Checkpoints:
    """``step-N.pt`` is on the schedule. ``extra-N.pt`` answered a signal or an error, so averaging leaves it out."""

    def __init__(self, experiment: Path) -> None:
        self.folder = experiment / "checkpoints"

    def paths(self, kind: str = "*") -> list[Path]:
        """Oldest first."""
        return sorted(self.folder.glob(f"{kind}-{'[0-9]' * 9}.pt"), key=lambda path: (path.stem[-9:], path.stem))

    def newest(self) -> dict[str, Any] | None:
        paths, damaged = self.paths(), []
        for path in reversed(paths):
            try:
                state = torch_files.load(path, FORMAT, VERSION)
            except torch_files.Damaged:
                damaged.append(path)
                continue
            for each in damaged:
                log.warning(f"{each}: is damaged. Resuming from {path.name} instead.")
                each.replace(each.with_suffix(".damaged"))
            return state
        if paths:
            raise BeseError(f"{self.folder}: every checkpoint is damaged. Restore one, or delete them to start again.")
        return None

    def save(self, state: dict[str, Any], scheduled: bool, keep: int) -> Path:
        path = self.folder / f"{'step' if scheduled else 'extra'}-{state['step']:09d}.pt"
        remove_partials(self.folder)
        torch_files.save(path, {"format": FORMAT, "version": VERSION, **state})
        newest = (path, *self.paths()[-keep:], *self.paths("step")[-keep:])
        for old in set(self.paths()).difference(newest):
            old.unlink()
        return path

    def last(self, count: int) -> list[dict[str, Any]]:
        """The newest sound ones on the schedule, oldest first."""
        paths, states = self.paths("step"), list[dict[str, Any]]()
        while paths and len(states) < count:
            try:
                states.insert(0, torch_files.load(path := paths.pop(), FORMAT, VERSION))
            except torch_files.Damaged:
                log.warning(f"{path}: is damaged, and is left out of the average.")
        if not states:
            raise BeseError(f"{self.folder}: holds no checkpoints to average. Give the folder of a training run.")
        if len(states) < count:
            log.warning(f"{self.folder}: averaging the {len(states)} checkpoints that there are, not {count}.")
        return states

    def averaged_model(self, count: int) -> ModelFile:
        states = self.last(count)
        if "em_weights" in states[-1]:
            raise BeseError(f"{self.folder}: holds iterations of EM, whose mean is no model. Use its final.pt.")
        content = {**states[-1]["model"], "weights": average_network(states), "fingerprint": ""}
        return ModelFile.from_content(content, self.folder.parent)


def average_network(states: list[dict[str, Any]]) -> dict[str, Tensor]:
    """The mean of the kept network's weights over checkpoints. Counters keep their newest value."""
    networks = [kept_weights(state["objective"], state.get("kept_encoder", TRAINED_ENCODER)) for state in states]
    averaged = {}
    for name, newest in networks[-1].items():
        if newest.is_floating_point():
            newest = torch.stack([network[name] for network in networks]).double().mean(0).float()
        averaged[name] = newest
    return averaged
