"""Whether each channel of a recording has its own speaker, and which of a channel's sound is another's echo."""

from collections.abc import Iterable

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

from bese.diarization.windows import CHUNK_SECONDS

# Of power: a chunk counts if it is within 20 dB of loud speech, and belongs to a channel that leads by 10 dB.
QUIETEST, LEAD = 0.01, 10.0
LEAST_OWNED_SHARE, FEWEST_OWN_SECONDS = 0.6, 0.5
# A channel's own sound stands this far above the echo that is expected, which may come this many chunks late.
ABOVE_ECHO, ECHO_CHUNKS = 4.0, 7
# One sound in two channels keeps their ratio from chunk to chunk, which two people who talk at once do not.
STEADY_DB, STEADY_CHUNKS = 1.5, 31


def chunk_powers(blocks: Iterable[np.ndarray], rate: int) -> np.ndarray:
    """[chunks, channels], in the speech detector's chunks, from blocks [samples, channels]."""
    powers, held, done = [], None, 0
    for block in blocks:
        held = block if held is None else np.concatenate([held, block])
        edges = np.round((done + np.arange(len(held) / rate / CHUNK_SECONDS + 1)) * CHUNK_SECONDS * rate).astype(int)
        edges = edges[edges - edges[0] <= len(held)] - edges[0]
        if len(edges) > 1:
            whole, sizes = held[: edges[-1]].astype(float), np.diff(edges)[:, None]
            means, squares = (np.add.reduceat(each, edges[:-1]) / sizes for each in (whole, whole**2))
            powers.append((squares - means**2).clip(1e-12))
            held, done = held[edges[-1] :], done + len(sizes)
    return np.concatenate(powers) if powers else np.empty((0, 1))


def _between_channels(first: np.ndarray, second: np.ndarray, loud: np.ndarray) -> np.ndarray:
    """The chunks of someone who sits, or is mixed, between the two loudest channels."""
    ratios = 10 * np.log10(first[loud] / second[loud])
    steps = np.where(first[loud] > LEAD * second[loud], np.inf, np.abs(np.diff(ratios, prepend=0)))
    steady = median_filter(steps, STEADY_CHUNKS) < STEADY_DB
    return np.interp(np.arange(len(loud)), np.flatnonzero(loud), steady) > 0.5


def own_sound(powers: np.ndarray) -> dict[int, np.ndarray]:
    """For each channel with a speaker of its own, the chunks that are no echo. Empty if they should be mixed."""
    if powers.shape[1] < 2:
        return {}
    second, first = np.sort(powers, 1)[:, -2:].T
    loud = first > QUIETEST * np.percentile(first, 95)
    owned = loud & (first > LEAD * second)
    owners = powers.argmax(1)
    channels = np.flatnonzero(np.bincount(owners[owned], minlength=1) * CHUNK_SECONDS >= FEWEST_OWN_SECONDS).tolist()
    if len(channels) < 2 or owned.sum() < LEAST_OWNED_SHARE * loud.sum():
        return {}
    own, between = {}, _between_channels(first, second, loud)
    for channel in channels:
        others = np.delete(powers, channel, 1).max(1)
        theirs = owned & (owners != channel)
        leak = np.median(powers[theirs, channel] / others[theirs])
        own[channel] = powers[:, channel] > ABOVE_ECHO * leak * maximum_filter1d(others, 2 * ECHO_CHUNKS + 1)
    for channel in channels[1:]:  # or they would be heard twice
        own[channel] &= ~between
    own[channels[0]] |= between
    return own
