"""The paper's back end: mutual likelihood plus gamma times the uncertainty constraint."""

from typing import Literal

import torch
from pydantic import Field
from torch import Tensor

from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, in_float32


class MlsSettings(ObjectiveSettings):
    type: Literal["mls"] = "mls"
    gamma: float = Field(default=1.0, ge=0)


def mls_loss(mean_a: Tensor, variance_a: Tensor, mean_b: Tensor, variance_b: Tensor) -> Tensor:
    """Eq. 19-20, all [N, D]. It is often negative."""
    variance = variance_a + variance_b
    return 0.5 * ((mean_a - mean_b).square() / variance + variance.log()).sum(1).mean()


def constraint_loss(variances: Tensor) -> Tensor:
    """Eq. 21: how far each variance [N, D] lies from the batch's average."""
    return (1 - variances / variances.mean(0)).square().sum(1).mean()


class Mls(Objective):
    """Its views are the frozen encoder's outputs, ``SpeakerNetwork.estimator_rows``."""

    settings_type = MlsSettings

    def __init__(self, settings: MlsSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.gamma = settings.gamma
        network.encoder.requires_grad_(False).eval()

    def train(self, mode: bool = True) -> "Mls":
        super().train(mode)
        self.network.encoder.eval()  # its batch-norm statistics are fixed too
        return self

    def cluster_space(self, features: Tensor) -> Tensor:
        return features[:, : self.network.encoder.embedding_dim]

    def forward(self, batch: Batch, progress: float) -> Losses:
        assert self.network.estimator is not None
        with in_float32(batch.views[0]):
            means, variances = self.network.estimator(torch.cat(batch.views))
            (mean_a, mean_b), (variance_a, variance_b) = (map(gather, both.chunk(2)) for both in (means, variances))
            mls = mls_loss(mean_a, variance_a, mean_b, variance_b)
            constraint = constraint_loss(variance_a) + constraint_loss(variance_b)  # eq. 22
            terms = {"mls": mls, "constraint": constraint, "variance": variance_a.mean()}
            return Losses(mls + self.gamma * constraint, terms)  # eq. 23
