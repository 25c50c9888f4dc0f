"""Augmentation-adversarial training (Huh et al., 2020): AProt, while hiding whether two crops share a channel."""

from typing import Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.functional import normalize, softplus

from bese.networks.network import SpeakerNetwork
from bese.objectives.aprot import AProt, AProtSettings
from bese.objectives.collective import scale_gradient
from bese.objectives.objective import Losses, View
from bese.objectives.prot import prototypical_loss

ADAM_DECAYS, ADAM_EPSILON = (0.9, 0.999), 1e-8


class AatSettings(AProtSettings):
    type: str = "aat"
    adversarial_weight: float = Field(default=3.0, ge=0)
    hidden_dim: PositiveInt = 512
    contrastive: Literal["aprot", "prot"] = "aprot"
    classifier: Literal["layer_norm", "batch_norm"] = "layer_norm"
    update: Literal["joint", "alternating"] = "joint"
    classifier_lr: float = Field(default=1e-3, gt=0, le=10)


def same_channel_loss(same: Tensor, different: Tensor) -> Tensor:
    """Binary cross-entropy of the classifier's logits, [N] each."""
    return (softplus(-same).mean() + softplus(different).mean()) / 2


def build_classifier(settings: AatSettings, inputs: int) -> nn.Sequential:
    hidden = settings.hidden_dim
    if settings.classifier == "layer_norm":
        return nn.Sequential(nn.Linear(inputs, hidden), nn.LayerNorm(hidden), nn.ReLU(), nn.Linear(hidden, 1))
    norms = [nn.BatchNorm1d(width, track_running_stats=False) for width in (inputs, hidden)]
    return nn.Sequential(norms[0], nn.ReLU(), nn.Linear(inputs, hidden), norms[1], nn.ReLU(), nn.Linear(hidden, 2))


class Aat(AProt):
    settings_type = AatSettings
    settings: AatSettings
    views = (View(0, 0), View(1, 1), View(1, 0))
    moments: Tensor
    classifier_steps: Tensor

    def __init__(self, settings: AatSettings, network: SpeakerNetwork) -> None:
        super().__init__(settings, network)
        self.scale.requires_grad_(settings.contrastive == "aprot")
        self.classifier = build_classifier(settings, 2 * network.encoder.embedding_dim)
        self.pending: list[Tensor] = []
        if settings.update == "alternating":
            self.classifier.requires_grad_(False)  # which hides it from the trainer's optimiser
            self.register_buffer("moments", torch.zeros(2, sum(each.numel() for each in self.classifier.parameters())))
            self.register_buffer("classifier_steps", torch.zeros(()))

    def contrastive(self, first: Tensor, second: Tensor) -> Tensor:
        angular = self.settings.contrastive == "aprot"
        return super().contrastive(first, second) if angular else prototypical_loss(first, second)

    def losses(self, first: Tensor, second: Tensor, *others: Tensor) -> Losses:
        total, terms = super().losses(first, second)
        views = [first, second, others[0]]
        if self.settings.classifier == "layer_norm":
            views = [normalize(view, dim=1) for view in views]
        alternating = self.settings.update == "alternating"
        weights = self._stepped_weights([view.detach() for view in views]) if alternating else {}
        # The classifier learns to lower this loss, and the encoder, by the reversed gradient, to raise it.
        reversed_views = [scale_gradient(view, -self.settings.adversarial_weight) for view in views]
        adversarial = self._adversarial(weights, *reversed_views)
        return Losses(total + adversarial, {**terms, "adversarial": adversarial})

    def _adversarial(self, weights: dict[str, Tensor], anchor: Tensor, other: Tensor, same: Tensor) -> Tensor:
        """``weights`` stand in for the classifier's own."""
        pairs = [torch.cat([anchor, partner], 1) for partner in (same, other)]
        if self.settings.classifier == "layer_norm":
            return same_channel_loss(*(functional_call(self.classifier, weights, each) for each in pairs))
        logits = functional_call(self.classifier, weights, torch.cat(pairs))  # apart, batch norm would hide the class
        return same_channel_loss(*(logits[:, 1] - logits[:, 0]).chunk(2))

    def _stepped_weights(self, views: list[Tensor]) -> dict[str, Tensor]:
        """The classifier's weights after a step of its own Adam.

        The step is written out because it must leave no trace until ``after_step``. Every rank holds the global
        batch, and so takes the same step.
        """
        flat = nn.utils.parameters_to_vector(self.classifier.parameters()).requires_grad_()
        with torch.enable_grad():
            (gradient,) = torch.autograd.grad(self._adversarial(self._by_name(flat), *views), flat)
        steps, (fast, slow) = self.classifier_steps + 1, ADAM_DECAYS
        mean, square = self.moments[0].lerp(gradient, 1 - fast), self.moments[1].lerp(gradient.square(), 1 - slow)
        change = mean / (1 - fast**steps) / ((square / (1 - slow**steps)).sqrt() + ADAM_EPSILON)
        weights = self._by_name(flat.detach() - self.settings.classifier_lr * change)
        self.pending = [torch.stack([mean, square]), steps, *weights.values()]
        return weights

    def _by_name(self, flat: Tensor) -> dict[str, Tensor]:
        own = dict(self.classifier.named_parameters())
        parts = flat.split([each.numel() for each in own.values()])
        return {name: part.view_as(own[name]) for name, part in zip(own, parts, strict=True)}

    def after_step(self, progress: float) -> dict[str, float]:
        if self.pending:
            torch._foreach_copy_([self.moments, self.classifier_steps, *self.classifier.parameters()], self.pending)
        return {}
