"""Stage 7: tables and plots of one experiment or many."""

import re
from collections.abc import Sequence
from pathlib import Path

import matplotlib

from bese.files import atomic_path, write_lines
from bese.report import canvas, differences, paper, score_plots, tables
from bese.report.document import TITLE, Picture, Section, html, markdown
from bese.report.experiments import group_runs
from bese.report.runs import find_runs
from bese.report.sweep_plots import sweeps
from bese.report.training_plots import training
from bese.report.uncertainty_plots import uncertainty


def write_report(exp_dirs: Sequence[Path], out: Path, training_set: str | None = None, note: str = "") -> Path:
    """``training_set`` adds the paper's figures for it. Returns the HTML page's path."""
    runs = find_runs(exp_dirs)
    experiments = group_runs(runs)
    first = next(each for each in experiments if any(run is runs[0] for run in each.runs))
    with matplotlib.rc_context(canvas.STYLE):
        sections: list[Section] = [
            *tables.overview(experiments),
            *differences.from_reference(experiments, first),
            *tables.results(experiments),
            *differences.from_cosine(experiments),
            *tables.controls(experiments),
            *(paper.tables(training_set, experiments) if training_set else ()),
            *score_plots.det(experiments),
            *score_plots.histograms(experiments),
            *score_plots.rejection(experiments),
            *uncertainty(experiments),
            *sweeps(experiments),
            *tables.batch_size_changes(experiments),
            *training(experiments, "front"),
            *training(experiments, "back"),
            *tables.folders(experiments),
        ]
    pictures = {section.name: section.png for section in sections if isinstance(section, Picture)}
    _remove_stale(out, keep=set(pictures))
    for name, png in pictures.items():
        with atomic_path(out / name) as partial:
            partial.write_bytes(png)
    reported = paper.records(training_set) if training_set else ()
    tables.write_csv(out / "results.csv", [*tables.records(experiments), *reported])
    write_lines(out / "results.md", markdown(sections, note))
    write_lines(out / "report.html", html(sections, note))
    return out / "report.html"


def _remove_stale(out: Path, keep: set[str]) -> None:
    """Plots of an earlier report here would pass for this one's. Only those it linked to are ours to delete."""
    earlier = (out / "results.md").read_text("utf-8", "replace") if (out / "results.md").is_file() else ""
    if earlier.startswith(f"# {TITLE}\n"):
        for name in set(re.findall(r"^!\[.*\]\((\w+\.png)\)$", earlier, re.MULTILINE)) - keep:
            (out / name).unlink(missing_ok=True)
