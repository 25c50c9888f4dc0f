"""The training loop of every objective."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from bese.errors import BeseError
from bese.jobs.signals import Interrupted
from bese.networks.network import SpeakerNetwork
from bese.objectives.objective import Batch, kept_weights
from bese.progress import Progress
from bese.training.batches import Batches
from bese.training.checkpoints import average_network
from bese.training.checks import check_machine
from bese.training.history import History, Means, Record, status_line
from bese.training.optimisers import learning_rate
from bese.training.run import StepRun
from bese.training.stepper import Stepper

log = logging.getLogger(__name__)
MOST_BAD_STEPS = 20


@dataclass
class Trainer(StepRun):
    batches: Batches

    def __post_init__(self) -> None:
        super().__post_init__()
        self.objective, self.steps_per_epoch = self.batches.objective, self.batches.steps_per_epoch
        self.total, self.last_warning = self.conf.train.total_steps(self.steps_per_epoch), -1

    @property
    def network(self) -> SpeakerNetwork:
        return self.objective.network

    def start(self, state: dict[str, Any] | None) -> None:
        self.batches.open(self.requests)
        if self.conf.run.checks and (found := check_machine(self.folder, self.batches, self.stage == "front")):
            log.info(f"{self.world.device} agrees with the CPU: its gradient is within {found.gradient:.1e}.")
        self.stepper = Stepper(self.objective, self.conf, self.world)
        log.info(f"{self.batches.crops.describe()}.")
        how = f"{self.world.size} x {self.world.device.type} in {str(self.stepper.precision).removeprefix('torch.')}"
        log.info(f"Training {self.conf.objective.type} for {self.total} steps on {how}")
        self.batches.start(resumed=state is not None)
        if state is not None:
            self.stepper.restore(state)
            self.batches.restore(state["groups"])

    def take_steps(self) -> None:
        run, means, bad_steps = self.conf.run, Means(), 0
        began = time.monotonic() - self.seconds
        with Progress("training", self.total, self.step, quiet=not self.world.leads) as progress:
            for batch in self._remaining_batches():
                lr = learning_rate(self.conf.train, self.step, self.steps_per_epoch, self.total)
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
        record = {"step": self.step, "epoch": round(self.step / self.steps_per_epoch, 3), **terms}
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

    def _save(self) -> None:
        # With the model's description, averaging can build one from checkpoints alone.
        model = {**self.model_of(self._plain_network(self._weights())).content(), "weights": None}
        state = {"model": model, "groups": self.batches.state(), **self.stepper.state()}
        self.save(state, scheduled=self._due(self.conf.run.checkpoint_steps))

    def result(self) -> SpeakerNetwork:
        if self.conf.train.average_last > 1 and self.total:
            return self._plain_network(average_network(self.checkpoints.last(self.conf.train.average_last)))
        return self._plain_network(self._weights())
