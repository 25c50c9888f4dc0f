"""Digital silence: padding, a muted microphone, a noise gate, a lost packet.

Its log energy lies far below that of any real sound, so a little of it would outweigh the voice in every mean and
deviation that a network takes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bese.audio.spans import complement, joined, spans_of

SHORTEST_SILENCE_SECONDS = 0.005
# Steps of at most this share of the peak count as none: resampling and lossy codecs leave dust in place of zeros.
FLAT_STEP = 2.0**-18
# A-law and offset converters are silent at a constant other than 0. Above this share of the peak it is clipping.
HIGHEST_LEVEL = 0.5
BLOCK = 1 << 20


def silent_spans(samples: np.ndarray, rate: int) -> np.ndarray:
    peak = max(samples.max(initial=0), -samples.min(initial=0))
    flat = np.empty(max(len(samples) - 1, 0), bool)
    for first in range(0, len(flat), BLOCK):
        block = samples[first : first + BLOCK + 1]
        level = np.abs(block[1:]) <= HIGHEST_LEVEL * peak
        flat[first : first + BLOCK] = level & (np.abs(np.diff(block)) <= FLAT_STEP * peak)
    runs = spans_of(flat) + np.array([0, 1])
    return runs[runs[:, 1] - runs[:, 0] >= round(SHORTEST_SILENCE_SECONDS * rate)]


def sound_spans(samples: np.ndarray, rate: int) -> np.ndarray:
    return complement(silent_spans(samples, rate), len(samples))


def without_silence(samples: np.ndarray, rate: int) -> np.ndarray:
    """The sound on both sides of each silence is joined. Nothing may be left."""
    return joined(samples, sound_spans(samples, rate))


def may_hold_silence(crops: np.ndarray, rate: int) -> np.ndarray:
    """A quick look at a batch of crops. It misses no silence, and seldom sees any that is not there."""
    stride = max(1, round(SHORTEST_SILENCE_SECONDS * rate) // 4)
    flat = np.abs(np.diff(crops[:, ::stride].copy())) <= 4 * FLAT_STEP  # the copy halves the slow, strided reads
    rows, places = np.nonzero(flat[:, 2:] & flat[:, 1:-1] & flat[:, :-2])
    if len(rows):  # quiet 16-bit audio often gets this far, so the samples in between are looked at too
        between = sliding_window_view(crops, 3 * stride + 1, axis=1)[rows, stride * places]
        rows = rows[(np.abs(np.diff(between)) <= 4 * FLAT_STEP).all(1)]
    return np.bincount(rows, minlength=len(crops)) > 0
