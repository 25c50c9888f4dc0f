"""Dividing a file into its recordings, and saying what of it holds none."""

import re
from collections.abc import Iterator

import numpy as np

from bese.audio.containers import mp3
from bese.audio.containers.joins import kind_at, next_start, stated_end
from bese.audio.containers.ogg import ogg_parts
from bese.audio.containers.parts import Part, before_tags, before_zeros, past_id3
from bese.audio.containers.wav import wav_part
from bese.audio.damage import MOST_MISSING_END, Losses
from bese.audio.notices import notice
from bese.audio.windows import SCAN_BYTES, Window

_LONGEST_AMR_FRAME = 61
# No coded frame or usual padding holds this many zero bytes in a row.
_BLANK_BYTES = 4096
_SECTOR = 512
# In these codings, zeros are silence.
_PCM = re.compile(rb"A_PCM|strf....\x01\0", re.DOTALL)


def _amr(file: Window, start: int) -> Part:
    """AMR has no sync word, so padding would decode as speech frames."""
    last = before_tags(file, start, file.size)
    end = before_zeros(file, start, last)
    return Part(start, end if last - end > _LONGEST_AMR_FRAME else last, demuxer="amr")


def _matroska(file: Window, start: int, losses: Losses) -> Part:
    head = file.at(start, 128)
    if (at := head.find(b"\x18S\x80g") + 4) >= 4 and at < len(head) and head[at]:
        width = 9 - head[at].bit_length()
        unknown = (1 << 7 * width) - 1  # as browsers write it
        if (size := int.from_bytes(head[at : at + width], "big") & unknown) != unknown:
            losses.check_end(file.size - start - at - width, size)
    return Part(start, file.size, demuxer="matroska")


def _blank_bytes(file: Window, start: int, end: int) -> int:
    """In long runs, anywhere."""
    blank = 0
    for first in range(start, end, SCAN_BYTES):
        data = file.at(first, min(SCAN_BYTES, end - first))
        if bytes(_BLANK_BYTES) in data:
            sectors = np.frombuffer(data, np.uint8, len(data) // _SECTOR * _SECTOR).reshape(-1, _SECTOR)
            blank += _SECTOR * int((~sectors.any(1)).sum())
    return blank


def _tell_what_is_unread(file: Window, kind: str | None, parts: list[Part], losses: Losses) -> None:
    """The decoders pass over zeros between coded frames, and over whatever follows a stated end."""
    last = parts[-1]
    stated = stated_end(file, 0, kind)
    filled = before_zeros(file, last.start, file.size)
    if kind in ("mp3", "frames") or last.demuxer == "wav":
        blank = sum(_blank_bytes(file, past_id3(file, part.start), part.end) for part in parts if not part.frames)
    elif kind in ("amr", "asf", "avi", "flv", "matroska", "ts", "tta") and not _PCM.search(file.at(0, 8192)):
        blank = _blank_bytes(file, file.size // 8, filled) + file.size - filled  # headers keep room in reserve
    else:
        blank = file.size - max(filled, stated) if kind == "mp4" and stated else 0
    worth_telling = max(_BLANK_BYTES / 4, MOST_MISSING_END * file.size)
    if blank >= worth_telling:
        share = round(100 * blank / file.size)
        notice(losses.name, f"{share} % of it is zero bytes, as in an unfinished download. Reading the rest.")
    if stated and kind not in ("wav", "avi") and file.at(stated, 3) != b"ID3":
        unread = before_tags(file, stated, filled) - stated
        if unread >= worth_telling:
            notice(losses.name, f"has {unread} bytes after the length in its header. They are not read.")


def _parts_of_one(file: Window, kind: str | None, losses: Losses) -> Iterator[Part]:
    start = past_id3(file, 0)
    if kind == "wav":
        yield wav_part(file, start, losses)
    elif file.at(start, 4) == b"OggS":
        yield from ogg_parts(file, start, losses)
    elif kind == "flac":
        yield Part(start, before_tags(file, start, file.size))
    elif kind == "amr":
        yield _amr(file, start)
    elif kind == "asf":
        losses.check_end(file.size, stated_end(file, 0, kind) or 0)
    elif kind == "matroska":
        yield _matroska(file, start, losses)
    elif kind == "mp3":
        head = file.at(start, 4096)
        yield from mp3.mp3_parts(file, start + len(head) - len(head.lstrip(b"\0")))


def parts_of(file: Window, losses: Losses) -> list[Part]:
    parts: list[Part] = []
    start = 0
    while start < file.size or not parts:
        kind = kind_at(file, start)
        end = next_start(file, start, kind)
        one = Window(file.file, file.start + start, file.start + end)
        found = list(_parts_of_one(one, kind, losses)) or [Part(0, one.size)]
        _tell_what_is_unread(one, kind, found, losses)
        parts += [part.moved(start) for part in found]
        start = end
    return parts
