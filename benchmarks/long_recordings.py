"""CPU time and peak memory of `bese diarize` on a simulated meeting of an hour, and on the same hour repeated.

Usage: python benchmarks/long_recordings.py MODEL SPEECH RIRS WORK HOURS...
SPEECH has a subfolder for each speaker.
"""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile

from bese.corpora.conversations import (
    RATE,
    Talker,
    converse,
    in_one_room,
    unequal_shares,
    voices_in,
    write_conversation,
)
from bese.diarization.error_rate import error_rates
from bese.formats.rttm import Turn, read_rttm

SPEAKERS, HOUR = 8, 3600


def write_hour(speech, rirs, work):
    if (work / "rttm/1h.rttm").exists():
        return
    random, voices = np.random.default_rng(0), voices_in(speech)
    talkers = {name: Talker(voices[name]) for name in random.choice(sorted(voices), SPEAKERS, replace=False).tolist()}
    samples, turns = converse(talkers, unequal_shares(SPEAKERS, HOUR, random), random)
    turns = [turn._replace(end=min(turn.end, HOUR)) for turn in turns if turn.start < HOUR]
    write_conversation(work, "1h", in_one_room(samples[: HOUR * RATE], sorted(rirs.rglob("*.wav")), random), turns)


def main(model, speech, rirs, work, lengths):
    # In another process, since a child's peak memory counts that of its parent.
    (job := multiprocessing.Process(target=write_hour, args=(speech, rirs, work))).start()
    job.join()
    for hours in lengths:
        audio, out = work / "audio" / f"{hours}h.wav", work / f"{hours}h.rttm"
        if hours > 1:
            with soundfile.SoundFile(audio, "w", RATE, 1) as file:
                for _ in range(hours):
                    for block in soundfile.blocks(work / "audio/1h.wav", 1 << 20, dtype="int16"):
                        file.write(block)
        command = [sys.executable, "-m", "bese", "diarize", "--device=cpu", model, audio, out]
        process = subprocess.Popen(command, env=os.environ | {"OMP_NUM_THREADS": "1"})
        _, status, used = os.wait4(process.pid, 0)
        assert status == 0
        print(f"{hours} h: {used.ru_utime + used.ru_stime:.0f} CPU s, {used.ru_maxrss * 1024 / 1e9:.2f} GB", flush=True)
        hour = read_rttm(work / "rttm")["1h"]
        truth = [Turn(at + start, at + end, who) for at in range(0, hours * HOUR, HOUR) for start, end, who in hour]
        result = error_rates({audio.stem: truth}, read_rttm(out))
        found = result["recordings"][audio.stem]["found_speakers"]
        print(f"DER {result['der']:.1f} %, with {found} speakers found of {SPEAKERS}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 6:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:5]), map(int, sys.argv[5:]))
