"""The links of an Ogg chain."""

import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from bese.audio.containers.parts import Part
from bese.audio.damage import DAMAGED, MOST_DAMAGED, Losses, Undecodable
from bese.audio.notices import notice
from bese.audio.windows import Window

_MARK = b"OggS\0"
_FIRST, _LAST = 2, 4
_HEADER_BYTES, _CHECKSUM_AT = 27, 22
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Page(NamedTuple):
    start: int
    end: int
    flags: int
    repair: bytes | None  # the right checksum, if it has a wrong one


def _checksum(page: bytes) -> bytes:
    """Ogg's CRC is zlib's with the bits in the other order and nothing inverted."""
    blank = page[:_CHECKSUM_AT] + bytes(4) + page[_CHECKSUM_AT + 4 :]
    mirrored = zlib.crc32(blank.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    return mirrored.to_bytes(4, "big").translate(_MIRRORED)


def _pages(file: Window, at: int) -> Iterator[_Page]:
    while at < file.size:
        head = file.at(at, _HEADER_BYTES + 255).ljust(_HEADER_BYTES, b"\0")
        if head.startswith(_MARK):
            end = at + _HEADER_BYTES + head[26] + sum(head[_HEADER_BYTES : _HEADER_BYTES + head[26]])
            page = file.at(at, end - at)
            right = _checksum(page)
            whole = right == head[_CHECKSUM_AT : _CHECKSUM_AT + 4]
            if whole or _MARK not in page[1:]:  # a wrong size must not hide the next page
                yield _Page(at, end, head[5], None if whole else right)
                at = end
                continue
        at = next(file.find(_MARK, start=at + 1), file.size)


def _link(file: Window, pages: list[_Page], losses: Losses) -> Part:
    """It may end with any whole page: phones do not flag the last."""
    start, last = pages[0].start, pages[-1]
    if last.repair and not last.flags & _LAST:
        raise Undecodable("is truncated: it ends in the middle of a page")
    if last.end > file.size:
        losses.check_end(last.start - start, last.end - start)
        return Part(start, last.start)
    damaged = [file.at(page.start, page.end - page.start) for page in pages if page.repair]
    blank = sum(len(run) for page in damaged for run in re.findall(rb"\0{64,}", page))
    losses.check_damage(blank + last.end - start - sum(page.end - page.start for page in pages), last.end - start)
    # One wrong bit would cost a whole page, often a second. With its checksum mended it costs a packet.
    patches = tuple((page.start + _CHECKSUM_AT, page.repair) for page in pages if page.repair)
    if len(patches) > max(2, MOST_DAMAGED * len(pages)):
        losses.check_damage(len(patches), len(pages))
    if patches:
        notice(losses.name, DAMAGED)
    return Part(start, last.end, patches, "ogg" if patches or not last.flags & _LAST else None)


def ogg_parts(file: Window, start: int, losses: Losses) -> Iterator[Part]:
    pages: list[_Page] = []
    for page in _pages(file, start):
        # The streams of one link, such as video and audio, all begin before any goes on.
        if pages and page.flags & _FIRST and not page.repair and not pages[-1].flags & _FIRST:
            yield _link(file, pages, losses)
            pages = []
        pages.append(page)
    if pages:
        yield _link(file, pages, losses)
