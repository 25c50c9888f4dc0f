"""The paper's claims beside the runs of egs/librispeech/paper_claims.sh, as a table and a plot."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context

from bese.files import atomic_path, write_lines
from bese.report.canvas import COLOURS, STYLE, finish, panels
from bese.report.runs import Run, find_runs

LISTS = {"test": "clean", "test_mixed": "mixed"}
LAMBDAS, GAMMAS, STEP_FACTORS = (0, 1, 2, 5), (0, 0.5, 1, 2, 3), (1, 4, 16)
# "Gamma matters little" holds if every interval lies within this share of the EER.
LITTLE = 0.05


class System(NamedTuple):
    objective: str = "bootstrap"
    uniformity: float = 5
    gamma: float | None = None  # None is the cosine of the front end alone
    literal: bool = False
    longer: int = 1


class Claim(NamedTuple):
    text: str
    paper: str  # its EERs, after training on VoxCeleb1
    system: System
    rival: System
    says_equal: bool = False


BOOT, APROT = System(), System("aprot", 0)
CLAIMS = (
    Claim(
        "Uniformity helps: lambda 5 against the paper's lambda 0",
        "9.20, 13.05",
        BOOT,
        System(uniformity=0, literal=True),
    ),
    Claim("Uniformity helps: lambda 5 against 0, both centred", "", BOOT, System(uniformity=0)),
    Claim("Uniformity helps: lambda 1 against 0, both centred", "", System(uniformity=1), System(uniformity=0)),
    Claim("More of it helps more: lambda 5 against 1", "9.20, 11.89", BOOT, System(uniformity=1)),
    Claim("More of it helps more: lambda 5 against 2", "9.20, 9.52", BOOT, System(uniformity=2)),
    Claim("Bootstrap beats AProt", "9.20, 11.16", BOOT, APROT),
    Claim("Bootstrap beats AProt with uniformity", "9.20, 10.23", BOOT, System("aprot", 1)),
    Claim("Bootstrap beats AProt, at lambda 2", "9.52, 11.16", System(uniformity=2), APROT),
    *(
        Claim(
            f"Bootstrap beats AProt, at {times} times the steps", "", System(longer=times), APROT._replace(longer=times)
        )
        for times in STEP_FACTORS[1:]
    ),
    Claim("MLS beats cosine", "8.89, 9.20", System(gamma=1), BOOT),
    *(
        Claim(
            f"Gamma matters little: {gamma} against 1", f"{eer:.2f}, 8.89", System(gamma=gamma), System(gamma=1), True
        )
        for gamma, eer in ((0, 8.89), (0.5, 8.84), (2, 8.90), (3, 8.87))
    ),
)


@dataclass
class Results:
    runs: list[Run]

    def _system(self, run: Run) -> System:
        fewest = min(each.settings["front.train.steps"] for each in self.runs)
        kind, weight, targets = (run.settings.get(f"front.objective.{key}") for key in ("type", "lambda", "targets"))
        gamma, longer = run.settings.get("back.objective.gamma"), run.settings["front.train.steps"] // fewest
        return System(str(kind), float(weight or 0), gamma, targets == "literal", longer)

    def errors(self, system: System, name: str) -> np.ndarray:
        """[seeds, 1 + resamples]: each run's EER, then its EER on each resampling of the speakers."""
        wanted = name, "cosine" if system.gamma is None else "mls", "none"
        by_seed = sorted(self.runs, key=lambda run: run.settings.get("front.seed", 0))
        results = (result for run in by_seed if self._system(run) == system for result in run.results)
        chosen = [each for each in results if (each["name"], each["method"], each["norm"]) == wanted]
        return np.array([[each["eer"], *np.array(each["curves"]["resampled"]["errors"])[:, 0]] for each in chosen])


