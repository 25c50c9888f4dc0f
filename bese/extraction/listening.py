"""What a model hears of each utterance of a data dir: its speech, from the audio or from stored features."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bese.clips.clips import ReadPolicy
from bese.clips.usable import usable_audio
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.features.recorded import other_than_fbank
from bese.features.silent_frames import parse_frame_spans, read_silent_frames, without_silent_frames
from bese.features.stored import fewest_frames, holds_features_of, read_features, stored_options
from bese.formats.locations import read_resolved
from bese.formats.segments import Utterance
from bese.jobs.shards import LeaveOut
from bese.model.pipeline import Pipeline
from bese.settings import differences
from bese.speech.hearing import Hearing, hear, hear_features
from bese.speech.selection import given_spans, vad_beside_audio
from bese.speech.traits import mixing_traits

log = logging.getLogger(__name__)


@dataclass
class Listener:
    """Features from ``stored`` where it has them, else audio."""

    utterances: list[Utterance]
    policy: ReadPolicy
    stored: dict[str, str] = field(default_factory=dict)
    vad: dict[str, str] = field(default_factory=dict)
    silent_frames: dict[str, str] | None = None  # None if no silence is to be cut from the stored features
    count_speech: bool = True

    @classmethod
    def of(cls, data: DataDir, model: Pipeline, policy: ReadPolicy, feats: Path | None = None) -> "Listener":
        """``feats`` is a folder of features that saves computing them, if they are the model's."""
        if data.has_audio and model.encoder.takes_audio:
            vad = vad_beside_audio(data.path, model.detector)
            return cls(data.utterances, policy, _shortcut(feats or data.path, data, model), vad)
        _check_features(data, model)
        silent = read_silent_frames(data.path) or {} if model.encoder.takes_audio else None
        return cls([Utterance(*each) for each in data.features.items()], policy, data.features, data.vad, silent)

    def hear(
        self, utterances: list[Utterance], model: Pipeline, leave_out: LeaveOut, channel: int | None = None
    ) -> Iterator[tuple[str, Hearing]]:
        options, stored = model.framing, self.stored if channel is None or self.silent_frames is not None else {}
        for utterance in (each for each in utterances if each.id in stored):
            try:
                features = self._features(utterance.id, options)
            except BeseError as error:
                self._skip(utterance, error, leave_out)
                continue
            if len(features) < (fewest := fewest_frames(options)):
                leave_out(utterance, f"too short: {len(features)} frames, where {fewest} are needed.")
            else:
                yield utterance.id, hear_features(features, options)
        from_audio = [each for each in utterances if each.id not in stored]
        for utterance, samples in usable_audio(
            from_audio, model.sample_rate, model.shortest_samples, self.policy, leave_out, channel=channel
        ):
            key = utterance.id
            try:
                given = given_spans(key, self.vad[key], len(samples), options) if key in self.vad else None
            except BeseError as error:
                self._skip(utterance, error, leave_out)
                continue
            yield key, hear(samples, options, model.detector, given, self.count_speech, mixing_traits())

    def _skip(self, utterance: Utterance, error: BeseError, leave_out: LeaveOut) -> None:
        if not self.policy.skip_bad:
            raise error
        leave_out(utterance, error)

    def _features(self, key: str, options: FbankOptions) -> np.ndarray:
        features = read_features(key, self.stored[key], vad := self.vad.get(key), options.num_mel_bins)
        if self.silent_frames is None:
            return features
        known = parse_frame_spans(self.silent_frames[key]) if key in self.silent_frames and vad is None else None
        sound = without_silent_frames(features, options, known)
        return sound if len(sound) >= fewest_frames(options) else features


def _shortcut(folder: Path, data: DataDir, model: Pipeline) -> dict[str, str]:
    """The stored features that give the same vectors as the audio."""
    if model.detector != "none" or not model.takes_fbank:  # a detector listens to audio
        return {}
    if holds_features_of(folder, data, model.framing) and (silent := read_silent_frames(folder)) is not None:
        return {key: entry for key, entry in read_resolved(folder / "feats.scp").items() if key not in silent}
    if (folder / "feats.scp").exists():
        log.info(f"{folder / 'feats.scp'}: not known to be this model's features of this audio; using the audio.")
    return {}


def _check_features(data: DataDir, model: Pipeline) -> None:
    if not model.takes_fbank:
        raise BeseError(f"{data.path}: has only features, and this model needs audio. Add a wav.scp.")
    if not data.has_features:
        raise BeseError(
            f"{data.path}: has no feats.scp, and the model was trained on {model.framing.num_mel_bins}-dimensional "
            "features that it cannot compute from audio. Give features made like those."
        )
    if model.encoder.takes_audio and (other := other_than_fbank(data.path)):
        log.warning(f"{other}: shows that these are not the model's filterbank features. Give a data dir with wav.scp.")
    made_with = stored_options(data.path)
    if made_with is not None and made_with != model.framing:
        changes = "; ".join(differences(made_with.plain(), model.framing.plain()))
        raise BeseError(f"{data.path}: its features are not the model's ({changes}). Give a data dir with wav.scp.")
