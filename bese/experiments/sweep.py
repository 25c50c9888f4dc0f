"""A grid of settings, as confs that a recipe runs like any others."""

import logging
import os
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from bese.conf_files import find_conf, merged, parse_override, read_own_conf, write_conf
from bese.errors import BeseError, examples
from bese.jobs.gpus import GpuShares
from bese.jobs.signals import HANDLED, STOPPING
from bese.settings import parse_settings
from bese.training.conf import BackConf, Conf, FrontConf

log = logging.getLogger(__name__)
MOST_RUNS = 1000
NO_BACK_END = Path("none")


def parse_grid(grid: str) -> dict[str, dict[str, list[str]]]:
    axes: dict[str, dict[str, list[str]]] = {"front": {}, "back": {}}
    for axis in grid.split():
        found = re.fullmatch(r"(front|back)\.([\w.]+)=([\w.+|,-]+)", axis)
        if found is None or "" in found[3].split(",") or found[2] in axes[found[1]]:
            raise BeseError(
                f"--sweep: cannot use {axis!r}. Give each setting once, as in front.objective.lambda=0,1,2."
            )
        axes[found[1]][found[2]] = list(dict.fromkeys(found[3].split(",")))
    if (runs := prod(len(values) for stage in axes.values() for values in stage.values())) > MOST_RUNS:
        raise BeseError(f"--sweep: the grid has {runs} runs, and the limit is {MOST_RUNS}. Split it.")
    return axes


class Sweep:
    def __init__(
        self, grid: str, front_conf: Path, back_conf: Path, exp: Path, recipe: list[str], front_folder: str = "{}"
    ) -> None:
        """``front_folder`` is what the recipe calls a front end's folder, with {} for the name of its conf."""
        self.exp, self.recipe, self.front_folder = exp, recipe, front_folder
        self.running: set[subprocess.Popen[bytes]] = set()
        self.stopped = False
        axes = parse_grid(grid)
        if back_conf == NO_BACK_END and axes["back"]:
            raise BeseError("--sweep: varies the back end, but --back-conf is none. Give a back conf.")
        fronts = self.confs(FrontConf, front_conf, axes["front"])
        backs = [back_conf] if back_conf == NO_BACK_END else self.confs(BackConf, back_conf, axes["back"])
        self.pairs = list(product(fronts, backs))

    def confs(self, kind: type[Conf], base: Path, axes: dict[str, list[str]]) -> list[Path]:
        """Every point is checked before any is trained. The point that equals the base is the base."""
        base = find_conf(base)
        values, confs = read_own_conf(base), []
        unchanged = parse_settings(kind, values, base).plain()
        for point in product(*axes.values()):
            changes: dict[str, Any] = {}
            name = base.stem
            for key, value in zip(axes, point, strict=True):
                change = parse_override(f"{key}={value}")
                before = parse_settings(kind, merged(values, changes), "--sweep").plain() if changes else unchanged
                if parse_settings(kind, merged(merged(values, changes), change), "--sweep").plain() != before:
                    changes = merged(changes, change)
                    name += f"_{key.rpartition('.')[2]}{value.replace('|', 'or')}"
            path = self.exp / "sweep" / kind.__name__.removesuffix("Conf").lower() / f"{name}.yaml" if changes else base
            if changes:
                write_conf(path, {"base": os.path.relpath(base.resolve(), path.parent.resolve()), **changes})
            confs.append(path)
        return list(dict.fromkeys(confs))

    def run(self, parallel: int, gpus_each: int = 1) -> list[Path]:
        """The experiment folders. Each stage skips its own finished work."""
        self.gpus = GpuShares(gpus_each if parallel > 1 else 0, self.recipe)
        for number in HANDLED:
            signal.signal(number, self._pass_on)
        with ThreadPoolExecutor(parallel) as pool:
            fronts = dict(self.pairs)
            trained = list(pool.map(lambda front: self._run(front, fronts[front], front_only=True), fronts))
            failed = [front for front, ok in zip(fronts, trained, strict=True) if not ok]
            pairs = [pair for pair in self.pairs if pair[0] not in failed]
            scored = list(pool.map(lambda pair: self._run(pair[0], pair[1], front_only=False), pairs))
        names = [front.stem for front in failed]
        names += [f"{front.stem}/{back.stem}" for (front, back), ok in zip(pairs, scored, strict=True) if not ok]
        if names:
            raise BeseError(f"These runs did not finish: {examples(names, 10)}. The same command resumes them.")
        return [self.exp / self.front_folder.replace("{}", front.stem, 1) / back.stem for front, back in pairs]

    def _pass_on(self, number: int, _frame: object) -> None:
        self.stopped = self.stopped or number in STOPPING
        for process in list(self.running):
            process.send_signal(number)

    def _run(self, front: Path, back: Path, front_only: bool) -> bool:
        if self.stopped:
            return False
        log.info(f"Sweep: {front.stem if front_only else f'{front.stem}/{back.stem}'}")
        stages = ["--stage=3", "--stop-stage=3"] if front_only else ["--stage=4"]
        words = [*self.recipe, "--sweep=", *stages, f"--front-conf={front}", f"--back-conf={back}"]
        share = self.gpus.take()
        with subprocess.Popen(words, env=os.environ | share) as run:
            self.running.add(run)
        self.running.remove(run)
        self.gpus.give_back(share)
        return run.returncode == 0
