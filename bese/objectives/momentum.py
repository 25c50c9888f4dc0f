"""A network that follows another by exponential moving average."""

import copy
import math
from typing import TypeVar

import torch
from torch import nn

Network = TypeVar("Network", bound=nn.Module)


def cosine_tau(base: float, progress: float) -> float:
    """From ``base`` up to 1."""
    return 1 - (1 - base) * (math.cos(math.pi * progress) + 1) / 2


def frozen_copy(network: Network) -> Network:
    """Parameters that are frozen already stay equal in both, so they are shared."""
    shared = {id(each): each for each in network.parameters() if not each.requires_grad}
    return copy.deepcopy(network, shared).requires_grad_(False)


@torch.no_grad()
def follow(target: nn.Module, online: nn.Module, tau: float) -> None:
    """Eq. 7: xi <- tau xi + (1 - tau) theta."""
    pairs = zip(target.parameters(), online.parameters(), strict=True)
    if moving := [(follower, leader) for follower, leader in pairs if follower is not leader]:
        torch._foreach_lerp_([pair[0] for pair in moving], [pair[1] for pair in moving], 1 - tau)
