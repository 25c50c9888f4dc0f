"""WAV files whose sizes are wrong."""

import re
import struct

import numpy as np

from bese.audio.containers.parts import Part, before_zeros
from bese.audio.damage import MOST_MISSING_END, Losses
from bese.audio.notices import notice
from bese.audio.windows import Window

_MP3_CODINGS = (0x50, 0x55)
_TAG = re.compile(rb"\0?(ID3|TAG|APETAGEX|LYRICS|LIST|id3 |JUNK|cue )")


def _is_chunk(file: Window, at: int, order: str) -> bool:
    head = file.at(at, 8)
    named = len(head) == 8 and re.match(rb"[\w ]{4}", head)
    return bool(named) and at + 7 + struct.unpack(order + "I", head[4:])[0] <= file.size


def _sounds_like_pcm(data: bytes, width: int, channels: int) -> bool:
    """Each sample of a sound resembles the one before it, which junk does not."""
    if width < 2 or len(data) < 256 * width * channels:
        return False
    frames = np.frombuffer(data, np.uint8, len(data) // (width * channels) * width * channels)
    top = frames.reshape(-1, width * channels)[:, width - 2 : width].copy().view("<i2")[:, 0].astype(float)
    return bool(np.diff(top).var() < 1.2 * top.var())


def _header(file: Window, start: int, order: str) -> tuple[bytes, int] | None:
    """The fmt chunk, and where the samples begin."""
    at, form = start + 12, b""
    while (chunk := file.at(at, 8))[:4] != b"data" and _is_chunk(file, at, order):
        size = struct.unpack(order + "I", chunk[4:])[0]
        form = file.at(at + 8, 16) if chunk[:4] == b"fmt " else form
        at += 8 + size + (size % 2 and file.at(at + 8 + size, 1) == b"\0")
    return (form, at + 8) if chunk[:4] == b"data" and len(chunk) == 8 and len(form) == 16 else None


def _is_metadata(file: Window, at: int, order: str) -> bool:
    return bool(_TAG.match(file.at(at, 9))) or _is_chunk(file, at, order) or _is_chunk(file, at + 1, order)


def _order(file: Window, start: int) -> str:
    return "<" if file.at(start, 4) == b"RIFF" else ">"


def end_of_samples(file: Window, start: int) -> int:
    """By the header. Without one, the end of the file."""
    header = _header(file, start, order := _order(file, start))
    return header[1] + struct.unpack(order + "I", file.at(header[1] - 4, 4))[0] if header else file.size


def wav_part(file: Window, start: int, losses: Losses) -> Part:
    if not (header := _header(file, start, order := _order(file, start))):
        return Part(start, file.size)  # for the decoders to make what they can of it
    form, data = header
    coding, channels, _, bytes_a_second, frame_bytes, bits = struct.unpack(order + "HHIIHH", form)
    riff, stated = struct.unpack(order + "II", file.at(start + 4, 4) + file.at(data - 4, 4))
    part = Part(start, file.size, demuxer="wav" if coding in _MP3_CODINGS else None)
    held, end, complete = file.size - data, data + stated, start + 8 + riff == file.size
    if held < stated and not complete:
        losses.check_size(held, stated, bytes_a_second)
    elif held > stated + 8 and not _is_metadata(file, end, order):
        # A recorder that is cut off leaves the sizes that it last wrote.
        first = max(end, before_zeros(file, end, file.size) - (1 << 18))
        rest = file.at(first + (data - first) % max(frame_bytes, 1), 1 << 18)
        much = held - stated > MOST_MISSING_END * held
        if not stated or (complete and much) or _sounds_like_pcm(rest, bits // 8, max(channels, 1)):
            sizes = [struct.pack(order + "I", min(size, 0xFFFFFFFF)) for size in (file.size - start - 8, held)]
            part = part._replace(patches=((start + 4, sizes[0]), (data - 4, sizes[1])))
        elif much and any(rest):
            notice(losses.name, f"has {held - stated} bytes after the length in its header. They are not read.")
    return part
