"""The features that a model embeds for each utterance of a data dir: of its speech, from audio or from arks."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bese.audio.spans import joined
from bese.clips.clips import ReadPolicy
from bese.clips.usable import usable_audio
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError, examples
from bese.features.recorded import other_than_fbank
from bese.features.silent_frames import parse_frame_spans, read_silent_frames, without_silent_frames
from bese.features.stored import (
    fewest_frames,
    holds_features_of,
    read_features,
    shortest_samples,
    stored_options,
)
from bese.formats.locations import read_resolved
from bese.formats.segments import Utterance
from bese.jobs.shards import LeaveOut
from bese.networks.adapted import AdaptedNetwork, Network
from bese.settings import differences
from bese.speech.selection import given_spans, select, vad_beside_audio

log = logging.getLogger(__name__)


@dataclass
class FeatureSource:
    """Features from ``stored`` where it has them, else from audio."""

    stored: dict[str, str]
    vad: dict[str, str]
    has_audio: bool
    policy: ReadPolicy
    silent_frames: dict[str, str] = field(default_factory=dict)

    def read(self, utterances: list[Utterance], network: Network, leave_out: LeaveOut) -> Iterator[tuple[str, Tensor]]:
        fewest = fewest_frames(network.fbank)
        for utterance in (each for each in utterances if each.id in self.stored):
            try:
                features = self._stored(utterance.id, network)
            except BeseError as error:
                self._skip(utterance, error, leave_out)
                continue
            if len(features) < fewest:
                leave_out(utterance, f"too short: {len(features)} frames, where {fewest} are needed.")
            else:
                yield utterance.id, torch.from_numpy(features)
        if from_audio := [each for each in utterances if each.id not in self.stored]:
            yield from self._from_audio(from_audio, network, leave_out)

    def _skip(self, utterance: Utterance, error: BeseError, leave_out: LeaveOut) -> None:
        if not self.policy.skip_bad:
            raise error
        leave_out(utterance, error)

    def _stored(self, key: str, network: Network) -> np.ndarray:
        options, vad = network.fbank, self.vad.get(key)
        features = read_features(key, self.stored[key], vad, options.num_mel_bins)
        if self.has_audio or not network.takes_audio:
            return features
        known = parse_frame_spans(self.silent_frames[key]) if key in self.silent_frames and vad is None else None
        sound = without_silent_frames(features, options, known)
        return sound if len(sound) >= fewest_frames(options) else features

    def _from_audio(
        self, utterances: list[Utterance], network: Network, leave_out: LeaveOut
    ) -> Iterator[tuple[str, Tensor]]:
        options, fbank, speechless = network.fbank, network.front_end(), []
        stream = usable_audio(utterances, options.sample_frequency, shortest_samples(options), self.policy, leave_out)
        for utterance, samples in stream:
            key = utterance.id
            try:
                given = given_spans(key, self.vad[key], len(samples), options) if key in self.vad else None
            except BeseError as error:
                self._skip(utterance, error, leave_out)
                continue
            spans, found = select(samples, options, network.speech_detector, given)
            if not found:
                speechless.append(key)
            yield key, fbank(torch.from_numpy(joined(samples, spans))[None])[0]
        if speechless:
            log.warning(f"No speech was found in {examples(speechless, 10)}. Their embeddings say nothing of a voice.")


def _audio_source(data: DataDir, network: Network, policy: ReadPolicy, folder: Path) -> FeatureSource:
    vad = vad_beside_audio(data.path, network.speech_detector)
    if network.speech_detector != "none":  # a detector listens to audio
        return FeatureSource({}, vad, True, policy)
    if holds_features_of(folder, data, network.fbank) and (silent := read_silent_frames(folder)) is not None:
        whole = {key: entry for key, entry in read_resolved(folder / "feats.scp").items() if key not in silent}
        return FeatureSource(whole, {}, True, policy)
    if (folder / "feats.scp").exists():
        log.info(f"{folder / 'feats.scp'}: not known to be this model's features of this audio; using the audio.")
    return FeatureSource({}, {}, True, policy)


def find_features(
    data: DataDir, network: Network, policy: ReadPolicy, feats: Path | None = None
) -> tuple[list[Utterance], FeatureSource]:
    if data.has_audio and network.takes_audio:
        return data.utterances, _audio_source(data, network, policy, feats or data.path)
    if isinstance(network, AdaptedNetwork):
        raise BeseError(f"{data.path}: has only features, and an adapted or foreign model needs audio. Add a wav.scp.")
    if not data.has_features:
        raise BeseError(
            f"{data.path}: has no feats.scp, and the model was trained on {network.fbank.num_mel_bins}-dimensional "
            "features that it cannot compute from audio. Give features made like those."
        )
    if network.takes_audio and (other := other_than_fbank(data.path)):
        log.warning(f"{other}: shows that these are not the model's filterbank features. Give a data dir with wav.scp.")
    made_with = stored_options(data.path)
    if made_with is not None and made_with != network.fbank:
        changes = "; ".join(differences(made_with.plain(), network.fbank.plain()))
        raise BeseError(f"{data.path}: its features are not the model's ({changes}). Give a data dir with wav.scp.")
    utterances = [Utterance(key, entry) for key, entry in data.features.items()]
    return utterances, FeatureSource(data.features, data.vad, False, policy, read_silent_frames(data.path) or {})
