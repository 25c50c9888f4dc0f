"""A control for the pseudo-label loop: the same training, with the true speakers in place of the clusters.

Usage: python benchmarks/true_labels.py UTT2SPK [the arguments of bese train-front]
A recording that is its own speaker in UTT2SPK has no label, and stays with the other such recordings of its cluster.
The result is a supervised model.
"""

import sys
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

from bese.cli.main import main
from bese.datadirs.datadir import known_speakers
from bese.experiments.pseudo_labels import PseudoLabels, guess_speakers
from bese.scoring.linkage import group_means


def true_speakers(utt2spk, batches, count, made_from):
    batches.embed_share = cache(batches.embed_share)
    clusters = guess_speakers(batches, count, made_from).labels
    keys = batches.corpus.speech.ids.tolist()
    names = [utt2spk.get(key, f" {guess}") for key, guess in zip(keys, clusters, strict=True)]
    labels = np.unique(names, return_inverse=True)[1]
    centres = group_means(batches.embed_share().numpy(), labels)
    return PseudoLabels(labels, torch.from_numpy(centres).float(), made_from)


if __name__ == "__main__":
    labelled = partial(true_speakers, known_speakers(Path(sys.argv[1])))
    with patch("bese.experiments.pseudo_loop.guess_speakers", labelled):
        sys.exit(main(["train-front", *sys.argv[2:]]))
