"""The four conditions that a starter is chosen by. See docs/background/results/longer-run.md.

Usage: python benchmarks/channels.py DATA_DIR MODEL... [--minutes N... --plot FILE]
DATA_DIR is egs/starter's data/valid or data/test. Its copies DATA_DIR_mixed and DATA_DIR_calls lie beside it.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib import rc_context

from bese.datadirs.datadir import DataDir
from bese.model.loading import open_model
from bese.report.canvas import COLOURS, STYLE, finish, panels
from bese.scoring.calibration import stored_calibration
from bese.scoring.intervals import paired_difference, trial_speakers
from bese.scoring.metrics import eer_and_min_dcf
from bese.scoring.pairs import paired_scores
from bese.tasks.sources import embeddings_of
from bese.trials.lists import read_trials

CONDITIONS = ("clean", "mixed", "one side by telephone", "both by telephone")


def embedded(model, data, trials):
    """The embeddings of each copy, and their rows for the trials' keys."""
    for copy, suffix in (("", ""), ("_mixed", "-mixed"), ("_calls", "-telephone")):
        embeddings = embeddings_of(data.with_name(data.name + copy), model)
        row_of = {key: row for row, key in enumerate(embeddings.ids)}
        yield embeddings, np.array([row_of[key + suffix] for key in trials.keys])


def scored(model, data, trials):
    """The trials' scores under each condition, and the model's calibration."""
    clean, mixed, calls = embedded(model, data, trials)
    method, sides = (
        "mls" if model.has_variance else "cosine",
        ((clean, clean), (mixed, mixed), (clean, calls), (calls, calls)),
    )
    scores = [paired_scores(method, a, b, of_a[trials.enrol], of_b[trials.test]) for (a, of_a), (b, of_b) in sides]
    return dict(zip(CONDITIONS, scores, strict=True)), stored_calibration(clean[0])


def rates(accepted, labels):
    """Misses and false accepts, in %."""
    return 100 * (~accepted[labels]).mean(), 100 * accepted[~labels].mean()


def errors(scores, labels):
    """EERs, but for the last condition: its mean of misses and false accepts, at the threshold of the clean EER."""
    eers = {name: eer_and_min_dcf(scores[name], labels)[0] for name in CONDITIONS[:3]}
    threshold = np.quantile(scores["clean"][~labels], 1 - eers["clean"] / 100)
    fixed = rates(scores[CONDITIONS[3]] > threshold, labels)
    print("  both, at the clean threshold: misses {:.2f}, false accepts {:.2f}".format(*fixed))
    return eers | {"both by telephone, clean threshold": np.mean(fixed)}


def describe(name, scores, first, calibration, labels, speakers):
    both = paired_difference(first, scores, labels, speakers, 0.05)
    change, (low, high) = both["difference"]["eer"], both["difference"]["eer_interval"]
    text = "  {}: EER {:.2f}, minDCF {:.3f}".format(name, *eer_and_min_dcf(scores, labels))
    text += f", {change:+.2f} [{low:+.2f}, {high:+.2f}] from the first model"
    if calibration is not None:
        text += "; verify misses {:.1f} and accepts {:.1f}".format(*rates(calibration.llr(scores) > 0, labels))
    return text


def plot(minutes, rows):
    with rc_context(STYLE):
        figure, (axes,) = panels(1)
        for colour, name in zip(COLOURS, rows[0], strict=False):
            axes.plot(np.divide(minutes, 60), [row[name] for row in rows], "o-", color=colour, label=name)
        axes.set(xlabel="CPU hours of training", ylabel="Error (%)", xlim=0, ylim=0)
        return finish(figure, "", "", "").png


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument("--minutes", nargs="+", type=float, help="that each model trained for")
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    if args.plot and len(args.minutes or ()) != len(args.models):
        parser.error("--plot needs the --minutes of each model")
    trials, rows, first = read_trials(args.data / "trials"), [], None
    speakers = trial_speakers(trials, DataDir(args.data).utt2spk, args.data)
    if speakers is None:
        parser.error(f"{args.data}: its speakers cannot support intervals")
    for model in args.models:
        scores, calibration = scored(open_model(model), args.data, trials)
        first = first or scores
        print(model)
        for name in CONDITIONS:
            print(describe(name, scores[name], first[name], calibration, trials.labels, speakers), flush=True)
        rows.append(errors(scores, trials.labels))
    if args.plot:
        args.plot.write_bytes(plot(args.minutes, rows))


if __name__ == "__main__":
    main()
