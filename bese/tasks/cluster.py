"""Which recordings share a speaker?"""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from bese.errors import BeseError
from bese.model.pipeline import Pipeline
from bese.scoring.clusters import find_clusters
from bese.scoring.grouping import group_voices
from bese.scoring.impostors import check_choice
from bese.tasks.screening import cautions_about, report_problems
from bese.tasks.sources import DEFAULT_READING, Reading, embeddings_of

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Grouping:
    """What `Model.cluster` found.

    `labels` has a speaker's number, from 0, for each of `ids`. It is -1 for those in `problems`, which are set aside.
    `threshold` is the cosine at which the groups were cut, where one was used. `caution` says why they may be wrong.
    """

    ids: list[str]
    labels: np.ndarray
    problems: dict[str, str]
    threshold: float | None = None
    caution: str | None = None

    @property
    def count(self) -> int:
        """The number of speakers."""
        return int(self.labels.max()) + 1

    @property
    def utt2spk(self) -> dict[str, str]:
        """`spk1`, `spk2` and so on, by the id of each recording that was grouped."""
        count = self.count
        names = [f"spk{number + 1:0{len(str(count))}}" for number in range(count)]
        return {key: names[label] for key, label in zip(self.ids, self.labels.tolist(), strict=True) if label >= 0}


def cluster(
    model: Pipeline | None,
    recordings: Any,
    speakers: int | None = None,
    threshold: float | None = None,
    false_accepts: float | None = None,
    reading: Reading = DEFAULT_READING,
) -> Grouping:
    if sum(each is not None for each in (speakers, threshold, false_accepts)) > 1:
        raise BeseError("Give only one of the number of speakers, a threshold and a share of false accepts.")
    check_choice(false_accepts, threshold)
    embeddings = embeddings_of(recordings, model, reading)
    report_problems(embeddings, "set aside", need_one=True)
    usable = embeddings.usable()
    if threshold is None:
        found = group_voices(usable, speakers, false_accepts)
    else:
        found = find_clusters(usable.means, threshold)
    labels = np.full(len(embeddings), -1)
    labels[[key not in embeddings.problems for key in embeddings.ids]] = found.labels
    cautions = [*cautions_about(usable), *filter(None, [found.warning])]
    for caution in cautions:
        log.warning(caution)
    return Grouping(embeddings.ids, labels, embeddings.problems, found.threshold, " ".join(cautions) or None)
