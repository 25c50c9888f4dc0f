"""SimCLR (Chen et al., 2020): every other crop of the batch is a negative."""

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, normalize

from bese.networks.layers import mlp
from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather_views
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, in_float32, spread


class SimClrSettings(ObjectiveSettings):
    type: str = "simclr"
    temperature: float = Field(default=0.07, gt=0)
    projector: bool = False
    hidden_dim: PositiveInt = 2048
    projection_dim: PositiveInt = 128


def optional_projector(settings: SimClrSettings, embedding_dim: int) -> nn.Module:
    return mlp(embedding_dim, settings.hidden_dim, settings.projection_dim) if settings.projector else nn.Identity()


def nt_xent_loss(first: Tensor, second: Tensor, temperature: float) -> Tensor:
    """Each of the 2N crops picks its partner among the 2N - 1 others. Both [N, D]."""
    crops = normalize(torch.cat([first, second]), dim=1)
    itself = torch.eye(len(crops), dtype=torch.bool, device=crops.device)
    partners = torch.arange(len(crops), device=crops.device).roll(len(first))
    return cross_entropy((crops @ crops.T / temperature).masked_fill(itself, -torch.inf), partners)


class SimClr(Objective):
    settings_type = SimClrSettings
    takes_stored_positives = True

    def __init__(self, settings: SimClrSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.temperature = settings.temperature
        self.projector = optional_projector(settings, network.encoder.embedding_dim)
        self.positive_dim = settings.projection_dim if settings.projector else network.encoder.embedding_dim

    def forward(self, batch: Batch, progress: float) -> Losses:
        embeddings = self.embed(batch.views)
        first, second = gather_views(self.projector(embeddings), 2)
        with in_float32(first):
            second, terms = self.positives(second, batch)
            loss = nt_xent_loss(first, second, self.temperature)
            return Losses(loss, {"contrastive": loss, "spread": spread(embeddings), **terms})
