"""Synthetic voices that pass for speech with the detector, as the steady tones of corpus_trees do not."""

from functools import cache

import numpy as np

from bese.corpora.toy import _utterance, _voice


@cache
def spoken(speaker, take):
    """Three to four seconds. Do not change the array: tests share it."""
    return _utterance(_voice(np.random.default_rng(speaker)), np.random.default_rng([speaker, take])).astype(np.float32)
