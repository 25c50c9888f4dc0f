"""A noise floor and a microphone's response on the waveform, for encoders that take no log mel energies."""

import math
from functools import lru_cache

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from bese.augment.channel import CURVE_TERMS, RawView
from bese.augment.settings import AugmentSettings
from bese.augment.spectral import NATS_PER_DB, smooth_curves

# The power of speech falls by about this many nats from the bottom of the mel scale to its top.
SPEECH_FALL = 7.0


@lru_cache(maxsize=16)
def _mel_curves(bins: int, sample_rate: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Each bin's place on the mel scale, from 0 to 1, and the smooth curves there."""
    hertz = torch.linspace(0, sample_rate / 2, bins, device=device)
    places = (hertz / 700).log1p() / math.log1p(sample_rate / 2 / 700)
    return places, smooth_curves(places)


def _sizes(spectra: Tensor) -> Tensor:
    return torch.view_as_real(spectra).flatten(1).norm(dim=1, keepdim=True)  # far quicker than the complex norm


def colour(speech: Tensor, view: RawView, settings: AugmentSettings, sample_rate: int) -> Tensor:
    """[batch, samples] in and out: ``SpectralAugment``'s hiss and equaliser, from the same draws."""
    if view.clean or not (settings.hiss or settings.equaliser):
        return speech
    size = next_fast_len(speech.shape[1], real=True)
    spectra = torch.fft.rfft(speech, size)
    places, curves = _mel_curves(spectra.shape[1], sample_rate, speech.device)
    if settings.hiss:
        chance, loudness, likeness = view.uniform[:, :3].T[:, :, None]
        shape = view.normal[:, :CURVE_TERMS] @ curves - likeness * SPEECH_FALL * places
        noise, (low, high) = torch.randn_like(spectra) * (shape / 2).exp(), settings.hiss_snr
        level = _sizes(spectra) * 10 ** (-(low + (high - low) * loudness) / 20)
        spectra += noise * (level / _sizes(noise) * (chance < settings.hiss))
    gains = view.normal[:, CURVE_TERMS:] @ curves * (settings.equaliser * NATS_PER_DB / 2)
    return torch.fft.irfft(spectra * gains.exp(), size)[:, : speech.shape[1]]
