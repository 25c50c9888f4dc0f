"""An embedding dir, ours or Kaldi's, read only as far as a method needs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bese.datadirs.datadir import evenly_spaced
from bese.errors import BeseError, examples
from bese.files import check_format, read_json
from bese.formats.arks import read_scp
from bese.formats.text import read_table


class Embeddings:
    def __init__(self, folder: Path, limit: int | None = None) -> None:
        """``limit`` keeps that many utterances, evenly spaced."""
        self.folder = folder
        if (folder / ".incomplete").exists():
            raise BeseError(f"{folder}: its extraction did not finish. Run `bese extract` (stage 5) again.")
        if not (folder / "xvector.scp").is_file():
            raise BeseError(f"{folder}: has no xvector.scp. Give the folder that `bese extract` (stage 5) wrote.")
        self.ids = list(read_table(folder / "xvector.scp"))
        if not self.ids:
            raise BeseError(f"{folder / 'xvector.scp'}: is empty. Run `bese extract` (stage 5) again.")
        if limit is not None:
            self.ids = evenly_spaced(self.ids, limit)
        self.has_variances = (folder / "variance.scp").is_file()
        self.header: dict[str, Any] = {}
        if (folder / "embeddings.json").is_file():
            self.header = read_json(folder / "embeddings.json")
            check_format(folder / "embeddings.json", self.header, "bese-embeddings", 1)

    @cached_property
    def means(self) -> np.ndarray:
        return read_vectors(self.folder / "xvector.scp", self.ids)

    @cached_property
    def variances(self) -> np.ndarray:
        path = self.folder / "variance.scp"
        if not self.has_variances:
            raise BeseError(
                f"{self.folder}: has no variance.scp, which MLS needs. "
                "Extract with a model that has a back end (stage 4), or use --method cosine."
            )
        variances = read_vectors(path, self.ids)
        if variances.shape != self.means.shape:
            raise BeseError(
                f"{path}: has {variances.shape[1]} dimensions, the means {self.means.shape[1]}. Extract again."
            )
        if bad := [self.ids[row] for row in np.flatnonzero(variances.min(axis=1) <= 0)]:
            raise BeseError(f"{path}: {len(bad)} variances are not positive: {examples(bad)}. Extract again.")
        return variances

    @cached_property
    def prior_variance(self) -> np.ndarray | None:
        if self.header.get("prior_variance") is None:
            return None
        prior = np.asarray(self.header["prior_variance"], dtype=np.float32)
        if prior.shape != self.means.shape[1:] or not (prior >= 0).all():
            raise BeseError(f"{self.folder / 'embeddings.json'}: its prior does not fit the vectors. Extract again.")
        return prior

    @cached_property
    def seconds(self) -> np.ndarray | None:
        path = self.folder / "utt2dur"
        if not path.is_file():
            return None
        table = read_table(path)
        seconds = np.empty(len(self.ids))
        for row, name in enumerate(self.ids):
            try:
                seconds[row] = float(table[name])
            except (KeyError, ValueError):
                raise BeseError(f"{path}: has no valid duration for {name}. Extract again.") from None
        return seconds

    @cached_property
    def spk2utt(self) -> dict[str, list[str]]:
        """Only utterances that have an embedding: extraction leaves out those too short to embed."""
        path = self.folder / "spk2utt"
        if not path.is_file():
            return {}
        present = set(self.ids)
        kept = {speaker: [name for name in names if name in present] for speaker, names in read_groups(path).items()}
        return {speaker: names for speaker, names in kept.items() if names}

    def check_same_model(self, other: "Embeddings") -> None:
        ours, theirs = self.header.get("model"), other.header.get("model")
        if ours and theirs and ours != theirs:
            raise BeseError(
                f"{other.folder}: was extracted with another model than {self.folder} ({theirs} and {ours}). "
                "Extract both with one model."
            )
        if other.means.shape[1] != self.means.shape[1]:
            raise BeseError(
                f"{other.folder}: has {other.means.shape[1]} dimensions and {self.folder} has {self.means.shape[1]}. "
                "Extract both with one model."
            )


def read_groups(path: Path) -> dict[str, list[str]]:
    return {name: members.split() for name, members in read_table(path).items()}


def speaker_of(spk2utt: Mapping[str, Sequence[str]]) -> dict[str, str]:
    return {name: speaker for speaker, names in spk2utt.items() for name in names}


def read_vectors(path: Path, ids: Sequence[str]) -> np.ndarray:
    """(len(ids), D), filled in place: a list of rows and its stacked copy would take twice the memory."""
    waiting = {name: row for row, name in enumerate(ids)}
    vectors = None
    for name, stored in read_scp(path):
        if name not in waiting:
            continue
        if stored.size != stored.shape[-1] or not stored.size:
            raise BeseError(f"{path}: {name} has shape {stored.shape}, not one vector. Give embeddings, not features.")
        if vectors is None:
            vectors = np.empty((len(ids), stored.size), dtype=np.float32)
        if stored.size != vectors.shape[1]:
            raise BeseError(
                f"{path}: {name} has {stored.size} dimensions, those before it {vectors.shape[1]}. "
                "Extract all with one model."
            )
        vectors[waiting.pop(name)] = stored.ravel()
    if vectors is None or waiting:
        raise BeseError(f"{path}: lacks {len(waiting)} of {len(ids)} utterances: {examples(waiting)}. Extract again.")
    if bad := [ids[row] for row in np.flatnonzero(~np.isfinite(vectors.sum(axis=1))).tolist()]:
        raise BeseError(f"{path}: {len(bad)} vectors hold NaN or infinity: {examples(bad)}. Extract them again.")
    return vectors
