"""Torch files that are written whole and read without running any code of theirs."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bese.files import atomic_path, check_format
from bese.storage.array_files import Damaged, checked_archive

__all__ = ["Damaged", "load", "save", "with_tensors"]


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


def load(path: Path, name: str, version: int) -> dict[str, Any]:
    with checked_archive(path, name):
        content = torch.load(path, map_location="cpu", weights_only=True)
    check_format(path, content, name, version)
    return content