def verdict(claim: Claim, pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> str:
    """Every list must agree. The intervals leave out the spread between seeds, so every seed must agree too."""
    bounds = np.array([_interval(ours, rival) / rival[:, 0].mean() for ours, rival in pairs])
    if claim.says_equal:
        far = (bounds[:, 0] > LITTLE) | (bounds[:, 1] < -LITTLE)
        return "holds" if (abs(bounds) < LITTLE).all() else "contradicted" if far.all() else "not shown"
    gaps = np.concatenate([_seed_gaps(claim, ours[:, 0], rival[:, 0]) for ours, rival in pairs])
    if (bounds < 0).all() and (gaps < 0).all():
        return "holds"
    if (bounds > 0).all() and (gaps > 0).all():
        return "contradicted"
    return "not shown"


def _seed_gaps(claim: Claim, ours: np.ndarray, rival: np.ndarray) -> np.ndarray:
    """Every seed against every other, but a back end only against the encoder that it stands on."""
    if claim.system.gamma is not None and len(ours) == len(rival):
        return ours - rival
    return np.subtract.outer(ours, rival).ravel()


def _interval(ours: np.ndarray, rival: np.ndarray) -> np.ndarray:
    return np.percentile(ours[:, 1:].mean(0) - rival[:, 1:].mean(0), [2.5, 97.5])


def _table(results: Results) -> Iterator[str]:
    lists = " | ".join(f"Ours, {title} | Difference" for title in LISTS.values())
    yield f"| The paper's claim | Its EERs % | {lists} | Seeds | Verdict |"
    yield "|---" * (4 + 2 * len(LISTS)) + "|"
    for claim in CLAIMS:
        pairs = [(results.errors(claim.system, name), results.errors(claim.rival, name)) for name in LISTS]
        cells = [""] * 2 * len(LISTS) + ["0", "not run"]
        if seeds := min(len(each) for pair in pairs for each in pair):
            cells = [cell for pair in pairs for cell in _cells(*pair)] + [str(seeds), verdict(claim, pairs)]
        yield f"| {' | '.join([claim.text, claim.paper, *cells])} |"


def _cells(ours: np.ndarray, rival: np.ndarray) -> tuple[str, str]:
    first, second, (low, high) = ours[:, 0].mean(), rival[:, 0].mean(), _interval(ours, rival)
    return f"{first:.2f}, {second:.2f}", f"{first - second:+.2f} [{low:+.2f}, {high:+.2f}]"


def _plot(results: Results) -> bytes:
    curves: dict[str, dict[str, dict[Any, System]]] = {
        "lambda": {
            "bootstrap": {each: System(uniformity=each) for each in LAMBDAS},
            "AProt": {each: System("aprot", each) for each in LAMBDAS},
        },
        "gamma": {
            "bootstrap": dict.fromkeys(GAMMAS, BOOT),
            "": {},
            "MLS": {each: System(gamma=each) for each in GAMMAS},
        },
        "times the steps": {
            title: {each: system._replace(longer=each) for each in STEP_FACTORS}
            for title, system in (("bootstrap", BOOT), ("AProt", APROT))
        },
    }
    with rc_context(STYLE):
        figure, all_axes = panels(len(curves) * len(LISTS), len(curves), 2.4)
        for axes, (name, setting) in zip(
            all_axes, ((name, setting) for name in LISTS for setting in curves), strict=True
        ):
            for colour, (title, systems) in zip(COLOURS, curves[setting].items(), strict=False):
                found = {at: each[:, 0] for at, system in systems.items() if len(each := results.errors(system, name))}
                axes.plot(list(found), [each.mean() for each in found.values()], color=colour, label=title)
                for at, each in found.items():
                    axes.plot([at] * len(each), each, ".", color=colour)
            axes.set(xlabel=setting, ylabel=f"EER (%), {LISTS[name]}", xticks=list(curves[setting]["bootstrap"]))
        return finish(figure, "claims.png", "", "").png


def write_claims(exp: Path) -> Path:
    results = Results(find_runs([exp]))
    with atomic_path(exp / "claims.png") as partial:
        partial.write_bytes(_plot(results))
    write_lines(
        exp / "claims.md", [*_table(results), "", "![A dot for each seed, and a line for their mean](claims.png)"]
    )
    return exp / "claims.md"
