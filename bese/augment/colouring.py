"""A noise floor and a microphone's response on the waveform, for encoders that take no log mel energies."""

import math

import torch
from torch import Tensor

from bese.augment.channel import CURVE_TERMS, RawView
from bese.augment.settings import AugmentSettings
from bese.augment.spectral import NATS_PER_DB, smooth_curves

# The power of speech falls by about this many nats from the bottom of the mel scale to its top.
SPEECH_FALL = 7.0


def colour(speech: Tensor, view: RawView, settings: AugmentSettings, sample_rate: int) -> Tensor:
    """[batch, samples] in and out: ``SpectralAugment``'s hiss and equaliser, from the same draws."""
    if view.clean or not (settings.hiss or settings.equaliser):
        return speech
    spectra = torch.fft.rfft(speech)
    hertz = torch.linspace(0, sample_rate / 2, spectra.shape[1], device=speech.device)
    places = (hertz / 700).log1p() / math.log1p(sample_rate / 2 / 700)
    curves = smooth_curves(places)
    if settings.hiss:
        chance, loudness, likeness = view.uniform[:, :3].T[:, :, None]
        shape = view.normal[:, :CURVE_TERMS] @ curves - likeness * SPEECH_FALL * places
        noise, (low, high) = torch.randn_like(spectra) * (shape / 2).exp(), settings.hiss_snr
        level = spectra.norm(dim=1, keepdim=True) * 10 ** (-(low + (high - low) * loudness) / 20)
        spectra += noise * (level / noise.norm(dim=1, keepdim=True) * (chance < settings.hiss))
    gains = view.normal[:, CURVE_TERMS:] @ curves * (settings.equaliser * NATS_PER_DB / 2)
    return torch.fft.irfft(spectra * gains.exp(), speech.shape[1])
