"""DINO with multi-crop (Caron et al., 2021): short crops learn the teacher's distribution for long ones."""

from collections.abc import Sequence
from typing import Literal

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import normalize

from bese.networks.layers import mlp
from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather_views
from bese.objectives.momentum import cosine_tau, follow, frozen_copy
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, View, embed_views, in_float32, spread
from bese.objectives.sinkhorn import sinkhorn
from bese.objectives.uniformity import diversity_loss


class DinoSettings(ObjectiveSettings):
    type: str = "dino"
    local_crops: NonNegativeInt = 4
    local_seconds: float = Field(default=1.0, ge=0.2, le=30)
    hidden_dim: PositiveInt = 2048
    projection_dim: PositiveInt = 256
    prototypes: PositiveInt = 65536
    student_temperature: float = Field(default=0.1, gt=0)
    teacher_temperature: float = Field(default=0.04, gt=0)
    centring: Literal["mean", "sinkhorn"] = "mean"
    centre_momentum: float = Field(default=0.9, ge=0, le=1)
    tau: float = Field(default=0.996, ge=0, le=1)
    freeze_prototypes: float = Field(default=0.01, ge=0, le=1)
    diversity_weight: float = Field(default=0.0, ge=0)
    keep: Literal["student", "teacher"] = "student"


def distillation_loss(teacher: Sequence[Tensor], student: Sequence[Tensor]) -> Tensor:
    """Mean cross-entropy over pairs of different crops. Each is [N, K] tempered logits; long crops come first."""
    targets = [logits.softmax(1) for logits in teacher]
    guesses = [logits.log_softmax(1) for logits in student]
    pairs = [(target, guess) for i, target in enumerate(targets) for j, guess in enumerate(guesses) if i != j]
    return torch.stack([-(target * guess).sum(1).mean() for target, guess in pairs]).mean()


def entropies(targets: Tensor) -> dict[str, Tensor]:
    """Of one crop's distribution, and what it tells about the crop: how much more the batch's mean has."""
    own, shared = torch.special.entr(targets).sum(1).mean(), torch.special.entr(targets.mean(0)).sum()
    return {"teacher_entropy": own, "teacher_information": shared - own}


class DinoHead(nn.Module):
    def __init__(self, inputs: int, settings: DinoSettings) -> None:
        super().__init__()
        hidden = settings.hidden_dim
        self.projector = nn.Sequential(
            nn.Linear(inputs, hidden), nn.BatchNorm1d(hidden), nn.GELU(), mlp(hidden, hidden, settings.projection_dim)
        )
        self.prototypes = nn.Parameter(normalize(torch.randn(settings.prototypes, settings.projection_dim), dim=1))

    def logits(self, projections: Tensor, learn_prototypes: bool = True) -> Tensor:
        prototypes = self.prototypes if learn_prototypes else self.prototypes.detach() + 0 * self.prototypes
        return normalize(projections, dim=1) @ normalize(prototypes, dim=1).T


class Dino(Objective):
    settings_type = DinoSettings
    centre: Tensor

    def __init__(self, settings: DinoSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.settings = settings
        self.views += tuple(View(crop, crop, settings.local_seconds) for crop in range(2, 2 + settings.local_crops))
        self.head = DinoHead(network.encoder.embedding_dim, settings)
        self.teacher_encoder, self.teacher_head = frozen_copy(network.encoder), frozen_copy(self.head)
        self.register_buffer("centre", torch.zeros(settings.prototypes))
        if settings.keep == "teacher":
            self.kept_encoder = "teacher_encoder"

    def forward(self, batch: Batch, progress: float) -> Losses:
        settings = self.settings
        with torch.no_grad():
            taught = self.teacher_head.projector(embed_views(self.teacher_encoder, batch.views[:2]))
        embeddings = self.embed(batch.views)
        learned = self.head.projector(embeddings)
        with in_float32(embeddings):
            teacher = self.teacher_head.logits(torch.cat(gather_views(taught, 2)))
            learned = torch.cat(gather_views(learned, len(batch.views)))
            student = self.head.logits(learned, progress >= settings.freeze_prototypes)
            self.newest_centre = teacher.mean(0)
            if settings.centring == "sinkhorn":
                targets = sinkhorn(teacher / settings.teacher_temperature)
            else:
                targets = (teacher - self.centre) / settings.teacher_temperature
            total = distillation_loss(
                targets.chunk(2), (student / settings.student_temperature).chunk(len(batch.views))
            )
            terms = {"distillation": total, "spread": spread(embeddings), **entropies(targets.softmax(1))}
            if settings.diversity_weight:
                terms["diversity"] = diversity_loss(gather_views(embeddings, len(batch.views)))
                total = total + settings.diversity_weight * terms["diversity"]
            return Losses(total, terms)

    def after_step(self, progress: float) -> dict[str, float]:
        tau = cosine_tau(self.settings.tau, progress)
        follow(self.teacher_encoder, self.network.encoder, tau)
        follow(self.teacher_head, self.head, tau)
        self.centre.lerp_(self.newest_centre, 1 - self.settings.centre_momentum)
        return {"tau": tau}
