"""Stretches of a recording, as an array [count, 2] of starts and stops in rising order."""

import numpy as np


def spans_of(flags: np.ndarray) -> np.ndarray:
    """The runs of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def total(spans: np.ndarray) -> int:
    return int(np.diff(spans).sum())


def complement(spans: np.ndarray, length: int) -> np.ndarray:
    """What lies outside the spans, which may overlap or run past the ends."""
    others = np.concatenate([[0], spans.clip(0, length).ravel(), [length]]).reshape(-1, 2)
    return others[others[:, 0] < others[:, 1]]


def joined(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    if total(spans) == len(values):
        return values
    return np.concatenate([values[:0], *(values[start:stop] for start, stop in spans.tolist())])


def within(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """``inner`` counts along the joined ``outer`` spans. The result is the same stretches in the whole recording."""
    ends = np.diff(outer).ravel().cumsum()
    cuts = np.unique(np.concatenate([inner.ravel(), ends]))
    pieces = np.stack([cuts[:-1], cuts[1:]], 1)[inner.ravel().searchsorted(cuts[:-1], "right") % 2 == 1]
    owners = ends.searchsorted(pieces[:, 0], "right")
    return pieces + (outer[owners, 1] - ends[owners])[:, None]
