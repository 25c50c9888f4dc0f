"""Paired differences: two systems' errors on the same resamplings of the speakers."""

from collections.abc import Iterator, Sequence

import numpy as np

from bese.report.document import Table
from bese.report.experiments import Experiment, Row
from bese.report.tables import DIGITS, method_name, shown_rows
from bese.scoring.intervals import METRICS, intervals

READING = (
    "Below 0 is better. Brackets hold 95 % intervals from resampling speakers, with the same draws for both; "
    "one that spans 0 shows no difference. They leave out the spread between training seeds."
)
HEADER = ["EER points", "minDCF"]


def _cells(before: Row, after: Row) -> list[str] | None:
    """None unless stage 6 resampled the same trials for both. Seeds are averaged within each draw."""
    sides = [[result["curves"].get("resampled") for result in row.results] for row in (before, after)]
    if not all(map(all, sides)) or len({each["trials"] for side in sides for each in side}) > 1:
        return None
    first, second = (np.mean([each["errors"] for each in side], axis=0) for side in sides)
    bounds = intervals(second - first)
    cells = []
    for metric in METRICS:
        change, (low, high), digits = (
            after.mean(metric) - before.mean(metric),
            bounds[f"{metric}_interval"],
            DIGITS[metric],
        )
        cells.append(f"{change:+.{digits}f} [{low:+.{digits}f}, {high:+.{digits}f}]")
    return cells


def from_reference(experiments: Sequence[Experiment], reference: Experiment) -> Iterator[Table]:
    lines = []
    for before in (row for row in shown_rows(reference) if row.norm == "none"):
        for each in (each for each in experiments if each is not reference):
            after = each.row(before.trial_list, before.method)
            if after and (cells := _cells(before, after)):
                lines.append([before.trial_list, method_name(before.method), each.label, *cells])
    if lines:
        caption = f"Each experiment's errors minus those of {reference.label}, without score normalisation. {READING}"
        yield Table(
            f"Differences from {reference.label}", caption, ["List", "Scoring", "Experiment", *HEADER], lines, 3
        )


def from_cosine(experiments: Sequence[Experiment]) -> Iterator[Table]:
    lines = []
    for each in experiments:
        for after in (row for row in shown_rows(each) if row.norm == "none" and row.method != "cosine"):
            before = each.row(after.trial_list, "cosine")
            if before and (cells := _cells(before, after)):
                lines.append([each.label, after.trial_list, method_name(after.method), *cells])
    if lines:
        caption = f"Each way of scoring minus the cosine of the same embeddings. {READING}"
        yield Table("Differences from cosine", caption, ["Experiment", "List", "Scoring", *HEADER], lines, 3)
