"""CPU minutes of training until the validation EER first falls to a target."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from workload import RATE

from bese.audio.read import stream_utterances
from bese.datadirs.datadir import DataDir, evenly_spaced
from bese.scoring.methods import cosine
from bese.scoring.metrics import eer_and_min_dcf
from bese.trials.lists import read_trials

CLIPS, CLIP_SECONDS = 300, 4
FIRST_CHECK_SECONDS, CHECK_GROWTH = 7.5, 2**0.5


class Learner(NamedTuple):
    steps: Iterator[object]  # each item is one step, with its batch's reading and augmentation
    embed: Callable[[Tensor], Tensor]  # [batch, samples] -> [batch, dimensions]


class Judge:
    """The trials among some of a data dir's utterances, on the first seconds of each."""

    def __init__(self, valid: DataDir) -> None:
        audio = {each.id: samples for each, samples in stream_utterances(evenly_spaced(valid.utterances, CLIPS), RATE)}
        self.clips = torch.from_numpy(np.stack([np.resize(each, CLIP_SECONDS * RATE) for each in audio.values()]))
        trials, places = read_trials(valid.path / "trials"), {key: row for row, key in enumerate(audio)}
        rows = np.array([places.get(key, -1) for key in trials.keys])
        kept = (rows[trials.enrol] >= 0) & (rows[trials.test] >= 0)
        self.enrol, self.test = rows[trials.enrol][kept], rows[trials.test][kept]
        self.labels = trials.both_classes()[kept]

    @torch.no_grad()
    def eer(self, learner: Learner) -> float:
        vectors = torch.cat([learner.embed(part).float() for part in self.clips.split(16)]).numpy()
        return eer_and_min_dcf(cosine(vectors[self.enrol], vectors[self.test]), self.labels)[0]


def curve(learner: Learner, judge: Judge, most_minutes: float) -> Iterator[tuple[float, float]]:
    """Minutes of training so far, and the EER. Judging is not counted."""
    spent, due, most = 0.0, FIRST_CHECK_SECONDS, 60 * most_minutes
    while spent < most:
        began = time.process_time() - spent
        ended = not any(time.process_time() - began >= min(due, most) for _ in learner.steps)
        spent, due = time.process_time() - began, due * CHECK_GROWTH
        yield spent / 60, judge.eer(learner)
        if ended:
            return
