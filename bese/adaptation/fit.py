"""From crop pairs to an adapter, and an estimate of what it gains."""

import numpy as np
import torch

from bese.adaptation.axes import Domain
from bese.adaptation.variance import fit_variance
from bese.adaptation.voices import Voices
from bese.networks.adapter import Adapter
from bese.scoring.methods import cosine, mls
from bese.scoring.metrics import eer_and_min_dcf

FOLDS, FEWEST_SPEAKERS = 3, 10
TARGETS, NONTARGETS = 3000, 6000
# An encoder's variances may come without a prior. One this many times as wide stands for none.
FLAT_PRIOR = 1e3


def fit_adapter(voices: Voices, prior: np.ndarray | None) -> tuple[Adapter, Domain]:
    own_variance = voices.crops.variance
    if own_variance is not None and prior is None:
        prior = FLAT_PRIOR * own_variance.mean(0).numpy()
    domain = Domain.of(voices, prior)
    plda, adapter = domain.plda, Adapter(len(domain.plda.psi))
    adapter.centre.copy_(torch.from_numpy(plda.mean))
    adapter.axes.copy_(torch.from_numpy(plda.transform.T))
    adapter.prior.copy_(torch.from_numpy(plda.psi / plda.psi.mean() if own_variance is None else plda.psi))
    if own_variance is None:
        fit_variance(adapter, voices, domain.need)
    elif not domain.need * domain.trust:  # where the prior has ties, any rotation fits, and one would blur variances
        adapter.axes.copy_(torch.eye(len(plda.psi)))
        adapter.prior.copy_(torch.as_tensor(prior))
    return adapter, domain


def expected_eers(voices: Voices, prior: np.ndarray | None) -> tuple[float, float] | None:
    """Before and after, on crops of clusters that the adapter has not seen. None with too few speakers to tell."""
    if voices.speakers < FEWEST_SPEAKERS:
        return None
    folds = np.argsort(-np.bincount(voices.clusters), kind="stable").argsort()[voices.clusters] % FOLDS
    rates = []
    for fold in range(FOLDS):
        adapter, held = fit_adapter(voices.only(folds != fold), prior)[0], voices.only(folds == fold)
        targets, nontargets = held.targets(TARGETS), held.nontargets(NONTARGETS)
        first, second = np.concatenate([targets, nontargets], axis=1)
        labels = np.arange(len(first)) < len(targets[0])
        means, variances = adapter(held.crops)
        before = _scores(held.crops.mean, held.crops.variance, prior, first, second)
        after = _scores(means, variances, adapter.prior.numpy(), first, second)
        rates.append([eer_and_min_dcf(scores, labels)[0] for scores in (before, after)])
    return tuple(np.mean(rates, axis=0).tolist())


def _scores(
    means: torch.Tensor, variances: torch.Tensor | None, prior: np.ndarray | None, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    a, b = means.numpy()[first], means.numpy()[second]
    return cosine(a, b) if variances is None else mls(a, variances.numpy()[first], b, variances.numpy()[second], prior)
