"""Momentum contrast (He et al., 2020): the negatives are the keys of earlier batches."""

from typing import ClassVar

import torch
from pydantic import Field, PositiveInt
from torch import Tensor
from torch.nn.functional import cross_entropy, normalize

from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather
from bese.objectives.momentum import follow, frozen_copy
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, in_float32, spread
from bese.objectives.simclr import SimClrSettings, optional_projector


class MoCoSettings(SimClrSettings):
    type: str = "moco"
    tau: float = Field(default=0.999, ge=0, le=1)
    queue_size: PositiveInt = 10000


def info_nce_loss(queries: Tensor, keys: Tensor, queue: Tensor, temperature: float) -> Tensor:
    """Each query picks its own key over the queue. Unit vectors: [N, D], [N, D] and [K, D]."""
    logits = torch.cat([(queries * keys).sum(1, keepdim=True), queries @ queue.T], 1) / temperature
    return cross_entropy(logits, logits.new_zeros(len(logits), dtype=torch.int64))


class MoCo(Objective):
    settings_type: ClassVar[type[ObjectiveSettings]] = MoCoSettings
    queue: Tensor

    def __init__(self, settings: MoCoSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.settings = settings
        self.projector = optional_projector(settings, network.encoder.embedding_dim)
        self.key_encoder, self.key_projector = frozen_copy(network.encoder), frozen_copy(self.projector)
        width = settings.projection_dim if settings.projector else network.encoder.embedding_dim
        self.register_buffer("queue", normalize(torch.randn(settings.queue_size, width), dim=1))

    def forward(self, batch: Batch, progress: float) -> Losses:
        embeddings = self.embed(batch.views[:1])
        with torch.no_grad():
            # Batch statistics would mark a batch's keys as its own. Statistics from two separate halves of the
            # batch, while the queries use the whole, do on one device what shuffled batch norm does on several.
            halves = batch.views[1].chunk(2) if len(embeddings) >= 4 else [batch.views[1]]
            keys = torch.cat([self.cluster_space(half) for half in halves])
        queries = self.projector(embeddings)
        with in_float32(embeddings):
            queries, self.newest_keys = normalize(gather(queries), dim=1), normalize(gather(keys), dim=1)
            total, terms = self.losses(queries, self.newest_keys, batch)
            return Losses(total, {**terms, "spread": spread(embeddings)})

    def losses(self, queries: Tensor, keys: Tensor, batch: Batch) -> Losses:
        loss = info_nce_loss(queries, keys, self.queue, self.settings.temperature)
        return Losses(loss, {"contrastive": loss})

    def cluster_space(self, features: Tensor) -> Tensor:
        return self.key_projector(self.key_encoder(features).embedding)

    def after_step(self, progress: float) -> dict[str, float]:
        follow(self.key_encoder, self.network.encoder, self.settings.tau)
        follow(self.key_projector, self.projector, self.settings.tau)
        self.queue.copy_(torch.cat([self.newest_keys, self.queue])[: len(self.queue)])
        return {"tau": self.settings.tau}
