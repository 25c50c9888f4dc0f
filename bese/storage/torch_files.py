"""Torch files that are written whole and read without running any code of theirs."""

import errno
import io
import pickle
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bese.errors import BeseError
from bese.files import atomic_path, check_format

FOLDER_BIT = 0x10


class Damaged(BeseError):
    pass


def save(path: Path, content: dict[str, Any]) -> None:
    buffer = io.BytesIO()  # torch would report a full disk as a RuntimeError about stream positions
    torch.save(content, buffer)
    with atomic_path(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def with_tensors(value: Any) -> Any:
    """A tensor for each array, as only those are read without running code."""
    if isinstance(value, dict):
        return {key: with_tensors(each) for key, each in value.items()}
    return torch.tensor(value) if isinstance(value, np.ndarray) else value


def _posing_as_folder(member: zipfile.ZipInfo) -> bool:
    return bool(member.external_attr & FOLDER_BIT and member.file_size)


def _verify(path: Path) -> None:
    """torch itself would read flipped bits as weights, and skip a member that is marked as a folder."""
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None or any(map(_posing_as_folder, archive.infolist())):
                raise zipfile.BadZipFile
    except OSError as error:
        if error.errno == errno.EINVAL:  # a damaged offset points before the file
            raise zipfile.BadZipFile from None
        raise


def load(path: Path, name: str, version: int) -> dict[str, Any]:
    try:
        _verify(path)
        content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise BeseError(
            f"{path}: holds Python objects, which could run code, so it was not loaded. "
            f"A {name} file holds only tensors and plain values: check where this one came from."
        ) from None
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, NotImplementedError):
        raise Damaged(f"{path}: is damaged, or not a {name} file. Check the path, or copy it again.") from None
    check_format(path, content, name, version)
    return content
