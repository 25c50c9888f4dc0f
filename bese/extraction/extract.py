"""Embeddings of a whole data dir, in the files that Kaldi's ivector tools read."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bese.clips.clips import ReadPolicy
from bese.clips.usable import usable_audio
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.features.fbank import Fbank
from bese.features.stored import fewest_frames, holds_features_of, read_features, shortest_samples, stored_options
from bese.files import write_json
from bese.formats.arks import ark_writer, read_scp
from bese.formats.locations import read_resolved
from bese.formats.segments import Utterance
from bese.formats.text import read_table, write_table
from bese.hardware import choose_device
from bese.jobs.shards import LeaveOut, ShardedWork, digest, file_stamps, join_scps
from bese.models.network import SpeakerNetwork
from bese.models.winograd import use_winograd
from bese.settings import differences
from bese.storage.model_file import ModelFile

log = logging.getLogger(__name__)
FORMAT, VERSION = "bese-embeddings", 1


@dataclass
class FeatureSource:
    """Features from ``stored`` where it has them, else from audio."""

    stored: dict[str, str]
    vad: dict[str, str]
    has_audio: bool
    policy: ReadPolicy

    def read(
        self, utterances: list[Utterance], network: SpeakerNetwork, leave_out: LeaveOut
    ) -> Iterator[tuple[str, Tensor]]:
        options, from_audio = network.fbank, []
        for utterance in utterances:
            if utterance.id not in self.stored:
                from_audio.append(utterance)
                continue
            try:
                entry, vad = self.stored[utterance.id], self.vad.get(utterance.id)
                features = read_features(utterance.id, entry, vad, options.num_mel_bins)
            except BeseError as error:
                if not self.policy.skip_bad:
                    raise
                leave_out(utterance, error)
                continue
            if len(features) < fewest_frames(options):
                leave_out(utterance, f"too short: {len(features)} frames, where {fewest_frames(options)} are needed.")
            else:
                yield utterance.id, torch.from_numpy(features)
        if from_audio:
            fbank, rate = Fbank(options), options.sample_frequency
            for utterance, samples in usable_audio(from_audio, rate, shortest_samples(options), self.policy, leave_out):
                yield utterance.id, fbank(torch.from_numpy(samples)[None])[0]


def find_features(
    data: DataDir, network: SpeakerNetwork, policy: ReadPolicy, feats: Path | None = None
) -> tuple[list[Utterance], FeatureSource]:
    if data.has_audio and network.takes_audio:
        folder = feats or data.path
        if holds_features_of(folder, data, network.fbank):
            return data.utterances, FeatureSource(read_resolved(folder / "feats.scp"), {}, True, policy)
        if (folder / "feats.scp").exists():
            log.info(f"{folder / 'feats.scp'}: not known to be this model's features of this audio; using the audio.")
        return data.utterances, FeatureSource({}, {}, True, policy)
    if not data.has_features:
        raise BeseError(
            f"{data.path}: has no feats.scp, and the model was trained on {network.fbank.num_mel_bins}-dimensional "
            "features that it cannot compute from audio. Give features made like those."
        )
    made_with = stored_options(data.path)
    if made_with is not None and made_with != network.fbank:
        changes = "; ".join(differences(made_with.plain(), network.fbank.plain()))
        raise BeseError(f"{data.path}: its features are not the model's ({changes}). Give a data dir with wav.scp.")
    utterances = [Utterance(key, entry) for key, entry in data.features.items()]
    return utterances, FeatureSource(data.features, data.vad, False, policy)


@dataclass
class Extraction(ShardedWork):
    model: ModelFile
    source: FeatureSource
    data: DataDir
    device: str
    title = "extracting"
    index_files = ("xvector.scp", "variance.scp", "embeddings.json", "spk_xvector.scp", "num_utts.ark", "spk2utt")

    @classmethod
    def plan(
        cls, model: ModelFile, data: DataDir, out: Path, policy: ReadPolicy, feats: Path | None, device: str
    ) -> "Extraction":
        utterances, source = find_features(data, model.network, policy, feats)
        vad = digest([source.vad, file_stamps(source.vad.values())])
        recipe = {"model": model.fingerprint, "vad": vad}
        return cls(utterances, out, recipe, model, source, data, device)

    @cached_property
    def network(self) -> SpeakerNetwork:
        device = choose_device(self.device, self.job - 1)
        network = self.model.network.for_inference().to(device)
        if device.type == "cpu":
            use_winograd(network)
        else:
            torch.backends.cudnn.allow_tf32 = False  # it keeps three digits, and a GPU would not agree with a CPU
        return network

    def process(self, shard: list[Utterance], stem: Path, leave_out: LeaveOut) -> None:
        seconds = {}
        with ExitStack() as stack:
            writers = [
                stack.enter_context(ark_writer(stem.with_suffix(f".{name}.ark"), stem.with_suffix(f".{name}.scp")))
                for name in self._outputs()
            ]
            for key, features in self.source.read(shard, self.network, leave_out):
                for write, vector in zip(writers, self.network.embed(features), strict=False):
                    assert vector is not None
                    write(key, vector.numpy())
                seconds[key] = f"{self.network.fbank.seconds_of(len(features)):g}"
        write_table(stem.with_suffix(".seconds"), seconds)

    def _outputs(self) -> tuple[str, ...]:
        return ("xvector",) if self.model.network.estimator is None else ("xvector", "variance")

    def extras(self) -> Any:
        return [self.model.calibration, self.data.utt2spk]

    def merge(self, stems: list[Path]) -> None:
        for name in self._outputs():
            join_scps((stem.with_suffix(f".{name}.scp") for stem in stems), self.out / f"{name}.scp")
        tables = (read_table(stem.with_suffix(".seconds")) for stem in stems)
        write_table(self.out / "utt2dur", {key: value for table in tables for key, value in table.items()})
        self._write_speakers()
        prior = self.model.network.prior_variance
        header = {
            "model": self.model.fingerprint,
            "prior_variance": None if prior is None else prior.tolist(),
            "calibration": self.model.calibration,
        }
        write_json(self.out / "embeddings.json", {"format": FORMAT, "version": VERSION, **header})

    def _write_speakers(self) -> None:
        """Without utt2spk, each utterance is a speaker, as in Kaldi."""
        utt2spk = self.data.utt2spk or {}
        members: dict[str, list[str]] = {}
        sums: dict[str, np.ndarray] = {}
        with ark_writer(self.out / "spk_xvector.ark", self.out / "spk_xvector.scp") as write:
            for key, mean in read_scp(self.out / "xvector.scp"):
                speaker = utt2spk.get(key, key)
                members.setdefault(speaker, []).append(key)
                if utt2spk:
                    sums[speaker] = sums.get(speaker, 0) + mean
                else:
                    write(key, mean)
            for speaker in sorted(sums):
                write(speaker, sums[speaker] / len(members[speaker]))
        write_table(self.out / "num_utts.ark", {speaker: str(len(keys)) for speaker, keys in members.items()})
        write_table(self.out / "spk2utt", {speaker: " ".join(keys) for speaker, keys in members.items()})
