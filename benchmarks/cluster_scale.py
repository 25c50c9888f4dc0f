"""CPU time and peak memory of `bese cluster` and `bese identify` on many synthetic embeddings, 100 to a speaker.

Usage: python benchmarks/cluster_scale.py [SIZE...]
The clusters are compared with the truth, and on a part with scikit-learn's exact average linkage.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bese.formats.arks import ark_writer
from bese.formats.text import read_table, write_table

DIM, PER_SPEAKER, PART = 192, 100, 10_000


def draw(size):
    """Voices vary most in few directions, talk unequally much, and are recorded unequally well."""
    rng, count = np.random.default_rng(0), size // PER_SPEAKER
    spread = np.arange(10, DIM + 10) ** -0.5
    voices = (rng.normal(size=(count, DIM)) * spread / np.sqrt(np.mean(spread**2)) + 0.3).astype(np.float32)
    talk = rng.lognormal(0, 0.8, count)
    speakers = np.r_[0:count, rng.choice(count, size - count, p=talk / talk.sum())]
    rng.shuffle(speakers)
    noise = rng.lognormal(-0.15, 0.25, (size, 1)).astype(np.float32)
    return voices, speakers, voices[speakers] + noise * rng.standard_normal((size, DIM), np.float32)


def write(folder, keys, vectors):
    with ark_writer(folder / "xvector.ark", folder / "xvector.scp") as add:
        for key, vector in zip(keys, vectors, strict=True):
            add(key, vector)


def make(folder, size):
    voices, speakers, vectors = draw(size)
    write(folder / "all", [f"u{row:07}" for row in range(size)], vectors)
    write(folder / "voices", [f"s{row}" for row in range(len(voices))], voices)
    write_table(folder / "voices" / "spk2utt", {f"s{row}": f"s{row}" for row in range(len(voices))})
    part = np.flatnonzero(speakers < PART // PER_SPEAKER)
    np.savez(folder / "truth.npz", speakers=speakers, part=part, vectors=vectors[part], centre=centre_of(vectors))


def centre_of(vectors):
    return (vectors / np.linalg.norm(vectors, axis=1, keepdims=True)).mean(axis=0, dtype=float)


def judge(folder, threshold):
    from sklearn.cluster import AgglomerativeClustering
    from sklearn.metrics import adjusted_rand_score
    from sklearn.preprocessing import normalize

    truth, found = np.load(folder / "truth.npz"), np.array(list(read_table(folder / "utt2spk").values()))
    speakers, part = truth["speakers"], truth["part"]
    exact = AgglomerativeClustering(None, metric="cosine", linkage="average", distance_threshold=1 - threshold)
    labels = exact.fit_predict(normalize(truth["vectors"]) - truth["centre"])
    ours, theirs = (adjusted_rand_score(speakers[part], each) for each in (found[part], labels))
    print(f"  {len(set(found))} clusters; adjusted Rand index {adjusted_rand_score(speakers, found):.4f}")
    print(f"  on {len(part)} of them: {ours:.4f}, and by exact linkage {theirs:.4f}", flush=True)


def judge_names(folder):
    speakers = np.load(folder / "truth.npz")["speakers"]
    named = [int(line.split()[2][1:]) for line in (folder / "names").read_text().splitlines()]
    print(f"  identify ranks the right speaker first for {np.mean(speakers == named):.2%}", flush=True)


def in_child(work, *arguments):
    """A process's peak memory starts from its parent's, so this one must stay small."""
    child = multiprocessing.Process(target=work, args=arguments)
    child.start()
    child.join()


def measure(name, *arguments):
    began, command = time.perf_counter(), [sys.executable, "-m", "bese", name, *map(str, arguments)]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    messages = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(messages)
    cpu, wall = usage.ru_utime + usage.ru_stime, time.perf_counter() - began
    print(f"  {name}: {cpu:.0f} s of CPU, {wall:.0f} s by the clock, {usage.ru_maxrss / 2**20:.2f} GiB", flush=True)
    return messages


def main():
    for size in map(int, sys.argv[1:] or (100_000, 1_000_000)):
        print(f"{size:,} embeddings of {size // PER_SPEAKER:,} speakers", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            in_child(make, folder, size)
            threshold = float(measure("cluster", folder / "all", folder / "utt2spk").rpartition("threshold of ")[2])
            in_child(judge, folder, threshold)
            measure("identify", folder / "voices", folder / "all", "--out", folder / "names")
            in_child(judge_names, folder)


if __name__ == "__main__":
    main()
