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
from bese.outputs import check_output, json_file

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
    id: str | None = None  # the recording's path, or its id in a folder or a data dir
    traits: tuple[str, ...] = ()  # any of "narrow-band", "clipped", "music" and "two-voices"

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", _vector(self.mean, "mean"))
        object.__setattr__(self, "traits", tuple(map(str, self.traits)))
        if self.variance is not None:
            variance = _vector(self.variance, "variance")
            if variance.shape != self.mean.shape or variance.min() <= 0:
                raise BeseError("An embedding needs one positive variance for each value of its mean. Embed it again.")
            object.__setattr__(self, "variance", variance)

    @property
    def uncertainty(self) -> float | None:
        """The mean variance. It compares recordings under one model, not one model with another."""
        return None if self.variance is None else float(self.variance.mean())

    @property
    def heard_seconds(self) -> float:
        """The duration as a calibration counts it, so that padding moves no decision."""
        return self.seconds if self.embedded_seconds is None else self.embedded_seconds

    def to_dict(self) -> dict[str, Any]:
        """Plain values, for JSON or a database."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        plain = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in values.items()}
        return {"format": FORMAT, "version": VERSION, **plain, "traits": list(self.traits)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Embedding":
        """The reverse of `to_dict`."""
        return cls._from_stored(stored, Path("The stored embedding"))

    @classmethod
    def _from_stored(cls, stored: Any, source: Path) -> "Embedding":
        check_format(source, dict(stored) if isinstance(stored, Mapping) else stored, FORMAT, VERSION)
        try:
            return cls(**{each.name: stored[each.name] for each in fields(cls) if each.name in stored})
        except (TypeError, BeseError) as error:
            raise BeseError(f"{source}: is damaged ({error}). Enrol the speaker again.") from None

    def save(self, path: "str | os.PathLike[str]", *, force: bool = False) -> None:
        """As JSON. Only with ``force`` does it replace a file that is not a saved embedding."""
        check_output(Path(path), json_file("a saved embedding", FORMAT), force=force)
        write_json(Path(path), self.to_dict())

    @classmethod
    def load(cls, path: "str | os.PathLike[str]") -> "Embedding":
        """Read what `save` wrote."""
        try:
            stored = json.loads(read_text(Path(path)))
        except ValueError:
            raise BeseError(f"{path}: is not JSON. Give a file that `Embedding.save` wrote.") from None
        return cls._from_stored(stored, Path(path))
