"""The i-vector's training: the files, resuming and signals of the trainer, around iterations of EM."""

import logging
import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from bese.augment.corpus import Corpus
from bese.conf_files import write_conf
from bese.errors import BeseError
from bese.files import sole_writer
from bese.hardware import full_precision
from bese.jobs.signals import Interrupted, noting_signals
from bese.networks.ivector import IVector
from bese.networks.network import SpeakerNetwork
from bese.storage.model_file import FINAL, ModelFile
from bese.training.checkpoints import Checkpoints
from bese.training.checks import check_collectives, check_device
from bese.training.conf import Conf
from bese.training.em_steps import EmSteps
from bese.training.history import History, status_line
from bese.training.identity import finished_run, refuse_if_changed
from bese.training.trainer import Validate
from bese.training.world import World

log = logging.getLogger(__name__)


@dataclass
class EmTrainer:
    folder: Path
    conf: Conf
    inputs: dict[str, Any]
    network: SpeakerNetwork
    corpus: Corpus
    world: World
    make_validation: Callable[[], Validate] | None = None

    def __post_init__(self) -> None:
        self.checkpoints = Checkpoints(self.folder)
        self.step, self.seconds = 0, 0.0
        self.history: History | None = None
        self.validate: Validate | None = None

    def run(self) -> int:
        """The exit status: 0 when the model is written, 128 + n when signal n stopped the run."""
        with noting_signals() as requests, ExitStack() as stack, torch.no_grad(), full_precision():
            self.world.on_leader(lambda: stack.enter_context(sole_writer(self.folder)))
            if self.world.on_leader(self._is_finished):
                log.info(f"{self.folder / FINAL}: already trained")
                return 0
            self._resume(stack)
            assert isinstance(self.network.encoder, IVector)
            steps = EmSteps(self.corpus, self.conf, self.network.encoder.to(self.world.device), self.world)
            steps.requests, plan, began = requests, steps.plan(), time.monotonic() - self.seconds
            log.info(
                f"Training an i-vector extractor in {len(plan)} steps on {self.world.size} x {self.world.device.type}"
            )
            try:
                for step in plan[self.step :]:
                    self.record = step()
                    self.step, self.seconds = self.step + 1, time.monotonic() - began
                    self.world.on_leader(lambda: self._save(len(plan)))
            except Interrupted as stop:
                log.warning(f"Stopped by {signal.Signals(stop.args[0]).name}. The same command resumes from here.")
                return 128 + stop.args[0]
            except torch.OutOfMemoryError:
                raise BeseError(
                    f"{self.world.device}: is out of memory. Check that nothing else uses it, or lower "
                    "encoder.components or encoder.embedding_dim."
                ) from None
            self.world.on_leader(self._write_model)
        return 0

    def _description(self) -> dict[str, Any]:
        return {"conf": self.conf.plain(), "inputs": self.inputs, "steps": self.step, "seconds": round(self.seconds, 1)}

    def _is_finished(self) -> bool:
        if (before := finished_run(self.folder, "front")) is None:
            return False
        refuse_if_changed(self.folder, before, self.conf, self.inputs, 1)
        return True

    def _prepare_validation(self) -> None:
        self.validate = None if self.make_validation is None else self.make_validation()

    def _resume(self, stack: ExitStack) -> None:
        self.world.on_leader(self._prepare_validation)
        state = self.world.on_leader(self.checkpoints.newest)
        if state is not None:
            refuse_if_changed(self.folder, state["run"], self.conf, self.inputs, 1)
            self.network.load_state_dict(state["em_weights"])
            self.step, self.seconds = state["step"], state["run"]["seconds"]
            log.info(f"Resuming at step {self.step}")
        if self.conf.run.checks:
            self.world.on_all(lambda: check_device(self.world.device))
            check_collectives(self.world)
        if self.world.leads:
            write_conf(self.folder / "conf.yaml", self.conf.plain())
            history = History(self.folder, state["history"] if state else [], self.step)
            self.history = stack.enter_context(closing(history))

    def _save(self, total: int) -> None:
        assert self.history is not None
        if self.step == total and self.validate is not None:
            self.record |= self.validate(self.network)
        self.history.add({"step": self.step, **self.record})
        log.info(f"Step {self.step} of {total}: {status_line(self.record)}")
        weights = {name: each.cpu() for name, each in self.network.state_dict().items()}
        state = {"step": self.step, "run": self._description(), "history": self.history.records, "em_weights": weights}
        self.checkpoints.save(state, True, self.conf.run.keep_checkpoints)

    def _write_model(self) -> None:
        ModelFile(self.network, {"front": self._description()}).save(self.folder / FINAL)
        log.info(f"Wrote {self.folder / FINAL} after {self.step} steps and {self.seconds:.0f} s")
