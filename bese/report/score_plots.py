"""DET curves, score histograms, and error against rejection. Each shows an experiment's first seed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from bese.report.canvas import COLOURS, DASHES, colour, finish, panels, shorten
from bese.report.document import Picture
from bese.report.experiments import Experiment, best_first, trial_lists
from bese.report.runs import Record
from bese.report.tables import method_name, shown_rows

MAX_EXPERIMENTS = 4
DET_TICKS = np.array([0.1, 0.5, 2, 5, 10, 20, 40, 60, 80])
Lines = dict[str, list[tuple[Record, dict[str, Any]]]]  # for each trial list: points and their style


def det(experiments: Sequence[Experiment]) -> Iterator[Picture]:
    lines, which = _lines(experiments, "det")
    if not lines:
        return
    figure, grid = panels(len(lines), columns=2 if len(lines) == 4 else 0, height=3.8)
    limits = ndtri([0.0005, 0.85])
    for axes, (name, drawn) in zip(grid, lines.items(), strict=True):
        axes.plot(limits, limits, color="#bbbbbb", linewidth=0.7)
        for points, style in drawn:
            # Rates of zero lie at infinity; on the frame, a system without errors still shows.
            axes.plot(*(ndtri(np.clip(points[rate], 0.00055, 0.999)) for rate in ("false_alarm", "miss")), **style)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(ndtri(DET_TICKS / 100), [f"{tick:g}" for tick in DET_TICKS])
        axes.set(xlim=limits, ylim=limits, title=shorten(name, 36), xlabel="False alarms (%)", ylabel="Misses (%)")
    yield finish(
        figure, "det.png", "DET curves", f"Lower left is better; a curve meets the diagonal at its EER. {which}"
    )


def rejection(experiments: Sequence[Experiment]) -> Iterator[Picture]:
    lines, which = _lines(experiments, "rejection")
    if not lines:
        return
    figure, grid = panels(len(lines))
    for axes, (name, drawn) in zip(grid, lines.items(), strict=True):
        for points, style in drawn:
            axes.plot(100 * np.array(points["share"]), points["eer"], **style)
        axes.set(title=shorten(name, 30), xlabel="Trials rejected (%)", ylabel="EER of the rest (%)", ylim=(0, None))
    caption = (
        "Trials are set aside in order of the predicted variance of their two sides. "
        f"A falling curve means that the model knows which trials are hard. {which}"
    )
    yield finish(figure, "rejection.png", "Rejecting uncertain trials", caption)


def histograms(experiments: Sequence[Experiment]) -> Iterator[Picture]:
    best = best_first(experiments)[0]
    rows = [row for row in best.rows if "histogram" in row.results[0]["curves"]]
    rows = [row for row in rows if row.norm == "none" and row.method != "euclidean"] or rows
    if not rows:
        return
    lists = trial_lists([best])
    if len(lists) > 2:
        rows.sort(key=lambda row: row.method)
    figure, grid = panels(len(rows), columns=min(len(lists), 4) if len(lists) > 2 else min(len(rows), 2), height=2.5)
    for axes, row in zip(grid, rows, strict=True):
        points = row.results[0]["curves"]["histogram"]
        for kind, shade in zip(("target", "nontarget"), COLOURS, strict=False):
            axes.stairs(100 * np.array(points[kind]), points["edges"], fill=True, alpha=0.55, color=shade, label=kind)
        axes.axvline(row.results[0]["eer_threshold"], color="black", linewidth=0.9, label="EER threshold")
        axes.set(title=shorten(row.trial_list, 30), xlabel=method_name(row.method, row.norm), ylabel="Trials (%)")
        axes.locator_params(axis="x", nbins=5)
    whose = f"Of {best.label}, the experiment with the lowest EER. " if len(experiments) > 1 else ""
    yield finish(figure, "scores.png", "Score histograms", f"{whose}The lowest 0.2 % of scores are left out.")


def _lines(experiments: Sequence[Experiment], kind: str) -> tuple[Lines, str]:
    """One experiment shows all its ways of scoring. Of several, the best show one normalisation. Also the caption."""
    able = [each for each in experiments if any(kind in row.results[0]["curves"] for row in each.rows)]
    chosen = best_first(able)[:MAX_EXPERIMENTS]
    norms = list(dict.fromkeys(row.norm for each in chosen for row in each.rows))
    alone = len(experiments) == 1
    lines: Lines = {}
    for at, each in enumerate(chosen):
        for row in shown_rows(each):
            if kind in row.results[0]["curves"] and (alone or row.norm == each.rows[0].norm):
                label = method_name(row.method, row.norm)
                index = at if not alone else norms.index(row.norm) if len(norms) > 1 else list(DASHES).index(row.method)
                style = {
                    "label": label if alone else f"{shorten(each.label)}: {label}",
                    "color": colour(index, len(COLOURS)),
                    "linestyle": DASHES[row.method],
                }
                lines.setdefault(row.trial_list, []).append((row.results[0]["curves"][kind], style))
    which = (
        f"Shown: the {len(chosen)} experiments with the lowest EER on the first list." if able[len(chosen) :] else ""
    )
    return lines, which
