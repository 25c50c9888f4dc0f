"""Error rates of scores, and whether two systems' differ by more than chance."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bese.embeddings.many import speaker_of
from bese.embeddings.stored import read_groups
from bese.errors import BeseError
from bese.formats.text import read_table
from bese.scoring.intervals import MIN_SPEAKERS, paired_difference, speaker_intervals, trial_speakers
from bese.scoring.metrics import P_TARGET, all_metrics
from bese.tasks.trials import labels_of
from bese.trials.lists import Trials, read_trials
from bese.trials.scores import join_scores, read_scores


class SpeakerTable(NamedTuple):
    path: Path
    by_speaker: bool = False  # spk2utt, not utt2spk

    def of(self, trials: Trials) -> tuple[np.ndarray, np.ndarray] | None:
        table = speaker_of(read_groups(self.path)) if self.by_speaker else read_table(self.path, "utt2spk")
        return trial_speakers(trials, table, self.path)


def measure_arrays(scores: Any, labels: Any, p_targets: Sequence[float], false_accepts: float | None) -> dict[str, Any]:
    if not p_targets or not all(0 < each < 1 for each in p_targets):
        raise BeseError(f"p_target is a probability between 0 and 1, such as 0.05; got {list(p_targets)}.")
    try:
        values, shape = np.asarray(scores, np.float64), np.shape(labels)
    except (TypeError, ValueError):
        raise BeseError("The scores and labels must be arrays of numbers. `bese metrics` reads files.") from None
    if values.shape != shape:
        raise BeseError(f"The scores have the shape {values.shape}, and the labels {shape}. Give one label for each.")
    return all_metrics(values.ravel(), labels_of(labels), p_targets, false_accepts)


def measure_file(
    scores_path: Path,
    trials_path: Path | None,
    p_targets: Sequence[float] | None,
    table: SpeakerTable | None,
    false_accepts: float | None,
) -> dict[str, Any]:
    scored = read_scores(scores_path, stdin=True)
    if trials_path is not None:
        scores, trials = join_scores(scored, read_trials(trials_path, stdin=True))
    elif scored.labels is not None:
        scores, trials = scored.values, scored.own_trials()
    else:
        raise BeseError(f"{scored.path}: has no labels. Give the trial list too: bese metrics SCORES TRIALS.")
    labels = trials.both_classes()
    result = {**all_metrics(scores, labels, p_targets or [P_TARGET], false_accepts), "trials": str(trials.path)}
    if table and (speakers := table.of(trials)):
        result |= speaker_intervals(scores, labels, speakers, result["p_target"])
    return result


def compare_systems(trials_path: Path, a: Path, b: Path, p_target: float | None, given: SpeakerTable | None) -> dict:
    trials = read_trials(trials_path, stdin=True)
    first, trials = join_scores(read_scores(a, stdin=True), trials)
    second, trials = join_scores(read_scores(b, stdin=True), trials)
    labels, p_target = trials.both_classes(), p_target or P_TARGET
    table = given or SpeakerTable(trials_path.parent / "utt2spk")
    if given is None and not table.path.is_file():
        raise BeseError(f"{trials_path}: has no utt2spk beside it. Name the speakers with --utt2spk or --spk2utt.")
    if (speakers := table.of(trials)) is None:
        raise BeseError(f"{table.path}: cannot be resampled. Give the trials' true speakers, {MIN_SPEAKERS} or more.")
    systems = paired_difference(first, second, labels, speakers, p_target)
    systems["a"]["scores"], systems["b"]["scores"] = str(a), str(b)
    count = len({*speakers[0].tolist(), *speakers[1].tolist()})
    return {"trials": str(trials.path), "speakers": count, "p_target": p_target, **systems}
