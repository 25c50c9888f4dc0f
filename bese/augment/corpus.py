"""Opening what training reads: speech, noise and rooms, packed or not."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bese.audio.silence import may_hold_silence, without_silence
from bese.augment.channel import ChannelSampler
from bese.augment.settings import AugmentSettings
from bese.augment.synthetic import generated_noises, simulated_rooms
from bese.clips.clips import Clips, UnpackedClips
from bese.clips.pack import INDEX, Pack, is_pack
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError, examples
from bese.features.options import FbankOptions
from bese.features.recorded import other_than_fbank
from bese.features.silent_frames import at_the_floor, without_silent_frames
from bese.features.stored import FeatureClips, fewest_frames, shortest_samples, stored_options
from bese.formats.text import read_table
from bese.settings import differences
from bese.speech.clips import SpeechClips, find_speech
from bese.speech.selection import Detector, vad_beside_audio

log = logging.getLogger(__name__)
NEARBY_SECONDS = 20


@dataclass(frozen=True)
class Sources:
    """Each folder is a data dir or a pack."""

    speech: Path
    noise: Path | None = None
    rirs: Path | None = None
    utt2spk: Path | None = None
    allow_pipes: bool = True
    faces: Path | None = None
    in_memory: Mapping[str, Clips] = field(default_factory=dict)  # by kind. Its path is then only a name

    def open(self, folder: Path, fbank: FbankOptions, kind: str) -> Clips:
        return self.in_memory[kind] if kind in self.in_memory else open_clips(folder, fbank, self.allow_pipes, kind)

    @property
    def speaker_table(self) -> Path:
        return self.utt2spk or self.speech / "utt2spk"


def open_clips(folder: Path, fbank: FbankOptions, allow_pipes: bool, kind: str = "speech") -> Clips:
    if is_pack(folder):
        return Pack(folder, fbank.sample_frequency)
    data = DataDir(folder)
    clips: FeatureClips | UnpackedClips
    if kind == "speech" and not data.has_audio:
        clips = FeatureClips(data, fewest_frames(fbank))
    else:
        shortest = 1 if kind == "rirs" else shortest_samples(fbank)
        clips = UnpackedClips(data, fbank.sample_frequency, shortest, allow_pipes, first_channel=kind == "rirs")
    if clips.too_short:
        log.warning(f"{folder}: left out {len(clips.too_short)} too short to use: {examples(clips.too_short, 10)}")
    if not len(clips):
        raise BeseError(f"{folder}: no utterance is long enough to use. Check its audio and utt2dur.")
    return clips


def open_distortions(
    sources: Sources, fbank: FbankOptions, policy: str, seed: int = 0
) -> tuple[Clips | None, Clips | None]:
    """The noise and the rooms, if the policy uses them. ``seed`` is for those that are generated."""
    noise = rirs = None
    if "N" in policy and sources.noise is not None:
        noise = sources.open(sources.noise, fbank, "noise")
    elif "N" in policy:
        log.info("No noise corpus was given: generating noise.")
        noise = generated_noises(fbank.sample_frequency, seed)
    if "R" in policy and sources.rirs is not None:
        rirs = sources.open(sources.rirs, fbank, "rirs")
    elif "R" in policy:
        log.info("No RIR corpus was given: simulating rooms.")
        rirs = simulated_rooms(fbank.sample_frequency, seed)
    return noise, rirs


class Corpus:
    copy_frames = 0  # where each clip is a frozen model's frames of several distorted copies, the length of one

    def __init__(
        self, sources: Sources, fbank: FbankOptions, augment: AugmentSettings, detector: Detector = "none"
    ) -> None:
        self.sources, self.fbank, self.augment = sources, fbank, augment
        self.speech = sources.open(sources.speech, fbank, "speech")
        self.has_audio = not isinstance(self.speech, FeatureClips)
        self.takes_audio = True
        self.noise: Clips | None = None
        self.rirs: Clips | None = None
        if isinstance(self.speech, FeatureClips):
            self._adopt_features(self.speech)
        else:
            self._keep_speech(detector)
            self.noise, self.rirs = open_distortions(sources, fbank, augment.policy)
        self.channels = ChannelSampler(self.augment, fbank.sample_frequency, self.speech, self.noise, self.rirs)
        if self.channels.babble_from_speech:
            log.info("The noise has no speech category: babble is mixed from the training data.")

    def _keep_speech(self, detector: Detector) -> None:
        folder = self.sources.speech
        vad = vad_beside_audio(folder, detector)
        if detector != "none":
            rows = find_speech(self.speech, self.fbank, detector, vad, folder / INDEX if is_pack(folder) else None)
            self.speech = SpeechClips(self.speech, rows, self.fbank.sample_frequency, folder)

    @property
    def keeps_silence(self) -> bool:
        """Whether a crop may still hold digital silence. Only log mel features show theirs."""
        return self.takes_audio and not isinstance(self.speech, SpeechClips)

    def may_hold_silence(self, crops: np.ndarray) -> np.ndarray:
        if self.has_audio:
            return may_hold_silence(crops, self.fbank.sample_frequency)
        return np.count_nonzero(at_the_floor(crops), axis=1) > 0

    def without_silence(self, crop: np.ndarray) -> np.ndarray:
        if not self.keeps_silence:
            return crop
        if self.has_audio:
            return without_silence(crop, self.fbank.sample_frequency)
        return without_silent_frames(crop, self.fbank)

    def sound_around(self, index: int, place: int) -> np.ndarray:
        """An utterance's sound near ``place``, from as far around as it takes to find enough. All silence stays."""
        length = int(self.speech.lengths[index])
        reach = NEARBY_SECONDS * self.fbank.sample_frequency if self.has_audio else self.fbank.frames_in(NEARBY_SECONDS)
        enough = reach // 2
        while True:
            start, stop = max(0, place - reach), min(length, place + reach)
            stretch = self.speech.read(index, start, stop - start)
            sound = self.without_silence(stretch)
            if len(sound) >= enough or len(stretch) == length:
                return sound if len(sound) else stretch
            reach *= 4

    def _adopt_features(self, clips: FeatureClips) -> None:
        folder, made_with = self.sources.speech, stored_options(self.sources.speech)
        if made_with is not None and made_with != self.fbank:
            changes = "; ".join(differences(made_with.plain(), self.fbank.plain()))
            raise BeseError(f"{folder}: its features differ from the fbank settings ({changes}). Use their conf.")
        other = other_than_fbank(folder)
        self.takes_audio = other is None and clips.bands == self.fbank.num_mel_bins
        if not self.takes_audio:
            size = f"{folder}: its features have {clips.bands} dimensions and the fbank conf {self.fbank.num_mel_bins}"
            cause = f"{other}: shows that the features are not a plain filterbank" if other else size
            log.warning(f"{cause}. The model will take features like these only, not audio.")
            self.fbank = self.fbank.model_copy(update={"num_mel_bins": clips.bands})
        elif made_with is None:
            log.warning(f"{folder}: taking its features to be the fbank conf's. If they are not, never embed audio.")
        changed: dict[str, object] = {"speeds": (1.0,), "hiss": 0.0, "equaliser": 0.0}
        changed |= dict.fromkeys(("band_limit", "codec", "dropouts", "pauses"), 0.0)
        if self.takes_audio and self.augment.policy != "none":
            changed |= {"hiss": max(self.augment.hiss, self.augment.probability), "hiss_snr": (5, 30), "equaliser": 3.0}
        masked = self.augment.spec_augment or self.augment.policy != "none"
        self.augment = self.augment.model_copy(update={**changed, "spec_augment": masked})
        steps = "steady noise, an equaliser and masks" if self.augment.hiss else "masks" if masked else "none"
        log.warning(f"{folder}: has features and no audio, so augmentation is in the feature domain ({steps}).")

    def speakers(self) -> np.ndarray:
        """A number for each utterance. Only the supervised objective calls this."""
        path = self.sources.speaker_table
        if not path.exists():
            raise BeseError(f"{path}: not found, and supervised training needs speakers. Give the file with --utt2spk.")
        table, ids = read_table(path, "utt2spk"), self.speech.ids.tolist()
        if unlabelled := [key for key in ids if key not in table]:
            raise BeseError(f"{path}: has no speaker for {examples(unlabelled)}. Add them.")
        speakers = np.unique([table[key] for key in ids], return_inverse=True)[1]
        if speakers.max() + 1 == len(ids):
            raise BeseError(f"{path}: every utterance is its own speaker. Supervised training needs real labels.")
        return speakers

    def summary(self) -> dict[str, object]:
        parts = {"speech": self.speech, "noise": self.noise, "rirs": self.rirs}
        return {name: clips.summary() for name, clips in parts.items() if clips is not None}
