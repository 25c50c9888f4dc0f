"""Augmentation of log mel energies: a noise floor, pauses, a microphone's response, and SpecAugment's masks."""

import math

import torch
from torch import Tensor, nn

from bese.augment.channel import CURVE_TERMS, RawView
from bese.augment.settings import AugmentSettings

NATS_PER_DB = math.log(10) / 10
HISS_FRAMES = 1024
# What a speech detector leaves of a pause: up to this many frames, this many dB below the speech.
PAUSE_FRAMES, PAUSE_DEPTH = 60, (25, 65)
# White noise rises by about this much from the lowest band to the highest, after pre-emphasis.
WHITE_RISE = 9.0


def smooth_curves(places: Tensor, top: int = 1) -> Tensor:
    """[CURVE_TERMS, places from 0 to ``top``]. Weighted by normal draws, they add up to a curve of about unit size."""
    orders = torch.arange(1, CURVE_TERMS + 1, device=places.device)[:, None]
    curves = torch.cos(math.pi * orders * places / top) / orders.sqrt()
    return curves / curves.square().sum(0).mean().sqrt()


class SpectralAugment(nn.Module):
    curves: Tensor
    flutter: Tensor

    def __init__(self, settings: AugmentSettings, bands: int) -> None:
        super().__init__()
        self.settings = settings
        self.register_buffer("curves", smooth_curves(torch.arange(bands) + 0.5, bands))
        # The energy of steady noise in a band is a sum over its FFT bins, and higher bands hold more of them.
        energies = torch.empty(HISS_FRAMES, bands, 8).exponential_(generator=torch.Generator().manual_seed(0))
        bins = (8 ** torch.linspace(0, 1, bands)).round()[:, None]
        self.register_buffer("flutter", (energies * (torch.arange(8) < bins) / bins).sum(2).log())

    def forward(self, features: Tensor, view: RawView) -> Tensor:
        """[batch, frames, bands] in and out."""
        settings = self.settings
        if view.clean:
            return features
        if settings.hiss:
            features = self._with_hiss(features, view.uniform[:, :4], view.normal[:, :CURVE_TERMS])
        if settings.pauses:
            features = self._with_pause(features, view.uniform[:, 4:], view.normal[:, :CURVE_TERMS])
        if settings.equaliser:
            features = features + (view.normal[:, CURVE_TERMS:] @ self.curves)[:, None] * (
                settings.equaliser * NATS_PER_DB
            )
        if settings.spec_augment:
            frames = _stripe(features.shape[1], settings.mask_frames, view.uniform[:, 4:6])
            bands = _stripe(features.shape[2], settings.mask_bands, view.uniform[:, 6:8])
            features = torch.where(frames[:, :, None] | bands[:, None], features.mean((1, 2), keepdim=True), features)
        return features

    def _with_hiss(self, features: Tensor, uniform: Tensor, colour: Tensor) -> Tensor:
        chance, loudness, likeness, offset = uniform.T[:, :, None, None]
        shape = likeness * features.mean(1, keepdim=True) + (colour @ self.curves)[:, None]
        low, high = self.settings.hiss_snr
        noisy = torch.logaddexp(features, self._floor(features, shape, low + (high - low) * loudness, offset))
        return torch.where(chance < self.settings.hiss, noisy, features)

    def _with_pause(self, features: Tensor, uniform: Tensor, colour: Tensor) -> Tensor:
        """A noise gate makes a gap cleaner than the speech. An estimator that never met one takes it for quality."""
        chance, depth, likeness, offset = uniform.T[:, :, None, None]
        white = torch.linspace(0, WHITE_RISE, features.shape[2], device=features.device)
        shape = likeness * features.mean(1, keepdim=True) + (1 - likeness) * white + (colour @ self.curves)[:, None] / 2
        floor = self._floor(features, shape, PAUSE_DEPTH[0] + (PAUSE_DEPTH[1] - PAUSE_DEPTH[0]) * depth, offset)
        width = (chance[:, 0] / self.settings.pauses).clamp(max=1)
        gap = _stripe(features.shape[1], PAUSE_FRAMES, torch.cat([width, offset[:, 0]], 1))
        return torch.where((chance < self.settings.pauses) & gap[:, :, None], floor, features)

    def _floor(self, features: Tensor, shape: Tensor, snr: Tensor, offset: Tensor) -> Tensor:
        """Steady noise with that spectrum, ``snr`` dB below the speech."""
        frames = torch.arange(features.shape[1], device=features.device) + (offset[:, 0] * HISS_FRAMES).long()
        speech_level = features.logsumexp((1, 2), keepdim=True) - math.log(features.shape[1])
        level = speech_level - shape.logsumexp(2, keepdim=True) - snr * NATS_PER_DB
        return self.flutter[frames % HISS_FRAMES] + (shape + level)


def _stripe(size: int, widest: int, uniform: Tensor) -> Tensor:
    """[batch, size], true along one random stretch of at most ``widest``."""
    width = (uniform[:, :1] * (min(widest, size // 2) + 1)).floor()
    start = (uniform[:, 1:] * (size - width + 1)).floor()
    places = torch.arange(size, device=uniform.device)
    return (places >= start) & (places < start + width)
