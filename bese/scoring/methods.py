"""Scores of embedding pairs. Vectors lie along the last axis, other axes broadcast; higher means more alike."""

import math

import numpy as np

METHODS = ("cosine", "mls", "euclidean")


def cosine(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A zero vector scores 0 against everything."""
    lengths = np.sqrt(_dot(a, a)) * np.sqrt(_dot(b, b))
    return _dot(a, b) / np.where(lengths > 0, lengths, 1)


def euclidean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The distance, negated."""
    difference = a - b
    return -np.sqrt(_dot(difference, difference))


def mls(
    mean_a: np.ndarray,
    var_a: np.ndarray,
    mean_b: np.ndarray,
    var_b: np.ndarray,
    prior_variance: np.ndarray | None = None,
) -> np.ndarray:
    """The mutual likelihood score (eq. 18) of two diagonal Gaussians.

    Given a prior N(0, prior_variance) over voices, it is the log-likelihood ratio of one voice against two,
    computed as p(b | a) / p(b). That is symmetric, though it does not look it.
    """
    if prior_variance is None:
        return log_normal(mean_a - mean_b, var_a + var_b)
    prior = np.asarray(prior_variance, dtype=np.result_type(var_a, np.float32))
    voice, voice_var = posterior(mean_a, var_a, prior)
    return log_normal(voice - mean_b, voice_var + var_b) - log_normal(mean_b, prior + var_b)


def fuse(means: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product of N Gaussians: (N, D) and (N, D) -> (D,) and (D,)."""
    precisions = 1 / np.asarray(variances)
    variance = 1 / precisions.sum(axis=0)
    return variance * (precisions * means).sum(axis=0), variance


def posterior(mean: np.ndarray, variance: np.ndarray, prior_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What one embedding says of its voice, under the prior."""
    trust = prior_variance / (prior_variance + variance)
    return trust * mean, trust * variance


def log_normal(x: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """log N(x; 0, diag(variance))."""
    terms = x * x / variance
    terms += np.log(variance)
    return -0.5 * (terms.sum(axis=-1) + terms.shape[-1] * math.log(2 * math.pi))


def unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...d,...d->...", a, b)
