"""How a model's uncertainty moves as speech gets noisier or shorter (the paper's Fig. 5)."""

from typing import Any

import numpy as np

from bese.augment.channel import ChannelSampler
from bese.augment.corpus import Corpus, Sources
from bese.augment.settings import AugmentSettings
from bese.augment.waveform import distort_one
from bese.datadirs.datadir import evenly_spaced
from bese.errors import BeseError
from bese.model.pipeline import Pipeline

FORMAT, VERSION = "bese-uncertainty", 1
SECONDS = 4.0
SNRS = (30, 20, 10, 5, 0)
DURATIONS = (4.0, 3.0, 2.0, 1.0, 0.5)
# The paper's ranges, from mildest to harshest. Each is cut into five.
STRENGTH_RANGES = {"noise_snr": (25, 0), "music_snr": (30, 5), "babble_snr": (28, 13), "rir_gain": (-5, 10)}


def probe_uncertainty(model: Pipeline, sources: Sources, count: int) -> dict[str, Any]:
    if not model.has_variance or not model.encoder.takes_audio:
        raise BeseError("This model gives no variance for audio. Give the final.pt of stage 4, trained on audio.")
    corpus = Corpus(sources, model.framing, AugmentSettings(), model.detector)
    if not corpus.has_audio:
        raise BeseError(f"{sources.speech}: has only features, and distorting needs audio. Add a wav.scp.")
    rate, speech = model.sample_rate, corpus.speech
    long_enough = np.flatnonzero(speech.lengths >= min(SECONDS * rate, np.median(speech.lengths))).tolist()
    crops = [
        speech.read(row, 0, min(int(speech.lengths[row]), int(SECONDS * rate)))
        for row in evenly_spaced(long_enough, count)
    ]

    def measure(label: str, seconds: float = SECONDS, **augment: Any) -> dict[str, Any]:
        settings = AugmentSettings(**{"policy": "none", **augment})
        sampler = ChannelSampler(settings, rate, speech, corpus.noise, corpus.rirs)
        values = []
        for number, crop in enumerate(crops):
            length = int(seconds * rate)
            crop = crop[max(0, len(crop) - length) // 2 :][:length]
            # One seed for every level, so that levels differ in strength alone.
            crop = distort_one(crop, sampler, np.random.default_rng(number))
            values.append(model.embed_spans(crop, np.array([[0, len(crop)]]))[0].uncertainty)
        return {"label": label, "uncertainty": values}

    def fifth(level: int) -> dict[str, Any]:
        return {name: sorted(np.linspace(*ends, 6)[level : level + 2]) for name, ends in STRENGTH_RANGES.items()}

    def at(snr: int) -> dict[str, Any]:
        return dict.fromkeys(("noise_snr", "music_snr", "babble_snr"), (snr, snr))

    clean = measure("clean")
    return {
        "format": FORMAT,
        "version": VERSION,
        "strengths": [clean, *(measure(str(level + 1), policy="N+R", **fifth(level)) for level in range(5))],
        "snr": [clean, *(measure(f"{snr} dB", policy="N", **at(snr)) for snr in SNRS)],
        "duration": [measure(f"{seconds:g} s", seconds) for seconds in DURATIONS],
    }
