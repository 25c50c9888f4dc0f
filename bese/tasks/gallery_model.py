"""How a gallery notes where its model is, and finds it again."""

import os
from pathlib import Path
from typing import Any

from bese import starter
from bese.errors import BeseError
from bese.model.loading import open_model
from bese.model.pipeline import Pipeline

CURE = "Give the model that it was made with: --model FILE, or Gallery(path, model) in Python."


def note_of(model: Pipeline, gallery: Path) -> dict[str, Any]:
    """Its file from the root and from the gallery, so that the gallery may move alone or together with it."""
    note = {"fingerprint": model.fingerprint, **(model.opened_with or {})}
    if has_file(note) and note["path"] != starter.NAME:
        file = Path(note["path"])
        file = file.parent.resolve() / file.name
        note |= {"path": str(file), "relative": os.path.relpath(file, gallery.parent)}
    return note


def has_file(note: dict[str, Any]) -> bool:
    return "path" in note


def find_model(note: dict[str, Any], gallery: Path) -> Pipeline:
    if not has_file(note):
        raise BeseError(f"{gallery}: was made in Python, with a model that was not loaded from a file. {CURE}")
    places = [gallery.parent / note["relative"], Path(note["path"])] if "relative" in note else [starter.FILE]
    failure = None
    for place in {place.resolve(): place for place in places if place.is_file()}.values():
        try:
            model = open_model(place, note.get("family"), note.get("sample_rate"))
        except BeseError as error:
            failure = f"its model cannot be opened. {error}"
            continue
        if model.fingerprint == note["fingerprint"]:
            return model
        failure = f"its model {place} has changed since, and the enrolled voices fit only the earlier one."
    raise BeseError(f"{gallery}: {failure or f'its model {places[-1]} is no longer there.'} {CURE}")
