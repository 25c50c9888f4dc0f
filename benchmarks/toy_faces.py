"""A smoke test: Disent and CDDL on the toy corpus, with its cartoon faces and with those shuffled.

Usage: python benchmarks/toy_faces.py WORK_DIR
"""

import json
import sys
from itertools import product
from pathlib import Path

import numpy as np

from bese.cli.main import main
from bese.formats.arks import ark_writer, read_scp


def bese(*words: object) -> None:
    if status := main(list(map(str, words))):
        sys.exit(status)


def write_shuffled(toy: Path) -> None:
    """In frames/, every row comes from anywhere. In tracks/, each utterance has a random utterance's whole track."""
    tracks, random = dict(read_scp(toy / "faces/faces.scp")), np.random.default_rng(0)
    rows, ends = random.permutation(np.concatenate(list(tracks.values()))), np.cumsum(list(map(len, tracks.values())))
    shuffled = {
        "frames": np.split(rows, ends[:-1]),
        "tracks": [tracks[key] for key in random.permutation(list(tracks))],
    }
    for name, matrices in shuffled.items():
        with ark_writer(toy / name / "faces.ark", toy / name / "faces.scp") as write:
            for (key, own), matrix in zip(tracks.items(), matrices, strict=True):
                write(key, np.resize(matrix, own.shape))


def eer_after_training(toy: Path, out: Path, objective: str, faces: str, *options: str) -> float:
    inputs = f"--conf=toy_{objective}", f"--faces={toy / faces / 'faces.scp'}"
    bese("train-front", toy / "pack", out, *inputs, *options)
    bese("extract", out, toy / "test", out / "test", "--nj=1")
    bese("evaluate", out, "--methods", "cosine", "--set", "test", out / "test", toy / "test/trials")
    return json.loads((out / "results.json").read_text())[0]["eer"]


def compare(work: Path) -> None:
    toy = work / "toy"
    bese("prepare", "toy", "--faces", toy)
    bese("faces", toy / "train", toy / "faces", "--videos", toy / "video", "--nj=1")
    bese("pack", toy / "train", toy / "pack", "--nj=1")
    write_shuffled(toy)
    eers = {"untrained": eer_after_training(toy, work / "untrained", "disent", "faces", "--set=train.steps=0")}
    for objective, faces in product(("disent", "cddl"), ("faces", "tracks", "frames")):
        name = f"{objective}_{faces}"
        eers[name] = eer_after_training(toy, work / name, objective, faces)
    print(*(f"{name}: EER {eer:.1f} %" for name, eer in eers.items()), sep="\n")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    compare(Path(sys.argv[1]))
