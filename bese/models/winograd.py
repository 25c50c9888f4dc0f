"""3x3 convolutions with a quarter of the multiplications, by Winograd's algorithm, for inference on one CPU core.

A core already runs a wide convolution at its arithmetic peak, so only less arithmetic makes it faster. Each tile of
the input and each kernel becomes a polynomial's values at a few points, where convolving is multiplying.
"""

import numpy as np
import torch
from torch import Tensor, nn

from bese.models.layers import ConvNorm

# With fewer channels, the transforms cost more than the multiplications that they save.
FEWEST_CHANNELS = 64
# Larger tiles would need larger points, whose powers cost float32 its digits.
TILE_FRAMES, TILE_BANDS = 4, 5
POINTS = (0, 1, -1, 2, -0.5, 0.5)


def _evaluation(terms: int, count: int) -> np.ndarray:
    """[count, terms]: from a polynomial's coefficients to its values at ``count`` points, the last one infinity."""
    return np.vstack([np.vander(POINTS[: count - 1], terms, increasing=True), np.eye(terms)[-1]])


def _transforms(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along one axis: from inputs to points, from a kernel to points, and from points to ``size`` outputs."""
    return np.linalg.inv(_evaluation(size + 2, size + 2)).T, _evaluation(3, size + 2), _evaluation(size, size + 2).T


FROM_TILE, FROM_KERNEL, TO_TILE = (
    np.kron(*pair).astype(np.float32, order="C")
    for pair in zip(_transforms(TILE_FRAMES), _transforms(TILE_BANDS), strict=True)
)


class WinogradConv(nn.Module):
    """The products go through numpy, whose BLAS is faster than torch's on small matrices."""

    def __init__(self, conv: nn.Conv2d) -> None:
        super().__init__()
        kernels = conv.weight.detach().permute(3, 2, 1, 0).reshape(9, -1).numpy()
        self.kernels = (FROM_KERNEL @ kernels).reshape(-1, conv.in_channels, conv.out_channels)
        self.bias = torch.zeros(conv.out_channels) if conv.bias is None else conv.bias

    def forward(self, maps: Tensor) -> Tensor:
        batch, channels, bands, frames = maps.shape
        across, down = -(-frames // TILE_FRAMES), -(-bands // TILE_BANDS)
        edges = (0, 0, 1, 1 + down * TILE_BANDS - bands, 1, 1 + across * TILE_FRAMES - frames)
        padded = nn.functional.pad(maps.permute(0, 3, 2, 1), edges)
        # In a strip of bands stored frame after frame, each tile is one block of memory, and needs no gathering.
        strips = padded.unfold(2, TILE_BANDS + 2, TILE_BANDS).permute(0, 2, 1, 4, 3).reshape(batch * down, -1, channels)
        tiles = strips.unfold(1, len(FROM_TILE), TILE_FRAMES * (TILE_BANDS + 2)).transpose(2, 3).numpy()
        values = (FROM_TILE @ tiles).reshape(-1, len(FROM_TILE), channels)
        products = values.swapaxes(0, 1) @ self.kernels
        outputs = torch.from_numpy(TO_TILE @ products.swapaxes(0, 1))
        outputs = outputs.view(batch, down, across * TILE_FRAMES, TILE_BANDS, -1)[:, :, :frames].transpose(2, 3)
        result = torch.add(outputs, self.bias, out=maps.new_empty(outputs.shape))
        return result.flatten(1, 2)[:, :bands].permute(0, 3, 1, 2)


def use_winograd(network: nn.Module) -> None:
    """Replace the convolutions that gain by it, in place. The network must be a CPU copy from ``for_inference``."""
    for pair in [module for module in network.modules() if isinstance(module, ConvNorm)]:
        conv = pair[0]
        plain = (conv.kernel_size, conv.stride, conv.dilation) == ((3, 3), (1, 1), (1, 1))
        if isinstance(conv, nn.Conv2d) and plain and conv.in_channels >= FEWEST_CHANNELS:
            pair[0] = WinogradConv(conv)
