"""Stage 6: every trial list by every method and normalisation, into one experiment folder."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bese.embeddings.many import Embeddings, speaker_of
from bese.embeddings.stored import StoredEmbeddings
from bese.errors import BeseError
from bese.files import sole_writer, write_json, write_lines
from bese.scoring import curves
from bese.scoring.calibration import calibrated_scores, stored_calibration
from bese.scoring.controls import controls
from bese.scoring.intervals import intervals, resampled_errors, resampling_id, trial_speakers
from bese.scoring.metrics import all_metrics
from bese.scoring.scorer import Scorer
from bese.scoring.sides import Side, find_sides, with_ids
from bese.trials.lists import Trials, read_trials, write_trials
from bese.trials.scores import write_scores

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrialSet:
    name: str
    trials: Trials  # under the embeddings' ids
    enrol: Side
    test: Side


def evaluate(
    exp_dir: Path,
    sets: Sequence[tuple[str, Path, Path]],
    scorer: Scorer,
    methods: Sequence[str],
    norms: Sequence[str],
    p_targets: Sequence[float],
) -> list[dict[str, Any]]:
    """``sets`` holds each list's name, embedding dir and path. Returns what results.json holds."""
    opened = _open_sets(sets, scorer)
    if list(methods) == ["mls"] and not any(each.test.source.has_variances for each in opened):
        raise BeseError(f"{sets[0][1]}: has no variance.scp, which MLS needs. Add cosine to --methods.")
    results, drawn = [], []
    with sole_writer(exp_dir, "evaluate"):
        while opened:
            trial_set = opened.pop(0)  # its embeddings are freed once no later list needs them
            for result, points in _evaluate_set(exp_dir / "scores", trial_set, scorer, methods, norms, p_targets):
                results.append(result)
                drawn.append(points)
        stored = {"format": curves.FORMAT, "version": curves.VERSION, "curves": drawn}
        write_lines(exp_dir / "curves.json", [json.dumps(stored)])
        write_json(exp_dir / "results.json", results)
    return results


def _open_sets(sets: Sequence[tuple[str, Path, Path]], scorer: Scorer) -> list[TrialSet]:
    """Reads and matches every list first, so that a fault in the last does not wait for the others' scores."""
    folders: dict[Path, Embeddings] = {}
    opened: dict[str, TrialSet] = {}
    for name, folder, path in sets:
        if name in opened or not re.fullmatch(r"[^./\\\x00-\x1f][^/\\\x00-\x1f]*", name):
            raise BeseError(
                f"--set {name!r}: the name becomes a file name. Use each once, with no slash or leading dot."
            )
        trials = read_trials(path)
        if trials.labels is not None:
            trials.both_classes()
        if folder not in folders:
            folders[folder] = StoredEmbeddings(folder)
        enrol, test = find_sides(trials, folders[folder])
        scorer.warn_of_doubts(enrol, test)
        opened[name] = TrialSet(name, with_ids(trials, enrol, test), enrol, test)
    return list(opened.values())


def _evaluate_set(
    folder: Path,
    trial_set: TrialSet,
    scorer: Scorer,
    methods: Sequence[str],
    norms: Sequence[str],
    p_targets: Sequence[float],
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    name, trials, labels = trial_set.name, trial_set.trials, trial_set.trials.labels
    speakers = _speakers(trial_set) if labels is not None else None
    first, second = trial_set.enrol.uncertainty(), trial_set.test.uncertainty()
    uncertainty = None if first is None or second is None else first + second
    for method, norm, scores in _systems(trial_set, scorer, methods, norms):
        write_scores(folder / (f"{name}.{method}" if norm == "none" else f"{name}.{method}.{norm}"), trials, scores)
        if labels is None:
            continue
        system = {"name": name, "method": method, "norm": norm}
        result = {**system, "trials": str(trials.path), **all_metrics(scores, labels, p_targets)}
        points = curves.curves(scores, labels, uncertainty, p_targets[0])
        if speakers is not None:
            draws = resampled_errors(scores, labels, speakers, p_targets[0])
            result |= intervals(draws)
            points["resampled"] = {"trials": resampling_id(trials, speakers), "errors": draws.round(4).tolist()}
        if (method, norm) == ("mls", "none"):
            result["controls"] = controls(scorer, trial_set.enrol, trial_set.test, scores, labels, p_targets[0])
        yield result, system | points
    write_trials(folder / f"{name}.trials", trials)
    if labels is None:
        log.info(f"{trials.path} has no labels: wrote its scores to {folder}, without metrics")


def _systems(
    trial_set: TrialSet, scorer: Scorer, methods: Sequence[str], norms: Sequence[str]
) -> Iterator[tuple[str, str, np.ndarray]]:
    enrol, test = trial_set.enrol, trial_set.test
    for method in dict.fromkeys(methods):
        if method == "mls" and not test.source.has_variances:
            log.info(f"Skipping MLS for {trial_set.name}: {test.source.name} has no variance.scp")
            continue
        for norm in dict.fromkeys(norms):
            yield method, norm, scorer.score(enrol, test, method, norm)
    if (calibration := stored_calibration(test.source)) is not None:
        yield calibration.method, "calibrated", calibrated_scores(calibration, enrol, test)


def _speakers(trial_set: TrialSet) -> tuple[np.ndarray, np.ndarray] | None:
    source = trial_set.test.source
    utt2spk = speaker_of(source.spk2utt)
    # A dir without labels lists each utterance as its own speaker.
    if len(utt2spk) < len(source.ids) or len(source.spk2utt) == len(utt2spk):
        return None
    return trial_speakers(trial_set.trials, utt2spk, Path(source.name, "spk2utt"))
