"""The back end's batches: what the frozen encoder makes of each crop."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from bese.augment.corpus import Corpus
from bese.objectives.objective import Batch, Objective
from bese.progress import track
from bese.training.batches import Batches
from bese.training.conf import BackConf
from bese.training.world import World


class EncodedBatches(Batches):
    conf: BackConf

    def __init__(self, corpus: Corpus, conf: BackConf, objective: Objective, world: World) -> None:
        super().__init__(corpus, conf, objective, world)
        self.frozen = objective.network.for_inference().to(world.device)

    def start(self, resumed: bool) -> None:
        train = self.conf.train
        if resumed and not train.reuse_encodings:
            return
        batches = track(self._encoded(0, train.statistics_batches), "encoding", train.statistics_batches)
        local = torch.stack([torch.stack(batch.views).cpu() for batch in batches], 1)  # [2, batches, rank's rows, D]
        pairs = torch.cat(self.world.collect(local), 2).flatten(1, 2)  # on the host: they may outgrow a GPU
        if not resumed:
            assert self.objective.network.estimator is not None
            natural = [speed == 1 for step in range(train.statistics_batches) for speed in self.crops.speeds_at(step)]
            self.objective.network.estimator.initialise(pairs[0], pairs[1], torch.tensor(natural))
        if train.reuse_encodings:
            self.pairs = pairs

    def between(self, start: int, stop: int) -> Iterator[Batch]:
        if not self.conf.train.reuse_encodings:
            yield from self._encoded(start, stop)
            return
        for step in range(start, stop):
            rng = np.random.default_rng([self.conf.seed, step])
            rows = rng.choice(self.pairs.shape[1], self.conf.train.batch_size, replace=False)
            chosen = self.pairs[:, torch.from_numpy(rows[list(self.crops.positions)])]
            yield Batch(list(chosen.to(self.world.device, non_blocking=True)))

    def _encoded(self, start: int, stop: int) -> Iterator[Batch]:
        return (Batch(batch.views) for batch in super().between(start, stop))

    @torch.no_grad()
    def fixed(self, features: Tensor) -> Tensor:
        return self.frozen.estimator_rows(features)  # in float32, as at extraction
