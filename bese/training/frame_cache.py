"""A frozen speech model's frames of a few distorted copies of each utterance, computed once and kept in HDF5.

To the trainer they are a corpus of features, in which a clip is one utterance at one speed: its copies, end to end.
"""

import hashlib
import logging
import os
from contextlib import closing
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch
from filelock import FileLock

from bese.augment.channel import ChannelSampler
from bese.augment.corpus import Corpus
from bese.augment.settings import AugmentSettings
from bese.clips.clips import Clips, Strings
from bese.clips.pack import is_pack
from bese.errors import BeseError
from bese.files import atomic_path, check_format, remove_partials
from bese.jobs.shards import digest
from bese.networks.network import SpeakerNetwork
from bese.objectives.objective import View
from bese.progress import track
from bese.training.conf import ClusterSettings, Conf
from bese.training.crops import Crops
from bese.training.disk import free_bytes
from bese.training.loader import Loader
from bese.training.view_features import ViewFeatures
from bese.training.world import World

log = logging.getLogger(__name__)
FORMAT, VERSION = "bese-frames", 1
CLIPS_PER_PART = 32
VALUE = np.dtype("<f2")
CROP_KEYS = {"crop_seconds", "longest_crop_seconds"}


class Copies(Crops):
    """Step N is the copies of clip N. The run's seed plays no part, so that runs can share their frames."""

    def __init__(self, corpus: Corpus, conf: Conf) -> None:
        cache, speeds = conf.cache, len(corpus.augment.speeds)
        one_at_a_time = conf.train.model_copy(update={"batch_size": 1})
        conf = conf.model_copy(update={"seed": 0, "train": one_at_a_time, "clusters": ClusterSettings()})
        super().__init__(corpus, conf, [View(at, at, cache.seconds) for at in range(cache.copies)], range(1), False)
        most = int(cache.hours * 3600 / (cache.seconds * cache.copies * speeds))
        self.utterances = np.sort(np.random.default_rng(0).permutation(len(corpus.speech))[:most]).repeat(speeds)

    def _utterances(self, step: int, needed: int, rng: np.random.Generator) -> np.ndarray:
        self.speed = self.corpus.augment.speeds[step % len(self.corpus.augment.speeds)]
        return self.utterances[step : step + 1]

    def _speed(self, rng: np.random.Generator) -> float:
        return self.speed


class FrameClips(Clips):
    def __init__(self, folder: Path, ids: list[str], frames: int, width: int) -> None:
        self.folder, self.width, self.rehearsing = folder, width, False
        self.ids, self.lengths = Strings.of(ids), np.full(len(ids), frames)
        self._parts: dict[int, np.ndarray] = {}

    def path(self, part: int) -> Path:
        return self.folder / f"{part:06d}.h5"

    def _mapped(self, part: int) -> np.ndarray:
        if self.rehearsing:
            return np.random.default_rng(part).normal(size=(1, self.lengths[0], self.width)).astype(VALUE)
        try:
            with h5py.File(path := self.path(part), "r", locking=False) as file:
                check_format(path, dict(file.attrs), FORMAT, VERSION)
                return np.memmap(path, VALUE, "c", file["frames"].id.get_offset(), file["frames"].shape)
        except (OSError, KeyError, ValueError) as error:
            raise BeseError(f"{path}: cannot be read ({error}). Delete it, and the same command makes it.") from None

    def _stretch(self, index: int, start: int, count: int) -> torch.Tensor:
        part, row = divmod(index, CLIPS_PER_PART)
        if part not in self._parts:
            if len(self._parts) >= 512:  # each holds a file open
                self._parts.clear()
            self._parts[part] = self._mapped(part)
        return torch.from_numpy(self._parts[part][0 if self.rehearsing else row, start : start + count])

    def read(self, index: int, start: int, count: int) -> np.ndarray:
        return self._stretch(index, start, count).float().numpy()

    def fill(self, out: np.ndarray, index: int, start: int) -> None:
        if start + len(out) > self.lengths[index]:
            return super().fill(out, index, start)
        torch.from_numpy(out).copy_(self._stretch(index, start, len(out)))  # numpy widens halves one at a time

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_parts": {}}


def _weights_digest(network: SpeakerNetwork) -> str:
    content = hashlib.sha256()
    for each in network.encoder.parameters():
        if not each.requires_grad:
            content.update(each.cpu().numpy().tobytes())
    return content.hexdigest()


def _shaping(network: SpeakerNetwork, seconds: float) -> list[float]:
    """The settings that make a copy's frames other than all levels of it, heard whole."""
    skipped, window = (getattr(network.encoder_settings, key, None) for key in ("first_level", "window_seconds"))
    return [each for each in (skipped, window != seconds and window) if each]


