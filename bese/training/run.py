"""The life of every training: take the folder, resume, work, and write the model."""

import logging
import signal
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bese.conf_files import write_conf
from bese.errors import BeseError
from bese.files import sole_writer
from bese.jobs.signals import Interrupted, Requests, noting_signals
from bese.model_paths import FINAL
from bese.networks.network import SpeakerNetwork
from bese.storage.model_file import ModelFile
from bese.training.checkpoints import Checkpoints
from bese.training.conf import Conf
from bese.training.history import History, Record
from bese.training.identity import finished_run, refuse_if_changed
from bese.training.world import World

log = logging.getLogger(__name__)
Validate = Callable[[SpeakerNetwork], Record]


@dataclass
class Run:
    folder: Path
    conf: Conf
    world: World
    make_validation: Callable[[SpeakerNetwork], Validate] | None = field(default=None, kw_only=True)

    def run(self) -> Path:
        """The model file. A signal saves the work and raises Interrupted, after which the same call resumes."""
        with noting_signals() as requests:
            try:
                return self.run_until(requests)
            except Interrupted as stop:
                log.warning(f"Stopped by {signal.Signals(stop.args[0]).name}. The same command resumes from here.")
                raise

    def run_until(self, requests: Requests) -> Path:
        """For a run within another."""
        with ExitStack() as self.stack:
            self.requests = requests
            self.world.on_leader(lambda: self.stack.enter_context(sole_writer(self.folder)))
            self.work()
        return self.folder / FINAL

    def work(self) -> None:
        raise NotImplementedError


@dataclass
class StepRun(Run):
    """A run of numbered steps, with checkpoints and a history. Only the leader touches the folder."""

    stage: str  # "front" or "back"
    inputs: dict[str, Any]  # what else decides the result: the data, the features, the front end
    earlier_stages: dict[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        self.checkpoints = Checkpoints(self.folder)
        self.step, self.seconds, self.total, self.steps_per_epoch = 0, 0.0, 0, 1
        self.history: History | None = None
        self.validate: Validate | None = None

    @property
    def network(self) -> SpeakerNetwork:
        raise NotImplementedError

    def start(self, state: dict[str, Any] | None) -> None:
        """Check the machine, and take up the newest checkpoint if there is one."""
        raise NotImplementedError

    def take_steps(self) -> None:
        raise NotImplementedError

    def result(self) -> SpeakerNetwork:
        return self.network

    def work(self) -> None:
        world = self.world
        if world.on_leader(self._is_finished):
            log.info(f"{self.folder / FINAL}: already trained")
            return
        if (state := world.on_leader(self.checkpoints.newest)) is not None:
            refuse_if_changed(self.folder, state["run"], self.conf, self.inputs, self.steps_per_epoch)
            self.step, self.seconds = state["step"], state["run"]["seconds"]
        world.on_leader(lambda: self.requests.interruptibly(self._prepare_validation))
        self.start(state)
        if state is not None:
            log.info(f"Resuming at step {self.step}")
        world.on_leader(lambda: self._open_records(state["history"] if state else []))
        self.take_steps()
        world.on_leader(lambda: self.model_of(self.result()).save(self.folder / FINAL))
        log.info(f"Wrote {self.folder / FINAL} after {self.step} steps and {self.seconds:.0f} s")

    def model_of(self, network: SpeakerNetwork) -> ModelFile:
        return ModelFile(network, {**self.earlier_stages, self.stage: self._description()})

    def save(self, state: dict[str, Any], scheduled: bool = True) -> None:
        assert self.history is not None
        state = {"step": self.step, "run": self._description(), "history": self.history.records, **state}
        keep = max(self.conf.run.keep_checkpoints, self.conf.train.average_last)
        path = self.checkpoints.save(state, scheduled, keep)
        if not scheduled:
            log.info(f"Wrote {path}")

    def _description(self) -> dict[str, Any]:
        return {"conf": self.conf.plain(), "inputs": self.inputs, "steps": self.step, "seconds": round(self.seconds, 1)}

    def _is_finished(self) -> bool:
        if (before := finished_run(self.folder, self.stage)) is None:
            return False
        refuse_if_changed(self.folder, before, self.conf, self.inputs, self.steps_per_epoch)
        if before["steps"] < self.total and not self.checkpoints.paths():
            raise BeseError(f"{self.checkpoints.folder}: is gone, so this run cannot go on. Train in another folder.")
        return before["steps"] == self.total

    def _prepare_validation(self) -> None:
        self.validate = None if self.make_validation is None else self.make_validation(self.network)

    def _open_records(self, records: list[Record]) -> None:
        write_conf(self.folder / "conf.yaml", self.conf.plain())
        if (final := self.folder / FINAL).exists():  # a longer run must not pass for finished while it trains
            final.replace(self.folder / f"final-{ModelFile.load(final).training[self.stage]['steps']}.pt")
        self.history = self.stack.enter_context(closing(History(self.folder, records, self.step)))
