"""Score files: Kaldi's `ENROL TEST SCORE` is written, other toolkits' layouts are read too."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bese.errors import BeseError, examples
from bese.formats.streams import write_output
from bese.trials.columns import Column, Table, read_columns
from bese.trials.keys import match_keys
from bese.trials.lists import LABELS, Trials, looks_like_labels, read_labels, trials_in

log = logging.getLogger(__name__)
MINUS = "\N{MINUS SIGN}"
NUMBER = re.compile(rf"[-+{MINUS}]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)


@dataclass(frozen=True)
class Scores:
    path: Path
    values: np.ndarray
    trials: Trials | None  # None for a file without keys
    labels: np.ndarray | None

    def own_trials(self) -> Trials:
        """The trials as the score file itself gives them; without keys, each is named by its position."""
        if self.trials is not None:
            return self.trials
        rows = np.zeros(len(self.values), dtype=np.int64)
        return Trials(["?"], rows, rows, self.labels, self.path)


def write_scores(path: Path, trials: Trials, scores: np.ndarray, *, stdout: bool = False) -> None:
    # Nine digits keep every float32 distinct, so the file gives the same metrics as the scores in memory.
    write_output(path, trials.text(lambda block: [f"{score:.9g}" for score in scores[block].tolist()]), stdout)


def read_scores(path: Path | str, *, stdin: bool = False) -> Scores:
    table = read_columns(Path(path), stdin)
    at = table.named["score"] if "score" in table.named else _score_column(table)
    values = _read_numbers(table, at)
    free = [other for other in range(len(table.columns)) if other != at]
    if len(free) < 2:
        if free and not looks_like_labels(table.columns[free[0]]):
            raise BeseError(f"{table.path}:{table.lines[0]}: a score with one key. Write `ENROL TEST SCORE`.")
        return Scores(table.path, values, None, read_labels(table, free[0]) if free else None)
    trials = trials_in(table, free)
    return Scores(table.path, values, trials, trials.labels)


def join_scores(scores: Scores, trials: Trials) -> tuple[np.ndarray, Trials]:
    """One score for each trial, in trial order; and the trials, with the score file's labels if they had none."""
    rows = _rows_by_position(scores, trials) if scores.trials is None else _rows_by_key(scores, scores.trials, trials)
    if scores.labels is not None:
        if trials.labels is None:
            trials = replace(trials, labels=scores.labels[rows])
        elif len(differing := np.flatnonzero(scores.labels[rows] != trials.labels)):
            raise BeseError(
                f"{scores.path}: labels {len(differing)} trials otherwise than {trials.path} does: "
                f"{trials.describe(differing)}. Check that the scores are for this list."
            )
    return scores.values[rows], trials


def _rows_by_position(scores: Scores, trials: Trials) -> np.ndarray:
    if len(scores.values) != len(trials):
        raise BeseError(
            f"{scores.path}: {len(scores.values)} scores without keys for the {len(trials)} trials of {trials.path}. "
            "Write `ENROL TEST SCORE`, or one score for each trial in the list's order."
        )
    log.info(f"{scores.path} has no keys: taking its scores in the order of {trials.path}")
    return np.arange(len(trials))


def _rows_by_key(scores: Scores, scored: Trials, trials: Trials) -> np.ndarray:
    cure = "Score this list again, or remove those trials."
    index = match_keys(trials.keys, scored.keys, trials.path, scores.path, cure)
    wanted = index[trials.enrol] * len(scored.keys) + index[trials.test]
    present = scored.enrol * len(scored.keys) + scored.test
    order = np.argsort(present, kind="stable")
    present, values = present[order], scores.values[order]

    clash = (present[1:] == present[:-1]) & ~np.isclose(values[1:], values[:-1], rtol=1e-5, atol=1e-6)
    if clash.any():
        raise BeseError(
            f"{scores.path}: {clash.sum()} trials appear again with another score: "
            f"{scored.describe(order[1:][clash])}. Keep one system's scores in one file."
        )
    found = np.searchsorted(present, wanted).clip(max=len(present) - 1)
    missing = np.flatnonzero(present[found] != wanted)
    if len(missing):
        raise BeseError(
            f"{scores.path}: no score for {len(missing)} of the {len(trials)} trials in {trials.path}: "
            f"{trials.describe(missing)}. {cure}"
        )
    if len(present) > len(trials):
        log.info(f"{scores.path} has {len(present)} scores; using those of the {len(trials)} trials in {trials.path}")
    return order[found]


def _score_column(table: Table) -> int:
    numeric = [at for at, column in enumerate(table.columns) if _is_numeric(column)]
    if len(table.columns) != 3:
        # With three columns there is no room for a label, and 0 and 1 are scores or ids.
        numeric = [at for at in numeric if not LABELS.keys() >= set(table.columns[at].sample())] or numeric
    fractional = [at for at in numeric if not all(value.isdecimal() for value in table.columns[at].sample())]
    candidates = fractional or numeric
    if len(candidates) == 1:
        return candidates[0]
    if 2 in candidates:
        return 2
    first = " ".join(column.sample()[0] for column in table.columns)
    raise BeseError(
        f"{table.path}:{table.lines[0]}: {'several fields' if candidates else 'no field'} of {first!r} could be "
        "the score. Give the score file before the trial list, as `ENROL TEST SCORE` or with a header line that "
        "names the columns (enrol, test, score)."
    )


def _is_numeric(column: Column) -> bool:
    sample = column.sample()
    return 2 * sum(bool(NUMBER.fullmatch(value)) for value in sample) >= len(sample)


def _read_numbers(table: Table, at: int) -> np.ndarray:
    column = table.columns[at]
    # Commas are decimal marks only where no value has a point: `1,234` beside `0.5` is refused.
    decimal = "." if any("." in block for block in column.blocks) else ","
    parts, bad = [], []
    for block in column.blocks:
        texts = block.replace(MINUS, "-").replace(decimal, ".").split("\n")
        try:
            numbers = np.array(texts, dtype=np.float64)
        except ValueError:
            numbers = np.array(
                [float(text) if NUMBER.fullmatch(text) and "," not in text else np.nan for text in texts]
            )
        bad += [texts[row] for row in np.flatnonzero(~np.isfinite(numbers))]
        parts.append(numbers)
    values = np.concatenate(parts)
    if bad:
        lines = table.lines[~np.isfinite(values)]
        shown = examples([f"{text!r} on line {line}" for text, line in zip(bad, lines, strict=True)])
        raise BeseError(
            f"{table.path}: {len(bad)} of {len(values)} scores are not finite numbers: {shown}. "
            "Score those trials again, or remove them from both files."
        )
    return values
