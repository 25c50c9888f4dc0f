"""The paper's front end: bootstrap prediction plus lambda times uniformity."""

from collections.abc import Mapping
from typing import Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor
from torch.nn.functional import cosine_similarity

from bese.networks.layers import mlp
from bese.networks.network import SpeakerNetwork
from bese.objectives.collective import gather_views
from bese.objectives.momentum import cosine_tau, follow, frozen_copy
from bese.objectives.objective import Batch, Losses, Objective, ObjectiveSettings, embed_views, in_float32, spread
from bese.objectives.uniformity import uniformity_loss


class BootstrapSettings(ObjectiveSettings):
    type: str = "bootstrap"
    uniformity_weight: float = Field(default=2.0, ge=0, alias="lambda")
    t: float = Field(default=2.0, gt=0)
    tau: float = Field(default=0.996, ge=0, le=1)
    hidden_dim: PositiveInt = 4096
    projection_dim: PositiveInt = 512
    targets: Literal["auto", "literal", "centred", "whitened"] = "auto"
    target_init: Literal["copy", "separate"] = "copy"


def prediction_loss(predictions: Tensor, targets: Tensor) -> Tensor:
    """Eq. 4: mean over i of 2 - 2 cos(q_i, z_i). Both [N, D]."""
    return (2 - 2 * cosine_similarity(predictions, targets)).mean()


def whiten(centred: Tensor) -> Tensor:
    """[N, D] -> the same rows with equal variance in every direction that they span, turned as little as can be."""
    covariance = centred.T @ centred
    covariance = torch.nan_to_num(covariance / covariance.trace().clamp(min=1e-20), 0, 0, 0)
    variances, axes = torch.linalg.eigh(covariance)
    return centred @ (axes * (variances.clamp(min=0) + 1e-4).rsqrt()) @ axes.T


class Bootstrap(Objective):
    settings_type = BootstrapSettings
    takes_stored_positives = True

    def __init__(self, settings: BootstrapSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.settings = settings
        self.targets, self.positive_dim = settings.targets, 2 * settings.projection_dim
        if self.targets == "auto":
            self.targets = "centred" if settings.uniformity_weight > 0 else "literal"
        self.projector = mlp(network.encoder.embedding_dim, settings.hidden_dim, settings.projection_dim)
        self.predictor = mlp(settings.projection_dim, settings.hidden_dim, settings.projection_dim)
        encoder = network.encoder
        self.target_encoder = frozen_copy(encoder if settings.target_init == "copy" else encoder.untrained())
        self.target_projector = frozen_copy(self.projector)
        if settings.target_init == "separate":
            fresh = mlp(network.encoder.embedding_dim, settings.hidden_dim, settings.projection_dim)
            self.target_projector.load_state_dict(fresh.state_dict())

    def forward(self, batch: Batch, progress: float) -> Losses:
        with torch.no_grad():
            projections = self.target_projector(embed_views(self.target_encoder, batch.views))
        embeddings = self.embed(batch.views)
        q1, q2 = gather_views(self.predictor(self.projector(embeddings)), 2)
        with in_float32(embeddings):
            both, terms = self.positives(torch.cat(gather_views(projections, 2), 1), batch)
            z1, z2 = self._shape_targets(*(half.contiguous() for half in both.chunk(2, 1)))
            t = self.settings.t
            prediction = prediction_loss(q1, z2) + prediction_loss(q2, z1)  # eq. 5
            uniformity = uniformity_loss(q1, z2, t) + uniformity_loss(q2, z1, t)  # eq. 12
            total = prediction + self.settings.uniformity_weight * uniformity  # eq. 13
            terms = {"prediction": prediction, "uniformity": uniformity, "spread": spread(embeddings), **terms}
            return Losses(total, terms)

    def _shape_targets(self, first: Tensor, second: Tensor) -> tuple[Tensor, ...]:
        if self.targets == "literal":
            return first, second
        # With a direction common to all targets, uniformity pays the predictor to point away from it.
        centred = torch.cat([first - first.mean(0), second - second.mean(0)])
        return (whiten(centred) if self.targets == "whitened" else centred).chunk(2)

    def after_step(self, progress: float) -> dict[str, float]:
        tau = cosine_tau(self.settings.tau, progress)
        follow(self.target_encoder, self.network.encoder, tau)
        follow(self.target_projector, self.projector, tau)
        return {"tau": tau}

    def diagnose(self, terms: Mapping[str, float]) -> str | None:
        prediction, uniformity = terms["prediction"], terms["uniformity"]
        state = f"(prediction loss {prediction:.2f}, uniformity {uniformity:.2f})"
        if prediction > 5.5 and uniformity < -5 * self.settings.t:  # evenly spread points give 4 at most, and -4 t
            return (
                f"the predictions point away from every target {state}, so nothing is learned. "
                "Set objective.targets to centred, or keep objective.lambda x objective.t below 1."
            )
        if prediction < 0.1 and uniformity > -0.1 * self.settings.t:
            return (
                f"every utterance is mapped to one point {state}. "
                "Raise objective.lambda above 0 with objective.targets set to centred, or raise objective.tau."
            )
        return super().diagnose(terms)
