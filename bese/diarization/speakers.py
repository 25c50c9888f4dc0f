"""Which windows of a recording are one speaker's: many small groups, joined while they are alike, and smoothed."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage

from bese.diarization.likeness import Groups, Voices

# Only so many windows are ever compared pair by pair, which keeps time and memory linear.
BLOCK_WINDOWS, WINDOWS_PER_SEED = 400, 6
# The bounds on the likeness that makes two groups one voice. A voice's own laughs and mumbles are near the lower.
SURELY_SAME, PERHAPS_SAME = 0.9, 0.6
# Whoever talks for long also has odd moments that resemble each other. A group that is this many times smaller than
# another begins to need less likeness to it, and at the second number need only be perhaps the same.
DWARFED = (15, 50)
# The likeness of a small group is uncertain, so it needs this much less, over the root of its windows.
DOUBT = 0.15
# What a change of speaker costs, in units of one window's score: inside a stretch of speech, and at a pause.
CHANGE_COST, CHANGE_COST_AT_PAUSE = 0.25, 0.1
# A second speaker on one channel of a call must be less alike than this, and talk this many times the usual least.
SAME_ON_A_CHANNEL, ON_A_CHANNEL_TIMES = 0.5, 3
ROUNDS = 4


class Strictness(NamedTuple):
    """The likeness that makes one voice: at first, and then beyond that of the recording's different speakers."""

    at_first: float
    beyond_strangers: float


# Strangers sound more alike over a telephone, and to an encoder that learnt without labels, which also hears the room.
DISTINCT, ALIKE = Strictness(0.7, 0.38), Strictness(0.8, 0.44)


def _fewest_windows(count: int) -> float:
    """For a speaker: 2 s in half a minute, and up to 7 s in a long recording, which has more coughs that are alike."""
    return float(np.clip(count**0.5 / 4.2, 1.5, 8))


