"""AAM-softmax with a loss gate, on clusters that stand in for speakers (Tao et al., 2022; Han et al., 2022)."""

import math
from typing import Any

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, normalize

from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather, gather_views
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, in_float32, spread

REMEMBERED_LOSSES, MIXTURE_ROUNDS, GATE_STEPS = 4096, 20, 256
STEPS_PER_GATE = 20
LEAST_LOSS = 1e-6


class AamSettings(ObjectiveSettings):
    type: str = "aam"
    margin: float = Field(default=0.2, ge=0, le=1)
    scale: float = Field(default=30.0, gt=0)
    margin_warmup: float = Field(default=0.3, ge=0, le=1)
    gate_from: float = Field(default=0.5, ge=0, le=1)
    classes: NonNegativeInt = 0
    rounds: PositiveInt = 5
    settled: float = Field(default=0.9, ge=0, le=1)


def aam_losses(cosines: Tensor, labels: Tensor, margin: float, scale: float) -> Tensor:
    """[N, classes] and [N] -> each row's loss."""
    own = cosines.gather(1, labels[:, None])
    sine = (1 - own.square()).clamp(min=1e-12).sqrt()
    turned = own * math.cos(margin) - sine * math.sin(margin)
    # Past pi, a larger angle would raise the cosine again.
    turned = torch.where(own > -math.cos(margin), turned, own - margin * math.sin(margin))
    return cross_entropy(scale * cosines.scatter(1, labels[:, None], turned), labels, reduction="none")


def gated_mean(losses: Tensor, gate: Tensor) -> Tensor:
    passed = losses.detach() <= gate
    return (losses * passed).sum() / passed.sum().clamp(min=1)


def _log_densities(values: Tensor, weights: Tensor, means: Tensor, variances: Tensor) -> Tensor:
    return weights.log() - (variances.log() + (values[:, None] - means).square() / variances) / 2


def dynamic_gate(losses: Tensor) -> Tensor:
    """Two Gaussians are fitted to the log losses. Between their means, this is where the upper one takes over."""
    values = losses.clamp(min=LEAST_LOSS).log()
    upper = (values > values.mean()).float()
    shares = torch.stack([1 - upper, upper], 1)
    for _ in range(MIXTURE_ROUNDS):
        sizes = shares.sum(0) + 1e-6
        means = values @ shares / sizes
        variances = ((values[:, None] - means).square() * shares).sum(0) / sizes + 1e-4
        shares = _log_densities(values, sizes, means, variances).softmax(1)
    between = torch.lerp(means[0], means[1], torch.linspace(0, 1, GATE_STEPS, device=values.device))
    lower, higher = _log_densities(between, sizes, means, variances).T
    crossing = torch.where(higher > lower, between, means[1]).min().exp()
    return torch.maximum(crossing, losses.quantile(0.5))  # where there is only one mode, half still pass


class Aam(Objective):
    """``batch.groups`` holds each row's class. ``start_from`` must be called before the first step."""

    settings_type = AamSettings
    needs_groups = needs_whole_vectors = True
    recent: Tensor
    gate: Tensor

    def __init__(self, settings: AamSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.settings = settings
        self.register_buffer("recent", torch.zeros(REMEMBERED_LOSSES))
        self.register_buffer("gate", torch.tensor(torch.finfo(torch.float32).max))
        self.steps = self.remembered = 0

    @classmethod
    def check(cls, conf: Any) -> None:
        if conf.clusters.count or conf.clusters.queue_size:
            raise ValueError(
                "aam finds its own clusters: set clusters.count and queue_size to 0, see objective.classes"
            )

    def start_from(self, centres: Tensor) -> None:
        """[classes, embedding_dim]. They are kept flat, since Muon and weight decay are for a layer's matrix only."""
        self.centres = nn.Parameter(normalize(centres, dim=1).flatten())

    def get_extra_state(self) -> tuple[int, int]:
        return self.steps, self.remembered

    def set_extra_state(self, state: tuple[int, int]) -> None:
        self.steps, self.remembered = state

    def forward(self, batch: Batch, progress: float) -> Losses:
        assert batch.groups is not None
        settings = self.settings
        embeddings = torch.cat(gather_views(self.embed(batch.views), len(batch.views)))
        labels = gather(batch.groups).long().repeat(len(batch.views))
        with in_float32(embeddings):
            centres = self.centres.view(-1, embeddings.shape[1])
            cosines = normalize(embeddings, dim=1) @ centres.T / centres.norm(dim=1)
            warmed = min(1, progress / settings.margin_warmup) if settings.margin_warmup else 1
            losses = aam_losses(cosines, labels, warmed * settings.margin, settings.scale)
            self.newest = losses.detach()
            terms = {"aam": losses.mean(), "passed": (losses <= self.gate).float().mean(), "spread": spread(embeddings)}
            return Losses(gated_mean(losses, self.gate), terms)

    def after_step(self, progress: float) -> dict[str, float]:
        self.recent.copy_(torch.cat([self.newest, self.recent])[:REMEMBERED_LOSSES])
        self.steps, self.remembered = self.steps + 1, min(self.remembered + len(self.newest), REMEMBERED_LOSSES)
        if progress >= self.settings.gate_from and self.steps % STEPS_PER_GATE == 0:
            self.gate.copy_(dynamic_gate(self.recent[: self.remembered]))
        return {}
