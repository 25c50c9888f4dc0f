"""Trials as a Python caller gives them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bese.embeddings.many import Embeddings, speaker_of
from bese.errors import BeseError
from bese.tasks.sources import is_path
from bese.trials.lists import LABELS, Trials, read_trials

NAME = Path("The trials")
MOST_PAIRS_OF_A_KIND = 200_000


def labels_of(values: Any) -> np.ndarray:
    """True for one speaker, from booleans, from 1 and 0 or -1, or from words such as target and nontarget."""
    kinds, rows = np.unique(np.asarray(values).astype(str), return_inverse=True)
    if unknown := [kind for kind in kinds.tolist() if kind.lower() not in LABELS]:
        raise BeseError(f"{unknown[0]!r} is no label. Give True or 1 for one speaker, and False or 0 for two.")
    return np.array([LABELS[kind.lower()] for kind in kinds.tolist()], bool)[rows.ravel()]


def trials_of(given: Any, ids: Sequence[str]) -> Trials:
    """A trial list's file, or rows of (a, b) or (a, b, label). A side is an id, or a place among the recordings."""
    if isinstance(given, Trials):
        return given
    if is_path(given):
        return read_trials(given)
    try:
        rows = [() if isinstance(row, str) else tuple(row) for row in given]
    except TypeError:
        rows = []
    if {len(row) for row in rows} not in ({2}, {3}):
        raise BeseError("Give the trials as a file, or as rows that are all (a, b) or all (a, b, label).")
    keys: dict[str, int] = {}
    enrol, test = np.array([[keys.setdefault(_key(side, ids), len(keys)) for side in row[:2]] for row in rows]).T
    return Trials(list(keys), enrol, test, labels_of([row[2] for row in rows]) if len(rows[0]) == 3 else None, NAME)


def _key(side: Any, ids: Sequence[str]) -> str:
    if not isinstance(side, int | np.integer):
        return str(side)
    if not 0 <= side < len(ids):
        raise BeseError(f"A trial names recording {side}, but there are {len(ids)}. They count from 0.")
    return ids[int(side)]


def trials_among(embeddings: Embeddings, speakers: Sequence[Any] | None = None) -> Trials:
    """Pairs of the usable recordings, labelled by ``speakers`` or else by their own: all, or a draw of each kind."""
    if speakers is not None and len(speakers) != len(embeddings):
        raise BeseError(f"There are {len(embeddings)} recordings and {len(speakers)} speakers. Give one for each.")
    owner = speaker_of(embeddings.spk2utt) if speakers is None else dict(zip(embeddings.ids, speakers, strict=True))
    ids = sorted(embeddings.usable().ids, key=lambda key: str(owner.get(key, key)))
    labels = np.unique([str(owner.get(key, key)) for key in ids], return_inverse=True)[1]
    ends, rows = np.bincount(labels).cumsum()[labels], np.arange(len(ids))
    targets, nontargets = _pairs(rows + 1, ends), _pairs(ends, np.full(len(ids), len(ids)))
    if not (targets.size and nontargets.size):
        raise BeseError(
            f"{embeddings.name}: has no two speakers, or no speaker twice. Give trials, or a speaker for each "
            "recording: a folder for each, a data dir with utt2spk, or speakers=[...]."
        )
    enrol, test = np.concatenate([targets, nontargets], 1)
    return Trials(ids, enrol, test, labels[enrol] == labels[test], NAME)


def _pairs(firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """[2, pairs]: (i, j) with firsts[i] <= j < stops[i]."""
    bounds = (stops - firsts).cumsum()
    total = int(bounds[-1]) if len(bounds) else 0
    chosen = np.sort(np.random.default_rng(0).choice(total, min(total, MOST_PAIRS_OF_A_KIND), replace=False))
    rows = bounds.searchsorted(chosen, "right")
    return np.stack([rows, stops[rows] - (bounds[rows] - chosen)])
