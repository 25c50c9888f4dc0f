"""Telling a file's kind by its content, and dividing it into its recordings."""

import re
from collections.abc import Iterator
from itertools import pairwise

from bese.audio.containers import mp3
from bese.audio.containers.ogg import ogg_parts
from bese.audio.containers.parts import Part, before_tags, before_zeros, past_id3
from bese.audio.containers.wav import wav_parts
from bese.audio.damage import Losses
from bese.audio.windows import Window

_FLAC_STARTS = (b"fLaC\0\0\0\x22", b"fLaC\x80\0\0\x22")
_AMR_STARTS = (b"#!AMR\n", b"#!AMR-WB\n")
_LONGEST_AMR_FRAME = 61
_ASF, _ASF_PROPERTIES = b"0&\xb2u", bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_EBML = b"\x1aE\xdf\xa3"


def _flac(file: Window, start: int) -> Iterator[Part]:
    for first, last in pairwise([start, *file.find(*_FLAC_STARTS, start=start + 1), file.size]):
        yield Part(first, before_tags(file, first, last))


def _amr(file: Window, start: int) -> Iterator[Part]:
    """AMR has no sync word, so padding would decode as speech frames."""
    for first, last in pairwise([start, *file.find(*_AMR_STARTS, start=start + 1), file.size]):
        last = before_tags(file, first, last)
        end = before_zeros(file, first, last)
        yield Part(first, end if last - end > _LONGEST_AMR_FRAME else last, demuxer="amr")


def _matroska(file: Window, start: int, losses: Losses) -> Iterator[Part]:
    later = [at for at in file.find(_EBML, start=start + 1) if re.search(b"webm|matroska", file.at(at, 64))]
    for first, last in pairwise([start, *later, file.size]):
        head = file.at(first, 128)
        if (at := head.find(b"\x18S\x80g") + 4) >= 4 and at < len(head) and head[at]:
            width = 9 - head[at].bit_length()
            unknown = (1 << 7 * width) - 1  # as browsers write it
            if (size := int.from_bytes(head[at : at + width], "big") & unknown) != unknown:
                losses.check_end(last - first - at - width, size)
        yield Part(first, last, demuxer="matroska")


def _check_asf(head: bytes, held: int, losses: Losses) -> None:
    """WMA states its file size, unless it was written as a broadcast."""
    if (at := head.find(_ASF_PROPERTIES)) >= 0 and len(head) > at + 88 and not head[at + 88] & 1:
        losses.check_end(held, int.from_bytes(head[at + 40 : at + 48], "little"))


def parts_of(file: Window, losses: Losses) -> list[Part]:
    start = past_id3(file, 0)
    head = file.at(start, 4096)
    parts: Iterator[Part] = iter(())
    if re.match(rb"RIF[FX]....WAVE", head, re.DOTALL):
        parts = wav_parts(file, start, losses)
    elif head.startswith(b"OggS"):
        parts = ogg_parts(file, start, losses)
    elif head.startswith(b"fLaC"):
        parts = _flac(file, start)
    elif head.startswith(_AMR_STARTS):
        parts = _amr(file, start)
    elif head.startswith(_ASF):
        _check_asf(head, file.size, losses)
    elif head.startswith(_EBML):
        parts = _matroska(file, start, losses)
    elif mp3.FRAME.match(audio := head.lstrip(b"\0")) and head[4:8] not in (b"ftyp", b"mdat", b"moov"):
        parts = mp3.mp3_parts(file, start + len(head) - len(audio), losses)
    return list(parts) or [Part(0, file.size)]
