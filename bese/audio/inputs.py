"""Whatever a caller of the Python interface gives as a recording."""

import io
import os
import re
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from bese.audio.arrays import MOST_CHANNELS, mono_samples
from bese.audio.notices import UNNAMED
from bese.audio.read import read_file, read_stream
from bese.errors import BeseError

# As Hugging Face's datasets and pipelines, and pyannote, name them.
_SAMPLE_KEYS, _RATE_KEYS = ("array", "waveform", "raw"), ("sampling_rate", "sample_rate")
_FILE_START = re.compile(
    rb"RIF[FX]|riff|RF64|BW64|FORM|fLaC|OggS|ID3|NIST|\.snd|dns\.|caff|#!AMR|#!SILK|wvpk|MAC |TTA1|FLV|ADIF|Creative"
    rb"|\x1aE\xdf\xa3|0&\xb2u|....(ftyp|moov|mdat|free|wide)|\x0bw|G@|\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd]"
    rb"|\0+\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{11,36}(Xing|Info)",
    re.DOTALL,
)
_BARE_SAMPLES = (
    "Bare samples do not say what type they are, so give them as an array with its sample_rate: "
    "`numpy.frombuffer(data, numpy.int16)` for 16-bit PCM."
)


def _is_number(value: Any) -> bool:
    return isinstance(value, Number) or (getattr(value, "ndim", None) == 0 and not isinstance(value, str))


def _is_bytes(value: Any) -> bool:
    return isinstance(value, bytes | bytearray) or (isinstance(value, memoryview) and value.itemsize == 1)


def _with_own_rate(audio: Any) -> tuple[Any, Any] | None:
    """The samples and the rate of a pair in either order, or of a dict. The rate is None if the dict has none."""
    if isinstance(audio, Mapping):
        samples = [audio[key] for key in (*_SAMPLE_KEYS, "bytes", "path") if audio.get(key) is not None]
        return (samples[0], next((audio[key] for key in _RATE_KEYS if key in audio), None)) if samples else None
    if isinstance(audio, tuple | list) and len(audio) == 2 and _is_number(audio[0]) != _is_number(audio[1]):
        return (audio[1], audio[0]) if _is_number(audio[0]) else (audio[0], audio[1])
    return None


def _contents(file: Any) -> bytes:
    """All of an open file, wherever it stands: one that was just written stands at its end."""
    try:
        position = file.tell() if hasattr(file, "seekable") and file.seekable() else None
        if position is not None:
            file.seek(0)
        data = None if isinstance(file, io.TextIOBase) else file.read()
        if position is not None:
            file.seek(position)
    except (OSError, ValueError) as error:
        raise BeseError(f"The audio file cannot be read ({error}). Give its path, or open it with mode 'rb'.") from None
    if data is None or not _is_bytes(data):
        raise BeseError(f"A {type(file).__name__} gives no bytes to read. Give the path, or open it with mode 'rb'.")
    return data


def _array(audio: Any) -> np.ndarray:
    if hasattr(audio, "is_floating_point"):  # a tensor, perhaps on a GPU or of a type that numpy lacks
        return (audio.float() if audio.is_floating_point() else audio).numpy(force=True)
    try:
        array = np.asarray(audio)
    except (ValueError, TypeError, RuntimeError):
        array = None
    if array is None or array.dtype.kind in "OUS":
        raise BeseError(
            f"This {type(audio).__name__} is not one recording. Give a path, an open file, a file's bytes, or an array "
            "of samples with its sample_rate; embed_many and enrol take several recordings."
        )
    return array


def read_input(
    audio: Any, sample_rate: int | None, wanted_rate: int, channel: int | None = None
) -> tuple[str, np.ndarray]:
    """A name for messages, and mono float32 samples. ``sample_rate`` is for audio that does not state its own."""
    if pair := _with_own_rate(audio):
        audio, sample_rate = pair[0], sample_rate if pair[1] is None else pair[1]
    if isinstance(audio, str | os.PathLike):
        return os.fsdecode(audio), read_file(os.fsdecode(audio), wanted_rate, channel)
    name = UNNAMED
    if hasattr(audio, "read"):
        name = audio.name if isinstance(getattr(audio, "name", None), str) else name
        audio = _contents(audio)
    if not _is_bytes(audio):
        return name, mono_samples(_array(audio), sample_rate, wanted_rate, channel)
    data = bytes(audio)
    # FFmpeg would guess, and it finds some format in most bytes.
    if data and not _FILE_START.match(data):
        raise BeseError(f"{name}: its bytes do not begin as an audio file does. {_BARE_SAMPLES}")
    return name, read_stream(io.BytesIO(data), name, wanted_rate, channel)


def _is_one(given: Any) -> bool:
    if isinstance(given, str | os.PathLike | bytes | bytearray | memoryview) or hasattr(given, "read"):
        return True
    if not hasattr(given, "__iter__") or _with_own_rate(given):
        return True
    if hasattr(given, "ndim"):
        if getattr(getattr(given, "dtype", None), "kind", "f") in "OUS":  # an array of paths
            return given.ndim == 0
        # Rows are recordings, unless they are too short to be anything but the channels of one instant.
        return given.ndim < 2 or (given.ndim == 2 and given.shape[1] <= MOST_CHANNELS < given.shape[0])
    return False


def _is_instant(item: Any) -> bool:
    """One sample, or one for each channel."""
    row = isinstance(item, list | tuple) and 0 < len(item) <= MOST_CHANNELS
    return all(map(_is_number, item)) if row else _is_number(item)


def several(recordings: Any) -> list:
    """The recordings of a collection. One recording, in any form that ``read_input`` takes, is a collection of one."""
    if _is_one(recordings):
        return [recordings]
    items = list(recordings)
    if items and _is_instant(items[0]):
        return [recordings if hasattr(recordings, "__len__") else items]
    return items
