"""The user's results as tables, and as rows for a spreadsheet."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from bese.files import atomic_path
from bese.report.document import Table
from bese.report.experiments import (
    BATCH_SIZE,
    Experiment,
    Row,
    describe_settings,
    differing,
    families,
    family_labels,
    trial_lists,
)
from bese.report.runs import Record
from bese.scoring.controls import TITLES
from bese.scoring.summary import euclidean_repeats_cosine

DIGITS = {"eer": 2, "min_dcf": 3, "cllr": 3, "min_cllr": 3, "act_dcf": 3}
METHOD_NAMES = {"mls": "MLS", "euclidean": "Euclidean"}
CSV_COLUMNS = (
    *("source", "experiment", "folder", "list", "trials", "method", "norm", "seeds", "p_target"),
    *(f"{metric}{part}" for metric in ("eer", "min_dcf") for part in ("", "_std", "_low", "_high")),
    *("eer_threshold", "min_cllr", "cllr", "act_dcf"),
)


def cell(row: Row | None, metric: str, interval: bool = False) -> str:
    if row is None or not all(metric in result for result in row.results):
        return ""
    digits, deviation, bounds = DIGITS[metric], row.deviation(metric), row.interval(metric)
    text = f"{row.mean(metric):.{digits}f}"
    if deviation is not None:
        return f"{text} ± {deviation:.{digits}f}"
    return f"{text} [{bounds[0]:.{digits}f}, {bounds[1]:.{digits}f}]" if interval and bounds else text


def method_name(method: str, norm: str = "none") -> str:
    return METHOD_NAMES.get(method, method) + ("" if norm == "none" else f", {norm}")


def shown_rows(experiment: Experiment) -> list[Row]:
    """Without Euclidean rows that only repeat cosine. The CSV keeps them."""
    repeated = {
        name
        for name in trial_lists([experiment])
        if euclidean_repeats_cosine([row.results[0] for row in experiment.rows if row.trial_list == name])
    }
    return [row for row in experiment.rows if row.method != "euclidean" or row.trial_list not in repeated]


def overview(experiments: Sequence[Experiment]) -> Iterator[Table]:
    rows = [row for each in experiments for row in shown_rows(each) if row.norm == "none"]
    columns = list(dict.fromkeys((row.trial_list, row.method) for row in rows))
    if len(experiments) > 1 and columns:
        yield Table(
            "Overview",
            "EER in percent, without score normalisation. ± is the standard deviation over seeds.",
            ["Experiment", *(f"{name}: {method_name(method)}" for name, method in columns)],
            [[each.label, *(cell(each.row(*column), "eer") for column in columns)] for each in experiments],
        )


def results(experiments: Sequence[Experiment]) -> Iterator[Table]:
    for name in trial_lists(experiments):
        chosen = [(each.label, row) for each in experiments for row in shown_rows(each) if row.trial_list == name]
        first = chosen[0][1].results[0]
        caption = (
            f"{first['trials']}: {first['counts']['target']} target and {first['counts']['nontarget']} nontarget "
            f"trials. The DCF is normalised, with P_target {first['p_target']:g}."
        )
        if any(len(row.results) > 1 for _, row in chosen):
            caption += " ± is the standard deviation over seeds; the threshold is the first seed's."
        if any(row.interval("eer") for _, row in chosen):
            caption += " Brackets hold 95 % intervals from resampling speakers."
        header = ["Experiment", "Scoring", "Seeds", "EER %", "minDCF", "EER threshold", "min Cllr"]
        calibrated = ("cllr", "act_dcf") if any(row.norm == "calibrated" for _, row in chosen) else ()
        lines = [
            [
                *(label, method_name(row.method, row.norm), str(len(row.results))),
                *(cell(row, "eer", interval=True), cell(row, "min_dcf", interval=True)),
                *(f"{row.results[0]['eer_threshold']:.5g}", cell(row, "min_cllr")),
                *(cell(row, metric) if row.norm == "calibrated" else "" for metric in calibrated),
            ]
            for label, row in chosen
        ]
        yield Table(f"Results on {name}", caption, header + (["Cllr", "Actual DCF"] if calibrated else []), lines, 2)


def controls(experiments: Sequence[Experiment]) -> Iterator[Table]:
    lines = []
    for each in experiments:
        for row in (row for row in each.rows if all("controls" in result for result in row.results)):
            others = [
                Row(row.trial_list, name, "none", [one["controls"].get(name, {}) for one in row.results])
                for name in TITLES
            ]
            cosine = each.row(row.trial_list, "cosine")
            lines.append([each.label, row.trial_list, *(cell(one, "eer") for one in (row, cosine, *others))])
    if lines:
        yield Table(
            "What the back end earns",
            "EER in percent. The back end earns what MLS gains on the encoder's own cosine, which is the cosine column "
            "where that cell is empty. The predicted variances earn what it gains on one constant variance, and by "
            "refusing trials, what they gain on refusing those nearest the threshold.",
            ["Experiment", "List", "MLS", "Cosine", *(title[0].upper() + title[1:] for title in TITLES.values())],
            lines,
            2,
        )


def batch_size_changes(experiments: Sequence[Experiment]) -> Iterator[Table]:
    chosen = families(experiments, BATCH_SIZE)
    lines = []
    for label, family in zip(family_labels(chosen, BATCH_SIZE), chosen, strict=True):
        for name in trial_lists(family):
            for large, small in pairwise(reversed(family)):
                before, after = large.row(name, "cosine"), small.row(name, "cosine")
                if before and after:
                    sizes = f"{large.settings[BATCH_SIZE]} → {small.settings[BATCH_SIZE]}"
                    lines.append([label, name, sizes, *(_change(before, after, key) for key in ("eer", "min_dcf"))])
    if lines:
        first = int(len(chosen) == 1)  # a lone family needs no label
        yield Table(
            "Cost of a smaller batch",
            "Relative change in cosine scoring's errors from each batch size to the next smaller.",
            ["Experiments", "List", "Batch size", "EER", "minDCF"][first:],
            [line[first:] for line in lines],
            3 - first,
        )


def folders(experiments: Sequence[Experiment]) -> Iterator[Table]:
    keys = differing([each.settings for each in experiments])
    if len(experiments) > 1:
        lines = [
            [each.label, each.name, describe_settings(each.settings, keys), str(len(each.runs))] for each in experiments
        ]
        first = int(all(each.label == each.name for each in experiments))
        header = ["Experiment", "Folder", "Settings that differ", "Runs"][first:]
        caption = "Runs whose confs differ only in their seeds count as one experiment."
        yield Table("Experiments", caption, header, [line[first:] for line in lines], 3 - first)


def records(experiments: Sequence[Experiment]) -> Iterator[Record]:
    for each in experiments:
        for row in each.rows:
            first = row.results[0]
            record: Record = {"source": "measured", "experiment": each.label, "folder": each.name}
            record |= {"list": row.trial_list, "method": row.method, "norm": row.norm, "seeds": len(row.results)}
            record |= {key: first.get(key) for key in ("trials", "p_target", "eer_threshold")}
            known = ("min_cllr", "cllr", "act_dcf") if row.norm == "calibrated" else ("min_cllr",)
            record |= {metric: row.mean(metric) for metric in known if metric in first}
            for metric in ("eer", "min_dcf"):
                low, high = row.interval(metric) or (None, None)
                record |= {metric: row.mean(metric), f"{metric}_std": row.deviation(metric)}
                record |= {f"{metric}_low": low, f"{metric}_high": high}
            yield record


def write_csv(path: Path, rows: Iterable[Record]) -> None:
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, CSV_COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)


def _inert(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.6g}"
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else value


def _change(before: Row, after: Row, metric: str) -> str:
    return f"{100 * (after.mean(metric) / before.mean(metric) - 1):+.2f} %" if before.mean(metric) else ""
