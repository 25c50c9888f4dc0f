"""Angular prototypical loss (AProt), optionally with uniformity."""

from typing import ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, normalize

from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather_views
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, in_float32, spread
from bese.objectives.uniformity import uniformity_loss, uniformity_within


class AProtSettings(ObjectiveSettings):
    type: str = "aprot"
    uniformity_weight: float = Field(default=0.0, ge=0, alias="lambda")
    t: float = Field(default=2.0, gt=0)
    uniformity: Literal["across", "within"] = "across"
    scale: float = Field(default=10.0, gt=0)


def matching_loss(similarities: Tensor) -> Tensor:
    """[N, N] -> cross-entropy of picking column i for row i."""
    return cross_entropy(similarities, torch.arange(len(similarities), device=similarities.device))


def angular_prototypical_loss(queries: Tensor, supports: Tensor, scale: Tensor) -> Tensor:
    """Eq. 2-3, both [N, D]. The bias b of eq. 3 cancels in the softmax."""
    return matching_loss(scale.clamp(min=1e-6) * normalize(queries, dim=1) @ normalize(supports, dim=1).T)


class AProt(Objective):
    settings_type: ClassVar[type[ObjectiveSettings]] = AProtSettings

    def __init__(self, settings: AProtSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.settings = settings
        self.scale = nn.Parameter(torch.tensor(settings.scale))

    def forward(self, batch: Batch, progress: float) -> Losses:
        embeddings = gather_views(self.embed(batch.views), len(batch.views))
        with in_float32(embeddings[0]):
            return self.losses(*embeddings)

    def losses(self, first: Tensor, second: Tensor, *others: Tensor) -> Losses:
        contrastive, t = self.contrastive(first, second), self.settings.t
        if self.settings.uniformity == "within":
            uniformity = (uniformity_within(first, t) + uniformity_within(second, t)) / 2
        else:
            uniformity = 2 * uniformity_loss(first, second, t)  # eq. 12, whose two halves are equal here
        terms = {"contrastive": contrastive, "uniformity": uniformity, "spread": spread(first)}
        return Losses(contrastive + self.settings.uniformity_weight * uniformity, terms)

    def contrastive(self, first: Tensor, second: Tensor) -> Tensor:
        return angular_prototypical_loss(first, second, self.scale)
