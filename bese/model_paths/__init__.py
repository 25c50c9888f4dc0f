"""Where a model's file is, given what a user calls it."""

import zipfile
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from bese import starter
from bese.errors import BeseError
from bese.model_paths.folders import CONFIG, is_x_vector_config
from bese.model_paths.names import PUBLISHED, hub_name, is_hub_name

FINAL = "final.pt"
SUFFIXES = (".pt", ".pth", ".bese", ".model", ".bin")


def model_path(path: Path) -> Path:
    """Without fetching anything. Only a transformers model stays a folder."""
    if starter.is_meant(path):
        return starter.FILE
    if not path.is_dir() or (is_x_vector_config(path / CONFIG) and not (path / FINAL).exists()):
        return path
    return path / FINAL


def existing_model(path: Path) -> Path:
    """A model on the hub is fetched."""
    if is_hub_name(path):
        from bese.model_paths.hub import fetched

        return fetched(hub_name(path))
    path = model_path(path)
    if not path.exists():
        nearest = get_close_matches(str(path), PUBLISHED, 1)
        cure = f"Did you mean {nearest[0]}? `bese models` lists the names." if nearest else ""
        raise BeseError(f"{path}: no such model. {cure or 'Check the path, or train it first (stages 3 and 4).'}")
    return path


def published_features(path: Path) -> dict[str, Any]:
    """What a model with a short name takes, by whichever name it is given."""
    name = hub_name(path)[:2] if is_hub_name(path) else None
    known = (each for each in PUBLISHED.values() if name in (each.name[:2], (each.name.repo, "")))
    return next(({"family": each.family, "sample_rate": each.sample_rate} for each in known), {})


def is_model_file(path: Path) -> bool:
    """Whether it names a file in our own format on this machine, which a command can therefore update."""
    return not (is_hub_name(path) or is_onnx(path) or model_path(path).is_dir())


def destination(path: Path) -> Path:
    """Where a model is written: a new name that is not like model.pt stands for a folder."""
    if is_onnx(path):
        raise BeseError(f"{path}: a model file is not ONNX. Name it like model.pt; `bese export` then writes ONNX.")
    if is_hub_name(path) and str(path) not in PUBLISHED:
        raise BeseError(f"{hub_name(path)}: BESE does not write to the hub. Name a file like model.pt.")
    return path if path.is_file() or (path.suffix in SUFFIXES and not path.is_dir()) else path / FINAL


def is_onnx(path: Path) -> bool:
    return path.suffix.lower() == ".onnx"


def looks_like_model(word: str) -> bool:
    """A model may have any name, so an existing file is judged by its content too."""
    path = model_path(Path(word))
    if Path(word).is_dir():
        return path.exists() or (Path(word) / "plda").is_file()
    named_so = is_hub_name(path) or is_onnx(path) or path.suffix in (".pt", ".pth")
    return named_so or (path.is_file() and zipfile.is_zipfile(path))
