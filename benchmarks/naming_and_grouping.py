"""How often `bese identify` and `bese cluster` are right by default, on galleries and folders drawn at random."""

import numpy as np

from bese.embeddings.many import speaker_of
from bese.scoring.clusters import find_clusters
from bese.scoring.grouping import _rule, group_voices
from bese.scoring.identification import Voices, identify
from bese.scoring.linkage import in_order, link_scores
from bese.scoring.methods import fuse, mls

GALLERY_SIZES, ENROLLED_RECORDINGS, FEWEST_STRANGERS = (1, 3, 10, 100), 3, 10
GALLERIES, FOLDERS_PER_SHAPE = 40, 50


def speakers_in(embeddings):
    owners = speaker_of(embeddings.spk2utt)
    return np.unique([owners[key] for key in embeddings.ids], return_inverse=True)[1]


def naming(embeddings, size):
    """The percentages of strangers who are named, and of the enrolled people's other recordings named rightly."""
    rng, speakers, counts = np.random.default_rng(0), speakers_in(embeddings), np.zeros((2, 2))
    able = np.flatnonzero(np.bincount(speakers) > ENROLLED_RECORDINGS)
    if size > min(len(able), speakers.max() + 1 - FEWEST_STRANGERS):
        return None
    for _ in range(GALLERIES if size < 30 else GALLERIES // 4):
        people = rng.choice(able, size, replace=False)
        rows = np.concatenate(
            [rng.permutation(np.flatnonzero(speakers == each))[:ENROLLED_RECORDINGS] for each in people]
        )
        others = np.setdiff1d(np.arange(len(speakers)), rows)
        owners, known = speaker_of(embeddings.spk2utt), np.isin(speakers[others], people)
        matches = list(identify(Voices(embeddings.rows(rows)), embeddings.rows(others)))
        named, right = np.array([(each.name is not None, each.name == owners[each.id]) for each in matches]).T
        counts += [[named[~known].sum(), (~known).sum()], [right[known].sum(), known.sum()]]
    return 100 * counts[:, 0] / counts[:, 1]


def shapes(rng):
    """How many recordings each speaker of a folder has."""
    several = rng.integers(2, 5, rng.integers(2, 7)).tolist()
    return {
        "Two files": [[2], [1, 1]][rng.integers(2)],
        "One person": [rng.integers(3, 9)],
        "All different": [1] * rng.integers(3, 11),
        "Host and guests": [6] + [1] * rng.integers(3, 7),
        "A few people": several,
        "With copies": several,
    }


def folders(speakers, count, shapes=shapes):
    """The shape and the rows of each."""
    rng, counts = np.random.default_rng(0), np.bincount(speakers)
    for _ in range(count):
        for shape, sizes in shapes(rng).items():
            left, rows = rng.permutation(len(counts)).tolist(), []
            for size in sizes:
                left.remove(speaker := next(each for each in left if counts[each] >= min(size, counts.max())))
                rows += rng.permutation(np.flatnonzero(speakers == speaker))[:size].tolist()
            yield shape, rng.permutation(rows + rows[::2] if shape == "With copies" else rows)


def by_likelihood(embeddings):
    """Joins the two groups with the highest MLS into one Gaussian, while the model's threshold accepts them."""
    groups, fused = [[row] for row in range(len(embeddings))], embeddings.rows(range(len(embeddings)))
    rule, labels = _rule(fused, None), np.arange(len(embeddings))
    while len(kept := np.unique(labels)) > 1:
        a, b = (kept[side] for side in np.triu_indices(len(kept), 1))
        best = mls(
            fused.means[a], fused.variances[a], fused.means[b], fused.variances[b], fused.prior_variance
        ).argmax()
        if rule.scores(a[[best]], b[[best]]) < rule.threshold:
            break
        rows = groups[a[best]] = groups[a[best]] + groups[b[best]]
        fused.means[a[best]], fused.variances[a[best]] = fuse(embeddings.means[rows], embeddings.variances[rows])
        labels[rows] = a[best]
    return labels


def at_the_threshold(embeddings):
    rule, rows = _rule(embeddings, None), np.arange(len(embeddings))
    return link_scores(rule.scores(rows[:, None], rows), rule.threshold)


CONTROLS = {
    "Cut at the threshold": at_the_threshold,
    "By likelihood": by_likelihood,
    "By silhouette": lambda embeddings: find_clusters(embeddings.means).labels,
}


def grouping(embeddings, method=lambda each: group_voices(each).labels, count=FOLDERS_PER_SHAPE, shapes=shapes):
    """The percentage of the folders of each shape that are grouped exactly right."""
    speakers, right = speakers_in(embeddings), {}
    for shape, rows in folders(speakers, count, shapes):
        right.setdefault(shape, []).append((in_order(method(embeddings.rows(rows))) == in_order(speakers[rows])).all())
    return {shape: 100 * np.mean(each) for shape, each in right.items()}
