"""DER of `bese diarize` beside the usual clusterings of the same windows, whose one setting is chosen on TUNING.

Usage: python benchmarks/diarization.py MODEL CACHE TUNING SET...
Each set holds audio/ and rttm/, as from local/simulate_conversations.py. CACHE keeps this model's embeddings.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.cluster import KMeans

from bese.audio.read import read_file
from bese.diarization.error_rate import error_rates
from bese.diarization.likeness import Voices, unit
from bese.diarization.listening import hear_windows, strictness_of
from bese.diarization.speakers import find_speakers
from bese.diarization.turns import turns_of
from bese.diarization.windows import LONGEST_PAUSE_SECONDS
from bese.formats.rttm import Turn, read_rttm
from bese.model.loading import open_model

MOST_SPEAKERS, FEWEST_NEIGHBOURS, SMALL_CLUSTER = 12, 6, 4


def windows_of(model, folder, cache):
    for file in sorted((folder / "audio").iterdir()):
        stored, samples = cache / folder.name / f"{file.stem}.npz", read_file(file, model.sample_rate)
        if not stored.exists():
            stored.parent.mkdir(parents=True, exist_ok=True)
            np.savez(stored, **hear_windows(model, samples, file.stem)._asdict())
        heard = np.load(stored)
        if len(heard["windows"]):
            yield file.stem, (Voices(heard["embeddings"], heard["windows"]), strictness_of(model, samples))


def agglomerative(voices, threshold):
    """Average linkage. Small clusters go to the nearest large one, as in pyannote and 3D-Speaker."""
    if len(voices) < 2:
        return np.zeros(1, int)
    labels = fcluster(linkage(voices.vectors, "average", "cosine"), 1 - threshold, "distance")
    sizes = np.bincount(labels)
    large = np.flatnonzero(sizes >= min(SMALL_CLUSTER, sizes.max()))
    centres = unit(np.stack([voices.vectors[labels == label].mean(0) for label in large]))
    return np.where(np.isin(labels, large), labels, large[(voices.vectors @ centres.T).argmax(1)])


def spectral(voices, share):
    """Each window keeps a share of its neighbours, and the largest gap between eigenvalues gives the count."""
    if len(voices) < 3:
        return np.zeros(len(voices), int)
    cosines = (voices.vectors @ voices.vectors.T).clip(0)
    least = np.sort(cosines)[:, -min(max(round(share * len(voices)), FEWEST_NEIGHBOURS), len(voices)), None]
    graph = cosines * (cosines >= least)
    graph = graph + graph.T
    values, vectors = np.linalg.eigh(np.diag(graph.sum(1)) - graph)
    count = np.diff(values[: MOST_SPEAKERS + 1]).argmax() + 1
    return KMeans(count, n_init=3, random_state=0).fit_predict(vectors[:, :count])


def measure(heard, truth, cluster):
    found = {}
    for key, (voices, strictness) in heard.items():
        count = len({turn.speaker for turn in truth[key]})
        labels = np.unique(cluster(voices, count, strictness), return_inverse=True)[1]
        turns = turns_of(voices.windows, labels, voices.scores(labels), LONGEST_PAUSE_SECONDS)
        found[key] = [Turn(start, end, str(label)) for start, end, label in turns]
    return error_rates(truth, found)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("sets", type=Path, nargs="+")
    args = parser.parse_args()
    model = open_model(args.model)
    sets = {each.name: (dict(windows_of(model, each, args.cache)), read_rttm(each / "rttm")) for each in args.sets}
    methods = {
        "bese diarize": lambda voices, _, strictness: find_speakers(voices, strictness=strictness),
        "with the count given": lambda voices, count, strictness: find_speakers(voices, count, count, strictness),
    }
    for method, settings in ((agglomerative, (0.25, 0.3, 0.35, 0.4, 0.45)), (spectral, (0.04, 0.07, 0.1, 0.15))):
        tried = {each: lambda voices, *_, each=each, method=method: method(voices, each) for each in settings}
        best = min(tried, key=lambda each: measure(*sets[args.sets[0].name], tried[each])["der"])
        methods[f"{method.__name__}, {best}"] = tried[best]
    print("| Set | Method | DER % | Missed | False alarm | Confusion | Right count |\n|---|---|---|---|---|---|---|")
    for name, (heard, truth) in sets.items():
        for title, cluster in methods.items():
            result = measure(heard, truth, cluster)
            rates = " | ".join(f"{result[part]:.1f}" for part in ("der", "missed", "false_alarm", "confusion"))
            print(f"| {name} | {title} | {rates} | {result['right_counts']} of {len(truth)} |", flush=True)


if __name__ == "__main__":
    main()