def _place_for(name: str, speech: Path, run: Path) -> Path:
    """In the pack, where all runs find it. Else with this run, or with the run whose folder this one's lies in."""
    if is_pack(speech) and ((speech / name).is_dir() or os.access(speech, os.W_OK)):
        return speech / name
    return next((folder / name for folder in run.absolute().parents[:2] if (folder / name).is_dir()), run / name)


class CachedCorpus(Corpus):
    speech: FrameClips

    def __init__(self, source: Corpus, network: SpeakerNetwork, conf: Conf, run: Path) -> None:
        if not network.encoder.is_frozen:
            raise BeseError("cache keeps a frozen pretrained model's frames, and there is none. Set cache.copies to 0.")
        ViewFeatures(source, network, torch.device("cpu"))  # which refuses a corpus without audio
        self.source, self.network, self.copies, cache = source, network, Copies(source, conf), conf.cache
        samples = self.copies.length_of(source.fbank.frames_in(cache.seconds))
        self.copy_frames, width = network.fixed_frames(torch.zeros(1, samples)).shape[1:]
        # Parsed again, since a default of 15 and a stored 15.0 must give one key.
        distortions = AugmentSettings.model_validate(source.augment.model_dump(exclude=CROP_KEYS)).plain()
        made_of = [VERSION, source.summary(), distortions, cache.plain(), samples, _weights_digest(network)]
        self.key = digest([*made_of, *_shaping(network, samples / source.fbank.sample_frequency)])
        ids = [source.speech.ids[index] for index in self.copies.utterances.tolist()]
        folder = _place_for(f"frames/{self.key}", source.sources.speech, run)
        self.speech = FrameClips(folder, ids, cache.copies * self.copy_frames, width)

        shift = 1000 * network.encoder.samples_per_frame / source.fbank.sample_frequency
        self.fbank = source.fbank.model_copy(update={"frame_shift": shift, "num_mel_bins": width})
        crops = {key: min(value, cache.seconds) for key in CROP_KEYS if (value := getattr(source.augment, key))}
        self.augment = AugmentSettings.model_validate({"policy": "none", **crops})
        self.sources, self.noise, self.rirs, self.has_audio, self.takes_audio = source.sources, None, None, False, False
        self.channels = ChannelSampler(self.augment, source.fbank.sample_frequency, None, None, None)

    def summary(self) -> dict[str, object]:
        return {**self.source.summary(), "frames": self.key}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "network": None}  # loader workers only read

    @property
    def clip_bytes(self) -> int:
        return int(self.speech.lengths[0]) * self.speech.width * VALUE.itemsize

    def _clips_of(self, part: int) -> range:
        return range(part * CLIPS_PER_PART, min((part + 1) * CLIPS_PER_PART, len(self.speech)))

    def compute(self, world: World) -> None:
        """Finished parts are kept. Each rank starts at its own share, and leaves none missing on its machine."""
        folder, parts = self.speech.folder, range(-(-len(self.speech) // CLIPS_PER_PART))
        missing = [part for part in parts if not self.speech.path(part).exists()]
        if self.speech.rehearsing or not missing:
            return
        clips = sum(len(self._clips_of(part)) for part in missing)
        needed, hours = clips * self.clip_bytes, clips * self.speech.lengths[0] * self.fbank.frame_shift / 3.6e6
        if (free := free_bytes(folder)) is not None and free < needed:
            raise BeseError(
                f"{folder}: its disk has {free / 1e9:.1f} GB free, and the frames need {needed / 1e9:.1f} GB. "
                "Free some space, or lower cache.hours or encoder.layers."
            )
        log.info(f"{folder}: will take {needed / 1e9:.2f} GB, for the frames of {hours:.2f} hours of distorted speech.")
        folder.mkdir(parents=True, exist_ok=True)
        self.network.to(world.device)
        first = world.share(len(missing)).start
        for part in track(missing[first:] + missing[:first], "computing frames", len(missing)):
            with FileLock((path := self.speech.path(part)).with_suffix(".lock")):
                if not path.exists():
                    remove_partials(folder, path.name)
                    self._write(path, self._clips_of(part), world.device)

    @torch.no_grad()
    def _write(self, path: Path, clips: range, device: torch.device) -> None:
        features = ViewFeatures(self.source, self.network, device)
        with (
            atomic_path(path) as partial,
            partial.open("w+b") as stream,
            h5py.File(stream, "w") as file,
            closing(Loader(device, 0).load(self.copies, clips)) as loaded,
        ):
            file.attrs.update(format=FORMAT, version=VERSION)
            frames = file.create_dataset("frames", (len(clips), self.speech.lengths[0], self.speech.width), VALUE)
            for row, raw in enumerate(loaded):
                torch.manual_seed(clips[row])
                waveforms = torch.cat([features(view.to(device)) for view in raw.views])
                frames[row] = self.network.fixed_frames(waveforms).flatten(0, 1).half().cpu().numpy()
