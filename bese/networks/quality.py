"""Measures of how good a recording is, from its raw log mel energies.

An encoder is trained to ignore noise, rooms and bandwidth, so its layers are a poor place to read them from.
"""

import torch
from torch import Tensor, nn

from bese.networks.padding import AlongTime

GROUPS, MEASURES = 8, 8
# In frames: about a phone apart. A room slows the fall of energy, and not its rise.
LAG = 5


class Quality(nn.Module, AlongTime):
    """[batch, frames, bands] -> [batch, dim]. None of the measures depends on the level."""

    dim = GROUPS * MEASURES
    grouping: Tensor

    def __init__(self, bands: int) -> None:
        super().__init__()
        members = (torch.arange(bands)[:, None] * GROUPS // bands == torch.arange(GROUPS)).float()
        self.register_buffer("grouping", members / members.sum(0).clamp(min=1), persistent=False)

    def forward(self, features: Tensor) -> Tensor:
        def mean(values: Tensor) -> Tensor:
            return self.time.mean(values, 1)

        def change(values: Tensor, lag: int) -> Tensor:
            return values - torch.cat([values[:, :1].expand(-1, lag, -1), values], 1)[:, :-lag]

        spectrum = mean(features)[:, None]
        fine = self.time.zeroed(features - spectrum, 1)
        coarse, levels = fine @ self.grouping, spectrum[:, 0] @ self.grouping
        peaks, troughs = (mean((sign * coarse).clamp(max=30).exp()).log() for sign in (1, -1))
        ripple = (fine - torch.cat([fine[..., :1], fine[..., :-1]], 2)).abs() @ self.grouping
        measures = [
            levels - (levels + peaks).logsumexp(1, keepdim=True),  # the bandwidth
            peaks,  # how far speech rises above the rest
            troughs,  # how deep its gaps are, which noise fills
            mean(coarse.abs()),
            mean(change(fine, 1).abs() @ self.grouping),  # the flutter of noise
            mean(change(coarse, LAG).relu().square()).add(1e-6).sqrt(),
            mean(change(-coarse, LAG).relu().square()).add(1e-6).sqrt(),
            mean(ripple * coarse.sigmoid()),  # harmonics, where it is loud
        ]
        return torch.cat(measures, 1)
