"""The validation that the trainer is handed: it joins extraction and scoring, which training may not import."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bese.clips.clips import ReadPolicy
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError, examples
from bese.extraction.feature_source import find_features
from bese.networks.network import SpeakerNetwork
from bese.scoring.methods import cosine, mls
from bese.scoring.metrics import eer_and_min_dcf
from bese.trials.keys import match_keys
from bese.trials.lists import read_trials

LONGEST_SECONDS = 10
TRIALS_AT_ONCE = 2048


class Validation:
    """Cosine for a front end, MLS for a back end. Features are computed up front, so bad input fails early."""

    def __init__(self, folder: Path, network: SpeakerNetwork, allow_pipes: bool) -> None:
        if not (folder / "trials").exists():
            raise BeseError(f"{folder}: has no trials to validate on. `bese data trials DIR DIR/trials` makes them.")
        self.trials = read_trials(folder / "trials")
        self.labels = self.trials.both_classes()
        utterances, source = find_features(DataDir(folder), network, ReadPolicy(allow_pipes))
        rows = match_keys(self.trials.keys, [each.id for each in utterances], folder / "trials", folder)
        longest, unusable = network.fbank.frames_in(LONGEST_SECONDS), []
        stream = source.read(
            [utterances[row] for row in np.unique(rows)], network, lambda each, _: unusable.append(each.id)
        )
        found = {key: features[:longest].clone() for key, features in stream}
        if unusable:
            raise BeseError(
                f"{folder / 'trials'}: uses utterances too short to embed: {examples(unusable)}. Drop them."
            )
        self.features: list[Tensor] = [found[utterances[row].id] for row in rows]

    def __call__(self, network: SpeakerNetwork) -> dict[str, float]:
        network = network.for_inference()
        searching, torch.backends.cudnn.benchmark = torch.backends.cudnn.benchmark, False  # every length is a new shape
        embeddings = [network.embed(features) for features in self.features]
        torch.backends.cudnn.benchmark = searching
        means = np.stack([mean.numpy() for mean, _ in embeddings])
        variances = np.array([variance.numpy() for _, variance in embeddings if variance is not None])
        prior = None if network.prior_variance is None else network.prior_variance.cpu().numpy()
        scores = []
        for first in range(0, len(self.labels), TRIALS_AT_ONCE):
            a, b = (side[first : first + TRIALS_AT_ONCE] for side in (self.trials.enrol, self.trials.test))
            scores.append(
                mls(means[a], variances[a], means[b], variances[b], prior)
                if len(variances)
                else cosine(means[a], means[b])
            )
        eer, min_dcf = eer_and_min_dcf(np.concatenate(scores), self.labels)
        return {"valid_eer": eer, "valid_min_dcf": min_dcf}
