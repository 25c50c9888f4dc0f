"""How an embedding's variance follows from cheap measures, learned from crops that share a voice."""

from dataclasses import replace

import numpy as np

from bese.adaptation.voices import Voices
from bese.model.adapter import Adapter

PAIRS = 6000
# Where the weights of MEASURES start, and stay when there is little data: variance falls as speech grows.
USUAL_WEIGHTS = np.array([-0.4, -0.4, 0.0])
STIFFNESS = 3.0
# Unseen sittings add noise that no measure shows, which flattens every slope. On familiar audio few other
# errors are left, so the slopes are flatter there, and the variance greater.
TEMPER, WIDENING = (0.35, 0.7), (1.3, 1.0)
# Crops are short, so the durations of whole recordings may lie beyond theirs by these factors.
SHORTER, LONGER = 4.0, 3.0
LIMIT_PERCENTILES = (0.5, 99.5)


def fit_variance(adapter: Adapter, voices: Voices, need: float) -> Adapter:
    """With voices of variance 1, crops of variances u and v have the cosine 1 / sqrt((1 + u)(1 + v))."""
    from scipy.optimize import least_squares

    measures = adapter.measures(voices.crops).astype(np.float64)
    directions = adapter.direction(voices.crops.mean)
    first, second = voices.targets(PAIRS)
    cosines, neighbours = np.einsum("nd,nd->n", directions[first], directions[second]), first // 2 == second // 2
    middle = measures.mean(axis=0)
    # Pairs share crops, so it is the number of crops that sets the evidence.
    evidence = np.sqrt(len(measures) / len(first)) / max(cosines.std(), 0.05)

    def misfit(values: np.ndarray) -> np.ndarray:
        offset, closeness, weights = values[0], values[1], values[2:]
        halved = np.logaddexp(0, (measures - middle) @ weights + offset) / 2
        expected = np.exp(closeness * neighbours - halved[first] - halved[second])
        pulls = [0.3 * offset, 10 * closeness, *(STIFFNESS * (weights - USUAL_WEIGHTS))]
        return np.concatenate([evidence * (expected - cosines), pulls])

    fitted = least_squares(misfit, np.concatenate([[0, 0], USUAL_WEIGHTS]), ftol=1e-4).x
    temper, widening = (np.interp(need, [0, 1], ends) for ends in (TEMPER, WIDENING))
    weights = temper * fitted[2:]
    limits = np.percentile(measures, LIMIT_PERCENTILES, axis=0)
    limits[:, :2] += np.log([[1 / SHORTER], [LONGER]])
    return replace(adapter, weights=weights, offset=fitted[0] + np.log(widening) - middle @ weights, limits=limits)
