"""The tables of docs/background/results/decisions.md: false accepts, cautions, naming and grouping.

Usage: python benchmarks/decisions.py SETS MODEL [--split valid]
SETS is from speaker_sets.py. The model is adapted on each domain's 50 speakers, and judged on others.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from naming_and_grouping import CONTROLS, GALLERY_SIZES, by_likelihood, grouping, naming, speakers_in

from bese.adaptation.adapt import DEFAULT_HOURS, adapted
from bese.adaptation.crops import CropPairs
from bese.adaptation.strangers import embedded, recordings_of
from bese.adaptation.voices import Voices
from bese.clips.usable import usable_audio
from bese.embeddings.many import groups_of
from bese.model.loading import open_model
from bese.model.pipeline import Recording
from bese.scoring.cautions import oddities, pair_caution
from bese.scoring.impostors import impostors_of
from bese.speech.hearing import hear
from bese.tasks.adapt import crop_pairs
from bese.tasks.sources import DEFAULT_READING, collection_at, embeddings_of
from bese.tasks.verify import compare

DOMAINS, RATE, TRIALS_OF_A_KIND = ("speechocean", "telephone", "clean", "commonvoice"), 0.01, 1000


def audio_of(model, folder):
    stream = usable_audio(collection_at(folder).utterances, model.sample_rate, 0, DEFAULT_READING.policy, print)
    return {utterance.id: samples for utterance, samples in stream}


def pairs_of(model, folder):
    return crop_pairs(model, folder, DEFAULT_HOURS, DEFAULT_READING)


def encoded(model, folder):
    """The unadapted embeddings, and what any adapter takes of the same recordings."""
    plain, audio = embeddings_of(folder, model).usable(), audio_of(model, folder)
    return plain, model.encode([hear(audio[key], model.framing, model.adapted_detector).signal for key in plain.ids])


def clipped(model, folder):
    """Every fourth pair of recordings, made 20 dB louder."""
    chosen = [each for at, each in enumerate(sorted(audio_of(model, folder).items())) if at % 8 < 2]
    found = model.embed(Recording(key, (10 * samples).clip(-1, 1)) for key, samples in chosen)
    found.spk2utt = groups_of(collection_at(folder).utt2spk())
    return found.usable()


def through(model, plain, outputs):
    means, variances = model.adapter(outputs)
    found = plain.rows(range(len(plain)))
    return model.claim(replace(found, means=means, variances=variances))


def with_copies(pairs):
    parts = [pairs.crops.rows((pairs.sources == source).repeat(2)) for source in np.unique(pairs.sources)]
    return CropPairs.of(parts + parts[::2], pairs.name, pairs.traits)


def errors(test, threshold=None):
    """False accepts and misses among all pairs."""
    impostors, speakers, (a, b) = impostors_of(test), speakers_in(test), np.triu_indices(len(test), 1)
    accepted = impostors.paired(test, test, a, b) >= (threshold or impostors.threshold(RATE))
    same = speakers[a] == speakers[b]
    return f"{100 * accepted[~same].mean():.2f} / {100 - 100 * accepted[same].mean():.0f}"


def percentiles(model, pairs):
    """The simple thresholds: from all pairs of the adaptation audio, and from those between its clusters."""
    voices = Voices.found_in(pairs.crops)
    recordings, firsts = recordings_of(voices, pairs.sources)
    own, clusters, (a, b) = (
        embedded(model.adapter, recordings),
        voices.clusters[firsts],
        np.triu_indices(len(firsts), 1),
    )
    scores = impostors_of(model).paired(own, own, a, b)
    return [np.quantile(each, 1 - RATE) for each in (scores, scores[clusters[a] != clusters[b]])]


def trials(test):
    """As many pairs of strangers as of one speaker."""
    speakers, pairs, rng = speakers_in(test), np.array(np.triu_indices(len(test), 1)).T, np.random.default_rng(0)
    same = speakers[pairs[:, 0]] == speakers[pairs[:, 1]]
    return [rng.choice(pairs[kind], TRIALS_OF_A_KIND) for kind in (~same, same)]


def verified(model, test):
    """Strangers accepted, those accepted with no caution, and trials cautioned."""
    strangers, targets = ([compare(model, test[a], test[b]) for a, b in kind] for kind in trials(test))
    accepted = [each.same_speaker for each in strangers]
    silently = [each.same_speaker and not each.caution for each in strangers]
    cautioned = [bool(each.caution) for each in strangers + targets]
    return [f"{100 * np.mean(each):.1f}" for each in (accepted, silently, cautioned)]


def cautioned(test):
    odd = oddities(test)
    return f"{100 * np.mean([bool(pair_caution(odd[a], odd[b])) for a, b in np.concatenate(trials(test))]):.0f}"


def named(test):
    cells = (naming(test, size) for size in GALLERY_SIZES)
    return ["" if cell is None else f"{cell[0]:.1f} / {cell[1]:.0f}" for cell in cells]


def grouped(test):
    shares = [*grouping(test).values()]
    controls = [
        f"{np.mean([*grouping(test, method).values()]):.0f}"
        if test.has_variances or method is not by_likelihood
        else ""
        for method in CONTROLS.values()
    ]
    (crowd,) = grouping(test, shapes=lambda _: {"": [1] * 25}).values()
    return [*(f"{share:.0f}" for share in (*shares, np.mean(shares))), *controls, f"{crowd:.0f}"]


def table(header, rows):
    print(f"| {' | '.join(header)} |", f"|{'---|' * len(header)}", sep="\n")
    for name, cells in rows:
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print()


def false_accepts(model, folder, mine, pairs, tests):
    test, others = through(mine, *tests), (pairs_of(model, folder / "host"), with_copies(pairs))
    low, high = impostors_of(mine).interval(RATE)
    cells = [errors(test), f"{100 * low:.2f} to {100 * high:.1f}"]
    cells += [errors(through(adapted(model, each)[0], *tests)) for each in others]
    return cells + [errors(test, threshold) for threshold in percentiles(mine, pairs)]


def report(model, sets, split="test", domains=DOMAINS):
    tests = {name: encoded(model, sets / name / split) for name in domains}
    pairs = {name: pairs_of(model, sets / name / "adapt") for name in domains}
    models = {name: adapted(model, pairs[name])[0] for name in domains}
    header = ["False accepts % / misses %", "50 speakers", "Its interval", "With a host", "With copies"]
    rows = ((name, false_accepts(model, sets / name, models[name], pairs[name], tests[name])) for name in domains)
    table([*header, "All pairs", "Between clusters"], rows)
    rows = ((name, [cautioned(through(mine, *tests[each])) for each in domains]) for name, mine in models.items())
    table(["Cautioned %, adapted on", *domains], rows)
    plain = {name: tests[name][0] for name in domains}
    if model.calibration is not None:
        conditions = plain | {"clipped": clipped(model, sets / "clean" / split)}
        rows = ((name, verified(model, test)) for name, test in conditions.items())
        table(["Unadapted", "Strangers accepted %", "With no caution %", "Trials cautioned %"], rows)
    both = {f"{name}, adapted": through(models[name], *tests[name]) for name in domains} | plain
    rows = ((name, named(test)) for name, test in both.items())
    table(["Strangers named % / enrolled named rightly %", *map(str, GALLERY_SIZES)], rows)
    header = ["Exactly right %", *grouping(plain[domains[0]], count=1), "All", *CONTROLS, "25 strangers"]
    table(header, ((name, grouped(test)) for name, test in both.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path)
    parser.add_argument("model", type=Path)
    parser.add_argument("--split", choices=("valid", "test"), default="test")
    args = parser.parse_args()
    report(open_model(args.model), args.sets, args.split)


if __name__ == "__main__":
    main()
