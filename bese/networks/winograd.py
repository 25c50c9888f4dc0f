"""3x3 convolutions on a CPU by Winograd's algorithm: a quarter of the multiplications in inference, half in training.

A core already runs a wide convolution at its arithmetic peak, so only less arithmetic makes it faster. Each tile of
the input and each kernel becomes a polynomial's values at a few points, where convolving is multiplying.
"""

import numpy as np
import torch
from torch import Tensor, nn

from bese.networks.layers import ConvNorm

# With fewer channels, the transforms cost more than the multiplications that they save.
FEWEST_CHANNELS, FEWEST_OUTPUTS_IN_TRAINING = 64, 128
# Larger tiles would need larger points, whose powers cost float32 its digits.
TILE_FRAMES, TILE_BANDS = 4, 5
POINTS = (0, 1, -1, 2, -0.5, 0.5)


def _evaluation(terms: int, count: int) -> np.ndarray:
    """[count, terms]: from a polynomial's coefficients to its values at ``count`` points, the last one infinity."""
    return np.vstack([np.vander(POINTS[: count - 1], terms, increasing=True), np.eye(terms)[-1]])


def _transforms(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along one axis: from inputs to points, from a kernel to points, and from points to ``size`` outputs."""
    return np.linalg.inv(_evaluation(size + 2, size + 2)).T, _evaluation(3, size + 2), _evaluation(size, size + 2).T


BAND_TRANSFORMS = [np.ascontiguousarray(each) for each in _transforms(TILE_BANDS)]
FROM_TILE, FROM_KERNEL, TO_TILE = (
    np.kron(*pair).astype(np.float32, order="C") for pair in zip(_transforms(TILE_FRAMES), BAND_TRANSFORMS, strict=True)
)


def _is_wide_and_plain(conv: nn.Conv2d) -> bool:
    plain = (conv.kernel_size, conv.stride, conv.dilation) == ((3, 3), (1, 1), (1, 1))
    return plain and conv.in_channels >= FEWEST_CHANNELS


def convolve_by_bands(maps: Tensor, kernels: Tensor) -> Tensor:
    """For maps one tile high. Time keeps torch's convolution, which runs on every core and has its gradient."""
    batch, channels, bands, frames = maps.shape
    from_bands, from_kernel, to_bands = (torch.from_numpy(each).to(maps) for each in BAND_TRANSFORMS)
    rows = maps.permute(0, 2, 3, 1).reshape(batch, bands, -1)
    values = from_bands[:, 1:-1].expand(batch, -1, -1).bmm(rows)  # the tile's outer bands are padding
    points = values.view(batch, -1, 1, frames, channels).unbind(1)
    taps = torch.einsum("pb,oibt->poti", from_kernel, kernels).contiguous()[:, :, None].unbind()
    products = [
        nn.functional.conv2d(point.contiguous().permute(0, 3, 1, 2), tap.permute(0, 3, 1, 2), padding=(0, 1))
        for point, tap in zip(points, taps, strict=True)
    ]
    stacked = torch.cat([each.permute(0, 2, 3, 1) for each in products], 1).flatten(2)
    return to_bands.expand(batch, -1, -1).bmm(stacked).view(batch, bands, frames, -1).permute(0, 3, 1, 2)


class BandwiseConv(nn.Conv2d):
    """A convolution without bias that trains by ``convolve_by_bands`` where that is faster."""

    def forward(self, maps: Tensor) -> Tensor:
        exact = maps.is_cpu and not torch.is_autocast_enabled("cpu")  # 16 bits are too few for the transforms
        wide = _is_wide_and_plain(self) and self.out_channels >= FEWEST_OUTPUTS_IN_TRAINING
        if self.training and exact and wide and maps.shape[2] == TILE_BANDS:
            return convolve_by_bands(maps, self.weight)
        return super().forward(maps)


class WinogradConv(nn.Module):
    """For inference on one core. The products go through numpy, whose BLAS is faster than torch's on small matrices."""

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
        if isinstance(conv, nn.Conv2d) and _is_wide_and_plain(conv):
            pair[0] = WinogradConv(conv)
