"""The best enrolled speakers for each recording, and whether the best is good enough."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bese.embeddings.many import Embeddings
from bese.formats.names import UNKNOWN, as_field
from bese.scoring.calibration import calibrated_scores, stored_calibration
from bese.scoring.impostors import DEFAULT_RATE, Impostors, check_rate, operating_point_of, rarity
from bese.scoring.methods import unit
from bese.scoring.neighbours import highest_products
from bese.scoring.scorer import Scorer
from bese.scoring.sides import Side

# The speakers nearest by cosine are scored in full.
SHORTLIST, MOST_AVERAGED = 30, 20
FEWEST_SPEAKERS, MOST_IMPOSTORS = 5, 2000
# With this many speakers, the enrolment has as much say as the model in the threshold.
SPEAKERS_FOR_EQUAL_SAY = 15
NO_THRESHOLD = (
    "There is no threshold to go by, so every answer is `unknown`, followed by the closest speaker. "
    f"Fit one to your audio with `bese adapt`, give --threshold, or enrol {FEWEST_SPEAKERS} speakers."
)


@dataclass(frozen=True)
class Match:
    """Who speaks in one recording.

    `name` is None for a stranger, and for a recording with a `problem`. `candidates` are the closest people with
    their scores, the best first, and `score` is the best one's. `caution` says why the answer may be wrong.
    """

    id: str
    name: str | None
    score: float | None
    candidates: list[tuple[str, float]] = field(default_factory=list)
    problem: str | None = None
    caution: str | None = None

    def line(self) -> str:
        """`RECORDING ANSWER SPEAKER SCORE ...`"""
        ranked = (f"{as_field(name)} {score:.4f}" for name, score in self.candidates)
        return " ".join([self.id, UNKNOWN if self.name is None else as_field(self.name), *ranked])


@dataclass(frozen=True)
class Identification:
    recordings: Embeddings
    speakers: list[str]
    best: np.ndarray  # (recordings, candidates): places in ``speakers``
    scores: np.ndarray
    named: np.ndarray
    warning: str | None = None  # about every answer
    cautions: dict[str, str] = field(default_factory=dict)  # by recording

    def __iter__(self) -> Iterator[Match]:
        for key, best, scores, named in zip(self.recordings.ids, self.best, self.scores, self.named, strict=True):
            if problem := self.recordings.problems.get(key):
                yield Match(key, None, None, [], problem)
                continue
            ranked = [(self.speakers[at], score) for at, score in zip(best.tolist(), scores.tolist(), strict=True)]
            name, score = ranked[0]
            yield Match(key, name if named else None, score, ranked, None, self.cautions.get(key, self.warning))


class Voices:
    """Enrolled speakers, each the fusion of its recordings. Without speakers, each recording is one."""

    def __init__(self, enrolled: Embeddings, scorer: Scorer | None = None) -> None:
        self.enrolled, self.scorer = enrolled, scorer or Scorer()
        row_of = {key: row for row, key in enumerate(enrolled.ids)}
        members = enrolled.spk2utt or {key: [key] for key in enrolled.ids}
        self.names = list(members)
        self.groups = [np.array([row_of[key] for key in keys]) for keys in members.values()]
        self._side = Side(enrolled, self.names, np.empty(0, int), self.groups if enrolled.spk2utt else None)

    @cached_property
    def fused(self) -> Embeddings:
        vectors, prior = (
            self._side.vectors("mls" if self.enrolled.has_variances else "cosine"),
            self.enrolled.prior_variance,
        )
        return Embeddings(self.enrolled.name, self.names, vectors.means, vectors.variances, prior_variance=prior)

    def ranked(self, test: Embeddings, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each recording's best speakers and their scores: log-likelihood ratios if there is a calibration."""
        plda, calibration = self.scorer.plda, stored_calibration(test, self.scorer.plda)
        method = "plda" if plda else "mls" if test.has_variances and self.enrolled.has_variances else "cosine"
        sides = [test.means, self._side.vectors("cosine").means]
        if plda is not None:
            sides = [plda.for_vectors(test).gaussians(each).means for each in sides]
        listed = count if method == "cosine" and calibration is None else max(SHORTLIST, count)
        found = highest_products(sides[0], unit(sides[1]), listed, effort=8)[0]
        pair = (
            replace(self._side, rows=found.ravel()),
            Side(test, test.ids, np.arange(len(test)).repeat(found.shape[1])),
        )
        scores = calibrated_scores(calibration, *pair, self.scorer) if calibration else self.scorer.score(*pair, method)
        order = np.argsort(-scores.reshape(found.shape), axis=1, kind="stable")[:, :count]
        return np.take_along_axis(found, order, 1), np.take_along_axis(scores.reshape(found.shape), order, 1)

    def against(self, impostors: Impostors, people: np.ndarray, test: Embeddings, rows: np.ndarray) -> np.ndarray:
        """Each of ``rows`` against its person: halfway between their fusion's score and their recordings' mean score.

        A threshold is set on pairs of recordings. The fusion tells people apart best, but lifts strangers above it.
        """
        members = [self.groups[person][-MOST_AVERAGED:] for person in people.tolist()]
        trials = np.arange(len(rows)).repeat([len(each) for each in members])
        scores = impostors.paired(self.enrolled, test, np.concatenate(members), rows[trials])
        return (
            impostors.paired(self.fused, test, people, rows) + np.bincount(trials, scores) / np.bincount(trials)
        ) / 2

    def closest_others(self, judge: Embeddings) -> tuple[np.ndarray, ...]:
        """To all the other speakers, an enrolled recording is a stranger's: its row, owner, best other and score."""
        owners = np.repeat(np.arange(len(self.groups)), [len(group) for group in self.groups])
        chosen = np.random.default_rng(0).permutation(len(owners))[:MOST_IMPOSTORS]
        rows, owners = np.concatenate(self.groups)[chosen], owners[chosen]
        sample = self.enrolled.rows(rows)
        sample.calibration = judge.calibration
        found, scores = self.ranked(sample, 2)
        other = np.arange(len(rows)), (found[:, 0] == owners).astype(int)
        return rows, owners, found[other], scores[other]


