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
from bese.datadirs.datadir import DataDir
from bese.extraction.feature_source import FeatureSource, find_features
from bese.files import write_json
from bese.formats.arks import ark_writer, read_scp
from bese.formats.segments import Utterance
from bese.formats.text import read_table, write_table
from bese.hardware import choose_device
from bese.jobs.shards import LeaveOut, ShardedWork, digest, file_stamps, join_scps
from bese.networks.adapted import Network
from bese.networks.winograd import use_winograd
from bese.storage.adapted_file import StoredModel

log = logging.getLogger(__name__)
FORMAT, VERSION = "bese-embeddings", 1
# On a GPU, this many frames are read ahead and sorted into passes. The paper's encoder takes under 1 GB for one.
GPU_FRAMES_AHEAD, GPU_BATCH_FRAMES = 1_000_000, 40_000


@dataclass
class Extraction(ShardedWork):
    model: StoredModel
    source: FeatureSource
    data: DataDir
    device: str
    title = "extracting"
    index_files = (
        "xvector.scp",
        "variance.scp",
        "encoder_xvector.scp",
        "embeddings.json",
        "spk_xvector.scp",
        "num_utts.ark",
        "spk2utt",
    )

    @classmethod
    def plan(
        cls, model: StoredModel, data: DataDir, out: Path, policy: ReadPolicy, feats: Path | None, device: str
    ) -> "Extraction":
        utterances, source = find_features(data, model.network, policy, feats)
        vad = digest([source.vad, file_stamps(source.vad.values())])
        recipe = {"model": model.fingerprint, "vad": vad}
        return cls(utterances, out, recipe, model, source, data, device)

    @cached_property
    def network(self) -> Network:
        device = choose_device(self.device, self.job - 1)
        network = self.model.network.on_device(device)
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
            for group in self._groups(self.source.read(shard, self.network, leave_out)):
                embedded = self.network.embed_all(list(group.values()), self.batch_frames)
                for (key, features), vectors in zip(group.items(), embedded, strict=True):
                    for write, vector in zip(writers, vectors, strict=False):
                        assert vector is not None
                        write(key, vector.numpy())
                    seconds[key] = f"{self.network.seconds_of(features):g}"
        write_table(stem.with_suffix(".seconds"), seconds)

    @cached_property
    def batch_frames(self) -> int:
        """A CPU gains nothing from batches, and without them it gives the same bits in any company."""
        return 0 if choose_device(self.device, self.job - 1).type == "cpu" else GPU_BATCH_FRAMES

    def _groups(self, stream: Iterator[tuple[str, Tensor]]) -> Iterator[dict[str, Tensor]]:
        group, frames = {}, 0
        for key, features in stream:
            group[key] = features
            frames += self.network.fbank.frames_in(self.network.seconds_of(features))
            if not self.batch_frames or frames >= GPU_FRAMES_AHEAD:
                yield group
                group, frames = {}, 0
        if group:
            yield group

    def _outputs(self) -> tuple[str, ...]:
        network = self.model.network
        return ("xvector", "variance", "encoder_xvector")[: 1 + network.has_variance + network.moves_means]

    def extras(self) -> Any:
        return [self.model.calibration, self.data.utt2spk]

    def merge(self, stems: list[Path]) -> None:
        for name in self._outputs():
            parts = [stem.with_suffix(f".{name}.scp") for stem in stems]
            if all(part.exists() for part in parts):  # not every stored part has the encoder's own vectors
                join_scps(parts, self.out / f"{name}.scp")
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
