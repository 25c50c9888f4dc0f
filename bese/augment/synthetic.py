"""Stand-ins for a noise corpus and a corpus of rooms."""

from functools import cache

import numpy as np

from bese.clips.clips import MemoryClips


@cache
def generated_noises(sample_rate: int, seed: int = 0, count: int = 64, seconds: int = 4) -> MemoryClips:
    """White to brown noise with a random resonance; half of the clips swell and fade, a quarter hum."""
    rng = np.random.default_rng([seed, 1])
    time = np.arange(seconds * sample_rate) / sample_rate
    hertz = np.maximum(np.fft.rfftfreq(len(time), 1 / sample_rate), 50)
    clips = []
    for number in range(count):
        resonance = rng.uniform(0, 4) * np.exp(-(np.log2(hertz / rng.uniform(100, sample_rate / 2)) ** 2) * 4)
        spectrum = np.fft.rfft(rng.standard_normal(len(time))) * hertz ** -rng.uniform(0, 1) * (1 + resonance)
        noise = np.fft.irfft(spectrum, len(time))
        noise /= noise.std()
        if number % 2:
            noise *= 1 + rng.uniform(0.3, 1) * np.sin(2 * np.pi * rng.uniform(0.3, 6) * time)
        if number % 4 == 0:
            hum = rng.uniform(50, 400)
            noise += sum(rng.uniform(0, 1) * np.sin(2 * np.pi * hum * order * time) for order in range(1, 5))
        clips.append((0.1 * noise).astype(np.float32))
    return MemoryClips(clips)


@cache
def simulated_rooms(sample_rate: int, seed: int = 0, count: int = 256) -> MemoryClips:
    """Polack's model of a room: the direct sound, then noise that decays exponentially, faster in the treble."""
    rng = np.random.default_rng([seed, 2])
    clips = []
    for _ in range(count):
        rt60 = rng.uniform(0.15, 0.7)
        time = np.arange(int(rt60 * sample_rate)) / sample_rate
        white = rng.standard_normal(len(time))
        bass = np.convolve(white, np.ones(4) / 4, "same")
        decay = 10 ** (-3 * time / rt60)
        tail = (bass * decay + (white - bass) * decay ** rng.uniform(1, 2)) * (time > rng.uniform(0.002, 0.01))
        response = tail / np.linalg.norm(tail) * 10 ** (-rng.uniform(-5, 10) / 20)
        response[0] = 1
        clips.append(response.astype(np.float32))
    return MemoryClips(clips)
