"""What silence, pauses, lost packets, noise and a low sample rate on the test side do to the EER and the variance.

Usage: python benchmarks/robustness.py MODEL TEST_DIR [--seconds N] [--changes NAME...]
"""

import argparse
from pathlib import Path

import numpy as np

import bese
from bese.audio.read import stream_utterances
from bese.audio.resample import resample
from bese.datadirs.datadir import DataDir
from bese.scoring.metrics import eer_and_min_dcf
from bese.trials.lists import match_keys, read_trials

RATE = 16000


def with_pause(samples, rng):
    """In the middle, 40 dB below the speech."""
    return np.insert(samples, len(samples) // 2, rng.normal(0, samples.std() / 100, 10 * RATE))


CHANGES = {
    "zeros": lambda samples, _: np.pad(samples, RATE),
    "dropouts": lambda samples, rng: samples * np.repeat(rng.random(len(samples)) > 0.05, 320)[: len(samples)],
    "pause": with_pause,
    "8kHz": lambda samples, _: resample(resample(samples, RATE, RATE // 2), RATE // 2, RATE),
    "0dB": lambda samples, rng: samples + rng.normal(0, samples.std(), len(samples)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("data", type=Path)
    parser.add_argument("--seconds", type=float, default=3600, help="use this much of each recording's start")
    parser.add_argument("--changes", nargs="+", choices=CHANGES, default=list(CHANGES))
    args = parser.parse_args()
    model, data, trials = bese.load(args.model), DataDir(args.data), read_trials(args.data / "trials")
    keys = [data.ids[row] for row in match_keys(trials.keys, data.ids)]
    stream = stream_utterances(data.utterances, RATE)
    audio = {utterance.id: samples[: round(args.seconds * RATE)] for utterance, samples in stream}
    clean, rng = [model.embed(audio[key], RATE) for key in keys], np.random.default_rng(0)
    usual = np.mean([each.uncertainty for each in clean])
    for name in ("clean", *args.changes):
        changed = [model.embed(CHANGES[name](audio[key], rng), RATE) for key in keys] if name in CHANGES else clean
        scores = [model.compare(clean[a], changed[b]).score for a, b in zip(trials.enrol, trials.test, strict=True)]
        eer = eer_and_min_dcf(np.array(scores), trials.labels)[0]
        ratio = np.mean([each.uncertainty for each in changed]) / usual
        print(f"{name:<9} EER {eer:5.2f} %   mean variance {ratio:.3f} of clean", flush=True)


if __name__ == "__main__":
    main()
