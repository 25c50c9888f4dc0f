"""Kaldi's log mel filterbank on one recording, without torch."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bese.errors import BeseError
from bese.features.options import FbankOptions

INT16_SCALE = 32768.0
ENERGY_FLOOR = float(np.finfo(np.float32).eps)
# A block this size stays in the CPU's cache from the window to the mel product.
FRAMES_PER_CPU_BLOCK = 512


def window_function(options: FbankOptions) -> np.ndarray:
    angle = 2 * np.pi * np.arange(options.window_samples) / (options.window_samples - 1)
    hann = 0.5 - 0.5 * np.cos(angle)
    blackman = options.blackman_coeff
    return {
        "hamming": 0.54 - 0.46 * np.cos(angle),
        "hanning": hann,
        "povey": hann**0.85,
        "rectangular": np.ones_like(angle),
        "sine": np.sin(angle / 2),
        "blackman": blackman - 0.5 * np.cos(angle) + (0.5 - blackman) * np.cos(2 * angle),
    }[options.window_type]


def mel_weights(options: FbankOptions) -> np.ndarray:
    """[FFT bins, bands]: triangles that are straight on the mel axis."""

    def mel(hertz: np.ndarray | float) -> np.ndarray:
        return 1127 * np.log1p(np.asarray(hertz) / 700)

    corners = np.linspace(mel(options.low_freq), mel(options.top_freq), options.num_mel_bins + 2)
    bins = mel(np.fft.rfftfreq(options.fft_size, 1 / options.sample_frequency))
    weights = np.maximum(0, 1 - np.abs(bins[:, None] - corners[1:-1]) / (corners[1] - corners[0]))
    weights[options.fft_size // 2] = 0  # Kaldi leaves out the top bin
    if (weights.sum(0) == 0).any():
        raise BeseError(f"--num-mel-bins={options.num_mel_bins} leaves some bands empty. Use fewer, or longer frames.")
    return weights


@lru_cache(maxsize=8)
def _tables(options: FbankOptions) -> tuple[np.ndarray, np.ndarray]:
    return (window_function(options) * INT16_SCALE).astype(np.float32), mel_weights(options).astype(np.float32)


def frames_of(samples: np.ndarray, options: FbankOptions) -> np.ndarray:
    """A view of [frames, window]. Without snip-edges, frames are centred on their shift and the ends are mirrored."""
    window, shift, count = options.window_samples, options.shift_samples, options.frames_of(len(samples))
    if not options.snip_edges:
        before = window // 2 - shift // 2
        samples = np.pad(samples, (max(before, 0), window), "symmetric")[max(-before, 0) :]
    return sliding_window_view(samples, window)[::shift][:count]


def log_mel(samples: np.ndarray, options: FbankOptions) -> np.ndarray:
    """[samples] in [-1, 1] -> [frames, bands]."""
    (window, mel), frames = _tables(options), frames_of(samples, options)
    features = np.empty((len(frames), options.num_mel_bins), np.float32)
    for first in range(0, len(frames), FRAMES_PER_CPU_BLOCK):
        block = frames[first : first + FRAMES_PER_CPU_BLOCK]
        if options.remove_dc_offset:
            block = block - block.mean(1, keepdims=True)
        block = block - options.preemphasis_coefficient * np.concatenate([block[:, :1], block[:, :-1]], 1)
        power = power_spectra(block * window, options.fft_size)
        features[first : first + len(block)] = (power if options.use_power else np.sqrt(power)) @ mel
    return np.log(np.maximum(features, ENERGY_FLOOR))


def power_spectra(frames: np.ndarray, size: int) -> np.ndarray:
    spectra = np.fft.rfft(frames, size)
    return spectra.real**2 + spectra.imag**2
