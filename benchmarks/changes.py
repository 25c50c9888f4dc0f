"""Ways in which all of a user's recordings may differ from clean speech. Each takes 16 kHz samples and a generator."""

import numpy as np
from scipy.signal import butter, fftconvolve, resample_poly, sosfilt

from bese.audio.read import read_file

RATE = 16000


def mixed(speech, noise, decibels, rng):
    noise = np.resize(np.roll(noise, -rng.integers(len(noise))), len(speech))
    return speech + noise * speech.std() / noise.std() / 10 ** (decibels / 20)


def changes_from(corpora):
    rooms = sorted((corpora / "RIRS_NOISES").rglob("*.wav"))
    music = read_file(sorted((corpora / "musan" / "music").rglob("*.wav"))[0], RATE)

    def in_room(samples, room):
        return fftconvolve(samples, read_file(room, RATE))[: len(samples)]

    return {
        "clipped by 20 dB": lambda samples, _: (10 * samples / np.abs(samples).max()).clip(-1, 1),
        "white noise at 10 dB": lambda samples, rng: mixed(samples, rng.normal(size=len(samples)), 10, rng),
        "one tune at 10 dB": lambda samples, rng: mixed(samples, music, 10, rng),
        "one room": lambda samples, _: in_room(samples, rooms[len(rooms) // 2]),
        "a room each": lambda samples, rng: in_room(samples, rooms[rng.integers(len(rooms))]),
        "muffled": lambda samples, _: sosfilt(butter(2, 800, fs=RATE, output="sos"), samples),
        "tinny": lambda samples, _: sosfilt(butter(4, 700, "highpass", fs=RATE, output="sos"), samples),
        "a quarter higher": lambda samples, _: resample_poly(samples, 4, 5),
    }
