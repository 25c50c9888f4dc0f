"""Kaldi's log mel filterbank as a batched module."""

import numpy as np
import torch
from torch import Tensor, nn

from bese.features.filterbank import ENERGY_FLOOR, FRAMES_PER_CPU_BLOCK, INT16_SCALE, mel_weights, window_function
from bese.features.options import FbankOptions


class Fbank(nn.Module):
    """[batch, samples] in [-1, 1] -> [batch, frames, bands]. Dither applies in training mode only."""

    window: Tensor
    mel: Tensor

    def __init__(self, options: FbankOptions) -> None:
        super().__init__()
        self.options = options
        self.register_buffer("window", torch.tensor(window_function(options) * INT16_SCALE).float(), persistent=False)
        self.register_buffer("mel", torch.tensor(mel_weights(options)).float(), persistent=False)
        self.eval()

    def forward(self, samples: Tensor) -> Tensor:
        options = self.options
        with torch.autocast(samples.device.type, enabled=False):
            frames = self.with_edges(samples.float()).unfold(-1, options.window_samples, options.shift_samples)
            batch, count, _ = frames.shape
            if samples.device.type != "cpu" and count <= 100 * FRAMES_PER_CPU_BLOCK:
                return self._log_mel(frames)
            rows = max(1, FRAMES_PER_CPU_BLOCK // count)
            features = frames.new_empty(batch, count, options.num_mel_bins)
            for row in range(0, batch, rows):
                for first in range(0, count, FRAMES_PER_CPU_BLOCK):
                    block = (slice(row, row + rows), slice(first, first + FRAMES_PER_CPU_BLOCK))
                    features[block] = self._log_mel(frames[block])
            return features

    def of(self, samples: np.ndarray) -> np.ndarray:
        """One recording, on the CPU. It takes half the time of ``filterbank.log_mel``."""
        return self(torch.from_numpy(samples if samples.flags.writeable else samples.copy())[None])[0].numpy()

    def with_edges(self, samples: Tensor) -> Tensor:
        """Without snip-edges, frames are centred on their shift and the signal is mirrored past its ends."""
        if self.options.snip_edges:
            return samples
        length, shift = self.options.window_samples, self.options.shift_samples
        left = length // 2 - shift // 2
        right = length - left - shift + shift // 2
        head = samples[:, :left].flip(-1) if left >= 0 else samples[:, :0]
        return torch.cat([head, samples[:, max(0, -left) :], samples[:, -max(right, 1) :].flip(-1)[:, :right]], -1)

    def _log_mel(self, frames: Tensor) -> Tensor:
        options = self.options
        length, emphasis = options.window_samples, options.preemphasis_coefficient
        if self.training and options.dither > 0:
            frames = frames + torch.randn_like(frames) * (options.dither / INT16_SCALE)
        padded = frames.new_zeros(*frames.shape[:-1], options.fft_size)
        windowed = padded[..., :length]
        torch.sub(frames[..., 1:], frames[..., :-1], alpha=emphasis, out=windowed[..., 1:])
        torch.mul(frames[..., 0], 1 - emphasis, out=windowed[..., 0])
        if options.remove_dc_offset:  # pre-emphasis is linear, so the offset can go second
            windowed.sub_(frames.mean(-1, keepdim=True), alpha=1 - emphasis)
        windowed.mul_(self.window)
        squares = torch.view_as_real(torch.fft.rfft(padded)).square_()
        power = squares[..., 0] + squares[..., 1]
        return ((power if options.use_power else power.sqrt_()) @ self.mel).clamp_(min=ENERGY_FLOOR).log_()
