"""Kaldi's `plda` file, and the single vectors and matrices that lie beside it."""

import io
import logging
import re
import struct
from pathlib import Path

import numpy as np
from kaldiio import matio

from bese.errors import BeseError
from bese.files import atomic_path

log = logging.getLogger(__name__)
HDF5 = b"\x89HDF"
BINARY, OPENING, CLOSING = b"\0B", b"<Plda> ", b"</Plda> "
MOST_BYTES = 1 << 28


def read_plda(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the transform and psi, from Kaldi's binary or text form or from WeSpeaker's file."""
    try:
        if path.stat().st_size > MOST_BYTES:
            raise ValueError("it is far too large")
        data = path.read_bytes()
        if data.startswith(HDF5):
            mean, transform, psi = _wespeaker_arrays(path)
        else:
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


def _wespeaker_arrays(path: Path) -> list[np.ndarray]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            parts = [file.get(name) for name in ("mu", "transform", "psi")]
            if not all(isinstance(part, h5py.Dataset) and 8 * part.size <= MOST_BYTES for part in parts):
                raise ValueError("it is an HDF5 file, but lacks the mu, transform and psi of WeSpeaker's PLDA")
            arrays = [np.asarray(part[()], np.float64) for part in parts]
            normalised = "normalize_length" not in file or bool(file["normalize_length"][()])
    except (OSError, TypeError):
        raise ValueError("it is a damaged HDF5 file") from None
    if not normalised:
        raise BeseError(
            f"{path}: is a WeSpeaker PLDA with normalize_length off, so it expects vectors that were prepared by steps "
            "which the file does not hold. Score with WeSpeaker, or fit a new one with `bese plda train`."
        )
    log.warning(
        f"{path}: is a WeSpeaker PLDA, and is scored by Kaldi's rule. That scales projected vectors differently, "
        "so scores will not equal WeSpeaker's. Any LDA or mean that its training used must lie beside it."
    )
    return arrays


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
