"""Kaldi matrices and vectors. Files are opened here, since kaldiio's loaders would run pipes and unpickle."""

import io
import os
import re
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from kaldiio import matio

from bese.errors import BeseError
from bese.files import atomic_path, write_lines
from bese.formats.locations import read_resolved, split_position
from bese.formats.streams import is_dash, name_of, standard_input

MAX_OPEN_ARKS = 64
# Kaldi lets a row range overshoot by this much, as segment times are rounded.
RANGE_OVERSHOOT = 3
LONGEST_KEY = 4096
_KEY = re.compile(rb"(?:\xef\xbb\xbf)?\s*([^\0- ]+)[ \t]")
_UNREADABLE = (ValueError, AssertionError, OverflowError, struct.error)


def _open(entry: str) -> BinaryIO:
    if entry.endswith("|") or entry.startswith("|"):
        raise BeseError(
            f"{entry}: commands are not run for features or vectors. Write its output to an ark (Kaldi's copy-feats)."
        )
    name = split_position(entry)[0]
    try:
        return open(name, "rb")
    except OSError as error:
        raise BeseError(
            f"{name}: cannot be read ({error.strerror}). Correct the path in the scp file, or write the ark again."
        ) from None


def _size(file: BinaryIO) -> int:
    position, size = file.tell(), file.seek(0, os.SEEK_END)
    file.seek(position)
    return size


def _binary_array(file: BinaryIO, head: bytes) -> np.ndarray:
    """The sizes are checked first: a damaged header would have kaldiio allocate gigabytes or return too little."""
    kind, _, sizes = head[2:].partition(b" ")
    if head[2:3] == b"\4":
        shape = struct.unpack_from("<i", head, 3)
    elif kind in (b"CM", b"CM2", b"CM3"):
        shape = struct.unpack_from("<8xii", sizes)
    elif kind in (b"FM", b"DM", b"FV", b"DV"):
        shape = struct.unpack_from("<xixi" if kind.endswith(b"M") else "<xi", sizes)
    else:
        raise ValueError("unknown kind of object")
    count = shape[0] * (shape[1] if len(shape) == 2 else 1)
    if min(shape) < 0 or (count > 1 << 20 and count > _size(file)):
        raise ValueError("impossible size")
    array = matio.read_int32vector(file) if head[2:3] == b"\4" else matio.read_matrix_or_vector(file)
    if array.shape != shape:
        raise ValueError("cut short")
    return array


def _text_array(file: BinaryIO) -> np.ndarray:
    """kaldiio takes a text array that begins with a whole number for integers, and fails on the next value."""
    lines = []
    for line in file:
        lines.append(line)
        if b"]" in line:
            rows = [row.replace(b"[", b" ").partition(b"]")[0].split() for row in lines]
            return np.array(rows[0] if len(rows) == 1 else [row for row in rows if row], dtype=np.float32)
    raise ValueError("cut short")


def _select(array: np.ndarray, ranges: str) -> np.ndarray:
    slices = []
    for size, text in zip(array.shape, ranges.split(","), strict=False):
        first, last = (0, size - 1) if text.strip() in ("", ":") else map(int, text.split(":"))
        if not first <= last < size + RANGE_OVERSHOOT or first >= size:
            raise ValueError(f"the range [{ranges}] lies outside its shape {array.shape}")
        slices.append(slice(first, last + 1))
    return array[tuple(slices)]


def _array_here(file: BinaryIO) -> np.ndarray:
    head = file.read(24)
    file.seek(-len(head), os.SEEK_CUR)
    if head.startswith(b"\0B"):
        return _binary_array(file, head)
    if head.lstrip().startswith(b"["):
        return _text_array(file)
    raise ValueError("no Kaldi header there" if head else "the file ends before it")


def _read(file: BinaryIO, entry: str) -> np.ndarray:
    _, offset, ranges = split_position(entry)
    try:
        file.seek(offset or 0)
        array = _array_here(file)
        return np.array(_select(array, ranges) if ranges else array, dtype=np.float32, order="C")
    except _UNREADABLE as error:
        raise BeseError(
            f"{entry}: not a Kaldi matrix or vector ({str(error) or 'cut short'}). "
            "The ark is truncated, or is not the one this scp was written with: write both again."
        ) from None


def read_array(entry: str) -> np.ndarray:
    """The float32 array at ``file.ark:123``, optionally with a range such as ``[0:99]``."""
    with _open(entry) as file:
        return _read(file, entry)


def read_scp(path: Path | str) -> Iterator[tuple[str, np.ndarray]]:
    files: dict[str, BinaryIO] = {}
    try:
        for key, entry in read_resolved(Path(path), thorough=True).items():
            name = split_position(entry)[0]
            try:
                if name not in files:
                    if len(files) == MAX_OPEN_ARKS:
                        files.pop(next(iter(files))).close()
                    files[name] = _open(entry)
                array = _read(files[name], entry)
            except BeseError as error:
                raise BeseError(f"{path}: {key}: {error}") from None
            yield key, array
    finally:
        for file in files.values():
            file.close()


def read_ark(path: Path | str, *, stdin: bool = False) -> Iterator[tuple[str, np.ndarray]]:
    """Each key and float32 array of a binary or text ark, in its order. With ``stdin``, `-` is standard input."""
    name = name_of(path, stdin)
    with io.BytesIO(standard_input()) if stdin and is_dash(path) else _open(os.fspath(path)) as opened:
        file = opened if opened.seekable() else io.BytesIO(opened.read())
        seen: set[str] = set()
        key = None
        while (head := file.read(LONGEST_KEY)).strip():
            try:
                if not (match := _KEY.match(head)):
                    raise ValueError("no key there")
                file.seek(match.end() - len(head), os.SEEK_CUR)
                found, array = match[1].decode(), _array_here(file)
            except _UNREADABLE as error:
                raise BeseError(
                    f"{name}: {f'what follows {key}' if key else 'its start'} is not a Kaldi matrix or vector "
                    f"({str(error) or 'cut short'}). It is truncated or no ark: write it again, or give its scp."
                ) from None
            if (key := found) in seen:
                raise BeseError(f"{name}: holds {key} twice. Ids must be unique: write the ark again without one.")
            seen.add(key)
            yield key, np.array(array, dtype=np.float32, order="C")


@contextmanager
def ark_writer(
    ark_path: Path | str, scp_path: Path | str, compression: int | None = None
) -> Iterator[Callable[[str, np.ndarray], None]]:
    """Yield ``write(key, array)``. The scp appears last, sorted by key, so its presence means both are complete.

    ``compression`` is the number of one of Kaldi's methods for matrices.
    """
    ark_path, scp_path = Path(os.path.abspath(ark_path)), Path(scp_path)
    offsets: dict[str, int] = {}
    with ExitStack() as stack:
        file = stack.enter_context(stack.enter_context(atomic_path(ark_path)).open("wb"))

        def write(key: str, array: np.ndarray) -> None:
            if key in offsets or key.split() != [key]:
                raise BeseError(f"{ark_path}: the key {key!r} is repeated or holds a space. Rename it.")
            file.write(f"{key} ".encode())
            offsets[key] = file.tell()
            array = np.ascontiguousarray(array, dtype=np.float32)
            # Kaldi refuses a matrix with no rows but some columns.
            matio.write_array(
                file, array.reshape((0,) * array.ndim) if array.size == 0 else array, compression_method=compression
            )

        yield write
        scp_path.unlink(missing_ok=True)  # its offsets belong to the ark about to be replaced
    write_lines(scp_path, (f"{key} {ark_path}:{offsets[key]}" for key in sorted(offsets)))
