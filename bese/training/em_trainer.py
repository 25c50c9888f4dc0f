"""The i-vector's iterations over a corpus: first the mixture (the UBM), then the loadings (total variability)."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from bese.augment.corpus import Corpus
from bese.errors import BeseError
from bese.hardware import full_precision
from bese.networks.ivector import IVector, Statistics
from bese.networks.network import SpeakerNetwork
from bese.objectives.em import EmSettings, FactorSums, Mixture, fitted_mixture, mixture_sums, split_heaviest
from bese.progress import track
from bese.training.checks import check_collectives, check_device
from bese.training.history import Record, status_line
from bese.training.loader import Loader
from bese.training.pieces import Pieces, cut_up
from bese.training.run import StepRun

log = logging.getLogger(__name__)
Result = TypeVar("Result")
ITERATIONS_PER_SPLIT = 4
FEWEST_FRAMES_PER_COMPONENT = 10
KEPT_STATISTICS_BYTES = 2 << 30  # more than this are computed again in each iteration


@dataclass
class EmTrainer(StepRun):
    """Ranks share out the batches. Nothing is random but what the seed decides, so a run resumes after any step."""

    corpus: Corpus
    trained: SpeakerNetwork

    def __post_init__(self) -> None:
        super().__post_init__()
        corpus, conf, device = self.corpus, self.conf, self.world.device
        assert isinstance(conf.objective, EmSettings) and isinstance(self.trained.encoder, IVector)
        self.settings, self.seed, self.model = conf.objective, conf.seed, self.trained.encoder
        self.loader, self.total = Loader(device, conf.run.workers), len(self.plan())
        self.fbank = self.trained.feature_module().to(device) if corpus.has_audio else None
        frames = corpus.fbank.frames_in(self.settings.longest_seconds)
        self.rows = cut_up(corpus.speech.lengths, corpus.fbank.samples_for(frames) if corpus.has_audio else frames)
        self.sample: Tensor | None = None
        self.kept: list[Statistics] | None = None

    @property
    def network(self) -> SpeakerNetwork:
        return self.trained

    def start(self, state: dict[str, Any] | None) -> None:
        world = self.world
        if state is not None:
            self.network.load_state_dict(state["em_weights"])
        if self.conf.run.checks:
            world.on_all(lambda: check_device(world.device))
            check_collectives(world)
        self.model.to(world.device)
        log.info(f"Training an i-vector extractor in {self.total} steps on {world.size} x {world.device.type}")

    def take_steps(self) -> None:
        began = time.monotonic() - self.seconds
        try:
            with torch.no_grad(), full_precision():
                for step in self.plan()[self.step :]:
                    record = step()
                    self.step, self.seconds = self.step + 1, time.monotonic() - began
                    self.world.on_leader(partial(self._record, record))
        except torch.OutOfMemoryError:
            raise BeseError(
                f"{self.world.device}: is out of memory. Check that nothing else uses it, or lower "
                "encoder.components or encoder.embedding_dim."
            ) from None

    def _record(self, record: Record) -> None:
        assert self.history is not None
        if self.step == self.total and self.validate is not None:
            record |= self.validate(self.network)
        self.history.add({"step": self.step, **record})
        log.info(f"Step {self.step} of {self.total}: {status_line(record)}")
        self.save({"em_weights": {name: each.cpu() for name, each in self.network.state_dict().items()}})

    def plan(self) -> list[Callable[[], Record]]:
        return [
            self._grow_mixture,
            *[partial(self._refit_mixture, full=False)] * self.settings.diagonal_iterations,
            *[partial(self._refit_mixture, full=True)] * self.settings.full_iterations,
            *[self._refit_loadings] * self.settings.iterations,
        ]

    def _on_all(self, work: Callable[[], Result]) -> Result:
        return self.world.on_all(lambda: self.requests.interruptibly(work))

    def _features(self, rows: np.ndarray, title: str) -> Iterator[tuple[Tensor, Tensor]]:
        pieces = Pieces(self.corpus, rows)
        mine = range(self.world.rank, len(pieces), self.world.size)
        with closing(self.loader.load(pieces, mine)) as loaded:
            for item in filter(None, track(loaded, title, len(mine))):
                speech, lengths = (each.to(self.world.device, non_blocking=True) for each in item)
                yield speech if self.fbank is None else self.fbank(speech), lengths

    def _draw_sample(self) -> Tensor:
        """This rank's frames for the mixture, on the host: every few frames of as many random pieces as it takes."""
        stride, rows = self.settings.frame_stride, np.random.default_rng(self.seed).permutation(self.rows)
        frames = rows[:, 2].cumsum() / stride / (self.corpus.fbank.shift_samples if self.corpus.has_audio else 1)
        parts = [torch.zeros(0, self.model.cepstra.dim)]
        for features, lengths in self._features(rows[: frames.searchsorted(self.settings.ubm_frames) + 1], "sampling"):
            real = torch.arange(0, features.shape[1], stride) < lengths.cpu()[:, None]
            parts.append(self.model.cepstra(features, lengths)[:, ::stride].cpu()[real])
        return torch.cat(parts)

    def _mixture_step(self, ubm: Mixture, full: bool) -> tuple[Mixture, Record]:
        if self.sample is None:
            self.sample = self._on_all(self._draw_sample)
        count, components = sum(self.world.collect(len(self.sample))), len(self.model.weights)
        if count < FEWEST_FRAMES_PER_COMPONENT * components:
            raise BeseError(
                f"{self.corpus.sources.speech}: gives {count} frames, too few for {components} components. "
                "Add speech, lower encoder.components or objective.frame_stride, or raise objective.ubm_frames."
            )
        sums, likelihood = map(self.world.total, self._on_all(partial(mixture_sums, self.sample, ubm, full)))
        return fitted_mixture(sums, ubm.means.shape[1], full), {"ubm_log_likelihood": float(likelihood) / count}

    def _mixture(self) -> Mixture:
        return Mixture(self.model.weights, self.model.means, self.model.whiteners)

    def _keep(self, ubm: Mixture) -> None:
        self.world.follow_leader(ubm := Mixture(*(each.contiguous() for each in ubm)))
        for old, new in zip(self._mixture(), ubm, strict=True):
            old.copy_(new)
        self.model.changed()

    def _grow_mixture(self) -> Record:
        generator, components = torch.Generator().manual_seed(self.seed), len(self.model.weights)
        ubm, record = self._mixture_step(Mixture(*(each[:1] for each in self._mixture())), full=False)
        while len(ubm.weights) < components:
            ubm = split_heaviest(ubm, components, generator)
            for _ in range(ITERATIONS_PER_SPLIT):
                ubm, record = self._mixture_step(ubm, full=False)
        self._keep(ubm)
        return record

    def _refit_mixture(self, full: bool) -> Record:
        ubm, record = self._mixture_step(self._mixture(), full)
        self._keep(ubm)
        return record

    def _statistics(self) -> Iterator[Statistics]:
        if self.kept is not None:
            yield from self.kept
            return
        rows, kept = self.rows[np.argsort(-self.rows[:, 2], kind="stable")[: self.settings.utterances]], []
        fits = len(rows) * self.model.means.nbytes <= KEPT_STATISTICS_BYTES * self.world.size
        for features, lengths in self._features(rows, "statistics"):
            yield (statistics := self.model.statistics(features, lengths))
            kept += [statistics] * fits
        self.kept = kept if fits else None

    def _refit_loadings(self) -> Record:
        self.sample, sums = None, FactorSums(self.model)

        def add_all() -> None:
            for statistics in self._statistics():
                sums.add(statistics)

        self._on_all(add_all)
        for each in sums.tensors():
            self.world.total(each)
        if not sums.totals[0]:
            raise BeseError(f"{self.corpus.sources.speech}: its longest utterances are silent. Remove them.")
        evidence = sums.update()
        self.world.follow_leader([self.model.loadings.data])  # the sign of an eigenvector may differ between devices
        return {"evidence": evidence}
