"""Scores for a whole trial list, a block of trials at a time."""

import logging
from dataclasses import dataclass, field

import numpy as np

from bese.embeddings.many import Embeddings
from bese.errors import BeseError, examples
from bese.progress import Progress
from bese.scoring.cohort import CACHE_FLOATS, top_statistics
from bese.scoring.methods import METHODS, cosine, euclidean, log_normal, mls, posterior
from bese.scoring.plda_chain import PldaChain
from bese.scoring.sides import Side, Vectors

log = logging.getLogger(__name__)


@dataclass
class Scorer:
    cohort: Embeddings | None = None
    top_n: int = 300
    use_prior: bool = True
    plda: PldaChain | None = None
    # Trial lists over one embedding dir share their cohort statistics, the costly part of S-norm.
    _statistics: dict[tuple[str, object], np.ndarray] = field(default_factory=dict, repr=False)

    def score(self, enrol: Side, test: Side, method: str, norm: str = "none") -> np.ndarray:
        if method not in (*METHODS, "plda"):
            raise BeseError(f"There is no scoring method {method!r}. Choose from {', '.join(METHODS)} and plda.")
        centre = None
        if norm != "none":
            cohort = self._cohort(norm)
            test.source.check_same_model(cohort)
            centre = cohort.means.mean(axis=0, dtype=np.float64).astype(np.float32)
        scores = (
            self._plda_scores(enrol, test, norm, centre)
            if method == "plda"
            else self._scores(enrol, test, method, norm, centre)
        )
        if not np.isfinite(scores).all():
            raise BeseError(
                f"{test.source.name}: {(~np.isfinite(scores)).sum()} {method} scores overflow. "
                "The embeddings are far out of scale; check the model and extract again."
            )
        return scores

    def warn_of_doubts(self, enrol: Side, test: Side) -> None:
        """Every trial gets a score, even one that says nothing or is too good."""
        if unjudged := sorted({*enrol.problems(), *test.problems()}):
            log.warning(
                f"{test.source.name}: the scores of {len(unjudged)} recordings say little of a voice: "
                f"{examples(unjudged)}. `bese verify` would make no decision on them."
            )
        if self.cohort is not None and (
            shared := _shared(self.cohort, enrol.source) | _shared(self.cohort, test.source)
        ):
            log.warning(
                f"{self.cohort.name}: the cohort holds {len(shared)} of the recordings to be scored: "
                f"{examples(sorted(shared))}. That biases the results. Use a cohort of other speakers."
            )

    def _scores(self, enrol: Side, test: Side, method: str, norm: str, centre: np.ndarray | None) -> np.ndarray:
        prior = test.source.prior_variance if self.use_prior else None
        a, b = enrol.vectors(method), test.vectors(method)
        scores = _pair_scores(method, a, enrol.rows, b, test.rows, centre, prior)
        if norm != "asnorm":
            return scores
        assert centre is not None
        cohort = self._cohort(norm)
        others = Vectors(cohort.means, cohort.needed_variances() if method == "mls" else None)
        return _standardised(
            scores, [self._top(method, *each, others, centre, prior) for each in ((enrol, a), (test, b))]
        )

    def _plda_scores(self, enrol: Side, test: Side, norm: str, centre: np.ndarray | None) -> np.ndarray:
        """On its own axes PLDA is MLS with a prior, and a mean of n vectors has the variance 1 / n."""
        if self.plda is None:
            raise BeseError("PLDA scoring needs a model. Add --plda with the folder that `bese plda train` wrote.")
        chain, prior = self.plda.for_vectors(test.source, centre), self.plda.plda.psi.astype(np.float32)
        a, b = (chain.gaussians(side.vectors("plda").means, side.counts()) for side in (enrol, test))
        scores = _pair_scores("mls", a, enrol.rows, b, test.rows, None, prior)
        if norm != "asnorm":
            return scores
        others, origin = chain.gaussians(self._cohort(norm).means), np.zeros_like(prior)
        return _standardised(
            scores, [self._top("mls", *each, others, origin, prior) for each in ((enrol, a), (test, b))]
        )

    def _cohort(self, norm: str) -> Embeddings:
        if self.cohort is None:
            raise BeseError(
                f"Normalisation `{norm}` needs a cohort. Add --cohort with embeddings of the training data."
            )
        if norm == "asnorm" and len(self.cohort.ids) < 2:
            raise BeseError(f"{self.cohort.name}: S-norm needs more than one utterance. Use a larger cohort.")
        return self.cohort

    def _top(
        self, method: str, side: Side, vectors: Vectors, others: Vectors, centre: np.ndarray, prior: np.ndarray | None
    ) -> np.ndarray:
        """(2, trials): the cohort mean and deviation of this side of each trial."""
        known = np.full((2, len(vectors.means)), np.nan)
        if vectors.means is side.source.means:
            known = self._statistics.setdefault((method, side.source.name), known)
        rows = np.flatnonzero((np.bincount(side.rows, minlength=known.shape[1]) > 0) & np.isnan(known[0]))
        known[:, rows] = top_statistics(method, vectors, rows, others, centre, prior, self.top_n)
        return known[:, side.rows]


def _shared(cohort: Embeddings, scored: Embeddings) -> set[str]:
    """By their vectors, since two corpora may use the same ids, and a copy others."""
    rows = np.flatnonzero(np.isin(scored.means[:, 0], cohort.means[:, 0]))
    known = {vector.tobytes() for vector in cohort.means} if len(rows) else set()
    return {scored.ids[row] for row in rows if scored.means[row].tobytes() in known}


def _standardised(scores: np.ndarray, statistics: list[np.ndarray]) -> np.ndarray:
    return np.mean([(scores - mean) / deviation for mean, deviation in statistics], axis=0).astype(np.float32)


def _pair_scores(
    method: str,
    a: Vectors,
    rows_a: np.ndarray,
    b: Vectors,
    rows_b: np.ndarray,
    centre: np.ndarray | None,
    prior: np.ndarray | None,
) -> np.ndarray:
    scores = np.empty(len(rows_a), dtype=np.float32)
    step = max(CACHE_FLOATS // a.means.shape[1], 1)
    alone = None if prior is None or b.variances is None else _marginals(b.means, b.variances, centre, prior, step)
    with Progress(f"scoring ({method})", len(scores)) as progress:
        for start in range(0, len(scores), step):
            block = slice(start, start + step)
            left, right = rows_a[block], rows_b[block]
            mean_a, mean_b = a.means[left], b.means[right]
            if centre is not None:
                mean_a -= centre
                mean_b -= centre
            if a.variances is not None and b.variances is not None:
                var_a = a.variances[left]
                if prior is not None:
                    mean_a, var_a = posterior(mean_a, var_a, prior)
                scores[block] = mls(mean_a, var_a, mean_b, b.variances[right])
            else:
                scores[block] = cosine(mean_a, mean_b) if method == "cosine" else euclidean(mean_a, mean_b)
            progress.advance(len(left))
    return scores if alone is None else scores - alone[rows_b]


def _marginals(
    means: np.ndarray, variances: np.ndarray, centre: np.ndarray | None, prior: np.ndarray, step: int
) -> np.ndarray:
    """The denominator of `mls` with a prior, once for each utterance instead of once for each trial."""
    blocks = (slice(start, start + step) for start in range(0, len(means), step))
    shift = 0 if centre is None else centre
    return np.concatenate([log_normal(means[block] - shift, prior + variances[block]) for block in blocks])
