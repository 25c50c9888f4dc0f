"""Crops whose class is their cluster. At another speed a voice is another voice, so each speed has its own classes."""

import numpy as np
import torch

from bese.training.crops import Crops, RawBatch
from bese.training.groups import Groups


class ClusterCrops(Crops):
    groups: Groups

    @classmethod
    def like(cls, crops: Crops, labels: np.ndarray) -> "ClusterCrops":
        labelled = cls(crops.corpus, crops.conf, crops.views, crops.positions, by_speaker=False)
        labelled.groups = Groups(labels)
        return labelled

    def _batch(self, step: int) -> RawBatch:
        batch = super()._batch(step)
        assert batch.groups is not None
        speeds = torch.tensor([self.corpus.augment.speeds.index(speed) for speed in batch.views[0].speeds])
        return batch._replace(groups=batch.groups + len(self.groups) * speeds)
