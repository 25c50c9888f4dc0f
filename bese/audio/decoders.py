"""One face for libsndfile and FFmpeg. Both forgive a truncated file, so its length is checked here."""

import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, Any, Protocol

import numpy as np
import soundfile

BLOCK_VALUES = 1 << 20
RATES = range(1000, 768_001)
# Writers that cannot seek back put a size near 2 or 4 GiB in the header.
PLACEHOLDER_SIZES = (range(0x7FFF0000, 0x80010000), range(0xFFFF0000, 1 << 64))
_SHORT_DATA = re.compile(r"(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)")
_FFMPEG_SUFFIXES = (".m4a", ".mp4", ".aac", ".mp3", ".webm")


class Undecodable(Exception):
    """The cause alone; the reader adds the file and the cure."""


class Decoder(Protocol):
    rate: int
    channels: int
    frames: int | None  # None when only decoding can tell
    unbounded: bool  # float PCM, which may be on any scale

    def length(self) -> int: ...

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        """Float32 (frames, channels) from frame ``first`` up to ``last`` or the end."""

    def close(self) -> None: ...


def _sphere_header(source: str | IO[bytes]) -> bytes:
    if isinstance(source, str):
        with open(source, "rb") as file:
            return file.read(1024)
    position = source.tell()
    source.seek(0)
    header = source.read(1024)
    source.seek(position)
    return header


