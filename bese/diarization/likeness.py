"""How alike two groups of windows are, on a scale that the recording itself sets.

A window's embedding is a voice plus noise. The mean cosine between the windows of two groups, over that within each,
estimates the cosine of the two voices without the noise. It is near 1 for one voice, whatever the model, the room or
the amount of speech, so one threshold serves them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bese.diarization.windows import WINDOW_SECONDS

# Windows that overlap share their noise, so such pairs are left out of every mean. None lie further apart than this.
OVERLAP_REACH = 3
PAIRS_AT_ONCE = 4096
# A group's own coherence is blended with the recording's, which counts as this many pairs.
PRIOR_PAIRS = 30.0
# For a recording too short to show its own.
USUAL_COHERENCE, LEAST_COHERENCE = 0.4, 0.15
# Some encoders add one vector to every embedding, which shows in a coherence that no speech has: (as found, as wanted).
OFFSET_CURE = ((0.0, 0.75, 0.85), (0.0, 0.75, 0.45))


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def _paired_cosines(vectors: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """In pieces, since gathering all the pairs of four hours would take a third of a gigabyte."""
    pieces = np.array_split(np.stack([rows, columns]), len(rows) // PAIRS_AT_ONCE + 1, 1)
    return np.concatenate([np.einsum("ij,ij->i", vectors[first], vectors[second]) for first, second in pieces])


@dataclass
class Groups:
    """Sums over the pairs of windows of each two groups, [groups, groups], and each group's weight of windows."""

    cosines: np.ndarray
    pairs: np.ndarray
    sizes: np.ndarray
    usual: float

    def coherences(self) -> np.ndarray:
        own = (self.cosines.diagonal() + 2 * PRIOR_PAIRS * self.usual) / (self.pairs.diagonal() + 2 * PRIOR_PAIRS)
        return np.maximum(own, self.usual / 2)

    def likeness(self) -> np.ndarray:
        """Groups that have only overlapping windows to compare are alike."""
        scale = np.sqrt(self.coherences())
        return (self.cosines / np.outer(scale, scale) + 1e-3) / (self.pairs + 1e-3)

    def join(self, kept: int, gone: int) -> None:
        for sums in (self.cosines, self.pairs):
            sums[kept] += sums[gone]
            sums[:, kept] += sums[:, gone]
        self.sizes[kept] += self.sizes[gone]
        self.cosines, self.pairs = (np.delete(np.delete(sums, gone, 0), gone, 1) for sums in (self.cosines, self.pairs))
        self.sizes = np.delete(self.sizes, gone)


class Voices:
    """The embeddings [windows, dim] of windows [windows, 2] in order of time."""

    def __init__(self, embeddings: np.ndarray, windows: np.ndarray, coherence: float | None = None) -> None:
        self.windows, self.vectors = windows, unit(embeddings.astype(np.float32))
        # The share of the voice in an embedding grows with the window's length.
        self.weights = np.minimum(np.diff(windows)[:, 0] / WINDOW_SECONDS, 1).astype(np.float32)
        self.coherence = self._without_offset() if coherence is None else coherence
        self._scaled = self.vectors * np.sqrt(self.weights)[:, None]
        rows, columns = self._overlapping()
        shape, cosines = (len(self), len(self)), _paired_cosines(self._scaled, rows, columns)
        self._shared_cosines = sparse.csr_array((cosines, (rows, columns)), shape)
        self._shared_pairs = sparse.csr_array((self.weights[rows] * self.weights[columns], (rows, columns)), shape)

    def __len__(self) -> int:
        return len(self.windows)

    def part(self, rows: np.ndarray) -> "Voices":
        return Voices(self.vectors[rows], self.windows[rows], self.coherence)

    def _overlapping(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(len(self)).repeat(2 * OVERLAP_REACH + 1)
        columns = rows + np.tile(np.arange(-OVERLAP_REACH, OVERLAP_REACH + 1), len(self))
        rows, columns = (each[(columns >= 0) & (columns < len(self))] for each in (rows, columns))
        shared = np.abs(self.windows[rows, 0] - self.windows[columns, 0]) < WINDOW_SECONDS
        shared &= self.windows[np.minimum(rows, columns), 1] > self.windows[np.maximum(rows, columns), 0]
        return rows[shared | (rows == columns)], columns[shared | (rows == columns)]

    def _neighbours_cosine(self) -> float:
        """Of each full window and the next that shares no sound with it, which is mostly the same speaker's."""
        full = np.flatnonzero(self.weights > 0.6)
        following = self.windows[full, 0].searchsorted(self.windows[full, 1])
        first, second = full[following < len(full)], full[following[following < len(full)]]
        if not len(first):
            return USUAL_COHERENCE
        return float(np.percentile(_paired_cosines(self.vectors, first, second), 60))

    def _without_offset(self) -> float:
        found = self._neighbours_cosine()
        wanted = float(np.interp(found, *OFFSET_CURE))
        if wanted < found - 1e-6:
            mean, offset = self.vectors.mean(0), (found - wanted) / (1 - wanted)
            self.vectors = unit(self.vectors - mean * (1 - max(1 - offset / float(mean @ mean), 0) ** 0.5))
        return max(self._neighbours_cosine(), LEAST_COHERENCE)

    def _members(self, labels: np.ndarray) -> sparse.csr_array:
        """[windows, groups]. A label of -1 is in no group."""
        rows = np.flatnonzero(labels >= 0)
        return sparse.csr_array((np.ones(len(rows), np.float32), (rows, labels[rows])), (len(self), labels.max() + 1))

    def groups(self, labels: np.ndarray) -> Groups:
        members = self._members(labels)
        sums, sizes = (members.T @ self._scaled).astype(float), (members.T @ self.weights).astype(float)
        cosines = sums @ sums.T - (members.T @ self._shared_cosines @ members).toarray()
        pairs = np.outer(sizes, sizes) - (members.T @ self._shared_pairs @ members).toarray()
        return Groups(cosines, pairs.clip(0), sizes, self.coherence)

    def scores(self, labels: np.ndarray) -> np.ndarray:
        """[windows, groups]: about 1 for a full window of the group's voice. No window votes for itself."""
        members, groups = self._members(labels), self.groups(labels)
        cosines = self._scaled @ (members.T @ self._scaled).T - (self._shared_cosines @ members).toarray()
        others = groups.sizes - (self._shared_pairs @ members).toarray() / self.weights[:, None]
        return cosines / np.maximum(others, 0.5) / np.sqrt(groups.coherences() * self.coherence)
