"""How strangers score under an adapter, judged with no label. Speakers that it was fitted to would score too low."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from bese.adaptation.crops import CropPairs
from bese.adaptation.voices import Voices
from bese.embeddings.many import Embeddings
from bese.model.adapter import Encoded
from bese.model.joined import AnyAdapter
from bese.scoring.impostors import Impostors, OperatingPoint
from bese.scoring.linkage import joins_of
from bese.scoring.pairs import paired_scores, steady_method
from bese.scoring.profile import Profile

FOLDS, FEWEST_SPEAKERS = 5, 4
MOST_RECORDINGS, MOST_OF_A_CLUSTER = 500, 6
# Clusters whose mean score so few strangers reach are taken for one speaker, whom clustering has split.
SPLIT_RATE = 0.003
LEAST_STEP, MOST_STEPS = 0.1, 40
Fit = Callable[[Voices], AnyAdapter]


def operating_point_for(
    adapter: AnyAdapter, voices: Voices, pairs: CropPairs, fit: Fit, false_accepts: float
) -> OperatingPoint | None:
    """``fit`` gave the adapter. None if there are too few speakers."""
    if voices.speakers < FEWEST_SPEAKERS:
        return None
    recordings, firsts = recordings_of(voices, pairs.sources)
    clusters = voices.clusters[firsts]
    scores, method = _held_out_scores(voices, fit, recordings, firsts)
    if (impostors := impostors_between(scores, clusters, pairs.sources[firsts], method)) is None:
        return None
    impostors = replace(impostors, speakers=min(impostors.speakers, voices.speakers))
    return OperatingPoint(impostors, false_accepts, Profile.fit(embedded(adapter, recordings), clusters, pairs.traits))


def impostors_between(scores: np.ndarray, clusters: np.ndarray, sources: np.ndarray, method: str) -> Impostors | None:
    """Clusters that score alike are joined first, from a threshold that rises until the rest agree with it.

    From above, the scores of a host who was split into many clusters would pass for the tail of the strangers'.
    """
    clusters = np.unique(clusters, return_inverse=True)[1]
    members = np.eye(clusters.max() + 1)[clusters] / np.bincount(clusters)
    joins, impostors = joins_of(members.T @ scores @ members), None
    threshold, least_step = float(np.median(scores)), LEAST_STEP * float(scores.std())
    for _ in range(MOST_STEPS):
        impostors = _fitted(scores, joins.cut(members.shape[1], threshold)[clusters], sources, method)
        if impostors is not None and impostors.threshold(SPLIT_RATE) <= threshold:
            break
        threshold = max(threshold + least_step, -np.inf if impostors is None else impostors.threshold(SPLIT_RATE))
    return impostors


def recordings_of(voices: Voices, sources: np.ndarray) -> tuple[Encoded, np.ndarray]:
    """What the encoder would give for whole recordings, from as many clusters as can be; and a pair of each."""
    _, firsts, groups = np.unique(np.stack([voices.clusters, sources]), axis=1, return_index=True, return_inverse=True)
    places = np.arange(len(firsts)) - np.searchsorted(voices.clusters[firsts], voices.clusters[firsts])
    order = np.lexsort([np.random.default_rng(0).random(len(firsts)), places])
    chosen = order[places[order] < MOST_OF_A_CLUSTER][:MOST_RECORDINGS]
    crops, members = voices.crops, (groups.ravel().repeat(2) == chosen[:, None]).astype(np.float32)
    seconds, durations = crops.durations[:, :1], members @ crops.durations
    shares = members * seconds.T / durations[:, :1]
    # A back end's variance falls about as the root of the duration.
    variance = None if crops.variance is None else shares @ (crops.variance * seconds**0.5) / durations[:, :1] ** 0.5
    return Encoded(shares @ crops.mean, variance, durations), firsts[chosen]


def embedded(adapter: AnyAdapter, recordings: Encoded) -> Embeddings:
    means, variances = adapter(recordings)
    return Embeddings("The audio", list(map(str, range(len(means)))), means, variances, prior_variance=adapter.prior)


def _held_out_scores(voices: Voices, fit: Fit, recordings: Encoded, firsts: np.ndarray) -> tuple[np.ndarray, str]:
    """Every two recordings, under an adapter that was fitted to neither's cluster."""
    count = min(FOLDS, voices.clusters.max() + 1)
    folds, method = voices.folds(count), ""
    first, second = np.triu_indices(len(firsts), 1)
    scores, waiting = np.zeros((len(firsts),) * 2), np.ones(len(first), bool)
    for left_out in combinations(range(count), 2):
        held = np.isin(folds, left_out)
        found = embedded(fit(voices.only(~held)), recordings)
        method, now = method or steady_method(found), waiting & held[firsts][first] & held[firsts][second]
        scores[first[now], second[now]] = paired_scores(method, found, found, first[now], second[now])
        waiting &= ~now
    return scores + scores.T, method


def _fitted(scores: np.ndarray, speakers: np.ndarray, sources: np.ndarray, method: str) -> Impostors | None:
    # Two clusters that share a recording are most likely one speaker.
    heard_in = np.zeros((speakers.max() + 1, len(sources)))
    heard_in[speakers, np.unique(sources, return_inverse=True)[1]] = 1
    first, second = np.triu((heard_in @ heard_in.T == 0)[np.ix_(speakers, speakers)]).nonzero()
    if len({*speakers[first], *speakers[second]}) < FEWEST_SPEAKERS or not np.ptp(scores[first, second]):
        return None
    sizes = np.bincount(speakers)
    weights = np.minimum(1, np.median(sizes) / sizes)[speakers]
    return Impostors.fit(
        scores[first, second],
        speakers[first],
        speakers[second],
        method=method,
        weights=weights[first] * weights[second],
    )
