"""Telling audio that was recorded at a low sample rate and upsampled since."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from bese.audio.resample import resample

TELEPHONE_RATE = 8000
OPENING_SECONDS = 60
# Every low rate is a whole number of these frames' bins, so an image has the same phase in every frame.
RATE, FRAME, BINS_A_BAND, TOP_BIN = 16000, 640, 12, 312
FEWEST_FRAMES, GLANCED_FRAMES, MOST_FRAMES = 8, 32, 160
# In dB of the top of the lower band. Many microphones fall off above 5.5 kHz, so that rate needs more proof.
EMPTY_BELOW, PLAINLY_FILLED_ABOVE = {TELEPHONE_RATE: -35, 11025: -55}, -15
BLURRED_SHARE = {TELEPHONE_RATE: 1.0, 11025: 0.01}
# What the weakest usual filter, torchaudio's, lets through: multiples of the old band's top, and dB.
IMAGE_LEVELS = ((1, 1.15, 1.3, 1.6), (0, -14, -36, -50))
DITHER_POWER = (4 / 2**15) ** 2
FRAMES_A_CLICK = 50
_WINDOW = (np.hanning(FRAME + 1)[:-1] / math.sqrt(3 * FRAME / 8)).astype(np.float32)


def _spectra(samples: np.ndarray, rate: int, most: int = MOST_FRAMES) -> np.ndarray:
    """Of frames spread over the whole, without those of digital silence."""
    samples = resample(samples, rate, RATE)
    frames = samples[: len(samples) // FRAME * FRAME].reshape(-1, FRAME)
    places = np.flatnonzero((frames[:, FRAME // 3] != frames[:, FRAME // 2]) | (frames[:, 0] != frames[:, -1]))
    if len(places) > most:
        places = places[np.arange(most) * len(places) // most]
    return np.fft.rfft(frames[places] * _WINDOW).astype(np.complex64, copy=False)


def _power(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2


def _bands(power: np.ndarray) -> np.ndarray:
    return (power.reshape(-1, BINS_A_BAND) @ np.full(BINS_A_BAND, 1 / BINS_A_BAND, np.float32)).reshape(len(power), -1)


@cache
def _mirror(low_rate: int) -> tuple[slice, slice, np.ndarray]:
    """The bins above the band of ``low_rate``, those that they mirror, and how strong a blurred image may be."""
    period = low_rate * FRAME // RATE
    first = int(1.05 * period / 2)
    stop = TOP_BIN - (TOP_BIN - first) % BINS_A_BAND
    levels = BLURRED_SHARE[low_rate] * 10 ** (np.interp(2 * np.arange(first, stop) / period, *IMAGE_LEVELS) / 10)
    return slice(first, stop), slice(period - first, period - stop, -1), levels.astype(np.float32)


def _upper_level(spectra: np.ndarray, low_rate: int) -> float:
    """The strongest sound above the band of ``low_rate`` that upsampling would not explain, in dB. NaN if unknown."""
    if len(spectra) < FEWEST_FRAMES:
        return math.nan
    power, top = _power(spectra), low_rate * FRAME / RATE / 2
    lower, edge = (power[:, int(start * top) : int(0.85 * top)].mean(1) for start in (0.05, 0.65))
    weights = 1 / (lower + 0.03 * lower.mean() + 1e-20)  # fricatives are quiet, and tell the most
    weights /= weights.sum()
    above, mirrored, image_levels = _mirror(low_rate)

    # An image is the mirrored lower band times a constant. A lossy codec blurs it, and then only its level is known.
    upper, source, source_power = spectra[:, above], spectra[:, mirrored], power[:, mirrored]
    gains = weights @ (upper * source) / (weights @ source_power + 1e-20)
    rest = _bands(_power(upper - gains * source.conj()))
    blurred = _bands(source_power * image_levels)

    # Steady noise is dither if it is as faint as dither, or well below the lower band's own noise.
    steady = np.sort(rest, axis=0)[len(rest) // 4]
    floor = np.minimum(steady, max(DITHER_POWER, np.sort(edge)[len(edge) // 10] / 10))
    excess = weights[:, None] * np.maximum(rest - blurred - 3 * floor, 0)
    unexplained = np.sort(excess, axis=0)[: len(excess) - round(len(excess) / FRAMES_A_CLICK)].sum(0).max()
    reference = weights @ edge
    level = 10 * math.log10(unexplained / (reference + 1e-20) + 1e-12)
    # A hum, or a voice that sinks into the noise below the edge, has no edge to see.
    hidden = reference <= max(30 * floor.mean(), 1e-5 * (weights @ power[:, 2 : int(top)]).mean())
    return math.nan if hidden and level < PLAINLY_FILLED_ABOVE else level


def first_rate(samples: np.ndarray, rate: int, stored_rate: int) -> int | None:
    """The low rate that the audio was upsampled from, else ``stored_rate``. None if too little sound tells."""
    if not (candidates := _candidates(rate, stored_rate)):
        return stored_rate
    spectra, known = _spectra(samples, rate), False
    for low in candidates:
        if (level := _upper_level(spectra, low)) < EMPTY_BELOW[low]:
            return low
        known |= not math.isnan(level)
    return stored_rate if known else None


def _candidates(rate: int, stored_rate: int) -> list[int]:
    return [low for low in EMPTY_BELOW if low < min(rate, stored_rate)]


def upsampled_from(
    samples: np.ndarray, rate: int, stored_rate: int, of_opening: Callable[[], int | None] | None = None
) -> int | None:
    """The low rate to take these samples back to, if any.

    A recording's opening decides, so that all its stretches agree; ``of_opening`` gives its ``first_rate`` where the
    samples are only a stretch. One that is plainly wide-band is left alone without asking.
    """
    possible, opening = _candidates(rate, stored_rate), samples[: OPENING_SECONDS * rate]
    if possible:
        spectra = _spectra(samples, rate, GLANCED_FRAMES if len(opening) == len(samples) else MOST_FRAMES)
        possible = [low for low in possible if not _upper_level(spectra, low) > PLAINLY_FILLED_ABOVE]
    if not possible:
        return None
    low = of_opening() if of_opening else first_rate(opening, rate, stored_rate)
    low = low or first_rate(samples, rate, stored_rate)
    return low if low in possible else None


def noise_above(samples: np.ndarray, rate: int, hertz: float) -> float:
    """The variance of white noise that would fill the band above ``hertz`` as it is in its quiet moments."""
    noise = _power(_spectra(samples, rate)[:, int(hertz * FRAME / RATE) + BINS_A_BAND : TOP_BIN]).mean(1)
    return float(np.sort(noise)[len(noise) // 10]) * rate / RATE if len(noise) else 0.0


def bandwidth(samples: np.ndarray, rate: int) -> float:
    """In Hz: half the rate that the audio was recorded at, as far as it shows."""
    return (first_rate(samples, rate, rate) or rate) / 2


def is_narrow_band(samples: np.ndarray, rate: int) -> bool:
    return bandwidth(samples, rate) <= TELEPHONE_RATE / 2
