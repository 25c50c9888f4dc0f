"""Kaldi's `plda` file, and the single vectors and matrices that lie beside it."""

import io
import re
import struct
from pathlib import Path

import numpy as np
from kaldiio import matio

from bese.errors import BeseError
from bese.files import atomic_path

BINARY, OPENING, CLOSING = b"\0B", b"<Plda> ", b"</Plda> "
MOST_BYTES = 1 << 28


def read_plda(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the transform and psi, from the binary or the text form."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise ValueError("it is far too large")
        data = path.read_bytes()
        mean, transform, psi = _binary_arrays(data) if data.startswith(BINARY) else _text_arrays(data)
        if mean.ndim != 1 or psi.shape != mean.shape or transform.size != mean.size**2 or not mean.size:
            raise ValueError("its parts differ in size")
        if not all(np.isfinite(array).all() for array in (mean, transform, psi)) or psi.min() < 0:
            raise ValueError("it holds NaN, infinity or a negative variance")
    except (ValueError, struct.error) as error:
        raise BeseError(f"{path}: is not a Kaldi PLDA model ({error}). Check the path, or copy it again.") from None
    return mean, transform.reshape(mean.size, mean.size), psi


def _binary_arrays(data: bytes) -> list[np.ndarray]:
    if not data.startswith(BINARY + OPENING):
        raise ValueError("it does not begin with <Plda>")
    arrays, place = [], len(BINARY + OPENING)
    for letter, sizes in ((b"V", "<xi"), (b"M", "<xixi"), (b"V", "<xi")):
        dtype = {b"D" + letter: "<f8", b"F" + letter: "<f4"}.get(data[place : place + 2])
        shape = struct.unpack_from(sizes, data, place + 3)
        if dtype is None or min(shape) < 0:
            raise ValueError("it is damaged")
        place += 3 + struct.calcsize(sizes)
        array = np.frombuffer(data, dtype, int(np.prod(shape)), place)
        arrays.append(array.reshape(shape).astype(np.float64))
        place += array.nbytes
    if not data.startswith(CLOSING.strip(), place):
        raise ValueError("it is cut short")
    return arrays


def _text_arrays(data: bytes) -> list[np.ndarray]:
    match = re.fullmatch(r"\s*<Plda>" + r"\s*\[([^\]]*)\]" * 3 + r"\s*</Plda>\s*", data.decode("utf-8-sig"))
    if match is None:
        raise ValueError("expected three arrays between <Plda> and </Plda>")
    return [np.array(numbers.split(), dtype=np.float64) for numbers in match.groups()]


def plda_bytes(mean: np.ndarray, transform: np.ndarray, psi: np.ndarray) -> bytes:
    arrays = (_array_bytes(array.astype(np.float64)).removeprefix(BINARY) for array in (mean, transform, psi))
    return b"".join([BINARY, OPENING, *arrays, CLOSING])


def write_array(path: Path, array: np.ndarray) -> None:
    with atomic_path(path) as partial:
        partial.write_bytes(_array_bytes(array.astype(np.float32)))


def _array_bytes(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    matio.write_array(buffer, np.ascontiguousarray(array))
    return buffer.getvalue()
