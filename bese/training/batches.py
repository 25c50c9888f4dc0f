"""From drawn crops to batches of features on the device, with the training set clustered when it is due."""

import logging
from collections.abc import Iterator
from contextlib import closing
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from bese.augment.corpus import Corpus
from bese.errors import BeseError
from bese.hardware import choose_precision
from bese.jobs.signals import Requests
from bese.objectives.objective import Batch, Objective
from bese.objectives.stored_positives import NO_MATE
from bese.progress import track
from bese.training.conf import Conf
from bese.training.crops import Crops, Middles, RawBatch, place_adjacent
from bese.training.face_crops import FaceCrops
from bese.training.frame_cache import CachedCorpus
from bese.training.groups import Groups, cluster
from bese.training.loader import Loader
from bese.training.partly_labelled import PartlyLabelledCrops
from bese.training.view_features import ViewFeatures
from bese.training.world import World

log = logging.getLogger(__name__)
MATES = 100  # a stream of random numbers apart from the crops'
WIDEST_CLUSTER_SPACE = 256  # a million vectors of 2,048 would take 8 GB; a random projection keeps their angles


def crops_for(objective: Objective, corpus: Corpus, conf: Conf, positions: range) -> Crops:
    sampling, views = objective.sampling(conf.objective), objective.views
    if sampling.face_rate:
        return FaceCrops(corpus, conf, views, positions, sampling)
    if sampling.partner == "labelled":
        return PartlyLabelledCrops(corpus, conf, views, positions, sampling.labelled_share)
    crops = Crops(corpus, conf, views, positions, by_speaker=sampling.partner == "speaker")
    if sampling.partner == "adjacent":
        crops.place = place_adjacent
    return crops


class Batches:
    def __init__(self, corpus: Corpus, conf: Conf, objective: Objective, world: World) -> None:
        self.corpus, self.conf, self.objective, self.world = corpus, conf, objective, world
        size = conf.train.batch_size
        if size % world.size or size < 2 * world.size:
            raise BeseError(
                f"train.batch_size is {size} over all ranks, which {world.size} ranks cannot share evenly, "
                f"two or more each. Make it a multiple of {world.size}."
            )
        if conf.clusters.count > len(corpus.speech):
            raise BeseError(f"clusters.count is more than the {len(corpus.speech)} training utterances. Lower it.")
        if objective.stored is not None:  # mates come from the queue, so both crops are the utterance's own
            conf = conf.model_copy(update={"clusters": conf.clusters.model_copy(update={"positives": 0.0})})
        self.crops = crops_for(objective, corpus, conf, world.share(size))
        self.steps_per_epoch = self.crops.steps_per_epoch
        self.requests = Requests()
        self.loader = Loader(world.device, conf.run.workers)
        self.features = ViewFeatures(corpus, objective.network, world.device)
        self.precision = choose_precision(conf.run.precision, world.device)

    def open(self, requests: Requests) -> None:
        """Before any crop is read. ``requests`` are those that signals reach."""
        self.requests = requests
        if isinstance(self.corpus, CachedCorpus):
            self.world.on_all(partial(requests.interruptibly, partial(self.corpus.compute, self.world)))

    def start(self, resumed: bool) -> None:
        """Called once before the first batch."""

    def between(self, start: int, stop: int) -> Iterator[Batch]:
        while start < stop:
            due = self._next_clustering(start)
            if due == start:
                self._cluster(start)
                due = self._next_clustering(start + 1)
            end = stop if due is None else min(due, stop)
            with closing(self.loader.load(self.crops, range(start, end))) as loaded:
                for step in range(start, end):
                    yield self.world.on_all(partial(self._next_batch, loaded, step))
            start = end

    def _next_batch(self, loaded: Iterator[RawBatch], step: int) -> Batch:
        return self.prepare(next(loaded), step)

    def prepare(self, raw: RawBatch, step: int) -> Batch:
        """May overwrite the crops in ``raw``."""
        # For dither, and for any objective that draws numbers of its own.
        torch.manual_seed(hash((self.conf.seed, step, self.world.rank)) % 2**63)
        device = self.world.device
        views = [self.fixed(self.features(view.to(device))) for view in raw.views]
        if raw.faces is not None:
            views.append(raw.faces.to(device, non_blocking=True))
        if raw.groups is None:
            return Batch(views)
        mates = None if self.objective.stored is None else self._mates(raw.groups, step).to(device, non_blocking=True)
        return Batch(views, raw.groups.to(device, non_blocking=True), mates)

    def _mates(self, groups: Tensor, step: int) -> Tensor:
        """The cluster that each utterance takes its stored positive from."""
        assert self.crops.groups is not None
        nearby, rng = self.crops.groups.nearby, np.random.default_rng([self.conf.seed, MATES, step])
        chance, choice = rng.random((2, self.conf.train.batch_size))[:, self.crops.positions]
        mates = nearby[groups.numpy(), (choice * nearby.shape[1]).astype(int)]
        return torch.from_numpy(np.where(chance < self.conf.clusters.positives, mates, NO_MATE))

    def fixed(self, features: Tensor) -> Tensor:
        with torch.autocast(features.device.type, self.precision, enabled=self.precision != torch.float32):
            return self.objective.network.fixed_frames(features)

    def _next_clustering(self, step: int) -> int | None:
        clusters = self.conf.clusters
        if not clusters.count:
            return None
        first, period = (epochs * self.steps_per_epoch for epochs in (clusters.start_epoch, clusters.refresh_epochs))
        return first + max(0, -(-(step - first) // period)) * period

    def _cluster(self, step: int) -> None:
        settings, world, interruptibly = self.conf.clusters, self.world, self.requests.interruptibly
        world.follow_leader(each for name, each in self.objective.named_buffers() if ".running_" in name)
        vectors = world.on_all(lambda: interruptibly(self.embed_share))
        self.crops.groups = groups = cluster(vectors, settings, self.conf.seed, world, interruptibly)
        if self.objective.needs_clusters:
            self.objective.use_clusters(torch.cat(world.collect(vectors)), torch.tensor(groups.labels))
        if self.objective.stored is not None:
            self.objective.stored.forget()
        log.info(f"Step {step}: grouped the training set into {len(groups)} clusters")

    @torch.no_grad()
    def embed_share(self) -> Tensor:
        """Unit vectors of this rank's part of the training set."""
        length = self.crops.length_of(self.corpus.fbank.frames_in(self.conf.clusters.seconds))
        middles = Middles(self.corpus, self.world.share(len(self.corpus.speech)), length, len(self.crops.positions))
        torch.manual_seed(self.conf.seed)
        self.objective.eval()
        parts, projection = [], None
        with closing(self.loader.load(middles, range(len(middles)))) as loaded:
            for crops in track(loaded, "clustering", len(middles)):
                vectors = self.objective.cluster_space(self.fixed(self.features.module(crops.to(self.world.device))))
                if vectors.shape[1] > WIDEST_CLUSTER_SPACE and not self.objective.needs_whole_vectors:
                    if projection is None:
                        seeded = torch.Generator().manual_seed(0)
                        projection = torch.randn(vectors.shape[1], WIDEST_CLUSTER_SPACE, generator=seeded).to(vectors)
                    vectors = vectors @ projection
                parts.append(normalize(vectors, dim=1).cpu())
        self.objective.train()
        return torch.cat(parts)

    def state(self) -> list[Tensor] | None:
        return self.crops.groups.state() if self.conf.clusters.count and self.crops.groups is not None else None

    def restore(self, state: list[Tensor] | None) -> None:
        if state is not None:
            self.crops.groups = Groups(*(each.numpy() for each in state))
