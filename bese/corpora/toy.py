"""A corpus of synthetic voices: glottal pulses through formant filters, with a new channel in every file."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy.signal import lfilter, sosfilt

from bese.corpora.recordings import Recording, write_data_dir, write_with_trials
from bese.corpora.toy_faces import draw_track, save_track
from bese.files import atomic_path

RATE = 16_000
VOICES = {"train": 40, "valid": 10, "test": 10}
FILES_PER_VOICE = 6
# The first three formants of six vowels, in Hz, for a vocal tract of average length.
VOWELS = np.array(
    [[300, 2300, 3000], [450, 2000, 2650], [700, 1650, 2500], [730, 1150, 2500], [520, 900, 2450], [330, 850, 2300]]
)
BANDWIDTHS = np.array([80, 100, 140, 200, 260, 320])


class Voice(NamedTuple):
    pitch: float
    formants: np.ndarray  # (vowels, 6)
    damping: float
    softness: float
    breath: float
    hiss: float


def _voice(random: np.random.Generator) -> Voice:
    upper = np.tile(np.array([3500, 4600, 5800]) * random.uniform(0.93, 1.07, 3), (len(VOWELS), 1))
    accent = random.uniform(0.93, 1.07, VOWELS.shape)
    return Voice(
        pitch=float(np.exp(random.uniform(np.log(85), np.log(260)))),
        formants=np.hstack([VOWELS * accent, upper]) * random.uniform(0.85, 1.2),
        damping=random.uniform(0.7, 1.5),
        softness=random.uniform(0.75, 0.95),
        breath=random.uniform(0.005, 0.05),
        hiss=random.uniform(3500, 6500),
    )


def _traits(voice: Voice) -> list[float]:
    """Each from about -1 to 1."""
    tract = (voice.formants[:, :3] / VOWELS).mean()
    values = np.array([np.log(voice.pitch / 150), tract, voice.damping, voice.softness, voice.breath, voice.hiss])
    return ((values - [0, 1.025, 1.1, 0.85, 0.0275, 5000]) / [0.56, 0.175, 0.4, 0.1, 0.0225, 1500]).tolist()


def _resonate(source: np.ndarray, centres: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    radii = np.exp(-np.pi * bandwidths / RATE)
    sections = np.zeros((len(centres), 6))
    sections[:, [0, 3]] = 1
    sections[:, 4] = -2 * radii * np.cos(2 * np.pi * centres / RATE)
    sections[:, 5] = radii**2
    sound = sosfilt(sections, source)
    ramp = np.minimum(np.arange(len(sound)) / (0.02 * RATE), 1)
    return sound / sound.std() * ramp * ramp[::-1]


def _syllable(voice: Voice, pitch: float, random: np.random.Generator) -> list[np.ndarray]:
    length = int(random.uniform(0.1, 0.26) * RATE)
    contour = pitch * np.exp(np.linspace(random.normal(0, 0.06), random.normal(0, 0.06), length))
    pulses = np.diff(np.floor(np.cumsum(contour) / RATE), prepend=-1)
    glottis = lfilter([1, -1], [1, -2 * voice.softness, voice.softness**2], pulses)
    formants = voice.formants[random.integers(len(VOWELS))] * random.uniform(0.97, 1.03, 6)
    vowel = _resonate(glottis + voice.breath * random.normal(size=length), formants, BANDWIDTHS * voice.damping)
    sounds = [vowel * random.uniform(0.5, 1)]
    if random.random() < 0.35:
        noise = random.normal(size=int(random.uniform(0.05, 0.1) * RATE))
        sounds.append(0.2 * _resonate(noise, np.array([voice.hiss * random.uniform(0.9, 1.1)]), np.array([900])))
    if random.random() < 0.2:
        sounds.append(np.zeros(int(random.uniform(0.03, 0.15) * RATE)))
    return sounds


def _utterance(voice: Voice, random: np.random.Generator) -> np.ndarray:
    length, pitch = int(random.uniform(3, 4) * RATE), voice.pitch * np.exp(random.normal(0, 0.05))
    sounds: list[np.ndarray] = []
    while sum(map(len, sounds)) < length:
        sounds += _syllable(voice, pitch, random)
    speech = lfilter([1, *random.uniform(-0.4, 0.4, 2)], [1], np.concatenate(sounds)[:length])
    noise = lfilter([1], [1, -random.uniform(0, 0.95)], random.normal(size=length))
    mixed = speech / speech.std() + noise / noise.std() * 10 ** (-random.uniform(15, 35) / 20)
    return mixed / np.abs(mixed).max() * random.uniform(0.2, 0.9)


def _save(path: Path, samples: np.ndarray) -> None:
    encoded = io.BytesIO()
    soundfile.write(encoded, samples, RATE, "PCM_16", format="WAV")
    if not path.exists() or path.read_bytes() != encoded.getvalue():  # later stages may go by its time stamp
        with atomic_path(path) as partial:
            partial.write_bytes(encoded.getvalue())


def prepare_toy(root: Path, seed: int = 0, faces: bool = False) -> None:
    for index, (part, voices) in enumerate(VOICES.items()):
        recordings = []
        for number in range(voices):
            random = np.random.default_rng([seed, index, number])
            speaker, voice = f"{part}{number:02}", _voice(random)
            for take in range(FILES_PER_VOICE):
                path = root / "audio" / speaker / f"{take}.wav"
                _save(path, samples := _utterance(voice, random))
                if faces and part == "train":
                    track = draw_track(
                        _traits(voice), samples, RATE, np.random.default_rng([seed, index, number, take + 1])
                    )
                    save_track(root / "video" / speaker / f"{take}.mp4", track)
                recordings.append(Recording(f"{speaker}-{take}", speaker, str(take), str(path)))
        if part == "train":
            write_data_dir(root / part, recordings, skip_bad=False)
        else:
            write_with_trials(root / part, recordings, skip_bad=False)
