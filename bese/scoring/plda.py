"""Kaldi's PLDA: a vector is a mean, plus its speaker's voice ~ N(0, between), plus noise ~ N(0, within)."""

from dataclasses import dataclass

import numpy as np

EM_ITERATIONS = 10


@dataclass(frozen=True)
class Plda:
    """``transform`` makes the noise white and the voices independent, with the falling variances ``psi``."""

    mean: np.ndarray
    transform: np.ndarray
    psi: np.ndarray

    @classmethod
    def of_covariances(cls, mean: np.ndarray, between: np.ndarray, within: np.ndarray) -> "Plda":
        from scipy.linalg import eigh

        psi, axes = eigh(between, within)
        return cls(mean, axes.T[::-1].copy(), psi[::-1].clip(min=0))

    @classmethod
    def train(cls, vectors: np.ndarray, speakers: np.ndarray) -> "Plda":
        """As ivector-compute-plda. Each step of EM works on the axes where both covariances are diagonal."""
        means, counts, scatter = speaker_statistics(vectors, speakers)
        size, counts = means.shape[1], counts[:, None]
        plda = cls(means.mean(axis=0), np.eye(size), np.ones(size))
        for _ in range(EM_ITERATIONS):
            seen, back = (means - plda.mean) @ plda.transform.T, np.linalg.inv(plda.transform)
            doubt = plda.psi / (counts * plda.psi + 1)
            voices = counts * doubt * seen
            between = np.diag(doubt.sum(axis=0)) + voices.T @ voices
            within = np.diag((counts * doubt).sum(axis=0)) + (counts * (seen - voices)).T @ (seen - voices)
            plda = cls.of_covariances(
                plda.mean, back @ between @ back.T / len(means), (scatter + back @ within @ back.T) / counts.sum()
            )
        return plda

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Between speakers, and within them."""
        back = np.linalg.inv(self.transform)
        return back * self.psi @ back.T, back @ back.T

    def project(self, vectors: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Rows that are means of ``counts`` vectors, on the model's axes and scaled to the length that it expects."""
        projected = (vectors - self.mean) @ self.transform.T
        excess = np.mean(projected**2 / (self.psi + 1 / counts[:, None]), axis=1, keepdims=True)
        return projected / np.sqrt(np.where(excess > 0, excess, 1))

    def adapted(self, vectors: np.ndarray, within_scale: float, between_scale: float) -> "Plda":
        """As ivector-adapt-plda: where unlabelled vectors vary more than expected, both covariances get a share."""
        mean = vectors.mean(axis=0, dtype=np.float64)
        whitening = self.transform / np.sqrt(1 + self.psi)[:, None]
        seen, shift = (vectors - mean) @ whitening.T, whitening @ (mean - self.mean)
        variances, rotation = np.linalg.eigh(seen.T @ seen / len(seen) + np.outer(shift, shift))
        back = np.linalg.solve(whitening, rotation)
        excess = back * (variances - 1).clip(min=0) @ back.T
        between, within = self.covariances()
        return Plda.of_covariances(mean, between + between_scale * excess, within + within_scale * excess)


def speaker_statistics(vectors: np.ndarray, speakers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each speaker's mean and count, and the scatter of all vectors about their speakers' means."""
    _, rows, counts = np.unique(speakers, return_inverse=True, return_counts=True)
    means = np.zeros((len(counts), vectors.shape[1]))
    np.add.at(means, rows, vectors)
    means /= counts[:, None]
    residuals = vectors - means[rows]
    return means, counts, residuals.T @ residuals
