"""One voice, as the Python interface gives it and as a user stores it."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from bese.errors import BeseError
from bese.files import check_format, write_json
from bese.formats.text import read_text

FORMAT, VERSION = "bese-voice", 1


def _vector(values: Any, name: str) -> np.ndarray:
    try:
        vector = np.asarray(values, np.float32)
    except (TypeError, ValueError):
        vector = np.empty(0, np.float32)
    if vector.ndim != 1 or not len(vector) or not np.isfinite(vector).all():
        raise BeseError(f"An embedding's {name} must be one list of finite numbers. Embed the audio again.")
    return vector


@dataclass(frozen=True, eq=False)
class Embedding:
    """A voice as a diagonal Gaussian. ``variance`` is None for a model with no back end."""

    mean: np.ndarray = field(repr=False)
    variance: np.ndarray | None = field(repr=False)
    seconds: float
    problem: str | None = None  # "too short", "silent" or "no speech": why this audio cannot be judged
    model: str = ""  # the fingerprint of the model that made it
    speech_seconds: float | None = None
    embedded_seconds: float | None = field(default=None, repr=False)  # what the network heard

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", _vector(self.mean, "mean"))
        if self.variance is not None:
            variance = _vector(self.variance, "variance")
            if variance.shape != self.mean.shape or variance.min() <= 0:
                raise BeseError("An embedding needs one positive variance for each value of its mean. Embed it again.")
            object.__setattr__(self, "variance", variance)

    @property
    def uncertainty(self) -> float | None:
        """The mean variance. It compares recordings under one model, not one model with another."""
        return None if self.variance is None else float(self.variance.mean())

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON or a database."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        plain = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in values.items()}
        return {"format": FORMAT, "version": VERSION, **plain}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Embedding":
        return cls._from_stored(stored, Path("The stored embedding"))

    @classmethod
    def _from_stored(cls, stored: Any, source: Path) -> "Embedding":
        check_format(source, dict(stored) if isinstance(stored, Mapping) else stored, FORMAT, VERSION)
        try:
            return cls(**{each.name: stored[each.name] for each in fields(cls)})
        except (KeyError, BeseError) as error:
            raise BeseError(f"{source}: is damaged ({error}). Enrol the speaker again.") from None

    def save(self, path: "str | os.PathLike[str]") -> None:
        write_json(Path(path), self.to_dict())

    @classmethod
    def load(cls, path: "str | os.PathLike[str]") -> "Embedding":
        try:
            stored = json.loads(read_text(Path(path)))
        except ValueError:
            raise BeseError(f"{path}: is not JSON. Give a file that `Embedding.save` wrote.") from None
        return cls._from_stored(stored, Path(path))
