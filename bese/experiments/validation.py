"""The validation that the trainer is handed: it joins extraction and scoring, which training may not import."""

import logging
from pathlib import Path

import numpy as np
import torch

from bese.clips.clips import ReadPolicy
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError, examples
from bese.extraction.listening import Listener
from bese.features.filterbank import log_mel
from bese.model.pipeline import Pipeline
from bese.model.trained import TrainedEncoder
from bese.networks.network import SpeakerNetwork
from bese.scoring.metrics import eer_and_min_dcf
from bese.scoring.scorer import Scorer
from bese.scoring.sides import Side
from bese.speech.hearing import Hearing
from bese.trials.keys import match_keys
from bese.trials.lists import Trials, read_trials

log = logging.getLogger(__name__)
LONGEST_SECONDS = 10
# A frozen model's frames are computed once. Each second of them takes up to 1 MB, and tenths of a CPU second.
FROZEN_SECONDS, FROZEN_UTTERANCES = 4, 240


class Validation:
    """Cosine for a front end, MLS for a back end. Features are computed up front, so bad input fails early."""

    def __init__(self, folder: Path, network: SpeakerNetwork, allow_pipes: bool) -> None:
        if not (folder / "trials").exists():
            raise BeseError(f"{folder}: has no trials to validate on. `bese data trials DIR DIR/trials` makes them.")
        self.trials = read_trials(folder / "trials")
        if network.encoder.is_frozen:
            self.trials = _among_fewer(self.trials, FROZEN_UTTERANCES)
        self.labels = self.trials.both_classes()
        model = _as_model(network)
        listener = Listener.of(DataDir(folder), model, ReadPolicy(allow_pipes))
        utterances, listener.count_speech, unusable = listener.utterances, False, []
        rows = match_keys(self.trials.keys, [each.id for each in utterances], folder / "trials", folder)
        heard = listener.hear(
            [utterances[row] for row in np.unique(rows)], model, lambda each, _: unusable.append(each.id)
        )
        found = {key: _beginning(each, model, network) for key, each in heard}
        if unusable:
            raise BeseError(
                f"{folder / 'trials'}: uses utterances too short to embed: {examples(unusable)}. Drop them."
            )
        self.heard = [(utterances[row].id, found[utterances[row].id]) for row in rows]

    def __call__(self, network: SpeakerNetwork) -> dict[str, float]:
        found = _as_model(network).embed_heard(self.heard, str(self.trials.path))
        enrol, test = (Side(found, found.ids, rows) for rows in (self.trials.enrol, self.trials.test))
        eer, min_dcf = eer_and_min_dcf(
            Scorer().score(enrol, test, "mls" if found.has_variances else "cosine"), self.labels
        )
        return {"valid_eer": eer, "valid_min_dcf": min_dcf}


def _among_fewer(trials: Trials, most: int) -> Trials:
    """Every trial among at most ``most`` keys. Those are drawn a trial at a time, so that both classes remain."""
    if len(trials.keys) <= most:
        return trials
    rng, labels = np.random.default_rng(0), trials.both_classes()
    drawn = np.concatenate([rng.permutation(np.flatnonzero(each))[: most // 4] for each in (labels, ~labels)])
    keys = np.union1d(trials.enrol[drawn], trials.test[drawn])
    kept = np.isin(trials.enrol, keys) & np.isin(trials.test, keys)
    enrol, test = (np.searchsorted(keys, side[kept]) for side in (trials.enrol, trials.test))
    log.info(f"{trials.path}: to save time, validating on the {kept.sum()} trials among {len(keys)} of its utterances.")
    return Trials([trials.keys[key] for key in keys], enrol, test, labels[kept], trials.path)


def _as_model(network: SpeakerNetwork) -> Pipeline:
    return Pipeline(TrainedEncoder(network, "The network in training", next(network.parameters()).device), "", "")


def _beginning(heard: Hearing, model: Pipeline, network: SpeakerNetwork) -> Hearing:
    """As features where the model takes them, since those are smaller than samples."""
    if network.encoder.is_frozen:
        samples = torch.tensor(heard.signal[None, : network.steps_in(FROZEN_SECONDS)])
        fixed = network.fixed_frames(samples.to(next(network.parameters()).device))
        return heard._replace(signal=fixed[0].half().numpy(force=True))
    frames, signal = model.framing.frames_in(LONGEST_SECONDS), heard.signal
    if signal.ndim == 1:
        signal = signal[: model.framing.samples_for(frames)]
        signal = log_mel(signal, model.framing) if model.takes_fbank else signal
    return heard._replace(signal=(signal[:frames] if signal.ndim == 2 else signal).copy())
