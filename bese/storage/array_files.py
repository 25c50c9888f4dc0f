"""Torch's file format with arrays for tensors, so that a model which holds a graph opens and saves without torch.

The file is a zip of one pickle, and of each tensor's bytes. The pickle may call only what builds a tensor or a dict.
"""

import errno
import io
import pickle
import zipfile
import zlib
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bese.errors import BeseError
from bese.files import atomic_path, check_format

FOLDER_BIT = 0x10
STORAGES = {
    "DoubleStorage": "<f8",
    "FloatStorage": "<f4",
    "HalfStorage": "<f2",
    "LongStorage": "<i8",
    "IntStorage": "<i4",
    "ShortStorage": "<i2",
    "CharStorage": "|i1",
    "ByteStorage": "|u1",
    "BoolStorage": "|b1",
    "BFloat16Storage": "<u2",  # numpy lacks it: it is the upper half of a float32
}
REBUILD = "torch._utils", "_rebuild_tensor_v2"


class Damaged(BeseError):
    pass


@contextmanager
def checked_archive(path: Path, name: str) -> Iterator[zipfile.ZipFile]:
    """torch itself would read flipped bits as weights, and skip a member that is marked as a folder."""
    damaged = Damaged(f"{path}: is damaged, or not a {name} file. Check the path, or copy it again.")
    try:
        with zipfile.ZipFile(path) as archive:
            posing_as_folder = (each.external_attr & FOLDER_BIT and each.file_size for each in archive.infolist())
            if archive.testzip() is not None or any(posing_as_folder):
                raise damaged
            yield archive
    except pickle.UnpicklingError:
        raise BeseError(
            f"{path}: holds Python objects, which could run code, so it was not loaded. "
            f"A {name} file holds only tensors and plain values: check where this one came from."
        ) from None
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, LookupError, TypeError, AttributeError):
        raise damaged from None
    except OSError as error:
        if error.errno == errno.EINVAL:  # a damaged offset points before the file
            raise damaged from None
        raise


def load(path: Path, name: str, version: int) -> dict[str, Any]:
    with checked_archive(path, name) as archive:
        content = _Reader(archive).load()
    check_format(path, content, name, version)
    return content


def save(path: Path, content: dict[str, Any]) -> None:
    writer = _Writer(pickled := io.BytesIO())
    writer.dump(content)
    with atomic_path(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        members = {"data.pkl": pickled.getvalue(), "byteorder": b"little", "version": b"3\n"}
        members |= {f"data/{number}": array.tobytes() for number, array in enumerate(writer.arrays)}
        for member, data in members.items():
            archive.writestr(zipfile.ZipInfo(f"archive/{member}"), data)


class _Reader(pickle.Unpickler):
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self.folder = archive, archive.namelist()[0].partition("/")[0]
        self.storages: dict[str, np.ndarray] = {}
        super().__init__(io.BytesIO(archive.read(f"{self.folder}/data.pkl")))

    def find_class(self, module: str, name: str) -> Any:
        if module == "torch" and name in STORAGES:
            return STORAGES[name]
        if (module, name) == ("collections", "OrderedDict"):
            return OrderedDict
        if (module, name) == REBUILD:
            return lambda *parts: _array(*parts[:4])  # a new function, as a pickle can set the attributes of one
        raise pickle.UnpicklingError

    def persistent_load(self, place: Any) -> np.ndarray:
        _, kind, key, *_ = place
        if kind not in STORAGES.values():
            raise pickle.UnpicklingError
        if key not in self.storages:
            values = np.frombuffer(self.archive.read(f"{self.folder}/data/{key}"), kind)
            self.storages[key] = (values.astype("<u4") << 16).view("<f4") if values.dtype == "<u2" else values
        return self.storages[key]


def _array(storage: np.ndarray, offset: int, shape: tuple[int, ...], strides: tuple[int, ...]) -> np.ndarray:
    """A view that cannot be written to. numpy checks that it lies within the storage."""
    dtype = np.dtype(storage.dtype)
    if not isinstance(storage, np.ndarray) or dtype.hasobject:
        raise pickle.UnpicklingError
    return np.ndarray(shape, dtype, storage, offset * dtype.itemsize, [each * dtype.itemsize for each in strides])


class _Name(NamedTuple):
    module: str
    name: str


class _Storage(NamedTuple):
    place: tuple[Any, ...]


class _Writer(pickle._Pickler):
    """The pickler in Python, since the one in C names only what it can import."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, 2)
        self.file, self.arrays = file, list[np.ndarray]()

    def persistent_id(self, value: Any) -> Any:
        return value.place if isinstance(value, _Storage) else None

    def save(self, value: Any, save_persistent_id: bool = True) -> None:
        if isinstance(value, _Name):
            self.file.write(pickle.GLOBAL + f"{value.module}\n{value.name}\n".encode())
        elif isinstance(value, np.ndarray):
            kind = next(name for name, dtype in STORAGES.items() if value.dtype == dtype)
            storage = _Storage(("storage", _Name("torch", kind), str(len(self.arrays)), "cpu", value.size))
            strides = tuple(int(np.prod(value.shape[axis + 1 :])) for axis in range(value.ndim))
            self.arrays.append(value)
            self.save(_Name(*REBUILD))
            self.save((storage, 0, value.shape, strides, False, OrderedDict()))
            self.file.write(pickle.REDUCE)
        else:
            plain = value.item() if isinstance(value, np.generic) else value
            super().save(plain, save_persistent_id)  # type: ignore[misc]
