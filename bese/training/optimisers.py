"""The optimiser and its learning rate."""

import math
from typing import Any

import torch
from torch import Tensor

from bese.networks.encoder import ParameterGroup
from bese.training.conf import TrainSettings

MOMENTUM = 0.9
LR_FACTOR = "lr_factor"  # of a parameter group. Checkpoints from before there were groups lack it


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

    def __init__(self, groups: list[dict[str, Any]], lr: float, weight_decay: float, precision: torch.dtype) -> None:
        super().__init__(groups, {"lr": lr, "weight_decay": weight_decay})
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
    groups: list[ParameterGroup], settings: TrainSettings, precision: torch.dtype
) -> list[torch.optim.Optimizer]:
    """Muon takes the matrices and kernels when chosen; Adam takes whatever is left. The others take everything."""

    def chosen(matrices: bool | None = None, **options: float) -> list[dict[str, Any]]:
        return [
            {
                "params": [each for each in group.parameters if matrices in (None, each.ndim > 1)],
                LR_FACTOR: 1.0 if group.lr is None else group.lr / settings.lr,
                **options,
            }
            for group in groups
        ]

    lr, decay = settings.lr, settings.weight_decay
    if settings.optimiser == "rmsprop":
        return [torch.optim.RMSprop(chosen(), lr, weight_decay=decay)]
    if settings.optimiser == "sgd":
        return [torch.optim.SGD([*chosen(True, weight_decay=decay), *chosen(False)], lr, MOMENTUM)]
    if settings.optimiser == "adam":
        return [torch.optim.AdamW(chosen(), lr, weight_decay=decay, fused=True)]
    adam = torch.optim.AdamW(chosen(False), lr, weight_decay=decay, fused=True)
    return [adam, Muon(chosen(True), lr, decay, precision)]
