"""From log mel energies to the i-vector's features: Kaldi's MFCCs, deltas and sliding mean, for padded batches."""

import numpy as np
import torch
from scipy.fft import dct
from torch import Tensor, nn

LIFTER = 22


def delta_kernels(order: int, window: int) -> np.ndarray:
    """[order + 1, taps]: each row is the one before, convolved with a regression slope."""
    offsets, kernels = np.arange(-window, window + 1), [np.ones(1)]
    for _ in range(order):
        kernels.append(np.convolve(kernels[-1], offsets / (offsets @ offsets)))
    return np.stack([np.pad(kernel, (len(kernels[-1]) - len(kernel)) // 2) for kernel in kernels])


def _at(values: Tensor, frames: Tensor) -> Tensor:
    return values.gather(1, frames[:, :, None].expand(-1, -1, values.shape[2]))


def with_deltas(cepstra: Tensor, lengths: Tensor, kernels: Tensor) -> Tensor:
    """[batch, frames, D] -> [batch, frames, (order + 1) D]. An utterance's first and last frames repeat outwards."""
    reach = kernels.shape[1] // 2
    frames = torch.arange(-reach, cepstra.shape[1] + reach, device=cepstra.device).clamp(min=0)
    windows = _at(cepstra, torch.minimum(frames, lengths[:, None] - 1)).unfold(1, kernels.shape[1], 1)
    return (windows @ kernels.T).transpose(2, 3).flatten(2)


def without_sliding_mean(values: Tensor, lengths: Tensor, window: int) -> Tensor:
    """The window is centred on each frame, and moves inwards at the ends of an utterance."""
    frames, width = torch.arange(values.shape[1], device=values.device), lengths.clamp(max=window)[:, None]
    first = torch.minimum((frames - window // 2).clamp(min=0), lengths[:, None] - width)
    sums = nn.functional.pad(values.double().cumsum(1), (0, 0, 1, 0))
    return values - ((_at(sums, first + width) - _at(sums, first)) / width[:, :, None]).to(values.dtype)


class Cepstra(nn.Module):
    transform: Tensor
    kernels: Tensor

    def __init__(self, bands: int, count: int, deltas: int, delta_window: int, mean_window: int) -> None:
        super().__init__()
        self.dim, self.mean_window = count * (deltas + 1), mean_window
        lifter = 1 + LIFTER / 2 * np.sin(np.pi * np.arange(count) / LIFTER)
        transform = dct(np.eye(bands), norm="ortho")[:, :count] * lifter
        self.register_buffer("transform", torch.tensor(transform).float(), persistent=False)
        self.register_buffer("kernels", torch.tensor(delta_kernels(deltas, delta_window)).float(), persistent=False)

    def forward(self, log_mel: Tensor, lengths: Tensor) -> Tensor:
        """[batch, frames, bands] and each row's real frames -> [batch, frames, dim]."""
        stacked = with_deltas(log_mel @ self.transform, lengths, self.kernels)
        return without_sliding_mean(stacked, lengths, self.mean_window) if self.mean_window else stacked
