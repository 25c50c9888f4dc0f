import json
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from bese.formats.arks import ark_writer
from bese.formats.text import write_table

DIMENSIONS = 6


@dataclass
class Extracted:
    folder: Path
    trials: Path
    means: dict
    variances: dict
    prior: np.ndarray

    def store(self, **fields):
        path = self.folder / "embeddings.json"
        path.write_text(json.dumps(json.loads(path.read_text()) | fields))

    def write(self, name, vectors):
        with ark_writer(self.folder / f"{name}.ark", self.folder / f"{name}.scp") as write:
            for key, vector in vectors.items():
                write(key, vector)


@pytest.fixture
def extracted(tmp_path):
    """An embedding dir drawn from the model that MLS assumes, with all pairs as a VoxCeleb-style list."""

    def make(name="test", speakers=6, each=4, seed=0):
        random = np.random.default_rng(seed)
        prior = np.linspace(0.5, 2, DIMENSIONS)
        means, variances, seconds, spk2utt = {}, {}, {}, {}
        for speaker in range(speakers):
            voice = random.normal(0, prior**0.5)
            spk2utt[f"s{speaker}"] = " ".join(f"s{speaker}-u{take}" for take in range(each))
            for key in spk2utt[f"s{speaker}"].split():
                seconds[key] = random.uniform(1, 10)
                variances[key] = (random.uniform(1, 2, DIMENSIONS) / seconds[key]).astype(np.float32)
                means[key] = random.normal(voice, variances[key] ** 0.5).astype(np.float32)
        made = Extracted(tmp_path / name, tmp_path / f"{name}.trials", means, variances, prior)
        made.write("xvector", means)
        made.write("variance", variances)
        write_table(made.folder / "utt2dur", seconds)
        write_table(made.folder / "spk2utt", spk2utt)
        header = {"format": "bese-embeddings", "version": 1, "model": "one", "prior_variance": prior.tolist()}
        (made.folder / "embeddings.json").write_text(json.dumps(header))
        pairs = [(a.split("-"), b.split("-")) for a, b in combinations(means, 2)]
        made.trials.write_text("".join(f"{int(a[0] == b[0])} {'/'.join(a)}.wav {'/'.join(b)}.wav\n" for a, b in pairs))
        return made

    return make
