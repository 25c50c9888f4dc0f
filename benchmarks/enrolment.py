"""Which measure of one recording best says that it should be recorded again?

    python benchmarks/enrolment.py starter egs/librispeech/data/test_mixed

Each measure sends back the worst fifth of the enrolment recordings, with their trials. The errors that are left are
counted at the threshold of the whole list's EER. Intervals are paired, from resampling the enrolment speakers.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

import bese
from bese.audio.read import stream_utterances
from bese.datadirs.datadir import DataDir
from bese.trials.lists import match_keys, read_trials

SENT_BACK, RESAMPLES = 0.2, 2000


def snr(samples: np.ndarray, rate: int) -> float:
    """In dB: the loud frames over the quiet ones."""
    size = rate // 50
    powers = samples[: len(samples) // size * size].reshape(-1, size).var(1) + 1e-12
    return float(10 * np.log10(np.divide(*np.percentile(powers, [90, 10]))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("data", type=Path, help="a data dir with utt2spk and trials")
    args = parser.parse_args()
    model, data, trials = bese.load(args.model), DataDir(args.data), read_trials(args.data / "trials")
    rate, labels = model.sample_rate, trials.both_classes()
    heard = {
        each.id: (model.embed(audio, rate), snr(audio, rate))
        for each, audio in stream_utterances(data.utterances, rate)
    }
    voices, snrs = zip(*heard.values(), strict=True)
    rows = match_keys(trials.keys, list(heard), trials.path, data.path)
    enrol = rows[trials.enrol]
    scores = model.score(voices, np.column_stack([enrol, rows[trials.test]]))
    wrong = (scores >= bese.metrics(scores, labels)["eer_threshold"]) != labels

    speech = np.array([voice.heard_seconds for voice in voices])
    worth = {
        "variance": -np.array([voice.uncertainty for voice in voices]),
        "duration": speech,
        "SNR estimate": np.array(snrs),
        "duration and SNR, by their ranks' sum": rankdata(speech) + rankdata(snrs),
    }
    owners = np.unique([(data.utt2spk or {})[key] for key in heard], return_inverse=True)[1][enrol]
    count = owners.max() + 1
    copies = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), RESAMPLES)
    copies = np.vstack([np.ones(count), copies])  # the list as it is comes first

    def errors(kept: np.ndarray) -> np.ndarray:
        """The mean of the miss and false-accept rates, in percent."""
        kinds = (kept & labels, kept & ~labels)
        return 50 * sum(
            copies @ np.bincount(owners, wrong & kind) / (copies @ np.bincount(owners, kind)) for kind in kinds
        )

    left = {name: errors(each[enrol] > np.quantile(each[np.unique(enrol)], SENT_BACK)) for name, each in worth.items()}
    print("| Sent back by | Errors left % | Less the variance's [95 % interval] |\n|---|---|---|")
    for name, each in {"nothing": errors(np.ones(len(enrol), bool)), **left}.items():
        gap = each - left["variance"]
        print(f"| {name} | {each[0]:.2f} | {gap[0]:+.2f} {np.percentile(gap[1:], [2.5, 97.5]).round(2).tolist()} |")
    print(f"The worst fifth has an uncertainty above {np.quantile(-worth['variance'], 1 - SENT_BACK):.3g}.")


if __name__ == "__main__":
    main()
