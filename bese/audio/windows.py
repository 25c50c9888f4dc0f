"""Part of a file as a file of its own."""

import io
import os
from collections.abc import Iterator
from functools import cache
from typing import IO, Any

import numpy as np

SCAN_BYTES = 1 << 20
# Places in the file, each with the bytes to read there in place of its own.
Patches = tuple[tuple[int, bytes], ...]


class Window(io.RawIOBase):
    def __init__(self, file: IO[bytes], start: int = 0, end: int | None = None, patches: Patches = ()) -> None:
        self.file, self.start, self.patches, self.position = file, start, patches, 0
        size = file.seek(0, os.SEEK_END)
        self.size = max((size if end is None else min(end, size)) - start, 0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = max(offset + (0, self.position, self.size)[whence], 0)
        return self.position

    def readinto(self, buffer: Any) -> int:
        data = self.at(self.position, len(buffer))
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)

    def at(self, offset: int, count: int) -> bytes:
        if not 0 <= offset < self.size:
            return b""
        self.file.seek(self.start + offset)
        data = self.file.read(min(count, self.size - offset))
        for place, patch in self.patches:
            if -len(patch) < (at := place - self.start - offset) < len(data):
                data = data[: max(at, 0)] + patch[max(-at, 0) : len(data) - at] + data[at + len(patch) :]
        return data

    def find(self, *needles: bytes, start: int = 0) -> Iterator[int]:
        """Every place at which one of them begins, in order. Each has three bytes or more."""
        for first in range(start, self.size, SCAN_BYTES):
            data = self.at(first, SCAN_BYTES + max(map(len, needles)))
            pairs = np.frombuffer(data, "<u2", len(data) // 2)
            for even in (2 * np.flatnonzero(_pair_table(needles).take(pairs))).tolist():
                yield from (
                    first + at for at in (even - 1, even) if 0 <= at < SCAN_BYTES and data.startswith(needles, at)
                )


@cache
def _pair_table(needles: tuple[bytes, ...]) -> np.ndarray:
    """A needle's first or second pair of bytes stands at an even place, so one pass finds them all."""
    table = np.zeros(1 << 16, bool)
    table[[int.from_bytes(needle[at : at + 2], "little") for needle in needles for at in (0, 1)]] = True
    return table
