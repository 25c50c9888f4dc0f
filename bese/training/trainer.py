"""The training loop of every objective."""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bese.conf_files import write_conf
from bese.errors import BeseError
from bese.files import sole_writer
from bese.jobs.signals import Interrupted, noting_signals
from bese.networks.network import SpeakerNetwork
from bese.objectives.objective import Batch, Objective, kept_weights
from bese.progress import Progress
from bese.storage.model_file import FINAL, ModelFile
from bese.training.batches import Batches
from bese.training.checkpoints import Checkpoints, average_network
from bese.training.checks import check_machine
from bese.training.conf import Conf
from bese.training.history import History, Means, Record, status_line
from bese.training.identity import finished_run, refuse_if_changed
from bese.training.optimisers import learning_rate
from bese.training.stepper import Stepper
from bese.training.world import World

log = logging.getLogger(__name__)
MOST_BAD_STEPS = 20

Validate = Callable[[SpeakerNetwork], Record]


@dataclass
class Trainer:
    folder: Path
    stage: str  # "front" or "back"
    conf: Conf
    inputs: dict[str, Any]  # what else decides the result: the data, the features, the front end
    objective: Objective
    batches: Batches
    world: World
    make_validation: Callable[[], Validate] | None = None
    earlier_stages: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.total = self.conf.train.total_steps(self.batches.steps_per_epoch)
        self.checkpoints = Checkpoints(self.folder)
        self.step, self.seconds = 0, 0.0
        self.history: History | None = None
        self.validate: Validate | None = None
        self.last_warning = -1

    @property
    def network(self) -> SpeakerNetwork:
        return self.objective.network

    def run(self) -> int:
        """The exit status: 0 when the model is written, 128 + n when signal n stopped the run."""
        with noting_signals() as requests, ExitStack() as stack:
            self.requests = self.batches.requests = requests
            self.world.on_leader(lambda: stack.enter_context(sole_writer(self.folder)))
            if self.world.on_leader(self._is_finished):
                log.info(f"{self.folder / FINAL}: already trained")
                return 0
            self.world.on_leader(self._prepare_validation)
            try:
                self._resume(stack)
                self._train()
            except Interrupted as stop:
                stopped_by = stop.args[0]
                log.warning(f"Stopped by {signal.Signals(stopped_by).name}. The same command resumes from here.")
                return 128 + stopped_by
            self.world.on_leader(self._write_model)
        return 0

    def _prepare_validation(self) -> None:
        self.validate = None if self.make_validation is None else self.make_validation()

    def _description(self) -> dict[str, Any]:
        return {"conf": self.conf.plain(), "inputs": self.inputs, "steps": self.step, "seconds": round(self.seconds, 1)}

    def _is_finished(self) -> bool:
        if (before := finished_run(self.folder, self.stage)) is None:
            return False
        refuse_if_changed(self.folder, before, self.conf, self.inputs, self.batches.steps_per_epoch)
        if before["steps"] < self.total and not self.checkpoints.paths():
            raise BeseError(f"{self.checkpoints.folder}: is gone, so this run cannot go on. Train in another folder.")
        return before["steps"] == self.total

    def _resume(self, stack: ExitStack) -> None:
        # Only the leader reads it, so the machines need not share this folder.
        state = self.world.on_leader(self.checkpoints.newest)
        if state is not None:
            refuse_if_changed(self.folder, state["run"], self.conf, self.inputs, self.batches.steps_per_epoch)
        if self.conf.run.checks and (found := check_machine(self.folder, self.batches, self.stage == "front")):
            log.info(f"{self.world.device} agrees with the CPU: its gradient is within {found.gradient:.1e}.")
        self.stepper = Stepper(self.objective, self.conf, self.world)
        log.info(f"{self.batches.describe()}.")
        how = f"{self.world.size} x {self.world.device.type} in {str(self.stepper.precision).removeprefix('torch.')}"
        log.info(f"Training {self.conf.objective.type} for {self.total} steps on {how}")
        self.batches.start(resumed=state is not None)
        if state is not None:
            self.stepper.restore(state)
            self.batches.restore(state["groups"])
            self.step, self.seconds = state["step"], state["run"]["seconds"]
            log.info(f"Resuming at step {self.step}")
        if self.world.leads:
            write_conf(self.folder / "conf.yaml", self.conf.plain())
            if (self.folder / FINAL).exists():  # a longer run must not pass for finished while it trains
                steps = ModelFile.load(self.folder / FINAL).training[self.stage]["steps"]
                (self.folder / FINAL).replace(self.folder / f"final-{steps}.pt")
            self.history = stack.enter_context(
                closing(History(self.folder, state["history"] if state else [], self.step))
            )

    def _train(self) -> None:
        run, means, bad_steps = self.conf.run, Means(), 0
        began = time.monotonic() - self.seconds
        with Progress("training", self.total, self.step, quiet=not self.world.leads) as progress:
            for batch in self._remaining_batches():
                lr = learning_rate(self.conf.train, self.step, self.batches.steps_per_epoch, self.total)
                values = self.stepper.step(batch, lr, self.step / self.total)
                self.step, self.seconds = self.step + 1, time.monotonic() - began
                progress.advance()
                bad_steps = 0 if values is not None else self._count_bad_step(bad_steps)
                means.add({} if values is None else {**values, "lr": lr})
                validating = self._due(run.valid_steps)
                if self.history is not None and (validating or self._due(run.log_steps)):
                    progress.show(status_line(self._record(self.history, means.take(), validating)))
                request = self.world.highest(self.requests.take())
                if request or self._due(run.checkpoint_steps):
                    self.world.on_leader(self._save)
                if request > 1:
                    raise Interrupted(request)

    def _remaining_batches(self) -> Iterator[Batch]:
        """Bad audio, or a signal during clustering, comes between two steps and on every rank: time to save."""
        first = self.step
        try:
            yield from self.batches.between(first, self.total)
        except BeseError:
            if self.step > first and not self._due(self.conf.run.checkpoint_steps):
                self.world.on_leader(self._save)
            raise

    def _due(self, period: int) -> bool:
        return self.step % period == 0 or self.step == self.total

    def _count_bad_step(self, before: int) -> int:
        log.warning(f"Step {self.step}: the loss or its gradient is not finite, so the step is skipped.")
        if before + 1 >= min(MOST_BAD_STEPS, self.total):
            raise BeseError(
                f"{self.folder}: the loss was not finite for {before + 1} steps in a row; the checkpoints are sound. "
                "Set run.precision to float32 and resume, or train anew with a lower train.lr."
            )
        return before + 1

    def _record(self, history: History, terms: Record, validating: bool) -> Record:
        problem = self.objective.diagnose(terms) if terms else None
        tenth = 10 * self.step // self.total
        if problem and tenth > self.last_warning:
            log.warning(f"Step {self.step}: training has collapsed: {problem}")
            self.last_warning = tenth
        record = {"step": self.step, "epoch": round(self.step / self.batches.steps_per_epoch, 3), **terms}
        if validating and (validate := self.validate) is not None:
            network = self._plain_network(self._weights()).to(self.world.device)
            with suppress(Interrupted):  # the loop sees the signal next, and saves
                record |= self.requests.interruptibly(lambda: validate(network))
        history.add(record)
        return record

    def _weights(self) -> dict[str, Any]:
        return kept_weights(self.objective.state_dict(), self.objective.kept_encoder)

    def _plain_network(self, weights: dict[str, Any]) -> SpeakerNetwork:
        """A copy free of what training added: compiled code and synchronised batch norm."""
        trained = self.objective.network
        estimator = None if trained.estimator is None else trained.estimator.settings
        network = SpeakerNetwork(trained.fbank, trained.encoder_settings, estimator, trained.takes_audio)
        network.load_state_dict(weights)
        return network.eval()

    def _model(self, weights: dict[str, Any]) -> ModelFile:
        return ModelFile(self._plain_network(weights), {**self.earlier_stages, self.stage: self._description()})

    def _save(self) -> None:
        assert self.history is not None
        model = self._model(self._weights()).content()
        state = {
            "step": self.step,
            "run": self._description(),
            "model": {**model, "weights": None},  # with these, averaging can build a model from checkpoints alone
            "groups": self.batches.state(),
            "history": self.history.records,
            **self.stepper.state(),
        }
        keep = max(self.conf.run.keep_checkpoints, self.conf.train.average_last)
        scheduled = self._due(self.conf.run.checkpoint_steps)
        path = self.checkpoints.save(state, scheduled, keep)
        if not scheduled:
            log.info(f"Wrote {path}")

    def _write_model(self) -> None:
        weights = self._weights()
        if self.conf.train.average_last > 1 and self.total:
            weights = average_network(self.checkpoints.last(self.conf.train.average_last))
        self._model(weights).save(self.folder / FINAL)
        log.info(f"Wrote {self.folder / FINAL} after {self.step} steps and {self.seconds:.0f} s")
