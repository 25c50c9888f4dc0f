"""The features that other toolkits' encoders were trained on. Their graphs do not compute them."""

from typing import Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from bese.features.filterbank import ENERGY_FLOOR, INT16_SCALE, log_mel, power_spectra
from bese.features.options import FbankOptions
from bese.settings import Settings

Family = Literal["wespeaker", "3d-speaker", "nemo", "waveform"]
FAMILIES: tuple[str, ...] = get_args(Family)
NEMO_LOG_GUARD, NEMO_DEVIATION_GUARD, NEMO_PREEMPHASIS = 2.0**-24, 1e-5, 0.97


class FamilySettings(Settings):
    family: Family
    sample_rate: int = Field(default=16000, ge=4000, le=96000)
    bands: int = Field(default=80, ge=4, le=256)
    window_ms: float = Field(default=25.0, ge=5, le=200)
    shift_ms: float = Field(default=10.0, ge=1, le=100)

    def framing(self) -> FbankOptions:
        return FbankOptions(
            sample_frequency=self.sample_rate,
            num_mel_bins=self.bands,
            frame_length=self.window_ms,
            frame_shift=self.shift_ms,
            window_type="povey" if self.family == "3d-speaker" else "hamming",
        )


def family_features(samples: np.ndarray, settings: FamilySettings) -> np.ndarray:
    """What the family's encoders take of one recording."""
    if settings.family == "waveform":
        return samples
    return _nemo_features(samples, settings) if settings.family == "nemo" else _kaldi_features(samples, settings)


def log_floor(settings: FamilySettings) -> float:
    """3D-Speaker leaves samples in [-1, 1]. The mean cancels that, except that the log's floor is met sooner."""
    return float(np.log(ENERGY_FLOOR * (INT16_SCALE**2 if settings.family == "3d-speaker" else 1)))


def _kaldi_features(samples: np.ndarray, settings: FamilySettings) -> np.ndarray:
    """WeSpeaker and 3D-Speaker: [frames, bands], less each band's mean."""
    features = np.maximum(log_mel(samples, settings.framing()), log_floor(settings))
    return features - features.mean(0, dtype=np.float64).astype(np.float32)


def nemo_window(framing: FbankOptions) -> np.ndarray:
    spare = framing.fft_size - framing.window_samples
    return np.pad(np.hanning(framing.window_samples), (spare // 2, spare - spare // 2))


def _nemo_features(samples: np.ndarray, settings: FamilySettings) -> np.ndarray:
    """[bands, frames], each band standardised."""
    framing = settings.framing()
    size, emphasised = framing.fft_size, np.append(samples[:1], samples[1:] - NEMO_PREEMPHASIS * samples[:-1])
    frames = sliding_window_view(np.pad(emphasised, size // 2, "reflect"), size)[:: framing.shift_samples]
    power = power_spectra(frames * nemo_window(framing), size)
    features = np.log(slaney_weights(settings.sample_rate, size, settings.bands) @ power.T + NEMO_LOG_GUARD)
    deviation = features.std(1, ddof=1, keepdims=True) + NEMO_DEVIATION_GUARD
    return ((features - features.mean(1, keepdims=True)) / deviation).astype(np.float32)


def slaney_weights(sample_rate: int, fft_size: int, bands: int) -> np.ndarray:
    """[bands, FFT bins]: triangles of equal area, spaced evenly below 1 kHz and by equal ratios above."""
    knee, step = 15.0, np.log(6.4) / 27
    mels = np.linspace(0, knee + np.log(sample_rate / 2000) / step, bands + 2)
    corners = 1000 * np.where(mels < knee, mels / knee, np.exp(step * (mels - knee)))
    low, peak, high = corners[:-2, None], corners[1:-1, None], corners[2:, None]
    hertz = np.fft.rfftfreq(fft_size, 1 / sample_rate)
    return np.minimum((hertz - low) / (peak - low), (high - hertz) / (high - peak)).clip(min=0) * 2 / (high - low)
