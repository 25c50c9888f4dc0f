"""The embeddings of many recordings, as arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bese.embeddings.one import Embedding
from bese.errors import BeseError


@dataclass(eq=False, repr=False)
class Embeddings:
    name: str  # for messages
    ids: list[str]
    means: np.ndarray  # [recordings, dim]
    variances: np.ndarray | None = None
    seconds: np.ndarray | None = None  # what the network heard of each
    problems: dict[str, str] = field(default_factory=dict)  # by id, for those that cannot be judged
    spk2utt: dict[str, list[str]] = field(default_factory=dict)
    encoder_means: np.ndarray | None = None  # where a head has moved the means
    whole_seconds: np.ndarray | None = None
    speech_seconds: np.ndarray | None = None  # NaN where it was not counted
    # What scoring needs of the model that made them.
    model: str = ""
    prior_variance: np.ndarray | None = None
    calibration: dict[str, Any] | None = None
    operating_point: dict[str, Any] | None = None
    traits: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by id, for those that have any

    @classmethod
    def of(cls, voices: Sequence[Embedding], ids: list[str], name: str) -> "Embeddings":
        variances = [voice.variance for voice in voices if voice.variance is not None]
        return cls(
            name,
            ids,
            np.stack([voice.mean for voice in voices]),
            np.stack(variances) if len(variances) == len(voices) else None,
            np.array([voice.heard_seconds for voice in voices]),
            {key: voice.problem for key, voice in zip(ids, voices, strict=True) if voice.problem},
            whole_seconds=np.array([voice.seconds for voice in voices]),
            speech_seconds=np.array([voice.speech_seconds for voice in voices], float),
            model=voices[0].model,
            traits={key: voice.traits for key, voice in zip(ids, voices, strict=True) if voice.traits},
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, row: int) -> Embedding:
        whole, speech, heard = (
            None if values is None or np.isnan(values[row]) else float(values[row])
            for values in (self.whole_seconds, self.speech_seconds, self.seconds)
        )
        key, variance = self.ids[row], None if self.variances is None else self.variances[row]
        seconds, problem, traits = whole or heard or 0.0, self.problems.get(key), self.traits.get(key, ())
        return Embedding(self.means[row], variance, seconds, problem, self.model, speech, heard, key, traits)

    def __iter__(self) -> Iterator[Embedding]:
        return (self[row] for row in range(len(self)))

    def rows(self, rows: Sequence[int] | np.ndarray) -> "Embeddings":
        ids = [self.ids[row] for row in rows]
        arrays: dict[str, Any] = {
            name: values[np.asarray(rows, int)]
            for name in ("means", "variances", "seconds", "whole_seconds", "speech_seconds")
            if (values := getattr(self, name)) is not None
        }
        return Embeddings(
            self.name,
            ids,
            problems={key: self.problems[key] for key in ids if key in self.problems},
            traits={key: self.traits[key] for key in ids if key in self.traits},
            spk2utt=groups_among(self.spk2utt, ids),
            model=self.model,
            prior_variance=self.prior_variance,
            calibration=self.calibration,
            operating_point=self.operating_point,
            **arrays,
        )

    def usable(self) -> "Embeddings":
        """Those without a problem."""
        if not self.problems:
            return self
        return self.rows([row for row, key in enumerate(self.ids) if key not in self.problems])

    @property
    def has_variances(self) -> bool:
        return self.variances is not None

    def needed_variances(self) -> np.ndarray:
        if self.variances is None:
            raise BeseError(
                f"{self.name}: has no variance.scp, which MLS needs. "
                "Extract with a model that has a back end (stage 4), or use --method cosine."
            )
        return self.variances

    def speaker_means(self, speakers: Sequence[str]) -> np.ndarray | None:
        """Ready-made means of all these speakers, if there are any."""
        return None

    def counts(self, names: Sequence[str], of_speakers: bool = False) -> np.ndarray:
        """How many utterances each vector is the mean of."""
        return np.ones(len(names))

    def check_same_model(self, other: "Embeddings") -> None:
        if self.model and other.model and self.model != other.model:
            raise BeseError(
                f"{other.name}: was extracted with another model than {self.name} ({other.model} and {self.model}). "
                "Extract both with one model."
            )
        if other.means.shape[1] != self.means.shape[1]:
            raise BeseError(
                f"{other.name}: has {other.means.shape[1]} dimensions and {self.name} has {self.means.shape[1]}. "
                "Extract both with one model."
            )


def groups_among(spk2utt: dict[str, list[str]], ids: Sequence[str]) -> dict[str, list[str]]:
    present = set(ids)
    kept = {speaker: [key for key in keys if key in present] for speaker, keys in spk2utt.items()}
    return {speaker: keys for speaker, keys in kept.items() if keys}


def groups_of(utt2spk: dict[str, str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for key, speaker in utt2spk.items():
        groups.setdefault(speaker, []).append(key)
    return groups


def speaker_of(spk2utt: dict[str, list[str]]) -> dict[str, str]:
    return {key: speaker for speaker, keys in spk2utt.items() for key in keys}
