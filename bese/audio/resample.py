"""Sample rate conversion, whole or block by block with the same result."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import tee
from operator import itemgetter

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

log = logging.getLogger(__name__)
ZERO_CROSSINGS = 32
ROLLOFF = 0.95
KAISER_BETA = 9.0
BLOCK = 1 << 19
# The filter is a matrix product, of a shape that BLAS is quick at and the cache holds.
OUTPUTS_A_ROW, ROWS_AT_ONCE = 48, 256
# The kernel has up x down taps: gigabytes for a rate such as 44,101 Hz.
MAX_KERNEL = 2_000_000


def ratio(from_rate: int, to_rate: int) -> tuple[int, int]:
    """``down`` samples in give ``up`` samples out."""
    common = math.gcd(from_rate, to_rate)
    return from_rate // common, to_rate // common


def margin(from_rate: int, to_rate: int) -> int:
    """Input samples that the filter reaches on either side, in whole periods of the ratio."""
    if from_rate == to_rate:
        return 0
    down, up = ratio(from_rate, to_rate)
    return math.ceil((ZERO_CROSSINGS / ROLLOFF * max(1, down / up) + 1) / down) * down


@cache
def _notice_upsampling() -> None:
    log.warning(
        "Some audio was recorded at a lower sample rate than the model's, and is upsampled. "
        "Its upper band stays empty, so a model trained on wide-band speech does worse on it."
    )


def _kernel(down: int, up: int, periods: int, rolloff: float) -> np.ndarray:
    """[inputs, outputs] of so many periods: torchaudio's sinc_interp_kaiser, down to its phases in single precision."""
    cutoff = min(down, up) * rolloff
    width = math.ceil(ZERO_CROSSINGS * down / cutoff)
    phases = np.arange(up, dtype=np.float32) / np.float32(up)
    times = (np.arange(-width, width + down)[:, None] / down - phases) * cutoff
    near, taps = np.abs(times) < ZERO_CROSSINGS, np.zeros_like(times)
    window = np.i0(KAISER_BETA * np.sqrt(1 - (times[near] / ZERO_CROSSINGS) ** 2)) / np.i0(KAISER_BETA)
    taps[near] = np.sinc(times[near]) * window * (cutoff / down)
    kernel = np.zeros((2 * width + periods * down, periods * up), np.float32)
    for period in range(periods):
        kernel[period * down : period * down + len(taps), period * up : (period + 1) * up] = taps
    return kernel


@lru_cache(maxsize=16)
def _converter(from_rate: int, to_rate: int, rolloff: float) -> Callable[[np.ndarray], np.ndarray]:
    down, up = ratio(from_rate, to_rate)
    if down * up > MAX_KERNEL:
        from scipy.signal import resample_poly

        return lambda samples: resample_poly(samples, up, down).astype(np.float32)
    periods = -(-OUTPUTS_A_ROW // up)
    kernel, hop = _kernel(down, up, periods, rolloff), periods * down
    width = (len(kernel) - hop) // 2

    def convert(samples: np.ndarray) -> np.ndarray:
        padded = np.zeros(-(-len(samples) // hop) * hop + 2 * width, np.float32)
        padded[width : width + len(samples)] = samples
        rows = sliding_window_view(padded, len(kernel))[::hop]
        converted = np.empty((len(rows), kernel.shape[1]), np.float32)
        for first in range(0, len(rows), ROWS_AT_ONCE):
            some = slice(first, first + ROWS_AT_ONCE)
            np.matmul(np.ascontiguousarray(rows[some]), kernel, out=converted[some])
        return converted.ravel()[: -(-len(samples) * up // down)]

    return convert


def resample_blocks(
    blocks: Iterable[np.ndarray], from_rate: int, to_rate: int, rolloff: float = ROLLOFF
) -> Iterator[np.ndarray]:
    """The filter falls by 6 dB at ``rolloff`` of the narrower band. Past 1, it aliases."""
    if from_rate == to_rate:
        yield from blocks
        return
    convert = _converter(from_rate, to_rate, rolloff)
    (down, up), reach = ratio(from_rate, to_rate), margin(from_rate, to_rate)
    held, done = np.empty(0, np.float32), 0
    for block in blocks:
        held = np.concatenate([held, block], dtype=np.float32)
        ready = (len(held) - reach) // down * down
        if ready - done >= max(BLOCK, reach):
            yield convert(held[: ready + reach])[done // down * up : ready // down * up]
            held, done = held[ready - reach :], reach
    if len(held):
        yield convert(held)[done // down * up :]
    if from_rate < to_rate:
        _notice_upsampling()


def resample_channels(
    blocks: Iterable[np.ndarray], channels: int, from_rate: int, to_rate: int
) -> Iterator[np.ndarray]:
    """As ``resample_blocks``, for blocks of (frames, channels)."""
    if from_rate == to_rate:
        return iter(blocks)
    full = (
        block if block.shape[1] == channels else block.mean(1, keepdims=True).repeat(channels, 1) for block in blocks
    )
    columns = [map(itemgetter((slice(None), channel)), copy) for channel, copy in enumerate(tee(full, channels))]
    converted = [resample_blocks(column, from_rate, to_rate) for column in columns]
    return (np.stack(parts, axis=1) for parts in zip(*converted, strict=True))


def in_blocks(samples: np.ndarray) -> Iterator[np.ndarray]:
    return (samples[first : first + BLOCK] for first in range(0, len(samples), BLOCK))


def resample(samples: np.ndarray, from_rate: int, to_rate: int) -> np.ndarray:
    """Mono samples at another rate, as float32."""
    if from_rate == to_rate or not len(samples):
        return np.asarray(samples, dtype=np.float32)
    return np.concatenate(list(resample_blocks(in_blocks(samples), from_rate, to_rate)))
