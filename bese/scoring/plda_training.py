"""Training Kaldi's scoring chain, with a guard for the small sets that Kaldi's own tools overfit."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bese.errors import BeseError, examples
from bese.formats.text import read_table
from bese.scoring.plda import Plda, speaker_statistics
from bese.scoring.plda_chain import PldaChain, prepared

log = logging.getLogger(__name__)
# With this many speakers, a covariance goes halfway to a multiple of the identity.
HALFWAY_SPEAKERS_WITHIN, HALFWAY_SPEAKERS_BETWEEN = 100, 200
LDA_FLOOR = 1e-6


def speakers_of(ids: Sequence[str], utt2spk: Path) -> np.ndarray:
    table = read_table(utt2spk, "utt2spk")
    if missing := [key for key in ids if key not in table]:
        raise BeseError(f"{utt2spk}: has no speaker for {examples(missing)}. Give the utt2spk of these embeddings.")
    return np.unique([table[key] for key in ids], return_inverse=True)[1]


def train_chain(
    vectors: np.ndarray, speakers: np.ndarray, lda_dim: int | None = None, shrinkage: float | None = None
) -> PldaChain:
    """``speakers`` count from 0. With a ``shrinkage`` of 0 this is Kaldi's training."""
    counts, size = np.bincount(speakers), vectors.shape[1]
    if len(counts) < 2 or counts.max() < 2:
        raise BeseError(
            f"PLDA needs two speakers, and two recordings of some speaker; got {len(counts)} in {len(vectors)} "
            "recordings. Give more, or the audio and its model, whose crops make pairs."
        )
    if lda_dim is not None and lda_dim > (most := min(size, len(counts) - 1)):
        raise BeseError(f"--lda-dim {lda_dim}: {len(counts)} speakers in {size} dimensions allow at most {most}.")
    halfways = HALFWAY_SPEAKERS_BETWEEN, HALFWAY_SPEAKERS_WITHIN
    shares = [half / (half + np.count_nonzero(counts > 1)) if shrinkage is None else shrinkage for half in halfways]
    centre = vectors.mean(axis=0, dtype=np.float64)
    transform = np.eye(size) if lda_dim is None else _lda(vectors - centre, speakers, shares[1])[:lda_dim]
    try:
        plda = Plda.train(prepared(vectors, centre, transform), speakers)
        between, within = map(_shrunk, plda.covariances(), shares)
        return PldaChain(centre, transform, Plda.of_covariances(plda.mean, between, within))
    except np.linalg.LinAlgError:
        raise BeseError("The embeddings hardly vary within speakers, so no PLDA fits them. Check for copies.") from None


def _lda(centred: np.ndarray, speakers: np.ndarray, shrinkage: float) -> np.ndarray:
    """Rows that whiten the spread within speakers, those that part the speakers best first."""
    means, counts, scatter = speaker_statistics(centred, speakers)
    within = _shrunk(scatter / len(centred), max(shrinkage, LDA_FLOOR))
    return Plda.of_covariances(means[0], (means.T * counts) @ means / len(centred), within).transform


def _shrunk(covariance: np.ndarray, share: float) -> np.ndarray:
    return (1 - share) * covariance + share * np.trace(covariance) / len(covariance) * np.eye(len(covariance))
