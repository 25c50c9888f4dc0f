"""All the rows of one of the paper's tables, as a sweep."""

import logging
from itertools import product
from pathlib import Path

from bese.conf_files import find_conf
from bese.errors import BeseError
from bese.experiments.sweep import NO_BACK_END, Sweep, parse_grid
from bese.report import paper
from bese.training.conf import BackConf, FrontConf

log = logging.getLogger(__name__)
NEED_FACES = ("disent", "cddl")


def plan_table(
    sweep: Sweep, training_set: str, number: int, grid: str, conf_folder: Path, back_conf: Path, has_faces: bool
) -> None:
    """Gives ``sweep`` the table's runs. The user's ``grid`` applies to every row, and overrules the row's settings."""
    table, given = paper.runnable_table(training_set, number), parse_grid(grid)
    pairs: list[tuple[Path, Path]] = []
    shared = parse_grid(table.get("grid", ""))["front"]
    for row in table["rows"]:
        if row["objective"] in NEED_FACES and not has_faces:
            log.warning(f"Table {number}: {row['system']} is left out, for want of faces. Run stage 2 with --videos.")
            continue
        own = {
            key.removeprefix("front."): [str(value).lower() if isinstance(value, bool) else str(value)]
            for key, value in paper.training_of(row).items()
        }
        axes = own | shared | given["front"]
        if row["objective"] == "em":  # it ignores these, so they would only train it again under another name
            axes = {key: values for key, values in axes.items() if not key.startswith("train.")}
        fronts = sweep.confs(FrontConf, find_conf(conf_folder / row["conf"]), axes)
        backs = [NO_BACK_END]
        if row["method"] == "mls":
            if back_conf == NO_BACK_END:
                raise BeseError(f"Table {number} has rows with a back end, but --back-conf is none. Leave that out.")
            backs = sweep.confs(BackConf, back_conf, {"objective.gamma": [str(row.get("gamma", 1))]} | given["back"])
        pairs += product(fronts, backs)
    sweep.pairs = list(dict.fromkeys(pairs))
