"""The optimiser and its learning rate."""

import math
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from bese.training.conf import TrainSettings

MOMENTUM = 0.9


def learning_rate(settings: TrainSettings, step: int, steps_per_epoch: int, total_steps: int) -> float:
    if settings.schedule == "cosine":
        factor = (1 + math.cos(math.pi * step / total_steps)) / 2
    else:
        factor = settings.decay ** (step // steps_per_epoch // settings.decay_epochs)
    return settings.lr * min(factor, (step + 1) / max(settings.warmup_steps, 1))


def orthogonalise(matrix: Tensor) -> Tensor:
    """The matrix with its singular values brought near 1, by five Newton-Schulz steps."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = matrix.T if tall else matrix
    x = x / (x.norm() + 1e-7)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.T if tall else x


class Muon(torch.optim.Optimizer):
    """Momentum, orthogonalised (Jordan et al., 2024). torch's own takes no convolution kernels."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, weight_decay: float, precision: torch.dtype) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})
        self.precision = torch.bfloat16 if precision == torch.bfloat16 else torch.float32

    @torch.no_grad()
    def step(self, closure: Any = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is None:
                    continue
                if not self.state[weight]:
                    self.state[weight]["momentum"] = torch.zeros_like(weight)
                momentum = self.state[weight]["momentum"].lerp_(weight.grad, 1 - MOMENTUM)
                update = orthogonalise(weight.grad.lerp(momentum, MOMENTUM).flatten(1).to(self.precision))
                size = 0.4 * max(update.shape) ** 0.5  # an RMS of 0.4, so that one rate suits Adam's part too
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.add_(update.reshape(weight.shape), alpha=-group["lr"] * size)


def build_optimisers(
    parameters: list[Tensor], settings: TrainSettings, precision: torch.dtype
) -> list[torch.optim.Optimizer]:
    """Muon takes the matrices and kernels when chosen; Adam takes whatever is left. The others take everything."""
    if settings.optimiser == "rmsprop":
        return [torch.optim.RMSprop(parameters, settings.lr, weight_decay=settings.weight_decay)]
    if settings.optimiser == "sgd":
        decayed: dict[str, Any] = {
            "params": [each for each in parameters if each.ndim > 1],
            "weight_decay": settings.weight_decay,
        }
        biases_and_norms: dict[str, Any] = {"params": [each for each in parameters if each.ndim <= 1]}
        return [torch.optim.SGD([decayed, biases_and_norms], settings.lr, MOMENTUM)]
    muon = settings.optimiser == "muon"
    rest = [each for each in parameters if not (muon and each.ndim > 1)]
    adam = torch.optim.AdamW(rest, settings.lr, weight_decay=settings.weight_decay, fused=True)
    if not muon:
        return [adam]
    return [adam, Muon([each for each in parameters if each.ndim > 1], settings.lr, settings.weight_decay, precision)]
