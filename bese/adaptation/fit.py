"""From crop pairs to an adapter, and an estimate of what it gains."""

from dataclasses import replace

import numpy as np

from bese.adaptation.axes import Domain
from bese.adaptation.variance import fit_variance
from bese.adaptation.voices import Voices
from bese.model.adapter import Adapter
from bese.model.encoder import Encoder
from bese.model.joined import AnyAdapter, JoinedAdapters, JoinedEncoder
from bese.scoring.methods import cosine, mls
from bese.scoring.metrics import eer_and_min_dcf

FOLDS, FEWEST_SPEAKERS = 3, 10
TARGETS, NONTARGETS = 3000, 6000
# An encoder's variances may come without a prior. One this many times as wide stands for none.
FLAT_PRIOR = 1e3


def fit_for(encoder: Encoder, voices: Voices) -> tuple[AnyAdapter, Domain]:
    """Joined encoders share the clusters, and are each fitted as if alone. The domain is that of the least at home."""
    if not isinstance(encoder, JoinedEncoder):
        return fit_adapter(voices, encoder.prior_variance)
    fitted = [
        fit_adapter(replace(voices, crops=place.of(voices.crops)), each.prior_variance)
        for each, place in zip(encoder.encoders, encoder.places, strict=True)
    ]
    adapters, domains = zip(*fitted, strict=True)
    return JoinedAdapters(adapters, encoder.places), max(domains, key=lambda each: each.mismatch)


def fit_adapter(voices: Voices, prior: np.ndarray | None) -> tuple[Adapter, Domain]:
    own_variance = voices.crops.variance
    if own_variance is not None and prior is None:
        prior = FLAT_PRIOR * own_variance.mean(0)
    domain = Domain.of(voices, prior)
    plda = domain.plda
    if own_variance is None:
        adapter = Adapter.of_axes(plda.mean, plda.transform.T, plda.psi / plda.psi.mean())
        return fit_variance(adapter, voices, domain.need), domain
    if prior is not None and not domain.need * domain.trust:
        # Where the prior has ties, any rotation fits, and one would blur the variances.
        return Adapter.of_axes(plda.mean, np.eye(len(prior)), prior), domain
    return Adapter.of_axes(plda.mean, plda.transform.T, plda.psi), domain


def expected_eers(voices: Voices, prior: np.ndarray | None) -> tuple[float, float] | None:
    """Before and after, on crops of clusters that the adapter has not seen. None with too few speakers to tell."""
    if voices.speakers < FEWEST_SPEAKERS:
        return None
    folds = voices.folds(FOLDS)
    rates = []
    for fold in range(FOLDS):
        adapter, held = fit_adapter(voices.only(folds != fold), prior)[0], voices.only(folds == fold)
        targets, nontargets = held.targets(TARGETS), held.nontargets(NONTARGETS)
        first, second = np.concatenate([targets, nontargets], axis=1)
        labels = np.arange(len(first)) < len(targets[0])
        means, variances = adapter(held.crops)
        before = _scores(held.crops.mean, held.crops.variance, prior, first, second)
        after = _scores(means, variances, adapter.prior, first, second)
        rates.append([eer_and_min_dcf(scores, labels)[0] for scores in (before, after)])
    return tuple(np.mean(rates, axis=0).tolist())


def _scores(
    means: np.ndarray, variances: np.ndarray | None, prior: np.ndarray | None, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    a, b = means[first], means[second]
    return cosine(a, b) if variances is None else mls(a, variances[first], b, variances[second], prior)
