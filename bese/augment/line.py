"""What a telephone line does to a batch: it cuts the band, and mu-law coding adds noise that follows the level."""

import math

import torch
from scipy.fft import next_fast_len
from torch import Tensor

MU = 255


def band_pass(speech: Tensor, rate: int, low: Tensor, high: Tensor) -> Tensor:
    """[batch, samples], with each row's edges in Hz as [batch, 1]. Nothing is left above ``high``."""
    size = next_fast_len(speech.shape[1] + 256, real=True)
    hertz = torch.fft.rfftfreq(size, 1 / rate, device=speech.device)
    rising = (hertz / low.clamp(min=1e-3)) ** 2
    falling = torch.sin(((high - hertz) / (0.06 * high)).clamp(0, 1) * (math.pi / 2)) ** 2
    gains = falling * rising * torch.rsqrt(1 + rising * rising)
    return torch.fft.irfft(torch.fft.rfft(speech, size) * gains, size)[:, : speech.shape[1]]


def mu_law(speech: Tensor, peaks: Tensor) -> Tensor:
    """Through eight bits and back, with each row's peak at that share of full scale."""
    scale = peaks / speech.abs().amax(1, keepdim=True).clamp(min=1e-10)
    codes = (torch.log1p(MU * scale * speech.abs()) * (127 / math.log1p(MU))).round()
    return speech.sign() * torch.expm1(codes * (math.log1p(MU) / 127)) / (MU * scale)


def through_line(speech: Tensor, rate: int, lines: Tensor) -> Tensor:
    """``lines`` [batch, 3] holds the band's two edges, and the peak for mu-law or 0 for none."""
    low, high, peaks = lines.T[:, :, None]
    # Coding comes first, so that its noise is held to the band, as it is at a line's own sample rate.
    return band_pass(torch.where(peaks > 0, mu_law(speech, peaks.clamp(min=1e-3)), speech), rate, low, high)
