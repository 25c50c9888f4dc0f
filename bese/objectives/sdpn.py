"""SDPN, the self-distillation prototypes network (Chen et al., 2025).

Short, distorted crops learn the prototypes that a teacher assigns to one long, clean crop.
"""

import math
from typing import Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import normalize

from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather, gather_views
from bese.objectives.momentum import cosine_tau, follow, frozen_copy
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, View, in_float32, spread
from bese.objectives.sinkhorn import sinkhorn
from bese.objectives.uniformity import diversity_loss


class SdpnSettings(ObjectiveSettings):
    type: str = "sdpn"
    local_crops: PositiveInt = 4
    local_seconds: float = Field(default=2.0, ge=0.2, le=30)
    hidden_dim: PositiveInt = 2048
    projection_dim: PositiveInt = 256
    prototypes: PositiveInt = 1024
    student_temperature: float = Field(default=0.1, gt=0)
    teacher_temperature: float = Field(default=0.025, gt=0)
    memax_weight: float = Field(default=1.0, ge=0)
    diversity_weight: float = Field(default=0.1, ge=0)
    tau: float = Field(default=0.996, ge=0, le=1)
    keep: Literal["student", "teacher"] = "teacher"


def memax_loss(log_probabilities: Tensor) -> Tensor:
    """[N, K] -> how far the entropy of the mean distribution falls short of log K."""
    count, prototypes = log_probabilities.shape
    log_mean = log_probabilities.logsumexp(0) - math.log(count)
    return math.log(prototypes) + (log_mean.exp() * log_mean).sum()


def _head(inputs: int, hidden: int, outputs: int) -> nn.Sequential:
    layers = [nn.Sequential(nn.Linear(size, hidden), nn.BatchNorm1d(hidden), nn.GELU()) for size in (inputs, hidden)]
    head = nn.Sequential(*layers, nn.Linear(hidden, outputs))
    for layer in head.modules():
        if isinstance(layer, nn.Linear):
            nn.init.normal_(layer.weight, std=0.02)
            nn.init.zeros_(layer.bias)
    return head


class Sdpn(Objective):
    settings_type = SdpnSettings

    def __init__(self, settings: SdpnSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.settings = settings
        short = (View(crop, crop, settings.local_seconds) for crop in range(1, 1 + settings.local_crops))
        self.views = (View(0, None), *short)
        self.head = _head(network.encoder.embedding_dim, settings.hidden_dim, settings.projection_dim)
        self.teacher_encoder, self.teacher_head = frozen_copy(network.encoder), frozen_copy(self.head)
        # Flat, so that the optimisers take them as they take biases: no decay under SGD, and no Muon.
        bound = settings.projection_dim**-0.5
        self.prototypes = nn.Parameter(
            torch.empty(settings.prototypes * settings.projection_dim).uniform_(-bound, bound)
        )
        if settings.keep == "teacher":
            self.kept_encoder = "teacher_encoder"

    def forward(self, batch: Batch, progress: float) -> Losses:
        settings, (long, *short) = self.settings, batch.views
        with torch.no_grad():
            taught = self.teacher_head(self.teacher_encoder(long).embedding)
        embeddings = self.embed(short)
        learned = self.head(embeddings)
        with in_float32(embeddings):
            prototypes = normalize(self.prototypes.view(settings.prototypes, -1), dim=1).T
            logits = normalize(gather(taught), dim=1) @ prototypes.detach() / settings.teacher_temperature
            targets = sinkhorn(logits).exp()
            cosines = normalize(torch.stack(gather_views(learned, len(short))), dim=2) @ prototypes
            guesses = (cosines / settings.student_temperature).log_softmax(2)  # [crops, global batch, prototypes]
            distillation = -(targets * guesses).sum(2).mean()
            memax = memax_loss(guesses.flatten(0, 1))
            diversity = diversity_loss(gather_views(embeddings, len(short)))
            total = distillation + settings.memax_weight * memax + settings.diversity_weight * diversity
            terms = {"distillation": distillation, "memax": memax, "diversity": diversity}
            return Losses(total, {**terms, "spread": spread(embeddings)})

    def after_step(self, progress: float) -> dict[str, float]:
        tau = cosine_tau(self.settings.tau, progress)
        follow(self.teacher_encoder, self.network.encoder, tau)
        follow(self.teacher_head, self.head, tau)
        return {"tau": tau}
