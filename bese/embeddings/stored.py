"""An embedding dir, ours or Kaldi's, or a bare scp or ark, read only as far as a method needs."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bese.datadirs.datadir import evenly_spaced
from bese.embeddings.many import Embeddings, groups_among
from bese.errors import BeseError, examples
from bese.files import check_format, read_json
from bese.formats.arks import read_ark, read_scp
from bese.formats.streams import is_dash, name_of
from bese.formats.text import read_table

FORMAT, VERSION = "bese-embeddings", 1
INDEX, HEADER, PROBLEMS, TRAITS = "xvector.scp", "embeddings.json", "utt2problem", "utt2traits"
# Kaldi's rspecifier. Its options, as in `ark,s,cs:`, only promise an order or a form, and change nothing here.
SPECIFIER = re.compile(r"(?:\w{1,3},)*(scp|ark)(?:,\w{1,3})*:(.+)", re.DOTALL)


def locate(source: Path) -> tuple[str, Path]:
    """Whether the vectors are in an "scp" or an "ark", and its path."""
    if not source.exists() and (match := SPECIFIER.fullmatch(str(source))):
        return match[1], Path(match[2])
    if source.is_dir() or not (source.suffix in (".scp", ".ark") or source.exists()):
        return "scp", source / INDEX
    return "ark" if source.suffix == ".ark" else "scp", source


def holds_embeddings(source: Path) -> bool:
    path = locate(source)[1]
    return is_dash(path) or path.exists()


class StoredEmbeddings(Embeddings):
    def __init__(self, source: Path, limit: int | None = None) -> None:
        """``limit`` keeps that many utterances, evenly spaced."""
        kind, path = locate(source)
        # The other files of a dir describe its xvector.scp, and no other table that happens to lie there.
        self._whole_dir = path.name == INDEX
        self.path = name_of(path, stdin=True)
        self.folder = path.parent if self._whole_dir else self.path
        self.name = str(self.folder)
        if self._beside(".incomplete"):
            raise BeseError(f"{self.folder}: its extraction did not finish. Run `bese extract` (stage 5) again.")
        if self._whole_dir and not path.is_file():
            raise BeseError(f"{self.folder}: has no {INDEX}. Give the folder that `bese extract` (stage 5) wrote.")
        self._held = None  # what cannot be read a second time
        if kind == "ark":
            self._held = dict(read_ark(path, stdin=True))
        elif not path.is_file():
            self._held = dict(read_scp("/dev/stdin" if is_dash(path) else path))
        self.ids = list(read_table(path) if self._held is None else self._held)
        if not self.ids:
            raise BeseError(f"{self.path}: is empty. Run `bese extract` (stage 5) again.")
        if limit is not None:
            self.ids = evenly_spaced(self.ids, limit)
        self._header: dict[str, Any] = {}
        if header := self._beside(HEADER):
            self._header = read_json(header)
            check_format(header, self._header, FORMAT, VERSION)
        self.model, self.calibration = self._header.get("model") or "", self._header.get("calibration")
        self.operating_point = self._header.get("operating_point")
        problems = read_table(listing) if (listing := self._beside(PROBLEMS)) else {}
        self.problems = {key: problems[key] for key in self.ids if key in problems} if problems else {}
        traits = read_table(listing) if (listing := self._beside(TRAITS)) else {}
        self.traits = {key: tuple(names.split()) for key, names in traits.items()}

    def _beside(self, name: str) -> Path | None:
        """That file of the embedding dir, if there is one."""
        return self.folder / name if self._whole_dir and (self.folder / name).is_file() else None

    @cached_property
    def means(self) -> np.ndarray:  # type: ignore[override]
        held, self._held = self._held, None
        return read_vectors(self.path, self.ids, None if held is None else held.items())

    @cached_property
    def encoder_means(self) -> np.ndarray | None:  # type: ignore[override]
        return read_vectors(path, self.ids) if (path := self._beside("encoder_xvector.scp")) else None

    def speaker_means(self, speakers: Sequence[str]) -> np.ndarray | None:
        path = self._beside("spk_xvector.scp")
        return read_vectors(path, speakers) if path and read_table(path).keys() >= set(speakers) else None

    def counts(self, names: Sequence[str], of_speakers: bool = False) -> np.ndarray:
        if not (of_speakers or self.path.name.startswith("spk_")):
            return super().counts(names)
        path = self.path.with_name("num_utts.ark")
        table = read_table(path) if path.is_file() else {}
        if bad := [name for name in names if not re.fullmatch("[1-9][0-9]*", table.get(name, "1"))]:
            raise BeseError(f"{path}: has no valid count for {examples(bad)}. Write `SPEAKER COUNT` as text.")
        return np.array([int(table.get(name, "1")) for name in names])

    @property
    def has_variances(self) -> bool:
        return self._beside("variance.scp") is not None

    @cached_property
    def variances(self) -> np.ndarray | None:  # type: ignore[override]
        if not (path := self._beside("variance.scp")):
            return None
        variances = read_vectors(path, self.ids)
        if variances.shape != self.means.shape:
            raise BeseError(
                f"{path}: has {variances.shape[1]} dimensions, the means {self.means.shape[1]}. Extract again."
            )
        if bad := [self.ids[row] for row in np.flatnonzero(variances.min(axis=1) <= 0)]:
            raise BeseError(f"{path}: {len(bad)} variances are not positive: {examples(bad)}. Extract again.")
        return variances

    @cached_property
    def prior_variance(self) -> np.ndarray | None:  # type: ignore[override]
        if self._header.get("prior_variance") is None:
            return None
        prior = np.asarray(self._header["prior_variance"], dtype=np.float32)
        if prior.shape != self.means.shape[1:] or not (prior >= 0).all():
            raise BeseError(f"{self.folder / HEADER}: its prior does not fit the vectors. Extract again.")
        return prior

    @cached_property
    def seconds(self) -> np.ndarray | None:  # type: ignore[override]
        if not (path := self._beside("utt2dur")):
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
    def spk2utt(self) -> dict[str, list[str]]:  # type: ignore[override]
        """Only utterances that have an embedding: extraction leaves out those too short to embed."""
        return groups_among(read_groups(path), self.ids) if (path := self._beside("spk2utt")) else {}


def read_groups(path: Path) -> dict[str, list[str]]:
    return {name: members.split() for name, members in read_table(path, "spk2utt").items()}


def read_vectors(path: Path, ids: Sequence[str], entries: Iterable[tuple[str, np.ndarray]] | None = None) -> np.ndarray:
    """(len(ids), D), filled in place: a list of rows and its stacked copy would take twice the memory."""
    waiting = {name: row for row, name in enumerate(ids)}
    vectors = None
    for name, stored in read_scp(path) if entries is None else entries:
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
