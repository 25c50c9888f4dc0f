"""The look that all plots share. No pyplot: it would pick a window system and keep global state."""

import io
import math
import warnings
from typing import Any

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bese.report.document import Picture

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7ea",
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "text.parse_math": False,  # a dollar sign in a folder's name is text
}
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888")  # colour-blind safe
DASHES = {"mls": "-", "cosine": "--", "euclidean": ":", "plda": "-."}
METRIC_NAMES = {"eer": "EER (%)", "min_dcf": "minDCF"}
DPI = 110


def colour(at: int, count: int) -> Any:
    return COLOURS[at] if count <= len(COLOURS) else colormaps["turbo"](0.03 + 0.94 * at / (count - 1))


def panels(count: int, columns: int = 0, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    columns = columns or (count if count <= 4 else 3 if count in (5, 6, 9) else 4)
    rows = math.ceil(count / columns)
    width = {1: 5.6, 2: 8.4}.get(columns, 11)
    figure = Figure(figsize=(width, height * rows * (1.3 if count == 1 else 1)), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def finish(figure: Figure, name: str, title: str, caption: str) -> Picture:
    """Adds one legend for all panels, below them."""
    entries = {str(line.get_label()): line for axes in figure.axes for line in (*axes.lines, *axes.patches)}
    entries = {
        label: line for label, line in entries.items() if label and not label.startswith(("_child", "_nolegend"))
    }
    if entries:
        inches = 0.7 + 0.072 * max(map(len, entries))
        columns = min(max(int(figure.get_figwidth() / inches), 1), len(entries))
        figure.set_figheight(figure.get_figheight() + 0.1 + 0.19 * math.ceil(len(entries) / columns))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
    png = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # names in scripts that the font lacks are whole in the tables
        figure.savefig(png, format="png", dpi=DPI)
    return Picture(name, title, caption, png.getvalue())


def shorten(text: str, limit: int = 60) -> str:
    return text if len(text) <= limit else f"{text[: limit // 2 - 1]}…{text[-limit // 2 :]}"