class _Sndfile:
    def __init__(self, sound: soundfile.SoundFile, source: str | IO[bytes], slack: float) -> None:
        self.sound, self.rate, self.channels = sound, sound.samplerate, sound.channels
        self.unbounded = sound.subtype in ("FLOAT", "DOUBLE")
        self.frames: int | None = sound.frames
        self.close = sound.close
        stated = held = 0
        if sound.format == "NIST":
            count = re.search(rb"sample_count -i (\d+)", _sphere_header(source))
            stated, held = int(count[1]) if count else 0, sound.frames
        elif sound.format == "OGG" and "lacks an end-of-stream" in sound.extra_info:
            sound.close()
            raise Undecodable("is truncated: its last page is missing")
        elif sound.format != "FLAC" and (sizes := _SHORT_DATA.search(sound.extra_info)):
            stated, held = int(sizes[1]), int(sizes[2]) + 1  # some writers count a pad byte that they leave out
        if held < stated * (1 - slack) and not any(stated in sizes for sizes in PLACEHOLDER_SIZES):
            sound.close()
            raise Undecodable(f"is truncated: it holds {100 * held // stated} % of the length in its header")

    def length(self) -> int:
        if self.sound.format == "FLAC":  # only decoding shows that the end is there
            list(self.blocks(self.sound.frames - 1, None))
        return self.sound.frames

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        last = self.sound.frames if last is None else min(last, self.sound.frames)
        if first >= last:
            return
        try:
            if not self.sound.seekable():  # GSM and some ADPCM
                self.sound.read(first, "int16")  # these are mono, and so read once
            elif first != self.sound.tell():
                self.sound.seek(first)
            while first < last:
                block = self.sound.read(min(last - first, BLOCK_VALUES // self.channels), "float32", always_2d=True)
                if not len(block):
                    raise Undecodable("is truncated: it ends before the length in its header")
                first += len(block)
                yield block
        except soundfile.SoundFileError as error:
            raise Undecodable(f"is truncated or damaged ({error})") from None


class _FFmpeg:
    # AAC frames overlap, so decoding starts a little early.
    PREROLL = 4096

    def __init__(self, source: str | IO[bytes]) -> None:
        import av

        self.errors = (av.FFmpegError, ValueError)
        if not isinstance(source, str):
            source.seek(0)
        try:
            # The whitelist keeps a playlist posing as audio off the network.
            self.container: Any = av.open(
                f"file:{source}" if isinstance(source, str) else source,
                "r",
                options={"protocol_whitelist": "file"},
                metadata_errors="ignore",
            )
        except (*self.errors, OSError):
            raise Undecodable("is not audio in a known format, or is truncated") from None
        self.close = self.container.close
        streams = self.container.streams.audio
        if not streams or streams[0].codec_context is None:
            self.close()
            raise Undecodable("holds no audio that can be decoded")
        self.stream: Any = streams[0]
        codec = self.stream.codec_context
        codec.thread_count = 1
        self.rate, self.channels = codec.sample_rate, len(codec.layout.channels)
        self.unbounded = codec.name.startswith("pcm_f")
        # Only MP4 indexes every frame; elsewhere lengths and positions are estimates.
        self.indexed = "mp4" in self.container.format.name and bool(self.stream.duration)
        self.frames = self._in_frames(self.stream.duration or 0) if self.indexed else None
        self.used = False

    def _in_frames(self, ticks: int) -> int:
        return round(ticks * self.stream.time_base * self.rate)

    def length(self) -> int:
        if self.frames is None:
            return sum(map(len, self.blocks(0, None)))
        list(self.blocks(self.frames - 1, None))  # the index may promise more than is there
        return self.frames

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        if self.frames is not None:  # the last frame is padded
            last = self.frames if last is None else min(last, self.frames)
        if last is not None and first >= last:
            return
        origin, position = self.stream.start_time or 0, None
        gathered: list[np.ndarray] = []
        try:
            if self.indexed and first > self.PREROLL:
                ticks = int((first - self.PREROLL) / self.rate / self.stream.time_base)
                self.container.seek(origin + ticks, stream=self.stream)
            elif self.used:
                self.container.seek(0)
            self.used = True
            for frame in self.container.decode(self.stream):
                if position is None:
                    position = self._in_frames(frame.pts - origin) if self.indexed and frame.pts is not None else 0
                if position + frame.samples > first:
                    stop = None if last is None else max(last - position, 0)
                    gathered.append(self._samples(frame)[max(first - position, 0) : stop])
                position += frame.samples
                if last is not None and position >= last:
                    break
                if len(gathered) == 256:
                    yield np.concatenate(gathered)
                    gathered = []
            else:
                if last is not None and self.indexed and (position or 0) < last - self.PREROLL:
                    raise Undecodable("is truncated: it ends before the length in its header")
        except self.errors as error:
            raise Undecodable(f"is truncated or damaged ({getattr(error, 'strerror', error)})") from None
        if gathered:
            yield np.concatenate(gathered)

    def _samples(self, frame: Any) -> np.ndarray:
        if frame.sample_rate != self.rate:
            raise Undecodable("changes its sample rate midway")
        values = frame.to_ndarray()
        values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
        if values.dtype.kind == "f":
            return values.astype(np.float32, copy=False)
        scale = 2.0 ** (8 * values.itemsize - 1)
        return values.astype(np.float32) / np.float32(scale) - np.float32(values.dtype.kind == "u")


def _choose(source: str | IO[bytes], slack: float) -> Decoder:
    if isinstance(source, str) and source.endswith(_FFMPEG_SUFFIXES):
        return _FFmpeg(source)
    try:
        sound = soundfile.SoundFile(os.fsencode(source) if isinstance(source, str) else source)
    except (soundfile.SoundFileError, TypeError):  # TypeError: a name ending in .raw
        if b"ulaw,embedded-shorten" in _sphere_header(source):
            raise Undecodable("is shorten-compressed mu-law SPHERE, which only sph2pipe decodes") from None
        return _FFmpeg(source)
    if 0 < sound.frames < 1 << 60 and sound.format != "MP3":
        return _Sndfile(sound, source, slack)
    # No true length in the header. FFmpeg reads on to the end, where libsndfile stops or fails.
    try:
        if sound.frames == 0:
            _Sndfile(sound, source, slack)  # raises if it is empty because it was cut
    finally:
        sound.close()
    return _FFmpeg(source)


@contextmanager
def open_decoder(source: str | IO[bytes], slack: float = 0.0) -> Iterator[Decoder]:
    """``slack`` is the share of the stated length that may be missing."""
    with closing(_choose(source, slack)) as decoder:
        if decoder.rate not in RATES:
            raise Undecodable(f"states a sample rate of {decoder.rate} Hz, outside 1 to 768 kHz")
        yield decoder
