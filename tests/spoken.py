"""Synthetic voices that pass for speech with the detector, as the steady tones of corpus_trees do not."""

from functools import cache

import numpy as np
import torch

from bese.corpora.toy import _utterance, _voice
from tests.corpus_trees import write_audio


@cache
def spoken(speaker, take):
    """Three to four seconds. Do not change the array: tests share it."""
    return _utterance(_voice(np.random.default_rng(speaker)), np.random.default_rng([speaker, take])).astype(np.float32)


def hiss(seconds, level):
    return np.random.default_rng(0).normal(0, level, round(16000 * seconds)).astype(np.float32)


def with_detector(model, detector, folder):
    """The same weights behind a speech detector."""
    content = torch.load(model)
    content["encoder"]["speech_detector"], content["fingerprint"] = detector, ""
    torch.save(content, folder / f"{detector}.pt")
    return folder / f"{detector}.pt"


def write_speakers(folder, speakers, takes, prefix="s"):
    for speaker in range(speakers):
        for take in range(takes):
            write_audio(folder / f"{prefix}{speaker}/{take}.wav", spoken(speaker, take))
    return folder
