"""Prototypical loss (Prot) with one support crop to an utterance."""

from torch import Tensor

from bese.objectives.aprot import matching_loss
from bese.objectives.collective import gather_views
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, in_float32, spread


class ProtSettings(ObjectiveSettings):
    type: str = "prot"


def prototypical_loss(queries: Tensor, supports: Tensor) -> Tensor:
    """Softmax over -|query_i - support_j|^2, both [N, D]. |query_i|^2 is the same along a row and cancels."""
    return matching_loss(2 * queries @ supports.T - supports.square().sum(1))


class Prot(Objective):
    settings_type = ProtSettings

    def forward(self, batch: Batch, progress: float) -> Losses:
        first, second = gather_views(self.embed(batch.views), 2)
        with in_float32(first):
            loss = prototypical_loss(first, second)
            return Losses(loss, {"contrastive": loss, "spread": spread(first)})
