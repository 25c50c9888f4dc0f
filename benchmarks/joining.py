"""Does a model that `bese adapt` joins beat the best of its parts? See docs/background/results/joining.md.

Usage: python benchmarks/joining.py UNLABELLED SPEAKERS CACHE MODEL OTHER_MODEL...
UNLABELLED is a folder of FLAC files, and SPEAKERS a subset of LibriSpeech.
"""

import argparse
import pickle
from pathlib import Path

import numpy as np
from speaker_sets import by_folder

from bese.adaptation.fit import fit_for
from bese.adaptation.voices import Voices
from bese.audio.read import read_file
from bese.audio.spans import joined
from bese.augment.channel import ChannelSampler
from bese.augment.settings import AugmentSettings
from bese.augment.synthetic import generated_noises, simulated_rooms
from bese.extraction.conditions import CONDITIONS, RATE, UNSEEN_SEED, _apply
from bese.features.options import FbankOptions
from bese.model.loading import open_model
from bese.scoring.intervals import paired_difference
from bese.scoring.methods import cosine, mls
from bese.scoring.metrics import eer_and_min_dcf
from bese.speech.selection import select

PAIRS, RECORDINGS, SECONDS = 150, 280, 4
SIDES = {"clean": ("clean", "clean"), "mixed": ("mixed", "mixed"), "telephone": ("clean", "telephone")}


def cached(path, make):
    if not path.exists():
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def speech_of(samples):
    return joined(samples, select(samples, FbankOptions(), "silero").spans)


def crops_of(folder):
    files = sorted(folder.rglob("*.flac"))[:PAIRS]
    return [crop for file in files for crop in np.array_split(speech_of(read_file(file, RATE)[: 6 * RATE]), 2)]


def clips_of(files):
    """The start of each file, under each condition of `bese degrade`."""
    distortions = generated_noises(RATE, UNSEEN_SEED), simulated_rooms(RATE, UNSEEN_SEED)
    clean = {file.stem: speech_of(read_file(file, RATE)[: SECONDS * RATE]) for file in files}
    clips = {"clean": list(clean.values())}
    for name in ("mixed", "telephone"):
        sampler = ChannelSampler(AugmentSettings(probability=CONDITIONS[name].degraded), RATE, None, *distortions)
        clips[name] = [_apply(CONDITIONS[name], sampler, key, samples) for key, samples in clean.items()]
    return clips


def scores_of(a, b, prior, first, second):
    """``a`` and ``b`` are (means, variances)."""
    if a[1] is None:
        return cosine(a[0][first], b[0][second])
    return mls(a[0][first], a[1][first], b[0][second], b[1][second], prior)


def judged(model, args, crops, clips, trials):
    """Scores, adapted and not: of the trials under each condition, and of crops from two files."""
    stem = args.cache / model.fingerprint
    encoded = cached(stem.with_suffix(".crops"), lambda: model.encode(crops))
    tested = cached(stem.with_suffix(f".{args.speakers.name}"), lambda: {k: model.encode(v) for k, v in clips.items()})
    adapter = fit_for(model.encoder, Voices.found_in(encoded))[0]
    files = np.arange(len(crops)) // 2
    strangers = np.nonzero(files[:, None] < files)
    for kind, apply, prior in (("plain", tuple, model.prior_variance), ("adapted", adapter, adapter.prior)):
        found = {key: scores_of(*(apply(tested[each]) for each in SIDES[key]), prior, *trials) for key in SIDES}
        yield kind, found | {"strangers": scores_of(apply(encoded), apply(encoded), prior, *strangers)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("unlabelled", "speakers", "cache"):
        parser.add_argument(name, type=Path)
    parser.add_argument("models", nargs="+")
    args = parser.parse_args()
    args.cache.mkdir(exist_ok=True)
    each = RECORDINGS // len(list(args.speakers.iterdir()))
    files = [file for own in by_folder(args.speakers, "*.flac", each).values() for file in own]
    speakers, chapters = (np.unique([file.parts[at] for file in files], return_inverse=True)[1] for at in (-3, -2))
    trials = np.nonzero(chapters[:, None] < chapters)
    sides = speakers[trials[0]], speakers[trials[1]]
    labels = sides[0] == sides[1]
    crops = cached(args.cache / "crops", lambda: crops_of(args.unlabelled))
    clips = cached(args.cache / args.speakers.name, lambda: clips_of(files))
    print(f"{len(files)} recordings, {labels.sum()} target and {(~labels).sum()} nontarget trials. EER %:")

    def eer(scores):
        return eer_and_min_dcf(scores, labels)[0]

    models = [open_model(name) for name in args.models]
    parts = [dict(judged(model, args, crops, clips, trials)) for model in models]
    for name, part in zip(args.models, parts, strict=True):
        for kind, found in part.items():
            print(f"{name}, {kind}:", *(f"{key} {eer(found[key]):.2f}" for key in SIDES), flush=True)
    adapted = [part["adapted"] for part in parts]
    together = {
        "Joined": dict(judged(models[0].joined_with(models[1:]), args, crops, clips, trials))["adapted"],
        "Standardised and added": {key: sum(each[key] / each["strangers"].std() for each in adapted) for key in SIDES},
    }
    for name, scores in together.items():
        print(f"{name}, and the difference from the best single row:")
        for key in SIDES:
            best = min((found[key] for part in parts for found in part.values()), key=eer)
            both = paired_difference(best, scores[key], labels, sides, 0.05)
            change, (low, high) = both["difference"]["eer"], both["difference"]["eer_interval"]
            print(f"  {key} {both['b']['eer']:.2f}, {change:+.2f} [{low:+.2f}, {high:+.2f}]")


if __name__ == "__main__":
    main()
