"""Several channels to one: their mean, unless they cancel in it."""

from contextvars import ContextVar

import numpy as np

from bese.audio.notices import notice
from bese.errors import BeseError

PIECE = 4096
# The power of the channels' sum over the sum of their powers: 2 for a copy, 1 for unrelated sounds, 0 for opposites.
CANCELLED_BELOW = 0.4
CANCELLED_SHARE = 0.25
_latest: ContextVar[list[np.ndarray]] = ContextVar("channel powers")


class Mixer:
    """Averages blocks of (frames, channels), and keeps count of how much of the sound that destroys."""

    def __init__(self) -> None:
        self.level = self.cancelled = 0.0
        self.powers: dict[int, float] = {}
        self.pieces: list[np.ndarray] = []
        _latest.set(self.pieces)

    def mix(self, block: np.ndarray) -> np.ndarray:
        if block.shape[1] == 1:
            return block[:, 0]
        mean = block.mean(axis=1)
        # Piece by piece, so that a jingle in phase does not hide the speech that is not.
        for first in range(0, len(block), PIECE):
            piece = np.ascontiguousarray(block[first : first + PIECE].T, np.float64)
            powers = piece.var(axis=1)
            self.pieces.append(powers)
            level = piece.shape[1] * float(powers.sum()) ** 0.5
            self.level += level
            self.cancelled += level * bool(piece.sum(axis=0).var() < CANCELLED_BELOW * powers.sum())
            for channel, power in enumerate(powers.tolist()):
                self.powers[channel] = self.powers.get(channel, 0.0) + power
        return mean

    def better_channel(self, name: str) -> int | None:
        """The channel to take in place of what was mixed, if there is need."""
        if self.cancelled <= CANCELLED_SHARE * self.level:
            return None
        # Not simply the loudest: of two equals, every part of a recording must choose the same.
        channel = next(each for each, power in self.powers.items() if 2 * power >= max(self.powers.values()))
        which = ("the left", "the right")[channel] if len(self.powers) == 2 else "one"
        notice(name, f"its channels cancel when mixed, as one is inverted. Using {which} channel alone.")
        return channel


def latest_channel_powers() -> np.ndarray | None:
    """[pieces, channels] of the recording that this thread read last. None unless its channels were mixed."""
    pieces = _latest.get([])
    return np.stack([each for each in pieces if len(each) == len(pieces[0])]) if pieces else None


def check_channel(name: str, channel: int | None, channels: int) -> None:
    if channel is None or (isinstance(channel, int | np.integer) and 0 <= channel < channels):
        return
    has = "only channel 0" if channels == 1 else f"channels 0 to {channels - 1}"
    raise BeseError(f"{name}: has no channel {channel!r}. Channels count from 0, and it has {has}.")
