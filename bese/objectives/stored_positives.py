"""Positives from a queue of recent outputs, as in SSPS (Lepage and Dehak, 2025)."""

import torch
from torch import Tensor, nn

from bese.objectives.collective import gather

EMPTY, NO_MATE = -2, -1


class StoredPositives(nn.Module):
    """The last ``size`` utterances' outputs and clusters, newest first, and the same on every rank."""

    rows: Tensor
    groups: Tensor

    def __init__(self, size: int, width: int) -> None:
        super().__init__()
        self.register_buffer("rows", torch.zeros(size, width))
        self.register_buffer("groups", torch.full((size,), EMPTY))
        self.newest: tuple[Tensor, Tensor] | None = None

    def forward(self, own: Tensor, groups: Tensor, mates: Tensor) -> tuple[Tensor, Tensor]:
        """For each row of ``own`` [global batch, width], a stored row of the cluster in ``mates``, or else itself.

        Also the share of rows that found one. Utterances come in random order, so the newest is a random member.
        """
        groups, mates = gather(torch.stack([groups, mates], 1)).long().unbind(1)
        self.newest = own.detach(), groups
        matches = (mates[:, None] == self.groups).byte()
        found = matches.amax(1, keepdim=True).bool()
        return torch.where(found, self.rows[matches.argmax(1)], own), found.float().mean()

    def push(self) -> None:
        """Store the batch of a step that turned out finite."""
        if self.newest is not None:
            for stored, newest in zip((self.rows, self.groups), self.newest, strict=True):
                stored.copy_(torch.cat([newest, stored])[: len(stored)])
        self.newest = None

    def forget(self) -> None:
        """A new clustering numbers its clusters anew."""
        self.groups.fill_(EMPTY)
