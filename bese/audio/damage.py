"""How much of a recording may be missing before it is refused."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from bese.audio.notices import notice

# Shares of the recording.
MOST_MISSING_END = 0.05
MOST_DAMAGED = 0.1
WORTH_A_NOTICE = 0.005
DAMAGED = "a small part of it is damaged. Reading the rest."
# Writers that cannot seek back put a size near 2 or 4 GiB in the header.
PLACEHOLDER_SIZES = (range(0x7F000000, 0x80010000), range(0xFFFF0000, 1 << 64))
_USUAL_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 192000)
_USUAL_FRAME_BYTES = (1, 2, 3, 4, 6, 8, 12)


class Undecodable(Exception):
    """The cause alone; the reader adds the file and the cure."""


def _rescaled_placeholders(bytes_a_second: int) -> Iterator[float]:
    """sox believes the placeholder of a WAV that is piped to it, and converts that length with the audio."""
    for size, rate, width in product((1 << 31, 1 << 32), _USUAL_RATES, _USUAL_FRAME_BYTES):
        yield size * bytes_a_second / (rate * width)


def is_placeholder(stated: int, held: int, bytes_a_second: int) -> bool:
    return (
        any(stated in sizes for sizes in PLACEHOLDER_SIZES)
        or (stated > 1 << 28 and held < stated / 100)
        or any(math.isclose(stated, size, rel_tol=3e-6) for size in _rescaled_placeholders(bytes_a_second))
    )


class Losses(NamedTuple):
    """Judges what one recording lacks: a little is a warning, and more an error."""

    name: str
    believed_bytes: float = math.inf  # a header that states more than this proves nothing

    def check_size(self, held: int, stated: int, bytes_a_second: int) -> None:
        if held < stated < self.believed_bytes and not is_placeholder(stated, held, bytes_a_second):
            self.check_end(held, stated)

    def check_end(self, held: float, stated: float) -> None:
        if held >= stated * (1 - WORTH_A_NOTICE):
            return
        holds = f"holds {math.floor(100 * held / stated)} % of the length in its header"
        if held < stated * (1 - MOST_MISSING_END):
            raise Undecodable(f"is truncated: it {holds}")
        notice(self.name, f"{holds}. Reading what is there.")

    def check_damage(self, lost: float, whole: float) -> None:
        if lost > MOST_DAMAGED * whole:
            raise Undecodable(f"is truncated or damaged: {math.floor(100 * lost / whole)} % of it cannot be decoded")
        if lost > WORTH_A_NOTICE * whole:
            notice(self.name, DAMAGED)
