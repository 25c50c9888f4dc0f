"""Maximum likelihood for the i-vector: the steps of EM, on statistics that any number of batches and ranks add up."""

from typing import NamedTuple

import torch
from pydantic import Field, NonNegativeInt, PositiveInt
from torch import Tensor

from bese.networks import mixture
from bese.networks.ivector import COMPONENTS_AT_ONCE, IVector, Statistics
from bese.objectives.objective import Objective, ObjectiveSettings

# Each component counts this many frames of the whole set besides its own, so that none can become singular.
PRIOR_FRAMES = 1.0
SPLIT_DEVIATIONS = 0.2
RIDGE = 1e-6


class EmSettings(ObjectiveSettings):
    type: str = "em"
    ubm_frames: PositiveInt = 10_000_000
    frame_stride: PositiveInt = 5
    diagonal_iterations: NonNegativeInt = 4
    full_iterations: NonNegativeInt = 4
    iterations: PositiveInt = 5
    utterances: PositiveInt = 100_000
    longest_seconds: float = Field(default=60.0, ge=1, le=300)


class Em(Objective):
    """It takes no gradient steps: ``EmTrainer`` runs the functions below."""

    settings_type = EmSettings


class Mixture(NamedTuple):
    weights: Tensor
    means: Tensor
    whiteners: Tensor


def mixture_sums(frames: Tensor, ubm: Mixture, full: bool) -> tuple[Tensor, Tensor]:
    """Each component's share of the terms of the frames [N, D], which may be on the host, and their log likelihood."""
    device, coefficients = ubm.means.device, mixture.coefficients(*ubm, full)
    sums, likelihood = torch.zeros_like(coefficients.T, dtype=torch.float64), ubm.means.new_zeros(()).double()
    for block in frames.split(mixture.block_frames(device)):
        terms = mixture.terms(block.to(device, non_blocking=True), full)
        densities = terms @ coefficients
        totals = densities.logsumexp(1, keepdim=True)
        sums += densities.sub_(totals).clamp_(min=-60).exp_().T @ terms  # denormal numbers are slow
        likelihood += totals.sum()
    return sums, likelihood


def fitted_mixture(sums: Tensor, dim: int, full: bool) -> Mixture:
    sums = sums + PRIOR_FRAMES * sums.sum(0) / sums[:, 0].sum()
    counts, means, products = sums[:, 0], *(sums[:, 1:] / sums[:, :1]).tensor_split([dim], 1)
    if full:
        covariances = mixture.unpack(products) - means[:, :, None] * means[:, None]
    else:
        covariances = (products - means.square()).diag_embed()
    identity = torch.eye(dim, dtype=sums.dtype, device=sums.device)
    floor = 1e-4 * (counts @ covariances.diagonal(dim1=1, dim2=2) / counts.sum()) + RIDGE
    whiteners = torch.linalg.solve_triangular(
        torch.linalg.cholesky(covariances + floor * identity), identity, upper=False
    )
    return Mixture((counts / counts.sum()).float(), means.float(), whiteners.float())


def split_heaviest(ubm: Mixture, most: int, generator: torch.Generator) -> Mixture:
    """A diagonal mixture with twice the components, or ``most``."""
    chosen = ubm.weights.argsort(descending=True, stable=True)[: most - len(ubm.weights)]
    noise = torch.randn(len(chosen), ubm.means.shape[1], generator=generator).to(ubm.means.device)
    shifts = SPLIT_DEVIATIONS * noise / ubm.whiteners[chosen].diagonal(dim1=1, dim2=2)
    halves = ubm.weights[chosen] / 2
    return Mixture(
        torch.cat([ubm.weights.index_add(0, chosen, -halves), halves]),
        torch.cat([ubm.means.index_add(0, chosen, shifts), ubm.means[chosen] - shifts]),
        torch.cat([ubm.whiteners, ubm.whiteners[chosen]]),
    )


class FactorSums:
    """What one iteration for the loadings needs of all utterances. Its size does not depend on their number."""

    def __init__(self, model: IVector) -> None:
        self.model = model
        self.weighted = torch.zeros_like(model.grams)  # sum of count x E[w w'], packed
        self.crossed = torch.zeros_like(model.loadings).flatten(0, 1)  # sum of statistics x E[w]'
        self.moment = torch.zeros_like(model.grams[0], dtype=torch.float64)
        self.totals = self.moment.new_zeros(3)  # utterances, frames, evidence

    def tensors(self) -> list[Tensor]:
        return [self.weighted, self.crossed, self.moment, self.totals]

    def add(self, statistics: Statistics) -> None:
        mean, covariance, evidence = self.model.posterior(statistics)
        moments = mixture.pack(covariance.baddbmm_(mean[:, :, None], mean[:, None]))
        self.weighted.addmm_(statistics.counts.T, moments.float())
        self.crossed.addmm_(statistics.sums.flatten(1).T, mean.float())
        self.moment += moments.sum(0)
        self.totals += torch.stack([torch.ones_like(evidence), statistics.counts.sum(1).double(), evidence]).sum(1)

    def update(self) -> float:
        """Set the model's loadings, and return the evidence per frame that it had before."""
        model, (utterances, frames, evidence) = self.model, self.totals.tolist()
        # Minimum divergence: the factors are rescaled to the prior that they are meant to have, which speeds EM up.
        rescale = torch.linalg.cholesky(mixture.unpack(self.moment / utterances))
        ridge = RIDGE * torch.eye(len(rescale), dtype=rescale.dtype, device=rescale.device)
        information = torch.zeros_like(rescale)
        parts = model.loadings, self.weighted, self.crossed.view_as(model.loadings), model.weights
        for loadings, weighted, crossed, weights in zip(
            *(each.split(COMPONENTS_AT_ONCE) for each in parts), strict=True
        ):
            solved = torch.linalg.solve(mixture.unpack(weighted).double() + ridge, crossed.double().mT).mT @ rescale
            information += (solved * weights[:, None, None]).flatten(0, 1).T @ solved.flatten(0, 1)
            loadings.copy_(solved)
        # Any rotation fits equally well. This one makes a typical posterior diagonal, which is all that MLS keeps.
        model.loadings.copy_(model.loadings @ torch.linalg.eigh(information).eigenvectors.flip(1).float())
        model.changed()
        return evidence / frames
