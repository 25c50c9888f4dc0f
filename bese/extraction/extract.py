"""Embeddings of a whole data dir, in the files that Kaldi's ivector tools read."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bese.clips.clips import ReadPolicy
from bese.datadirs.datadir import DataDir, evenly_spaced
from bese.embeddings.stored import FORMAT, HEADER, PROBLEMS, TRAITS, VERSION
from bese.errors import examples
from bese.extraction.listening import Listener
from bese.files import write_json
from bese.formats.arks import ark_writer, read_scp
from bese.formats.segments import Utterance
from bese.formats.text import read_table, write_table
from bese.jobs.shards import LeaveOut, ShardedWork, digest, file_stamps, join_scps
from bese.model.pipeline import Pipeline
from bese.speech.hearing import TOO_SHORT

log = logging.getLogger(__name__)


@dataclass
class Extraction(ShardedWork):
    model: Pipeline
    listener: Listener
    data: DataDir
    device: str
    title = "extracting"
    index_files = (
        "xvector.scp",
        "variance.scp",
        "encoder_xvector.scp",
        HEADER,
        PROBLEMS,
        TRAITS,
        "spk_xvector.scp",
        "num_utts.ark",
        "spk2utt",
    )

    @classmethod
    def plan(
        cls,
        model: Pipeline,
        data: DataDir,
        out: Path,
        policy: ReadPolicy,
        feats: Path | None,
        device: str,
        limit: int | None = None,
    ) -> "Extraction":
        listener = Listener.of(data, model, policy, feats)
        listener.count_speech = False
        recipe = {"model": model.fingerprint, "vad": digest([listener.vad, file_stamps(listener.vad.values())])}
        utterances = evenly_spaced(listener.utterances, limit or len(listener.utterances))
        return cls(utterances, out, recipe, model, listener, data, device)

    @cached_property
    def _on_device(self) -> Pipeline:
        return self.model.on(self.device, self.job - 1)

    def process(self, shard: list[Utterance], stem: Path, leave_out: LeaveOut) -> None:
        found = self._on_device.embed_heard(self.listener.hear(shard, self.model, leave_out), str(self.data.path))
        with ExitStack() as stack:
            for name, vectors in zip(
                self._outputs(), (found.means, found.variances, found.encoder_means), strict=False
            ):
                assert vectors is not None
                write = stack.enter_context(
                    ark_writer(stem.with_suffix(f".{name}.ark"), stem.with_suffix(f".{name}.scp"))
                )
                for key, vector in zip(found.ids, vectors, strict=True):
                    write(key, vector)
        assert found.seconds is not None
        write_table(stem.with_suffix(".seconds"), dict(zip(found.ids, map("{:g}".format, found.seconds), strict=True)))
        write_table(stem.with_suffix(".problems"), found.problems)
        write_table(stem.with_suffix(".traits"), {key: " ".join(names) for key, names in found.traits.items()})
        if speechless := [key for key, problem in found.problems.items() if problem != TOO_SHORT]:
            log.warning(f"No speech was found in {examples(speechless, 10)}. Their embeddings say nothing of a voice.")

    def _outputs(self) -> tuple[str, ...]:
        return ("xvector", "variance", "encoder_xvector")[: 1 + self.model.has_variance + self.model.has_own_axes]

    def extras(self) -> Any:
        return [self.model.calibration, self.data.utt2spk, *filter(None, [self.model.operating_point])]

    def merge(self, stems: list[Path]) -> None:
        for name in self._outputs():
            parts = [stem.with_suffix(f".{name}.scp") for stem in stems]
            if all(part.exists() for part in parts):  # not every stored part has the encoder's own vectors
                join_scps(parts, self.out / f"{name}.scp")
        for name, suffix in (("utt2dur", ".seconds"), (PROBLEMS, ".problems"), (TRAITS, ".traits")):
            parts = [part for stem in stems if (part := stem.with_suffix(suffix)).exists()]  # nor its problems
            write_table(self.out / name, {key: value for part in parts for key, value in read_table(part).items()})
        self._write_speakers()
        prior = self.model.prior_variance
        header = {
            "model": self.model.fingerprint,
            "prior_variance": None if prior is None else prior.tolist(),
            "calibration": self.model.calibration,
            "operating_point": self.model.point_or_guess,
        }
        write_json(self.out / HEADER, {"format": FORMAT, "version": VERSION, **header})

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
