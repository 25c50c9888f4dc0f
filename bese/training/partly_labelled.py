"""Crops for semi-supervised training, from an utt2spk that covers some of the utterances."""

import logging
from collections.abc import Sequence

import numpy as np

from bese.augment.corpus import Corpus
from bese.datadirs.datadir import known_speakers
from bese.errors import BeseError, examples
from bese.objectives.objective import View
from bese.training.conf import Conf
from bese.training.crops import Crops
from bese.training.groups import Groups

log = logging.getLogger(__name__)


def known_voices(corpus: Corpus) -> tuple[np.ndarray, np.ndarray]:
    """A number for each utterance's voice, and which utterances have a label. Each of the others is a voice."""
    path = corpus.sources.speaker_table
    if not path.exists():
        raise BeseError(f"{path}: not found, and objective.labels needs speakers. Give the file with --utt2spk.")
    table, ids = known_speakers(path), corpus.speech.ids.tolist()
    labelled = np.flatnonzero([key in table for key in ids])
    if not len(labelled):
        raise BeseError(
            f"{path}: gives no speaker to any training utterance, such as {ids[0]}. "
            "Write `utterance speaker` lines with those ids, or set objective.labels to false."
        )
    if strangers := sorted(table.keys() - set(ids)):
        log.warning(f"{path}: names {len(strangers)} utterances that are not trained on: {examples(strangers)}")
    names, speakers = np.unique([table[ids[at]] for at in labelled], return_inverse=True)
    voices = len(names) + np.arange(len(ids))
    voices[labelled] = speakers
    several = np.count_nonzero(np.bincount(speakers) > 1)
    log.info(
        f"{path}: labels {len(labelled)} of {len(ids)} utterances; {several} of {len(names)} speakers have several"
    )
    return np.unique(voices, return_inverse=True)[1], labelled


class PartlyLabelledCrops(Crops):
    groups: Groups

    def __init__(self, corpus: Corpus, conf: Conf, views: Sequence[View], positions: range, share: float) -> None:
        """``share`` of each batch is set aside for labelled utterances."""
        super().__init__(corpus, conf, views, positions, by_speaker=False)
        voices, self.labelled = known_voices(corpus)
        self.groups, self.reserved = Groups(voices), min(round(share * self.batch_size), len(self.labelled))

    def _utterances(self, step: int, needed: int, rng: np.random.Generator) -> np.ndarray:
        drawn = super()._utterances(step, needed, rng)
        return np.concatenate([rng.choice(self.labelled, self.reserved, replace=False), drawn[self.reserved :]])

    def _partner(self, utterance: int, rng: np.random.Generator) -> int:
        return self.groups.another(utterance, rng)
