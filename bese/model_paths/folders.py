"""The folder of a transformers model with an x-vector head."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

CONFIG, PREPROCESSOR = "config.json", "preprocessor_config.json"
WEIGHTS = re.compile(r"model(-\d+-of-\d+)?\.safetensors")
OTHER_FILES = (CONFIG, PREPROCESSOR, "model.safetensors.index.json")


def is_x_vector_config(path: Path) -> bool:
    try:
        return any(name.endswith("ForXVector") for name in json.loads(path.read_bytes())["architectures"])
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False


def x_vector_files(files: Iterable[str], config: str = CONFIG) -> list[str]:
    """Those that make up the model, or none if it has no safetensors."""
    folder = config.removesuffix(CONFIG)
    names = sorted(each.removeprefix(folder) for each in files if each.startswith(folder))
    weights = [name for name in names if WEIGHTS.fullmatch(name)]
    return [folder + name for name in names if weights and name in (*OTHER_FILES, *weights)]
