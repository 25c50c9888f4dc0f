"""An objective of your own: VICReg (Bardes et al., 2022). Try it with `./run.sh --front-conf examples/own.yaml`."""

import torch
from pydantic import Field
from torch import nn

from bese import Batch, Losses, Objective, ObjectiveSettings, View


class VicRegSettings(ObjectiveSettings):
    """The keys of the conf's ``objective`` section. They are checked before stage 0."""

    projection_dim: int = Field(default=256, ge=2)
    variance_weight: float = Field(default=1.0, ge=0)
    covariance_weight: float = Field(default=0.04, ge=0)


class VicReg(Objective):
    settings_type = VicRegSettings
    views = (View(crop=0, channel=0), View(crop=1, channel=1))  # two crops, each in its own room and noise

    def __init__(self, settings: VicRegSettings, network) -> None:
        super().__init__(settings, network)
        self.settings, width = settings, settings.projection_dim
        self.projector = nn.Sequential(
            nn.Linear(network.encoder.embedding_dim, width), nn.BatchNorm1d(width), nn.ReLU(), nn.Linear(width, width)
        )

    def forward(self, batch: Batch, progress: float) -> Losses:
        # [N, D] each, where N counts the utterances of all GPUs.
        first, second = self.gather(self.projector(self.embed(batch.views)), views=2)
        with torch.autocast(first.device.type, enabled=False):
            invariance = (first - second).square().mean()
            covariances = torch.stack([first.T.cov(), second.T.cov()])
            variances = covariances.diagonal(dim1=1, dim2=2)
            variance = (1 - (variances + 1e-4).sqrt()).relu().mean()
            covariance = (covariances - variances.diag_embed()).square().sum() / first.shape[1]
        total = invariance + self.settings.variance_weight * variance + self.settings.covariance_weight * covariance
        return Losses(total, {"invariance": invariance, "variance": variance, "covariance": covariance})
