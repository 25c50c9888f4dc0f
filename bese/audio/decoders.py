"""One face for libsndfile and FFmpeg, and for several recordings joined in one file."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache, partial
from typing import IO, Protocol, cast

import numpy as np
import soundfile

from bese.audio.containers.parts import Part
from bese.audio.containers.split import parts_of
from bese.audio.damage import Losses, Undecodable, is_placeholder
from bese.audio.ffmpeg import FFmpeg
from bese.audio.resample import resample_channels
from bese.audio.windows import SCAN_BYTES, Window

BLOCK_VALUES = 1 << 20
RATES = range(1000, 768_001)
_SHORT_DATA = re.compile(r"(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)")
_SAMPLE_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


class Decoder(Protocol):
    rate: int
    channels: int
    frames: int | None  # None when only decoding can tell
    unbounded: bool  # float PCM, which may be on any scale

    def length(self) -> int: ...

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        """Float32 (frames, channels) from frame ``first`` up to ``last`` or the end. Channels may come and go."""

    def close(self) -> None: ...


def _open_sound(source: str | IO[bytes]) -> soundfile.SoundFile:
    if isinstance(source, str):
        return soundfile.SoundFile(os.fsencode(source))
    source.seek(0)
    return soundfile.SoundFile(source)


def _frame_bytes(sound: soundfile.SoundFile) -> int:
    return sound.channels * _SAMPLE_BYTES.get(sound.subtype, 1)


def _knows_length(sound: soundfile.SoundFile, held: int, losses: Losses) -> bool:
    if sound.format == "FLAC":
        stated, bytes_a_second = sound.frames * _frame_bytes(sound), sound.samplerate * _frame_bytes(sound)
        if stated >= losses.believed_bytes or is_placeholder(stated, held, bytes_a_second):
            return False
    return 0 < sound.frames < 1 << 60 and not sound.subtype.startswith("MPEG")


def _check_header(sound: soundfile.SoundFile, head: bytes, losses: Losses) -> None:
    """libsndfile forgives a truncated file."""
    frame_bytes = _frame_bytes(sound)
    if sound.format == "NIST" and (count := re.search(rb"sample_count -i (\d+)", head)):
        losses.check_size(sound.frames * frame_bytes, int(count[1]) * frame_bytes, sound.samplerate * frame_bytes)
    elif sound.format not in ("WAV", "WAVEX", "FLAC", "OGG") and (sizes := _SHORT_DATA.search(sound.extra_info)):
        losses.check_size(int(sizes[2]), int(sizes[1]), sound.samplerate * frame_bytes)


class _Sndfile:
    def __init__(self, sound: soundfile.SoundFile, source: str | IO[bytes], losses: Losses) -> None:
        self.sound, self.source, self.losses = sound, source, losses
        self.rate, self.channels = sound.samplerate, sound.channels
        self.unbounded = sound.subtype in ("FLOAT", "DOUBLE")
        self.frames: int | None = sound.frames
        self.failed = self.used = False

    def close(self) -> None:
        self.sound.close()

    def length(self) -> int:
        # Only decoding shows that the end is there.
        if self.sound.format == "FLAC" and not list(self.blocks(self.sound.frames - 1, None)):
            return sum(map(len, self.blocks(0, None)))
        return self.sound.frames

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        stop = self.sound.frames if last is None else min(last, self.sound.frames)
        if first >= stop:
            return
        if not self.failed:
            try:
                if not self.sound.seekable():  # GSM and some ADPCM
                    if self.used:
                        self.sound.close()
                        self.sound = _open_sound(self.source)
                    self.used = True
                    self.sound.read(first, "int16")
                elif first != self.sound.tell():
                    self.sound.seek(first)
                while first < stop:
                    count = min(stop - first, BLOCK_VALUES // self.channels)
                    if not len(block := self.sound.read(count, "float32", always_2d=True)):
                        return self.losses.check_damage(self.sound.frames - first, self.sound.frames)
                    first += len(block)
                    yield block
                return
            except soundfile.SoundFileError as error:
                if self.sound.format not in ("FLAC", "OGG"):
                    raise Undecodable(f"is truncated or damaged ({error})") from None
                self.failed = True
        # FFmpeg reads on after a damaged frame, and does not mind the odd timestamps of some phones.
        with closing(FFmpeg(self.source, self.losses, promised=self.sound.frames)) as patient:
            patient.rate = self.rate  # it would give Opus at 48 kHz
            yield from patient.blocks(first, stop)


class _Chain:
    """Recordings one after the other, at the highest of their rates."""

    def __init__(self, links: list[Callable[[], Decoder]]) -> None:
        self.links = links
        self.frames: int | None = None
        self.rate, self.channels, self.unbounded = 0, 0, False
        for link in self._opened():
            self.rate, self.channels = max(self.rate, link.rate), max(self.channels, link.channels)
            self.unbounded |= link.unbounded

    def _opened(self) -> Iterator[Decoder]:
        for open_link in self.links:
            with closing(open_link()) as link:
                yield link

    def length(self) -> int:
        return sum(-(-link.length() * self.rate // link.rate) for link in self._opened())

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        position = 0
        for link in self._opened():
            for block in resample_channels(link.blocks(0, None), link.channels, link.rate, self.rate):
                if position + len(block) > first:
                    yield block[max(first - position, 0) : None if last is None else last - position]
                position += len(block)
                if last is not None and position >= last:
                    return

    def close(self) -> None:
        pass


def _choose(source: str | IO[bytes], head: bytes, part: Part, losses: Losses) -> Decoder:
    if part.demuxer or head[4:8] == b"ftyp":
        return FFmpeg(source, losses, part.demuxer, part.frames)
    try:
        sound = _open_sound(source)
    except (soundfile.SoundFileError, TypeError):  # TypeError: a name ending in .raw
        if b"ulaw,embedded-shorten" in head:
            raise Undecodable("is shorten-compressed mu-law SPHERE, which only sph2pipe decodes") from None
        return FFmpeg(source, losses)
    with ExitStack() as stack:
        stack.callback(sound.close)
        _check_header(sound, head, losses)
        if _knows_length(sound, part.end - part.start, losses):
            stack.pop_all()
            return _Sndfile(sound, source, losses)
    # No true length in the header. FFmpeg reads on to the end, where libsndfile stops or fails.
    return FFmpeg(source, losses)


def _open_part(file: IO[bytes], path: str | None, part: Part, losses: Losses) -> Decoder:
    window = Window(file, part.start, part.end, part.patches)
    # The libraries read a path faster than they read through Python.
    whole = path and not part.patches and window.size == file.seek(0, os.SEEK_END)
    decoder = _choose(path if path and whole else cast(IO[bytes], window), window.at(0, 1024), part, losses)
    if decoder.rate not in RATES:
        decoder.close()
        raise Undecodable(f"states a sample rate of {decoder.rate} Hz, outside 1 to 768 kHz")
    return decoder


@lru_cache(maxsize=4096)
def _parts_of_version(path: str, losses: Losses, *version: int) -> list[Part]:
    with open(path, "rb") as file:
        return parts_of(Window(file), losses)


def _parts(file: IO[bytes], path: str | None, losses: Losses) -> list[Part]:
    """Finding joins reads the whole file, which a long one cannot afford for every crop."""
    if path and (status := os.fstat(file.fileno())).st_size > SCAN_BYTES:
        return _parts_of_version(path, losses, status.st_ino, status.st_size, status.st_mtime_ns)
    return parts_of(Window(file), losses)


@contextmanager
def open_decoder(source: str | IO[bytes], losses: Losses) -> Iterator[Decoder]:
    path = source if isinstance(source, str) else None
    with ExitStack() as stack:
        file = stack.enter_context(open(source, "rb")) if isinstance(source, str) else source
        links: list[Callable[[], Decoder]]
        links = [partial(_open_part, file, path, part, losses) for part in _parts(file, path, losses)]
        yield stack.enter_context(closing(links[0]() if len(links) == 1 else _Chain(links)))
