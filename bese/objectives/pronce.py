"""MoCo with prototypes (ProNCE; Xia et al., 2021, after Li et al.'s ProtoNCE)."""

import torch
from pydantic import Field
from torch import Tensor
from torch.nn.functional import cross_entropy, normalize

from bese.objectives.collective import gather
from bese.objectives.moco import MoCo, MoCoSettings
from bese.objectives.objective import Batch, Losses

SMOOTHING = 10


class ProNceSettings(MoCoSettings):
    type: str = "pronce"
    prototype_weight: float = Field(default=0.25, ge=0)


def prototypes_of(keys: Tensor, groups: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
    """Unit keys [N, D] and their clusters [N] -> centres [C, D], and a temperature [C] for each.

    That is sum |key - centre| / (Z log(Z + 10)) for Z members, clipped to its middle 80 % over the clusters and
    scaled to a mean of ``temperature``. A cluster of one has no width to measure and gets the widest.
    """
    sizes = groups.bincount().float()
    centres = normalize(keys.new_zeros(len(sizes), keys.shape[1]).index_add_(0, groups, keys), dim=1)
    distances = torch.zeros_like(sizes).index_add_(0, groups, (keys - centres[groups]).norm(dim=1))
    widths = distances / (sizes.clamp(min=1) * (sizes + SMOOTHING).log())
    widths = torch.where(sizes > 1, widths, widths.max())
    widths = widths.clamp(widths.quantile(0.1), widths.quantile(0.9)).clamp(min=1e-6)
    return centres, temperature * widths / widths.mean()


def prototype_loss(queries: Tensor, groups: Tensor, centres: Tensor, temperatures: Tensor) -> Tensor:
    """Each unit query [N, D] picks its own cluster's centre among all."""
    return cross_entropy(queries @ centres.T / temperatures, groups)


class ProNce(MoCo):
    settings_type = ProNceSettings
    settings: ProNceSettings
    needs_clusters = needs_whole_vectors = True
    prototypes: tuple[Tensor, ...] = ()

    def use_clusters(self, vectors: Tensor, groups: Tensor) -> None:
        self.prototypes = prototypes_of(vectors, groups, self.settings.temperature)

    def get_extra_state(self) -> tuple[Tensor, ...]:
        return self.prototypes

    def set_extra_state(self, state: tuple[Tensor, ...]) -> None:
        self.prototypes = state

    def losses(self, queries: Tensor, keys: Tensor, batch: Batch) -> Losses:
        total, terms = super().losses(queries, keys, batch)
        if batch.groups is None:
            return Losses(total, terms)
        self.prototypes = tuple(each.to(queries.device) for each in self.prototypes)
        prototype = prototype_loss(queries, gather(batch.groups).long(), *self.prototypes)
        return Losses(total + self.settings.prototype_weight * prototype, {**terms, "prototype": prototype})
