"""Samples that a caller already holds in memory."""

from numbers import Real

import numpy as np

from bese.audio.bandwidth import upsampled_from
from bese.audio.channels import Mixer, check_channel
from bese.audio.notices import UNNAMED, notice
from bese.audio.read import MAX_SECONDS
from bese.audio.resample import resample
from bese.audio.upsampled import upsample_again
from bese.errors import BeseError

MOST_CHANNELS = 32
RATES = (1000, 768000)
# Floats that pass this are no overshoot of [-1, 1].
FLOAT_AS_INTEGER_PEAK = 256


def _whole_rate(rate: object) -> int:
    number = rate.item() if getattr(rate, "ndim", None) == 0 and hasattr(rate, "item") else rate
    if not isinstance(number, Real) or not RATES[0] <= float(number) <= RATES[1] or float(number) % 1:
        raise BeseError(f"An array needs its sample_rate, a whole number of Hz such as 16000; got {rate!r}.")
    return int(float(number))


def _full_scale(audio: np.ndarray, peak: float) -> int:
    """The value that stands for 1. A wide type often holds narrower samples, and then only the values tell."""
    if audio.dtype.kind == "f":
        sixteen_bit = 1 < peak <= 2**15 and (peak > FLOAT_AS_INTEGER_PEAK or not (audio % 1).any())
        return 2**15 if sixteen_bit else 1
    if audio.itemsize == 8:  # Python's whole numbers, in practice 16-bit samples
        return 2**15
    # Readers that widen samples to 32 bits leave the low byte empty.
    if audio.itemsize == 4 and peak <= 2**23 and (audio & 0xFF).any():
        bits = 16 if peak <= 2**15 else 24
        notice(UNNAMED, f"is int32, but its values fit in {bits} bits. Reading it on the {bits}-bit scale.")
        return 2 ** (bits - 1)
    return 2 ** (8 * audio.itemsize - 1)


def _scaled(audio: np.ndarray) -> np.ndarray:
    samples = audio.astype(np.float32)
    if not np.isfinite(samples).all():
        raise BeseError("The audio holds NaN or infinite samples. Remove them.")
    if audio.dtype.kind == "u":
        return samples / 2 ** (8 * audio.itemsize - 1) - 1
    samples /= _full_scale(audio, max(samples.max(initial=0), -samples.min(initial=0)))
    return samples


def mono_samples(audio: np.ndarray, given_rate: object, wanted_rate: int, channel: int | None = None) -> np.ndarray:
    """Any layout and sample type -> mono float32 in [-1, 1] at ``wanted_rate``."""
    rate = _whole_rate(given_rate)
    shape = audio.shape
    if audio.ndim > 2 and audio.size > 1:  # a batch of one
        audio = audio.squeeze()
    if (
        audio.dtype.kind not in "fiu"
        or audio.ndim not in (1, 2)
        or (audio.ndim == 2 and min(audio.shape) > MOST_CHANNELS)
    ):
        raise BeseError(
            f"Audio of shape {shape} and type {audio.dtype} is not one recording. "
            "Give [samples], [channels, samples] or [samples, channels]; embed_many takes several recordings."
        )
    if max(audio.shape) > MAX_SECONDS * rate:
        raise BeseError(f"The audio is longer than the limit of {MAX_SECONDS / 3600:g} hours. Cut it up.")
    mixer = Mixer()
    if not audio.size:
        return np.empty(0, np.float32)
    frames = np.atleast_2d(_scaled(audio))
    frames = frames.T if frames.shape[0] <= frames.shape[1] else frames
    check_channel(UNNAMED, channel, frames.shape[1])
    if channel is None:
        samples = mixer.mix(frames)
        channel = mixer.better_channel(UNNAMED)
    if channel is not None:
        samples = frames[:, channel]
    samples /= max(1, np.abs(samples).max())  # as a float file that overshoots is read
    samples = resample(samples, rate, wanted_rate).clip(-1, 1)
    if low_rate := upsampled_from(samples, wanted_rate, rate):
        upsample_again(samples, low_rate, wanted_rate)
    return samples
