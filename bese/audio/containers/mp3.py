"""MP3 files joined end to end, each with its own tags, rate and padding."""

import re
from collections.abc import Iterator
from itertools import pairwise

from bese.audio.containers.parts import ID3, Part, before_tags, before_zeros, past_id3
from bese.audio.windows import Window

FRAME = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")
_COUNT_TAGS = (b"Xing\0\0\0", b"Info\0\0\0")
# How far into its frame such a tag stands, by MPEG version, channels and checksum.
_COUNT_PLACES = (13, 21, 36, 15, 23, 38)


def _counts(file: Window, at: int) -> dict[int, tuple[int | None, int | None]]:
    """Where the frame with this tag begins, and the samples and bytes that it says will follow."""
    for back in _COUNT_PLACES:
        if FRAME.match(frame := file.at(at - back, back + 16)) and len(frame) == back + 16:
            samples = int.from_bytes(frame[-8:-4], "big") * (1152 if frame[1] & 8 else 576)
            size = int.from_bytes(frame[-4:], "big")
            return {at - back: (samples if frame[-9] & 1 else None, size if frame[-9] & 3 == 3 else None)}
    return {}


def mp3_parts(file: Window, start: int) -> Iterator[Part]:
    starts: dict[int, tuple[int | None, int | None]] = {start: (None, None)}
    tag_end = 0
    for at in file.find(b"ID3", *_COUNT_TAGS, start=start):
        if at >= tag_end and ID3.match(file.at(at, 10)):
            starts[at], tag_end = (None, None), past_id3(file, at)
        elif at >= tag_end and file.at(at, 7) in _COUNT_TAGS:
            starts.update(_counts(file, at))
    for first, last in pairwise([*sorted(starts), file.size]):
        (samples, size), first = starts[first], past_id3(file, first)
        last = before_tags(file, first, last)
        filled = before_zeros(file, first, last)
        if size and filled <= first + size:
            last = min(last, first + size)
        if first < last and FRAME.search(file.at(first, min(last - first, 1 << 16))):
            yield Part(first, last, demuxer="mp3", frames=samples)
