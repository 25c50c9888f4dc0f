"""Undoing somebody else's upsampling.

Each resampler, dither and codec leaves its own residue in the empty band, and the features' logarithm magnifies it.
Such audio is therefore taken back to its first rate and upsampled our way, like a file that is stored at that rate.
"""

import math
from collections.abc import Iterable

import numpy as np

from bese.audio.bandwidth import DITHER_POWER, noise_above
from bese.audio.resample import ZERO_CROSSINGS, in_blocks, resample_blocks
from bese.audio.silence import SHORTEST_SILENCE_SECONDS
from bese.audio.spans import spans_of

# The way down keeps this much of the old band. Images fold back onto the band's top, which gets back what it lost.
FOLDED = 1.3
# Between the faintest values of mu-law or A-law, and of 16 bits.
STEPS = (2.0**-12, 2.0**-15)
FAINT_STEPS, FEWEST_FAINT = 8, 100
CLEANED_AT_ONCE = 1 << 23


def _restore_steps(lowered: np.ndarray) -> None:
    """Faint samples return to the values they were stored with, if those still show. They decide what is silence."""
    for step in STEPS:
        faint = (lowered < (FAINT_STEPS + 0.5) * step) & (lowered > -(FAINT_STEPS + 0.5) * step)
        counts = lowered[faint] / step
        telling = counts[np.abs(counts) > 0.5]
        if len(telling) >= FEWEST_FAINT and np.cos(2 * np.pi * telling).mean() > 0.25:
            lowered[faint] = counts.round() * step
            return


def _remove_dither(lowered: np.ndarray, rate: int, variance: float) -> None:
    """Stretches that hold nothing but dither were digital silence."""
    limit = 5 * math.sqrt(variance)
    runs = spans_of((lowered < limit) & (lowered > -limit))
    for start, stop in runs[runs[:, 1] - runs[:, 0] >= SHORTEST_SILENCE_SECONDS * rate].tolist():
        if lowered[start:stop].var() < 2 * variance:
            lowered[start:stop] = 0


def _write(blocks: Iterable[np.ndarray], out: np.ndarray) -> int:
    """As many samples as fit, whose number it returns."""
    done = 0
    for block in blocks:
        block = block[: len(out) - done]
        out[done : done + len(block)] = block
        done += len(block)
    return done


def upsample_again(samples: np.ndarray, low_rate: int, rate: int) -> None:
    """In place, so that hours are held once. Both ways, what is written stays behind what is yet to be read."""
    kept = min(FOLDED, rate / low_rate)
    dither = noise_above(samples, rate, FOLDED * low_rate / 2) * kept * low_rate / rate
    ends = (slice(ZERO_CROSSINGS), slice(-ZERO_CROSSINGS, None)) if rate % low_rate == 0 else ()
    at_ends = [samples[:: rate // low_rate][end].copy() for end in ends]  # the filter would reach past them
    count = _write(resample_blocks(in_blocks(samples), rate, low_rate, kept), samples)
    lowered = samples[len(samples) - count :]
    lowered[:] = samples[:count]
    for end, values in zip(ends, at_ends, strict=True):
        lowered[end] = values
    for piece in np.array_split(lowered, count // CLEANED_AT_ONCE + 1):
        if dither <= DITHER_POWER:
            _remove_dither(piece, low_rate, dither)
        _restore_steps(piece)
    _write(resample_blocks(in_blocks(lowered), low_rate, rate), samples)
    samples.clip(-1, 1, out=samples)
