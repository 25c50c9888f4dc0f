"""What each key of a trial list stands for: an utterance, or a speaker enrolled from several."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bese.embeddings.many import Embeddings
from bese.scoring.methods import fuse
from bese.trials.enrolment import read_enrol_map
from bese.trials.lists import Trials, match_keys

CURE = "Extract their embeddings, or remove their trials."
MODELS_CURE = f"{CURE} If they name models enrolled from several utterances, list those with --enrol-map FILE."


@dataclass(frozen=True)
class Vectors:
    means: np.ndarray
    variances: np.ndarray | None


@dataclass(frozen=True)
class Side:
    """One side of every trial. Rows are the dir's utterances or, given ``groups``, fusions of them."""

    source: Embeddings
    names: list[str]  # of the rows
    rows: np.ndarray  # of each trial
    groups: list[np.ndarray] | None = None
    ready_made: np.ndarray | None = field(default=None, repr=False)  # Kaldi's speaker means, utterances unknown

    def vectors(self, method: str) -> Vectors:
        means = self.source.means
        variances = self.source.needed_variances() if method == "mls" else None
        if self.ready_made is not None:
            return Vectors(self.ready_made, None)
        if self.groups is None:
            return Vectors(means, variances)
        if variances is None:
            return Vectors(np.stack([means[group].mean(axis=0) for group in self.groups]), None)
        fused = [fuse(means[group], variances[group]) for group in self.groups]
        return Vectors(np.stack([mean for mean, _ in fused]), np.stack([variance for _, variance in fused]))

    def counts(self) -> np.ndarray:
        """How many utterances each row is the mean of."""
        if self.groups is not None:
            return np.array([len(group) for group in self.groups])
        return self.source.counts(self.names, of_speakers=self.ready_made is not None)

    def seconds(self) -> np.ndarray | None:
        seconds = self.source.seconds
        if seconds is None or self.ready_made is not None:
            return None
        if self.groups is not None:
            seconds = np.array([seconds[group].sum() for group in self.groups])
        return seconds[self.rows]

    def problems(self) -> list[str]:
        """`ID (problem)` for each recording on this side that has one."""
        ids, problems = self.source.ids, self.source.problems
        if not problems or self.ready_made is not None:
            return []
        rows = np.unique(self.rows) if self.groups is None else np.concatenate(self.groups)
        return [f"{ids[row]} ({problems[ids[row]]})" for row in rows.tolist() if ids[row] in problems]

    def uncertainty(self) -> np.ndarray | None:
        variances = self.vectors("mls").variances if self.source.has_variances else None
        return None if variances is None else variances.mean(axis=1)[self.rows]


def find_sides(
    trials: Trials, test: Embeddings, enrol: Embeddings | None = None, enrol_map: Path | None = None
) -> tuple[Side, Side]:
    test_side = Side(test, test.ids, _match(trials, trials.test, test.ids, test))
    if enrol is not None:
        test.check_same_model(enrol)
    return _enrol_side(trials, enrol or test, enrol_map), test_side


def with_ids(trials: Trials, enrol: Side, test: Side) -> Trials:
    """The same trials under the ids that their keys were matched to."""
    return Trials(enrol.names + test.names, enrol.rows, test.rows + len(enrol.names), trials.labels, trials.path)


def _match(trials: Trials, side: np.ndarray, ids: list[str], source: Embeddings, cure: str = CURE) -> np.ndarray:
    used = np.flatnonzero(np.bincount(side))
    rows = np.zeros(len(trials.keys), dtype=np.int64)
    rows[used] = match_keys([trials.keys[at] for at in used], ids, trials.path, source.name, cure)
    return rows[side]


def _enrol_side(trials: Trials, source: Embeddings, enrol_map: Path | None) -> Side:
    keys = {trials.keys[at] for at in np.flatnonzero(np.bincount(trials.enrol))}
    others = keys.difference(source.ids)
    # A map that the user gave outranks an utterance of the same name; the dir's own spk2utt does not.
    if enrol_map is not None:
        speakers = {name: members for name, members in read_enrol_map(enrol_map, source.ids).items() if name in keys}
    else:
        speakers = {name: members for name, members in source.spk2utt.items() if name in others} if others else {}
    if speakers:
        return _speaker_side(trials, source, speakers, enrol_map or Path(source.name, "spk2utt"))

    if others and not source.has_variances and (ready := source.speaker_means(names := sorted(keys))) is not None:
        return Side(source, names, _match(trials, trials.enrol, names, source), None, ready)
    return Side(source, source.ids, _match(trials, trials.enrol, source.ids, source, MODELS_CURE))


def _speaker_side(trials: Trials, source: Embeddings, speakers: Mapping[str, list[str]], origin: Path) -> Side:
    listed = list(dict.fromkeys(name for members in speakers.values() for name in members))
    found = match_keys(listed, source.ids, origin, source.name, "Extract them, or remove them.")
    row_of = dict(zip(listed, found, strict=True))

    # Speakers come last, so that they win over utterances of the same name.
    names = [*source.ids, *speakers]
    used, rows = np.unique(_match(trials, trials.enrol, names, source, MODELS_CURE), return_inverse=True)
    groups = [
        np.array([at]) if at < len(source.ids) else np.unique([row_of[name] for name in speakers[names[at]]])
        for at in used
    ]
    return Side(source, [names[at] for at in used], rows, groups)
