"""Sample rate conversion, whole or block by block with the same result."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache, lru_cache
from itertools import tee
from operator import itemgetter

import numpy as np

from bese.errors import BeseError

log = logging.getLogger(__name__)
ZERO_CROSSINGS = 32
ROLLOFF = 0.95
KAISER_BETA = 9.0
BLOCK = 1 << 19
# torchaudio's kernel has up x down taps: gigabytes for a rate such as 44,101 Hz.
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
        "Some audio has a lower sample rate than the model and is upsampled. Its upper band stays empty, "
        "so a model trained on wide-band speech does worse on it."
    )


@lru_cache(maxsize=16)
def _converter(from_rate: int, to_rate: int) -> Callable[[np.ndarray], np.ndarray]:
    down, up = ratio(from_rate, to_rate)
    if down * up > MAX_KERNEL:
        from scipy.signal import resample_poly

        return lambda samples: resample_poly(samples, up, down).astype(np.float32)
    try:
        import torch
        from torchaudio.transforms import Resample
    except (ImportError, OSError, RuntimeError) as error:
        raise BeseError(
            f"Converting {from_rate} Hz audio to {to_rate} Hz needs torchaudio, which does not import ({error}). "
            "Install torch and torchaudio from the same index, as in "
            "`pip install --force-reinstall torch torchaudio`, or convert the audio beforehand."
        ) from None
    transform = Resample(from_rate, to_rate, "sinc_interp_kaiser", ZERO_CROSSINGS, ROLLOFF, KAISER_BETA)

    def convert(samples: np.ndarray) -> np.ndarray:
        # torchaudio rounds the length in float32, which drops a sample from some long inputs.
        padded = torch.from_numpy(np.pad(samples, (0, down)))
        with torch.autocast("cpu", enabled=False):
            return transform(padded).numpy()[: -(-len(samples) * up // down)]

    return convert


def resample_blocks(blocks: Iterable[np.ndarray], from_rate: int, to_rate: int) -> Iterator[np.ndarray]:
    if from_rate == to_rate:
        yield from blocks
        return
    convert = _converter(from_rate, to_rate)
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


def resample(samples: np.ndarray, from_rate: int, to_rate: int) -> np.ndarray:
    """Mono samples at another rate, as float32."""
    if from_rate == to_rate or not len(samples):
        return np.asarray(samples, dtype=np.float32)
    blocks = (samples[first : first + BLOCK] for first in range(0, len(samples), BLOCK))
    return np.concatenate(list(resample_blocks(blocks, from_rate, to_rate)))
