"""Where the speech of a conversation is, and the windows that cover it. Spans are [count, 2], in seconds."""

import numpy as np

from bese.audio.spans import spans_of
from bese.speech import silero

WINDOW_SECONDS, HOP_SECONDS = 1.5, 0.75
CHUNK_SECONDS = silero.CHUNK / silero.RATE
# Speech is a run above the lower probability that somewhere passes the higher one.
STARTS_ABOVE, LASTS_ABOVE = 0.5, 0.2
# In the detector's chunks. A window may span a pause this short; the detector is late for onsets by about the margin.
SHORT_PAUSE_CHUNKS, MARGIN_CHUNKS = 10, 4
# One speaker's turn goes on through a pause this long, besides the margins.
LONGEST_PAUSE_SECONDS = 0.55
# The detector copies what it is given, and sets one gain for all of it. This is a whole number of its chunks.
DETECTED_AT_ONCE_SECONDS = 240
# Spans that touch stay apart, even where rounding makes them overlap.
TOUCHING_SECONDS = 1e-6


def bridged(spans: np.ndarray, gap: float = -TOUCHING_SECONDS) -> np.ndarray:
    """Joins spans that overlap, or lie at most ``gap`` apart."""
    if not len(spans):
        return spans
    starts, ends = spans[spans[:, 0].argsort()].T
    ends = np.maximum.accumulate(ends)
    apart = starts[1:] - ends[:-1] > gap
    return np.stack([starts[np.append(True, apart)], ends[np.append(apart, True)]], 1)


def speech_probabilities(samples: np.ndarray, rate: int) -> np.ndarray:
    step = DETECTED_AT_ONCE_SECONDS * rate
    pieces = (samples[first : first + step] for first in range(0, max(len(samples), 1), step))
    return np.concatenate([silero.speech_probabilities(piece, rate) for piece in pieces])


def speech_spans(probabilities: np.ndarray, seconds: float) -> np.ndarray:
    runs = spans_of(probabilities > LASTS_ABOVE)
    runs = runs[np.array([probabilities[start:stop].max() > STARTS_ABOVE for start, stop in runs], bool)]
    margins = np.array([-MARGIN_CHUNKS, MARGIN_CHUNKS])
    return ((bridged(runs, SHORT_PAUSE_CHUNKS) + margins) * CHUNK_SECONDS).clip(0, seconds)


def windows_over(speech: np.ndarray) -> np.ndarray:
    """Evenly spread over each span, at most a hop apart. A span shorter than a window is one window."""
    windows = [np.empty((0, 2))]
    for start, end in speech:
        spare = max(end - start - WINDOW_SECONDS, 0)
        if spare < HOP_SECONDS / 3:  # two windows would be nearly the same
            windows.append(np.array([[start, end]]))
        else:
            starts = np.linspace(start, start + spare, int(np.ceil(spare / HOP_SECONDS)) + 1)
            windows.append(starts[:, None] + [0, WINDOW_SECONDS])
    return np.concatenate(windows).round(4)  # so that spans which touch do not overlap
