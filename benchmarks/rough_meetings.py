"""Writes meetings of 5 to 10 minutes that have what read speech lacks, for benchmarks/diarization.py.

Usage: python benchmarks/rough_meetings.py SPEECH RIRS NOISES OUT COUNT
Voices change in pitch and tone from turn to turn, people interrupt and interject, and things make noises.
"""

import sys
from itertools import cycle
from pathlib import Path

import numpy as np
from scipy.signal import lfilter, resample_poly

from bese.audio.read import read_audio
from bese.corpora.conversations import (
    RATE,
    Talker,
    converse,
    in_one_room,
    unequal_shares,
    voices_in,
    write_conversation,
)
from bese.formats.rttm import Turn

SPEAKERS, SECONDS_TO_INTERJECTION, SECONDS_TO_NOISE = (2, 4, 3, 6, 2, 5), 10, 30


class Restless(Talker):
    def __init__(self, utterances, random):
        super().__init__(utterances, int(random.integers(len(utterances))))
        self.random = random

    def say(self, seconds):
        said = resample_poly(super().say(seconds), 100, round(self.random.normal(100, 2)))
        said = lfilter([1, self.random.uniform(-0.7, 0.7)], [1], said)
        return said / said.std() * 10 ** (self.random.uniform(-5, 3) / 20)


def meeting(talkers, noises, random):
    samples, turns = converse(talkers, unequal_shares(len(talkers), random.uniform(270, 540), random), random)
    seconds = len(samples) / RATE

    def add(sound, start):
        samples[round(start * RATE) :][: len(sound)] += sound

    for start in random.uniform(0, seconds - 6, round(seconds / SECONDS_TO_INTERJECTION)):
        if listeners := sorted(set(talkers) - {turn.speaker for turn in turns if turn.start <= start < turn.end}):
            name = str(random.choice(listeners))
            add(said := talkers[name].say(min(0.2 + random.exponential(0.6), 4)), start)
            turns.append(Turn(start, start + len(said) / RATE, name))
    for start in random.uniform(0, seconds - 6, round(seconds / SECONDS_TO_NOISE)):
        noise = read_audio(str(random.choice(noises)), RATE)[: 5 * RATE]
        add(noise / (noise.std() + 1e-4) * random.uniform(0.1, 0.5), start)
    return samples, sorted(turns)


def main(speech, rirs, noises, out, count):
    voices, rooms, noises = voices_in(speech), sorted(rirs.rglob("*.wav")), sorted(noises.rglob("*.wav"))
    for number, size in zip(range(count), cycle(SPEAKERS), strict=False):
        random = np.random.default_rng(number)
        names = random.choice(sorted(voices), size, replace=False).tolist()
        samples, turns = meeting({name: Restless(voices[name], random) for name in names}, noises, random)
        write_conversation(out, f"meeting{number}", in_one_room(samples, rooms, random), turns)


if __name__ == "__main__":
    if len(sys.argv) != 6:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:5]), int(sys.argv[5]))
