"""The scoring chain of Kaldi's x-vector recipes: subtract mean.vec, apply transform.mat, fix the length, PLDA."""

import hashlib
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bese.embeddings.many import Embeddings
from bese.errors import BeseError
from bese.files import atomic_path, check_format, read_json, write_json
from bese.formats.arks import read_array
from bese.formats.plda_files import plda_bytes, read_plda, write_array
from bese.scoring.methods import unit
from bese.scoring.plda import Plda
from bese.scoring.sides import Vectors

log = logging.getLogger(__name__)
PLDA, MEAN, TRANSFORM, CALIBRATION = "plda", "mean.vec", "transform.mat", "calibration.json"
ORIGIN, FORMAT, VERSION = "origin.json", "bese-plda-origin", 1


def is_plda(path: Path) -> bool:
    return (path / PLDA).is_file() or (path.is_file() and path.name.startswith(PLDA) and not path.suffix)


@dataclass(frozen=True)
class PldaChain:
    centre: np.ndarray
    transform: np.ndarray  # with one column more than ``centre`` has values, the last is an offset
    plda: Plda
    path: Path = Path(PLDA)
    calibration: dict[str, Any] | None = None
    model: str = ""  # the fingerprint of the model whose embeddings it was fitted to, if that is known

    @classmethod
    def load(cls, source: Path) -> "PldaChain":
        """``source`` is the folder, or a model in it such as plda_adapt."""
        path = source / PLDA if source.is_dir() else source
        if not path.is_file():
            raise BeseError(f"{path}: no such PLDA model. Check the path, or make one with `bese plda train`.")
        plda, folder = Plda(*read_plda(path)), path.parent
        centre, transform = (
            read_array(str(f)) if (f := folder / name).exists() else None for name in (MEAN, TRANSFORM)
        )
        transform = np.eye(len(plda.psi)) if transform is None else np.atleast_2d(transform)
        if centre is None:
            log.warning(f"{folder}: has no {MEAN}, so no mean is subtracted. Copy the one that goes with {path.name}.")
            centre = np.zeros(transform.shape[1])
        if centre.ndim != 1 or len(transform) != len(plda.psi) or transform.shape[1] - len(centre) not in (0, 1):
            raise BeseError(
                f"{folder}: {MEAN} {centre.shape}, {TRANSFORM} {transform.shape} and {path.name} ({len(plda.psi)}) "
                "do not fit together. Put the three files of one training in the folder."
            )
        stored = _beside(path, CALIBRATION)
        return cls(centre, transform, plda, path, read_json(stored) if stored.exists() else None, _fitted_for(path))

    def save(self, folder: Path) -> None:
        """The model comes last, so that a folder which has it is whole."""
        for stale in (path := folder / PLDA, _beside(path, CALIBRATION)):
            stale.unlink(missing_ok=True)
        write_array(folder / MEAN, self.centre)
        write_array(folder / TRANSFORM, self.transform)
        content = plda_bytes(self.plda.mean, self.plda.transform, self.plda.psi)
        _record_origin(path, content, self.model)
        with atomic_path(path) as partial:
            partial.write_bytes(content)

    def save_calibration(self, calibration: dict[str, Any], model: str) -> None:
        _record_origin(self.path, self.path.read_bytes(), self.model or model)
        write_json(_beside(self.path, CALIBRATION), calibration)

    def for_vectors(self, source: Embeddings, centre: np.ndarray | None = None) -> "PldaChain":
        """Checks that they fit. ``centre`` stands in for mean.vec."""
        size = source.means.shape[1]
        if self.model and source.model and self.model != source.model:
            raise BeseError(
                f"{self.path}: was fitted to embeddings of another model than those of {source.name} "
                f"({self.model} and {source.model}). Train a PLDA on this model's embeddings."
            )
        if not self.centre.any() and self.transform.shape[1] == size + 1:
            centre = np.zeros(size) if centre is None else centre
        elif size != len(self.centre):
            raise BeseError(
                f"{source.name}: has {size} dimensions, and {self.path} is for {len(self.centre)}. "
                "Give embeddings of the encoder that it was trained for."
            )
        return self if centre is None else replace(self, centre=centre)

    def gaussians(self, vectors: np.ndarray, counts: np.ndarray | None = None) -> Vectors:
        counts = np.ones(len(vectors)) if counts is None else counts
        means = self.plda.project(prepared(vectors, self.centre, self.transform), counts).astype(np.float32)
        return Vectors(means, np.broadcast_to((1 / counts[:, None]).astype(np.float32), means.shape))

    def adapted(self, source: Embeddings, within_scale: float, between_scale: float) -> "PldaChain":
        """As in Kaldi's SRE16 recipe, the new vectors' mean replaces mean.vec, and transform.mat stays."""
        centre = self.for_vectors(source, source.means.mean(axis=0, dtype=np.float64)).centre
        vectors = prepared(source.means, centre, self.transform)
        plda = self.plda.adapted(vectors, within_scale, between_scale)
        return PldaChain(centre, self.transform, plda, model=self.model or source.model)


def prepared(vectors: np.ndarray, centre: np.ndarray, transform: np.ndarray) -> np.ndarray:
    """What the PLDA itself sees."""
    size = len(centre)
    moved = (vectors - centre) @ transform[:, :size].T + transform[:, size:].sum(axis=1)
    return unit(moved) * len(transform) ** 0.5


def _beside(plda: Path, ending: str) -> Path:
    return plda.with_name(f"{plda.name}.{ending}")


def _record_origin(plda: Path, content: bytes, model: str) -> None:
    origin = {"model": model, "plda": hashlib.sha256(content).hexdigest()}
    write_json(_beside(plda, ORIGIN), {"format": FORMAT, "version": VERSION, **origin})


def _fitted_for(plda: Path) -> str:
    """Kaldi's file has no room for it. The record beside it holds for as long as no other tool replaces that file."""
    if not (path := _beside(plda, ORIGIN)).exists():
        return ""
    check_format(path, origin := read_json(path), FORMAT, VERSION)
    return origin["model"] if origin["plda"] == hashlib.sha256(plda.read_bytes()).hexdigest() else ""
