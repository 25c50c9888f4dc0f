"""The features that other toolkits' encoders were trained on. Their graphs do not compute them."""

from typing import Literal, get_args

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from bese.features.fbank import ENERGY_FLOOR, INT16_SCALE, Fbank
from bese.features.options import FbankOptions
from bese.settings import Settings

Family = Literal["wespeaker", "3d-speaker", "nemo", "waveform"]
FAMILIES: tuple[str, ...] = get_args(Family)
NEMO_LOG_GUARD, NEMO_DEVIATION_GUARD, NEMO_PREEMPHASIS = 2.0**-24, 1e-5, 0.97


class FrontEndSettings(Settings):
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


class KaldiFrontEnd(nn.Module):
    """WeSpeaker and 3D-Speaker: [batch, samples] -> [batch, frames, bands], less each band's mean."""

    def __init__(self, settings: FrontEndSettings) -> None:
        super().__init__()
        self.fbank: nn.Module = Fbank(settings.framing())
        # 3D-Speaker leaves samples in [-1, 1]. The mean cancels that, except that the log's floor is met sooner.
        self.floor = float(np.log(ENERGY_FLOOR * (INT16_SCALE**2 if settings.family == "3d-speaker" else 1)))

    def forward(self, samples: Tensor) -> Tensor:
        features = self.fbank(samples).clamp(min=self.floor)
        return features - features.mean(1, keepdim=True)


class NemoFrontEnd(nn.Module):
    """[batch, samples] -> [batch, bands, frames], each band standardised."""

    kernels: Tensor
    mel: Tensor

    def __init__(self, settings: FrontEndSettings) -> None:
        super().__init__()
        framing = settings.framing()
        self.shift, self.size = framing.shift_samples, framing.fft_size
        window, left = np.zeros(self.size), (self.size - framing.window_samples) // 2
        window[left : left + framing.window_samples] = np.hanning(framing.window_samples)
        spectra = np.fft.rfft(np.diag(window)).T  # as a convolution, the transform exports to every runtime
        kernels = torch.tensor(np.concatenate([spectra.real, spectra.imag])).float()[:, None]
        self.register_buffer("kernels", kernels, persistent=False)
        mel = slaney_weights(settings.sample_rate, self.size, settings.bands)
        self.register_buffer("mel", torch.tensor(mel).float(), persistent=False)

    def forward(self, samples: Tensor) -> Tensor:
        emphasised = torch.cat([samples[:, :1], samples[:, 1:] - NEMO_PREEMPHASIS * samples[:, :-1]], 1)
        padded = nn.functional.pad(emphasised[:, None], (self.size // 2, self.size // 2), mode="reflect")
        squares, bins = nn.functional.conv1d(padded, self.kernels, stride=self.shift).square(), self.mel.shape[1]
        features = (self.mel @ (squares[:, :bins] + squares[:, bins:]) + NEMO_LOG_GUARD).log()
        return (features - features.mean(2, keepdim=True)) / (features.std(2, keepdim=True) + NEMO_DEVIATION_GUARD)


def slaney_weights(sample_rate: int, fft_size: int, bands: int) -> np.ndarray:
    """[bands, FFT bins]: triangles of equal area, spaced evenly below 1 kHz and by equal ratios above."""
    knee, step = 15.0, np.log(6.4) / 27
    mels = np.linspace(0, knee + np.log(sample_rate / 2000) / step, bands + 2)
    corners = 1000 * np.where(mels < knee, mels / knee, np.exp(step * (mels - knee)))
    low, peak, high = corners[:-2, None], corners[1:-1, None], corners[2:, None]
    hertz = np.fft.rfftfreq(fft_size, 1 / sample_rate)
    return np.minimum((hertz - low) / (peak - low), (high - hertz) / (high - peak)).clip(min=0) * 2 / (high - low)


def front_end(settings: FrontEndSettings) -> nn.Module:
    if settings.family == "waveform":
        return nn.Identity()
    return NemoFrontEnd(settings) if settings.family == "nemo" else KaldiFrontEnd(settings)
