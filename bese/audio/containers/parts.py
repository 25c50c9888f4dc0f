"""One recording's place in a file, and the tags around it."""

import re
import struct
from typing import NamedTuple

from bese.audio.windows import Patches, Window

ID3 = re.compile(rb"ID3[\2-\4]\0.[\0-\x7f]{4}", re.DOTALL)


class Part(NamedTuple):
    start: int
    end: int
    patches: Patches = ()
    demuxer: str | None = None  # FFmpeg's, where libsndfile is not to be tried
    frames: int | None = None  # that a header promises, where the decoder does not check

    def moved(self, by: int) -> "Part":
        patches = tuple((place + by, patch) for place, patch in self.patches)
        return self._replace(start=self.start + by, end=self.end + by, patches=patches)


def past_id3(file: Window, start: int) -> int:
    while ID3.match(head := file.at(start, 10)):
        start += 10 + sum(byte << 7 * (3 - place) for place, byte in enumerate(head[6:])) + (10 if head[5] & 16 else 0)
    return start


def before_tags(file: Window, start: int, end: int) -> int:
    while end - start > 128:
        tail = file.at(end - 128, 128)
        if tail[-32:].startswith(b"APETAGEX"):
            size, _, flags = struct.unpack("<III", tail[-20:-8])
            size += 32 * (flags >> 31)
        else:
            size = 128 * tail.startswith(b"TAG")
        if not 0 < size < end - start:
            break
        end -= size
    return end


def before_zeros(file: Window, start: int, end: int) -> int:
    while end > start:
        size = min(end - start, 1 << 16)
        if kept := file.at(end - size, size).rstrip(b"\0"):
            return end - size + len(kept)
        end -= size
    return start
