"""Where a model's file is, given what a user calls it."""

import zipfile
from pathlib import Path

from bese import starter
from bese.errors import BeseError

FINAL = "final.pt"
SUFFIXES = (".pt", ".pth", ".bese", ".model", ".bin")


def model_path(path: Path) -> Path:
    if starter.is_meant(path):
        return starter.FILE
    return path / FINAL if path.is_dir() else path


def existing_model(path: Path) -> Path:
    path = model_path(path)
    if not path.exists():
        raise BeseError(f"{path}: no such model. Check the path, or train it first (stages 3 and 4).")
    return path


def destination(path: Path) -> Path:
    """Where a model is written: a new name that is not like model.pt stands for a folder."""
    if is_onnx(path):
        raise BeseError(f"{path}: a model file is not ONNX. Name it like model.pt; `bese export` then writes ONNX.")
    return path if path.is_file() or (path.suffix in SUFFIXES and not path.is_dir()) else path / FINAL


def is_onnx(path: Path) -> bool:
    return path.suffix.lower() == ".onnx"


def looks_like_model(word: str) -> bool:
    """A model may have any name, so an existing file is judged by its content too."""
    path = model_path(Path(word))
    if Path(word).is_dir():
        return path.exists() or (Path(word) / "plda").is_file()
    return is_onnx(path) or path.suffix in (".pt", ".pth") or (path.is_file() and zipfile.is_zipfile(path))
