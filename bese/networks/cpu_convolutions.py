"""The frozen convolutions of wav2vec 2.0 and its kin with fewer multiplications, which on a CPU are most of its cost.

The results are those of transformers, up to rounding. One clip at a time is held as [frames, channels].
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import gelu, pad

# Outputs of one layer that are computed together, so that their inputs stay in the cache.
FRAMES_AT_ONCE = 900


def suits(architecture: dict[str, Any]) -> bool:
    """The base models. The large ones normalise after every convolution."""
    wanted = {"feat_extract_norm": "group", "conv_bias": False, "feat_extract_activation": "gelu"}
    plain = not architecture.get("conv_pos_batch_norm") and len(architecture["conv_kernel"]) > 1
    return plain and wanted.items() <= architecture.items()


class Strided:
    """A convolution without bias, then GELU."""

    def __init__(self, conv: torch.nn.Conv1d) -> None:
        self.size, self.stride = conv.kernel_size[0], conv.stride[0]
        self.taps = conv.weight.permute(2, 1, 0).contiguous()
        self.half_sum, self.half_difference = (self.taps[0] + self.taps[-1]) / 2, (self.taps[0] - self.taps[-1]) / 2

    def __call__(self, inputs: Tensor, make_frames: Callable[[Tensor], Tensor] = lambda frames: frames) -> Tensor:
        step = FRAMES_AT_ONCE * self.stride
        starts = range(0, len(inputs) - self.size + 1, step)
        blocks = (make_frames(inputs[start : start + step + self.size - self.stride]) for start in starts)
        convolve = self._by_winograd if (self.size, self.stride) == (3, 2) else self._directly
        return torch.cat([gelu(convolve(block)) for block in blocks])

    def _directly(self, frames: Tensor) -> Tensor:
        return frames.unfold(0, self.size, self.stride).transpose(1, 2).flatten(1) @ self.taps.flatten(0, 1)

    def _by_winograd(self, frames: Tensor) -> Tensor:
        """The outer taps meet only even frames. Three outputs then take four products of theirs instead of six."""
        count = (len(frames) - 1) // 2
        tiles = -(-count // 3)
        if lacking := max(0, 6 * tiles + 1 - len(frames)):
            frames = pad(frames, (0, 0, 0, lacking))
        a, b, c, d = (frames[start::6][:tiles] for start in (0, 2, 4, 6))
        alike, opposed = (b + c) @ self.half_sum, (c - b) @ self.half_difference
        both = alike + opposed
        outputs = torch.stack([both.addmm(a - c, self.taps[0]), alike - opposed, both.addmm(d - b, self.taps[2])], 1)
        return outputs.flatten(0, 1).addmm_(frames[1::2][: 3 * tiles], self.taps[1])[:count]


class CpuConvolutions:
    def __init__(self, layers: Any, positions: torch.nn.Conv1d) -> None:
        self.first, self.norm = layers[0].conv, layers[0].layer_norm
        self.later = [Strided(layer.conv) for layer in layers[1:]]
        self.size, self.groups, self.bias = positions.kernel_size[0], positions.groups, positions.bias
        spectra = torch.fft.rfft(positions.weight.flip(2), 2 * self.size).unflatten(0, (self.groups, -1))
        self.spectra = spectra.permute(3, 0, 2, 1).contiguous()  # [frequencies, groups, inputs, outputs]

    def features(self, samples: Tensor) -> Tensor:
        """The first layer is linear in a few samples, so their covariance gives its norm before it has run."""
        windows = samples.unfold(0, self.first.kernel_size[0], self.first.stride[0]).contiguous()
        taps, exact = self.first.weight[:, 0].T.double(), windows.double()
        variances = (exact.T.cov(correction=0) @ taps * taps).sum(0)
        taps = taps * self.norm.weight * (variances + self.norm.eps).rsqrt()
        bias, taps = (self.norm.bias - exact.mean(0) @ taps).float(), taps.float()
        frames = self.later[0](windows, lambda block: gelu(torch.addmm(bias, block, taps)))
        for layer in self.later[1:]:
            frames = layer(frames)
        return frames

    def positions(self, frames: Tensor) -> Tensor:
        """Its kernel is long, so it is applied by FFTs of overlapping blocks."""
        size, hop, count = self.size, self.size + 1, len(frames)
        after = -count % hop + size - 1 - size // 2
        blocks = torch.fft.rfft(pad(frames.T, (size // 2, after)).unfold(1, 2 * size, hop))
        products = blocks.unflatten(0, (self.groups, -1)).permute(3, 0, 2, 1) @ self.spectra
        outputs = torch.fft.irfft(products.permute(1, 3, 2, 0))[..., size - 1 :]
        return gelu(outputs.flatten(2).flatten(0, 1)[:, :count].T + self.bias)
