"""Who spoke when, as a picture."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from bese.diarization.kinds import TIMELINE_MARK
from bese.diarization.result import Diarization
from bese.files import atomic_path
from bese.report.canvas import DPI, STYLE, colour, shorten

log = logging.getLogger(__name__)
MOST_RECORDINGS = 20
TICK_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800)


def _clock(seconds: float, _: object = None) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"


def draw_timeline(results: Sequence[Diarization], path: Path) -> None:
    """A panel for each recording, and a row for each speaker. The suffix gives the format."""
    if len(results) > MOST_RECORDINGS:
        log.warning(f"{path}: shows the first {MOST_RECORDINGS} of the {len(results)} recordings.")
    results = results[:MOST_RECORDINGS]
    names = list(dict.fromkeys(name for result in results for name in result.talk_seconds))
    rows = [max(len(result.talk_seconds), 1) for result in results]
    with rc_context(STYLE), warnings.catch_warnings(), atomic_path(path) as partial:
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks is whole in the RTTM
        figure = Figure(figsize=(11, 0.26 * sum(rows) + 0.6 * len(rows) + 0.25), layout="constrained")
        for axes, result in zip(
            figure.subplots(len(rows), squeeze=False, height_ratios=rows)[:, 0], results, strict=True
        ):
            talk = result.talk_seconds
            for row, name in enumerate(talk):
                bars = [(start, end - start) for start, end, speaker in result.turns if speaker == name]
                axes.broken_barh(bars, (row - 0.35, 0.7), color=colour(names.index(name), len(names)), linewidth=0.2)
            axes.set_yticks(range(len(talk)), [f"{shorten(name, 24)} ({_clock(talk[name])})" for name in talk])
            axes.set(xlim=(0, max(result.seconds, 1)), ylim=(max(len(talk), 1) - 0.5, -0.5))
            axes.set_title(shorten(result.id, 90) + ("" if talk else ": no speech"), loc="left")
            axes.xaxis.set_major_locator(
                MultipleLocator(next((s for s in TICK_SECONDS if result.seconds <= 12 * s), 3600))
            )
            axes.xaxis.set_major_formatter(FuncFormatter(_clock))
            axes.grid(False, axis="y")
        figure.axes[-1].set_xlabel("Time in the recording (minutes:seconds)")
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=DPI, metadata={"Title": TIMELINE_MARK})