def _renumbered(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def _ward(vectors: np.ndarray, count: int) -> np.ndarray:
    if len(vectors) <= count:
        return np.arange(len(vectors))
    squares = (2 - 2 * vectors @ vectors.T)[np.triu_indices(len(vectors), 1)]
    return fcluster(linkage(np.sqrt(squares.clip(0)), "ward"), count, "maxclust") - 1


def _needed(sizes: np.ndarray, same: float, least: float) -> np.ndarray:
    """[groups, groups]: the likeness above which two are one voice."""
    smaller = np.minimum.outer(sizes, sizes)
    ratios = np.maximum.outer(sizes, sizes) / smaller
    return np.interp(np.log(ratios), np.log(DWARFED), (same, min(same, least))) - DOUBT / np.sqrt(smaller)


def _joined(voices: Voices, labels: np.ndarray, same: float, least: float) -> np.ndarray:
    groups, owners = voices.groups(labels), np.arange(labels.max() + 1)
    while True:
        likeness = groups.likeness()
        candidates = np.triu(likeness > _needed(groups.sizes, same, least), 1)
        if not candidates.any():
            return owners[labels]
        kept, gone = divmod(int(np.where(candidates, likeness, -np.inf).argmax()), len(likeness))
        groups.join(kept, gone)
        owners[owners == gone] = kept
        owners[owners > gone] -= 1


def _best_path(scores: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Viterbi, where every change into a window has that window's one cost."""
    total, stays, leaders = np.zeros(scores.shape[1]), np.empty(scores.shape, bool), np.empty(len(scores), int)
    for at, (row, cost) in enumerate(zip(scores, costs.tolist(), strict=True)):
        leaders[at] = leader = total.argmax()
        changed = total[leader] - cost
        stays[at] = total >= changed
        total = np.maximum(total, changed) + row
    path, state = np.empty(len(scores), int), total.argmax()
    for at in range(len(scores) - 1, -1, -1):
        path[at] = state
        state = state if stays[at, state] else leaders[at]
    return path


def _smoothed(voices: Voices, labels: np.ndarray, kept: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Gives each window to the best of the ``kept`` groups."""
    after_pause = voices.windows[:, 0] >= np.roll(voices.windows[:, 1], 1)
    costs = np.where(after_pause, CHANGE_COST_AT_PAUSE, CHANGE_COST)
    return _renumbered(_best_path(voices.scores(labels)[:, kept], costs))


def _settled(
    voices: Voices, labels: np.ndarray, same: float, least: float = PERHAPS_SAME, times_fewest: int = 1
) -> np.ndarray:
    for _ in range(ROUNDS):
        before, labels = labels, _joined(voices, labels, same, least)
        sizes = np.bincount(labels, voices.weights)
        labels = _smoothed(voices, labels, sizes >= min(times_fewest * _fewest_windows(len(voices)), sizes.max()))
        if np.array_equal(before, labels):
            break
    return labels


def _pair_sizes(groups: Groups) -> np.ndarray:
    return 1 / np.add.outer(1 / groups.sizes, 1 / groups.sizes)


def _separation(groups: Groups) -> np.ndarray:
    """[groups, groups]: what is lost by joining two. As in Ward's method, small groups cost little."""
    return (SURELY_SAME - groups.likeness()) * _pair_sizes(groups)


def _one_fewer(voices: Voices, labels: np.ndarray) -> np.ndarray:
    losses = _separation(voices.groups(labels))
    np.fill_diagonal(losses, np.inf)
    kept, gone = divmod(int(losses.argmin()), len(losses))
    return _renumbered(np.where(labels == gone, kept, labels))


def _divisions(vectors: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Ways to part a group: its oddest window from the rest, and its two natural halves."""
    oddest = np.arange(len(vectors)) == (weights * (1 - vectors @ vectors.mean(0))).argmax()
    sample = vectors[:: -(-len(vectors) // (2 * BLOCK_WINDOWS))]
    if not (sides := _ward(sample, 2)).any():
        return [oddest]
    centres = np.stack([sample[sides == side].mean(0) for side in (0, 1)])
    halves = (vectors @ centres.T - (centres**2).sum(1) / 2).argmax(1) == 1
    return [oddest, halves] if 0 < halves.sum() < len(halves) else [oddest]


def _one_more(voices: Voices, labels: np.ndarray) -> np.ndarray:
    choices = []
    for label in np.flatnonzero(np.bincount(labels) > 1):
        part = voices.part(rows := np.flatnonzero(labels == label))
        for leaving in _divisions(part.vectors, part.weights):
            choices.append((_separation(part.groups(leaving.astype(int)))[0, 1], rows[leaving]))
    labels = labels.copy()
    labels[max(choices, key=lambda choice: choice[0])[1]] = labels.max() + 1
    return labels


def _counted(voices: Voices, labels: np.ndarray, count: int) -> np.ndarray:
    while labels.max() + 1 != count:
        labels = (_one_more if labels.max() + 1 < count else _one_fewer)(voices, labels)
        if abs(labels.max() + 1 - count) < ROUNDS and (smoothed := _smoothed(voices, labels)).max() == labels.max():
            labels = smoothed
    return labels


def _fine_groups(voices: Voices) -> np.ndarray:
    """Each is one voice, though a voice may have several."""
    labels = np.full(len(voices), -1)
    for rows in np.array_split(np.arange(len(voices)), -(-len(voices) // BLOCK_WINDOWS)):
        block = voices.part(rows)
        seeds = _ward(block.vectors, len(rows) // WINDOWS_PER_SEED + 2)
        labels[rows] = labels.max() + 1 + _smoothed(block, _joined(block, seeds, SURELY_SAME, SURELY_SAME))
    return _settled(voices, labels, SURELY_SAME, SURELY_SAME)


def find_speakers(
    voices: Voices, fewest: int = 1, most: int | None = None, strictness: Strictness = DISTINCT
) -> np.ndarray:
    """A label from 0 for each window. There are fewer than ``fewest`` only if there are fewer windows."""
    fine = _fine_groups(voices)
    labels = _settled(voices, fine, strictness.at_first)
    for _ in range(2):  # the groups show how alike strangers are, and that improves the groups
        if labels.max():
            groups = voices.groups(labels)
            strangers = np.average(groups.likeness(), weights=np.triu(_pair_sizes(groups), 1))
            same = np.clip(strangers + strictness.beyond_strangers, PERHAPS_SAME, SURELY_SAME)
            labels = _settled(voices, fine, same)
    if labels.max() + 1 < fewest:
        return _counted(voices, fine, min(fewest, len(voices)))
    return _counted(voices, labels, min(labels.max() + 1, most or len(voices)))


def find_speakers_by_channel(
    voices: Voices, channels: np.ndarray, fewest: int = 1, most: int | None = None
) -> np.ndarray:
    """Each of the windows' ``channels`` is one speaker, unless it clearly holds more."""
    channels = _renumbered(channels)
    if most is not None and most <= channels.max() + 1:
        return _counted(voices, channels, most)
    labels = np.full(len(voices), -1)
    for channel in range(channels.max() + 1):
        part = voices.part(rows := np.flatnonzero(channels == channel))
        own = _settled(part, _fine_groups(part), SAME_ON_A_CHANNEL, times_fewest=ON_A_CHANNEL_TIMES)
        labels[rows] = labels.max() + 1 + own
    return _counted(voices, labels, min(max(labels.max() + 1, fewest), most or len(voices), len(voices)))
