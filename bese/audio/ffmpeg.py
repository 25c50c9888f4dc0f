"""Decoding with FFmpeg's libraries, past the odd damaged packet."""

from collections.abc import Iterator
from itertools import chain, groupby, islice
from typing import IO, Any

import numpy as np

from bese.audio.damage import Losses, Undecodable
from bese.audio.notices import notice
from bese.audio.resample import resample_channels

# AAC frames overlap, so decoding starts a little early.
PREROLL = 4096
FRAMES_A_BLOCK = 256
# Junk can pass for a frame or two at another sample rate, but not for this many.
FRAMES_OF_A_CHANGE = 4
# The frames that AMR sends in a pause are this small, and FFmpeg does not decode them.
AMR_PAUSE_BYTES = 7
# Undecodable bytes at the end are padding or a tag, unless there are more than this and than a third of the rest.
TRAILING_BYTES = 1 << 15


def _samples(frame: Any) -> np.ndarray:
    values = frame.to_ndarray()
    values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
    if values.dtype.kind == "f":
        return values.astype(np.float32, copy=False)
    scale = 2.0 ** (8 * values.itemsize - 1)
    return values.astype(np.float32) / np.float32(scale) - np.float32(values.dtype.kind == "u")


class FFmpeg:
    """``promised`` is a length in frames that FFmpeg does not check by itself."""

    def __init__(
        self, source: str | IO[bytes], losses: Losses, demuxer: str | None = None, promised: int | None = None
    ) -> None:
        self.source, self.losses, self.demuxer, self.promised = source, losses, demuxer, promised
        self._open()
        codec = self.stream.codec_context
        self.rate, self.channels = codec.sample_rate, len(codec.layout.channels)
        self.unbounded = codec.name.startswith("pcm_f")
        # Only MP4 indexes every frame; elsewhere lengths and positions are estimates.
        self.indexed = "mp4" in self.container.format.name and bool(self.stream.duration)
        self.frames = self._in_frames(self.stream.duration or 0) if self.indexed else None
        self.used = False
        self.origin = self.lost = 0

    def _open(self) -> None:
        import av

        self.errors = (av.FFmpegError, ValueError)
        if not isinstance(self.source, str):
            self.source.seek(0)
        try:
            # The whitelist keeps a playlist posing as audio off the network.
            self.container: Any = av.open(
                f"file:{self.source}" if isinstance(self.source, str) else self.source,
                "r",
                format=self.demuxer,
                options={"protocol_whitelist": "file"},
                metadata_errors="ignore",
            )
        except (*self.errors, OSError):
            raise Undecodable("is not audio in a known format, or is truncated") from None
        streams = self.container.streams.audio
        if not streams or streams[0].codec_context is None:
            self.close()
            raise Undecodable("holds no audio that can be decoded")
        self.stream: Any = streams[0]
        self.stream.codec_context.thread_count = 1

    def close(self) -> None:
        self.container.close()

    def _in_frames(self, ticks: int) -> int:
        return round(ticks * self.stream.time_base * self.rate)

    def _packets(self) -> Iterator[Any]:
        try:
            yield from self.container.demux(self.stream)
        except self.errors as error:
            if not self.promised and not self.indexed:  # nothing would tell how much is missing
                raise Undecodable(f"is truncated or damaged ({getattr(error, 'strerror', error)})") from None

    def _decoded(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each frame's rate and samples. Silence takes the place of a damaged one, so that later times stay right."""
        amr = self.stream.codec_context.name.startswith("amr")
        rate, shape = self.rate, (0, self.channels)
        good_bytes = good = bad_bytes = bad = 0
        broken_end = False
        for packet in self._packets():
            try:
                frames = packet.decode()
            except self.errors:
                if amr and packet.size <= AMR_PAUSE_BYTES:
                    yield rate, np.zeros((rate // 50, self.channels), np.float32)
                else:
                    broken_end = any(bytes(packet))
                    bad_bytes += packet.size
                    bad += round((packet.duration or 0) * self.stream.time_base * rate) or shape[0]
                continue
            for frame in frames:
                if not good and self.indexed and frame.pts is not None:
                    self.origin = self._in_frames(frame.pts - (self.stream.start_time or 0)) - bad
                self.lost += bad * self.rate // rate
                if bad and (good or self.indexed):
                    yield rate, np.zeros((bad, shape[1]), np.float32)
                samples = _samples(frame)
                rate, shape, good, bad_bytes, bad = frame.sample_rate, samples.shape, good + frame.samples, 0, 0
                yield rate, samples
            good_bytes += packet.size
        if bad_bytes > max(TRAILING_BYTES, good_bytes / 3) or (bad_bytes and not good and not amr):
            self.losses.check_damage(bad_bytes, good_bytes + bad_bytes)
        if broken_end and bad_bytes and not self.promised:
            notice(self.losses.name, "its last bytes do not decode, so it may be cut short. Reading what is there.")

    def _at_one_rate(self) -> Iterator[np.ndarray]:
        for (rate, _), run in groupby(self._decoded(), lambda frame: (frame[0], frame[1].shape[1])):
            frames = (samples for _, samples in run)
            if rate == self.rate:
                yield from frames
            elif len(head := list(islice(frames, FRAMES_OF_A_CHANGE))) == FRAMES_OF_A_CHANGE:
                yield from resample_channels(chain(head, frames), head[0].shape[1], rate, self.rate)

    def length(self) -> int:
        # The index may promise more than is there.
        if self.frames is not None and list(self.blocks(self.frames - 1, None)):
            return self.frames
        return sum(map(len, self.blocks(0, None)))

    def blocks(self, first: int, last: int | None) -> Iterator[np.ndarray]:
        if self.frames is not None:  # the last frame is padded
            last = self.frames if last is None else min(last, self.frames)
        if last is not None and first >= last:
            return
        if self.used:  # not every format can seek back
            self.close()
            self._open()
        self.used, self.origin, self.lost = True, 0, 0
        if sought := self.indexed and first > PREROLL:
            ticks = int((first - PREROLL) / self.rate / self.stream.time_base)
            try:
                self.container.seek((self.stream.start_time or 0) + ticks, stream=self.stream)
            except self.errors as error:
                raise Undecodable(f"is truncated or damaged ({getattr(error, 'strerror', error)})") from None
        count, stated = 0, self.frames or self.promised
        gathered: list[np.ndarray] = []
        for samples in self._at_one_rate():
            position, count = self.origin + count, count + len(samples)
            if gathered and (len(gathered) == FRAMES_A_BLOCK or samples.shape[1] != gathered[0].shape[1]):
                yield np.concatenate(gathered)
                gathered = []
            if position + len(samples) > first:
                gathered.append(samples[max(first - position, 0) : None if last is None else max(last - position, 0)])
            if last is not None and position + len(samples) >= last:
                estimate = (self.container.duration or 0) * self.rate / 1e6
                self.losses.check_damage(self.lost, max(stated or estimate, count))
                break
        else:
            self._check_end(self.origin + count, stated, sought)
        if gathered:
            yield np.concatenate(gathered)

    def _check_end(self, reached: int, stated: int | None, sought: bool) -> None:
        # An encoder's delay and padding count in the stated length.
        missing = max((stated or 0) - reached - PREROLL, 0)
        if self.indexed and missing and (reached or not sought):
            self.losses.check_end(reached, reached + missing)
        self.losses.check_damage(self.lost + (0 if self.indexed else missing), max(reached, stated or 0))
