"""From labelled windows to turns."""

from collections.abc import Iterator

import numpy as np

# Keeps a change of speaker strictly between the centres of two windows, so that every window keeps some time.
LEAST_LEAD = 0.05


def _pieces(windows: np.ndarray, labels: np.ndarray, scores: np.ndarray) -> Iterator[tuple[float, float, int]]:
    start, centres = windows[0, 0], windows.mean(1)
    for at, (label, following) in enumerate(zip(labels.tolist(), [*labels[1:].tolist(), None], strict=True)):
        if following is None or windows[at + 1, 0] >= windows[at, 1]:
            yield start, windows[at, 1], label
            start = windows[min(at + 1, len(windows) - 1), 0]
        elif following != label:
            # The change lies where the first speaker's lead over the second runs out.
            before = max(scores[at, label] - scores[at, following], 0) + LEAST_LEAD
            after = max(scores[at + 1, following] - scores[at + 1, label], 0) + LEAST_LEAD
            end = centres[at] + (centres[at + 1] - centres[at]) * before / (before + after)
            yield start, end, label
            start = end


def turns_of(
    windows: np.ndarray, labels: np.ndarray, scores: np.ndarray, longest_pause: float
) -> list[tuple[float, float, int]]:
    """Start, end and label, in order. A turn goes on through a pause of up to ``longest_pause`` seconds."""
    turns: list[tuple[float, float, int]] = []
    for start, end, label in _pieces(windows, labels, scores):
        if turns and turns[-1][2] == label and start - turns[-1][1] <= longest_pause:
            start = turns.pop()[0]
        turns.append((float(start), float(end), label))
    return turns
