"""An archive's voices as strangers, for an encoder that has no threshold of its own.

Most voices of a large archive are not the person sought, so their cosines show what a stranger scores there. The guess
that suits any audio is far too strict for a person who was enrolled on one channel and is sought on another.
"""

from statistics import NormalDist

import numpy as np

FEWEST_VOICES, LEAST_DEVIATION = 20, 0.05
# The deviation is taken above the median, where the threshold lies, and below the few voices that are the person's.
UPPER_QUANTILE = 0.9


def _strangers(scores: np.ndarray) -> NormalDist:
    middle, upper = np.quantile(scores, [0.5, UPPER_QUANTILE])
    return NormalDist(middle, max((upper - middle) / NormalDist().inv_cdf(UPPER_QUANTILE), LEAST_DEVIATION))


def among_the_crowd(scores: np.ndarray, calls: np.ndarray, rate: float, guess: float) -> tuple[np.ndarray, float]:
    """The scores, with those of ``calls`` and of the others on one scale, and the threshold for ``rate``.

    No score falls and the threshold is at most the ``guess``, so a person who fills the archive is still found.
    """
    if len(scores) < FEWEST_VOICES:
        return scores, guess
    bands = [calls, ~calls] if min(calls.sum(), (~calls).sum()) >= FEWEST_VOICES else [np.ones(len(scores), bool)]
    crowds = [_strangers(scores[band]) for band in bands]
    highest, lifted = max(crowds, key=lambda crowd: crowd.inv_cdf(1 - rate)), scores.copy()
    if highest.inv_cdf(1 - rate) >= guess:
        return scores, guess
    for band, crowd in zip(bands, crowds, strict=True):
        lifted[band] = highest.mean + (scores[band] - crowd.mean) * highest.stdev / crowd.stdev
    return np.maximum(scores, lifted.clip(max=1)), highest.inv_cdf(1 - rate)
