import numpy as np


def shapes(rng):
    """How many recordings each speaker of a folder has."""
    several = rng.integers(2, 5, rng.integers(2, 7)).tolist()
    return {
        "two files": [[2], [1, 1]][rng.integers(2)],
        "one person": [rng.integers(3, 9)],
        "all different": [1] * rng.integers(3, 11),
        "host and guests": [6] + [1] * rng.integers(3, 7),
        "a few people": several,
        "with copies": several,
    }


def draw(speakers, sizes, rng):
    """Rows for a folder of this shape. A speaker who has too few recordings gives all."""
    counts, left, rows = np.bincount(speakers), rng.permutation(speakers.max() + 1).tolist(), []
    for size in sizes:
        speaker = next(each for each in left if counts[each] >= min(size, counts.max()))
        left.remove(speaker)
        rows += rng.permutation(np.flatnonzero(speakers == speaker))[:size].tolist()
    return rng.permutation(rows)


def folders(speakers, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        for shape, sizes in shapes(rng).items():
            rows = draw(speakers, sizes, rng)
            yield shape, np.r_[rows, rows[::2]] if shape == "with copies" else rows
