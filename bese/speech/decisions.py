"""Writing Kaldi's vad.scp for a data dir: one 0 or 1 for each feature frame."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bese.clips.clips import ReadPolicy
from bese.clips.usable import usable_audio
from bese.datadirs.datadir import DataDir
from bese.datadirs.tables import back_up, feature_confs
from bese.errors import examples
from bese.features.options import FbankOptions, read_kaldi_conf
from bese.features.stored import shortest_samples
from bese.formats.arks import ark_writer
from bese.formats.segments import Utterance
from bese.formats.text import read_table, write_table
from bese.jobs.shards import LeaveOut, ShardedWork, join_scps
from bese.settings import parse_settings
from bese.speech.energy import EnergyOptions, log_energies, read_vad_conf, voiced_frames
from bese.speech.selection import select

log = logging.getLogger(__name__)
FRAMING = ("sample_frequency", "frame_length", "frame_shift", "snip_edges", "remove_dc_offset")
# Without it, digital silence drags down the mean energy, and with it the threshold.
KALDI_DITHER = 1.0


def _framing(folder: Path) -> FbankOptions:
    """That of the dir's features, of whatever kind, since Kaldi needs one decision for each of their frames."""
    for path in feature_confs(folder)[-1:]:
        values = read_kaldi_conf(path)
        return parse_settings(FbankOptions, {name: values[name] for name in FRAMING if name in values}, path)
    return FbankOptions()


@dataclass
class VadWriting(ShardedWork):
    fbank: FbankOptions
    energy: EnergyOptions | None  # None for the neural detector
    policy: ReadPolicy
    title = "vad"
    index_files = ("vad.scp",)
    uses_torch = False

    @classmethod
    def plan(cls, data: DataDir, out: Path, detector: str, conf: Path | None, policy: ReadPolicy) -> "VadWriting":
        fbank, energy = _framing(data.path), read_vad_conf(conf) if detector == "energy" else None
        rule = energy and {**energy.plain(), "dither": KALDI_DITHER}
        return cls(data.utterances, out, {"vad": [fbank.plain(), rule]}, fbank, energy, policy)

    def add_to(self, folder: Path) -> None:
        if not os.access(folder, os.W_OK):
            log.warning(f"{folder}: is read-only, so vad.scp stays in {self.out}.")
            return
        entries, path = read_table(self.out / "vad.scp"), folder / "vad.scp"
        if path.exists() and read_table(path) != entries:
            back_up(folder, path)
        write_table(path, entries)

    def process(self, shard: list[Utterance], stem: Path, leave_out: LeaveOut) -> None:
        rate, speechless = self.fbank.sample_frequency, []
        with ark_writer(stem.with_suffix(".ark"), stem.with_suffix(".scp")) as write:
            for utterance, samples in usable_audio(shard, rate, shortest_samples(self.fbank), self.policy, leave_out):
                write(utterance.id, voiced := self._voiced(samples))
                if not voiced.any():
                    speechless.append(utterance.id)
        if speechless:
            log.warning(f"No speech was found in {examples(speechless, 10)}.")

    def _voiced(self, samples: np.ndarray) -> np.ndarray:
        if self.energy is not None:
            return voiced_frames(log_energies(samples, self.fbank, KALDI_DITHER), self.energy)
        spans, found = select(samples, self.fbank, "silero")
        middles = (np.arange(self.fbank.frames_of(len(samples))) + 0.5) * self.fbank.shift_samples
        return (spans.ravel().searchsorted(middles) % 2 == 1) & found

    def merge(self, stems: list[Path]) -> None:
        join_scps((stem.with_suffix(".scp") for stem in stems), self.out / "vad.scp")
