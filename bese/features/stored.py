"""Features in arks: writing them for a data dir, and reading them back."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bese.clips.clips import Clips, ReadPolicy, Strings
from bese.clips.usable import usable_audio
from bese.datadirs.datadir import SHORTEST_SECONDS, DataDir
from bese.errors import BeseError
from bese.features.options import FbankOptions
from bese.features.recorded import DESCRIPTION, features_origin
from bese.features.silent_frames import LISTING, format_frame_spans, silent_frames
from bese.files import check_format, read_json, write_json
from bese.formats.arks import ark_writer, read_array
from bese.formats.segments import Utterance
from bese.formats.text import read_table, write_table
from bese.jobs.shards import INCOMPLETE, LeaveOut, ShardedWork, digest, file_stamps, join_scps
from bese.progress import track
from bese.settings import parse_settings

FORMAT, VERSION = "bese-features", 1


def shortest_samples(options: FbankOptions) -> int:
    return max(round(SHORTEST_SECONDS * options.sample_frequency), options.window_samples + options.shift_samples)


def fewest_frames(options: FbankOptions) -> int:
    return 1 + (shortest_samples(options) - options.window_samples) // options.shift_samples


def audio_fingerprint(utterances: Iterable[Utterance]) -> str:
    utterances = list(utterances)
    return digest([utterances, file_stamps(utterance.entry for utterance in utterances)])


@dataclass
class FeatureWriting(ShardedWork):
    options: FbankOptions
    policy: ReadPolicy
    title = "fbank"
    index_files = ("feats.scp", DESCRIPTION, LISTING)

    def process(self, shard: list[Utterance], stem: Path, leave_out: LeaveOut) -> None:
        from bese.networks.fbank import Fbank

        fbank, rate = Fbank(self.options), self.options.sample_frequency
        silent = {}
        with ark_writer(stem.with_suffix(".ark"), stem.with_suffix(".scp")) as write:
            for utterance, samples in usable_audio(shard, rate, shortest_samples(self.options), self.policy, leave_out):
                write(utterance.id, fbank.of(samples))
                if len(spans := silent_frames(samples, self.options)):
                    silent[utterance.id] = format_frame_spans(spans)
        write_table(stem.with_suffix(".silent"), silent)

    def merge(self, stems: list[Path]) -> None:
        described = {"options": self.options.plain(), "audio": audio_fingerprint(self.utterances)}
        write_json(self.out / DESCRIPTION, {"format": FORMAT, "version": VERSION, **described})
        parts = [stem.with_suffix(".silent") for stem in stems]
        if all(part.exists() for part in parts):  # not every stored part has one
            write_table(self.out / LISTING, {key: spans for part in parts for key, spans in read_table(part).items()})
        join_scps((stem.with_suffix(".scp") for stem in stems), self.out / "feats.scp")


def stored_options(folder: Path) -> FbankOptions | None:
    """How the features in a folder were made, if `bese fbank` made them."""
    folder = features_origin(folder)
    path = folder / DESCRIPTION
    if (folder / INCOMPLETE).exists():
        raise BeseError(f"{folder}: the features are unfinished. Run stage 2 (`bese fbank`) again to complete them.")
    if not path.exists():
        return None
    description = read_json(path)
    check_format(path, description, FORMAT, VERSION)
    return parse_settings(FbankOptions, description["options"], path)


def holds_features_of(folder: Path, data: DataDir, options: FbankOptions) -> bool:
    folder = features_origin(folder)
    if (folder / INCOMPLETE).exists() or not (folder / "feats.scp").exists() or stored_options(folder) != options:
        return False
    return read_json(folder / DESCRIPTION)["audio"] == audio_fingerprint(data.utterances)


def read_features(key: str, entry: str, vad_entry: str | None, bands: int | None = None) -> np.ndarray:
    """[frames, bands], without the frames that a vad.scp marks as silence."""
    features = read_array(entry)
    if features.ndim != 2 or not np.isfinite(features).all():
        raise BeseError(f"{entry}: the features of {key} are not a matrix of finite numbers. Compute them again.")
    if len(features) and bands is not None and features.shape[1] != bands:
        raise BeseError(
            f"{entry}: the features of {key} have {features.shape[1]} dimensions, but the model takes {bands}. "
            "Give a data dir with wav.scp, or features made like those the model was trained on."
        )
    if vad_entry is None:
        return features
    voiced = read_array(vad_entry)
    if voiced.shape != features.shape[:1]:
        raise BeseError(
            f"{vad_entry}: {key} has {len(voiced)} VAD decisions for {len(features)} frames. "
            "Compute vad.scp again from these features, or remove it."
        )
    return features[voiced > 0.5]


class FeatureClips(Clips):
    """A data dir that has features and no audio."""

    def __init__(self, data: DataDir, shortest: int) -> None:
        shapes, bands = {}, None
        for key, entry in track(data.features.items(), "measuring", len(data.features)):
            shapes[key] = read_features(key, entry, data.vad.get(key), bands).shape
            bands = shapes[key][1] if shapes[key][0] else bands
        ids = [key for key, shape in shapes.items() if shape[0] >= shortest]
        self.bands = bands or 0
        self.too_short = [key for key, shape in shapes.items() if shape[0] < shortest]
        self.ids = Strings.of(ids)
        self.lengths = np.array([shapes[key][0] for key in ids], np.int64)
        self.entries = Strings.of(data.features[key] for key in ids)
        self.vad = Strings.of(data.vad.get(key, "") for key in ids)

    def read(self, index: int, start: int, count: int) -> np.ndarray:
        return read_features(self.ids[index], self.entries[index], self.vad[index] or None)[start : start + count]