def identify(
    voices: Voices, test: Embeddings, top: int = 1, threshold: float | None = None, false_accepts: float | None = None
) -> Identification:
    """``false_accepts`` is the share of strangers who may be named, whatever the number of speakers."""
    test.check_same_model(voices.enrolled)
    best, scores = voices.ranked(test, top)
    if threshold is not None:
        return Identification(test, voices.names, best, scores, scores[:, 0] >= threshold)
    point = None if voices.scorer.plda else operating_point_of(test)
    rate = check_rate(false_accepts or (point and point.false_accepts) or DEFAULT_RATE)
    size, measured = len(voices.names), point is not None and not point.impostors.guessed
    if point is not None and (measured or false_accepts or size >= FEWEST_SPEAKERS):
        decisive = voices.against(point.impostors, best[:, 0], test, np.arange(len(test)))
        named = decisive >= threshold_for(voices, test, point.impostors, rate)
        if not measured and size < FEWEST_SPEAKERS:
            return Identification(test, voices.names, best, scores, named, point.impostors.shortage(rate))
    elif stored_calibration(test, voices.scorer.plda) is not None:
        # At most 1 / x of strangers reach a likelihood ratio of x. By default they are as likely as all the enrolled.
        named = scores[:, 0] >= math.log(size / (false_accepts or 1))
    elif size >= FEWEST_SPEAKERS:
        named = scores[:, 0] >= _beyond_strangers(voices.closest_others(test)[3], size, rate)
    else:
        return Identification(test, voices.names, best, scores, np.zeros(len(test), bool), NO_THRESHOLD)
    return Identification(test, voices.names, best, scores, named)


def threshold_for(voices: Voices, test: Embeddings, impostors: Impostors, rate: float) -> float:
    """The model's threshold for so many comparisons, moved toward what the enrolled speakers show of each other."""
    size = len(voices.names)
    models = impostors.threshold(1 - (1 - rate) ** (1 / size))
    # Recordings that were enrolled without speakers may share a voice.
    if size < FEWEST_SPEAKERS or not (voices.enrolled.spk2utt or impostors.guessed):
        return models
    rows, _, others, _ = voices.closest_others(test)
    own = _beyond_strangers(voices.against(impostors, others, voices.enrolled, rows), size, rate)
    blend = models + (own - models) * size / (size + SPEAKERS_FOR_EQUAL_SAY)
    return max(own, blend) if impostors.guessed else blend


def _beyond_strangers(closest: np.ndarray, size: int, rate: float) -> float:
    """From the best of ``size - 1`` scores to that of ``size``. A misfiled recording does not move quartiles."""
    low, middle, high = np.percentile(closest, [25, 50, 75])
    at_low, at_middle, at_high = rarity(1 - np.array([0.25, 0.5, 0.75]) ** (1 / (size - 1)))
    return float(middle + (high - low) / (at_high - at_low) * (rarity(1 - (1 - rate) ** (1 / size)) - at_middle))
