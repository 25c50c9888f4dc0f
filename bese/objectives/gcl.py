"""Generalised contrastive loss (Inoue and Goto, 2020): one loss for no labels, some labels or all."""

import torch
from pydantic import Field, model_validator
from torch import Tensor, nn
from torch.nn.functional import normalize

from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather, gather_views
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, Sampling, in_float32, spread


class GclSettings(ObjectiveSettings):
    type: str = "gcl"
    scale: float = Field(default=10.0, gt=0)
    labels: bool = False
    labelled_share: float = Field(default=0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _share_needs_labels(self) -> "GclSettings":
        if self.labelled_share and not self.labels:
            raise ValueError("labelled_share needs labels: true")
        return self


def affinities(voices: Tensor) -> Tensor:
    """A number for each crop's voice [M] -> [M, M]: 1 within a voice, -1 across, and 0 for a crop with itself."""
    return 2.0 * (voices[:, None] == voices) - 1 - torch.eye(len(voices), device=voices.device)


def generalised_contrastive_loss(crops: Tensor, affinity: Tensor, scale: Tensor) -> Tensor:
    """crops [M, D], affinity [M, M] in [-1, 1]. Rows with no positive are left out.

    The sums are taken as logs, so they need no epsilon, and the bias of the similarity cancels.
    """
    unit, counted = normalize(crops, dim=1), (affinity > 0).any(1, keepdim=True)
    logits, affinity = scale.clamp(min=1e-6) * unit @ unit.T, torch.where(counted, affinity, 1.0)
    losses = (logits + affinity.abs().log()).logsumexp(1) - (logits + affinity.clamp(min=0).log()).logsumexp(1)
    return losses.sum() / counted.sum().clamp(min=1)


class Gcl(Objective):
    settings_type = GclSettings

    def __init__(self, settings: GclSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.labels = settings.labels
        self.scale = nn.Parameter(torch.tensor(settings.scale))

    @classmethod
    def sampling(cls, settings: GclSettings) -> Sampling:
        return Sampling("labelled", settings.labelled_share) if settings.labels else Sampling()

    def forward(self, batch: Batch, progress: float) -> Losses:
        first, second = gather_views(self.embed(batch.views), 2)
        with in_float32(first):
            voices = torch.arange(len(first), device=first.device)
            if self.labels and batch.groups is not None:
                voices = gather(batch.groups)
            loss = generalised_contrastive_loss(torch.cat([first, second]), affinities(voices.repeat(2)), self.scale)
            return Losses(loss, {"contrastive": loss, "spread": spread(first)})
