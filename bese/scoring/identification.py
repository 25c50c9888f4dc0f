"""The best enrolled speakers for each recording, and whether the best is good enough."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bese.embeddings.many import Embeddings
from bese.errors import BeseError
from bese.scoring.calibration import calibrated_scores, stored_calibration
from bese.scoring.neighbours import nearest
from bese.scoring.scorer import Scorer
from bese.scoring.sides import Side

log = logging.getLogger(__name__)
UNKNOWN = "unknown"
# The speakers nearest by cosine are scored in full.
SHORTLIST = 30
# Without a calibration, the threshold lets this share of strangers pass, as judged from the enrolment itself.
STRANGERS_NAMED = 0.05
FEWEST_SPEAKERS, MOST_IMPOSTORS = 5, 2000


@dataclass(frozen=True)
class Identification:
    recordings: list[str]
    speakers: list[str]
    best: np.ndarray  # (recordings, candidates): places in ``speakers``
    scores: np.ndarray
    threshold: float | None

    def lines(self, top: int) -> Iterator[str]:
        """`RECORDING ANSWER SPEAKER SCORE ...`"""
        for name, best, scores in zip(
            self.recordings, self.best[:, :top].tolist(), self.scores[:, :top].tolist(), strict=True
        ):
            answer = self.speakers[best[0]] if self.threshold is None or scores[0] >= self.threshold else UNKNOWN
            ranked = (f"{self.speakers[at]} {score:.4f}" for at, score in zip(best, scores, strict=True))
            yield " ".join([name, answer, *ranked])


def identify(
    enrolled: Embeddings, test: Embeddings, scorer: Scorer, top: int, threshold: float | None = None
) -> Identification:
    """Scores are log-likelihood ratios if there is a calibration. A dir without speakers enrols each utterance."""
    test.check_same_model(enrolled)
    row_of = {name: row for row, name in enumerate(enrolled.ids)}
    members = enrolled.spk2utt or {name: [name] for name in enrolled.ids}
    if UNKNOWN in members:
        raise BeseError(f"An enrolled speaker is called {UNKNOWN!r}, which is the answer for strangers. Rename it.")
    groups = [np.array([row_of[name] for name in names]) for names in members.values()]
    speakers = Side(enrolled, list(members), np.empty(0, int), groups if enrolled.spk2utt else None)
    calibration = stored_calibration(test, scorer.plda)
    method = "plda" if scorer.plda else "mls" if test.has_variances and enrolled.has_variances else "cosine"
    voices = speakers.vectors("cosine").means

    def ranked(source: Embeddings, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        sides = [source.means[rows], voices]
        if scorer.plda is not None:
            sides = [scorer.plda.for_vectors(source).gaussians(each).means for each in sides]
        found = nearest(sides[0], sides[1], count)
        pair = replace(speakers, rows=found.ravel()), Side(source, source.ids, rows.repeat(found.shape[1]))
        scores = calibrated_scores(calibration, *pair, scorer) if calibration else scorer.score(*pair, method)
        order = np.argsort(-scores.reshape(found.shape), axis=1, kind="stable")
        return np.take_along_axis(found, order, 1), np.take_along_axis(scores.reshape(found.shape), order, 1)

    if threshold is None and calibration is not None:
        threshold = math.log(len(members))  # a stranger is as likely as all the enrolled speakers together
    elif threshold is None and len(members) >= FEWEST_SPEAKERS:
        # To all the other speakers, an enrolled recording is a stranger's.
        owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        chosen = np.random.default_rng(0).permutation(len(owners))[:MOST_IMPOSTORS]
        found, scores = ranked(enrolled, np.concatenate(groups)[chosen], SHORTLIST)
        closest = np.where(found == owners[chosen, None], -np.inf, scores).max(axis=1)
        threshold = float(np.quantile(closest, 1 - STRANGERS_NAMED, method="higher"))
        log.info(f"With no calibration, the threshold is {threshold:.4f}, set by how alike the enrolled speakers are.")
    elif threshold is None:
        log.warning(
            f"Nobody will be called {UNKNOWN}: that takes a calibrated model, --threshold, "
            f"or {FEWEST_SPEAKERS} enrolled speakers."
        )
    best, scores = ranked(test, np.arange(len(test.ids)), max(SHORTLIST, top))
    return Identification(test.ids, speakers.names, best, scores, threshold)
