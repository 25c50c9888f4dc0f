"""The figures that the paper reports, beside the user's where trial list and settings are the same."""

from collections.abc import Iterator, Sequence
from importlib.resources import files

import yaml

from bese.errors import BeseError
from bese.report.document import Table
from bese.report.experiments import BATCH_SIZE, GAMMA, LAMBDA, Experiment, Row
from bese.report.runs import Record
from bese.report.tables import cell, method_name

ORIGINAL_LIST = {"target": 18860, "nontarget": 18860}  # veri_test.txt
P_TARGET = 0.05
CAPTION = (
    "Reported by Mun et al. on the original VoxCeleb1 test list after training on {corpus}; not measured here. "
    "Augmentation: N noise, R reverberation, S SpecAugment; + both, | either."
)
MATCH_CAPTION = (
    " Yours are runs on that list with the same objective, lambda, gamma, batch size, augmentation and scoring."
)
# What a setting is taken to be in a run whose conf lacks it.
UNSTATED = {"front.augment.policy": "N+R"}


def tables(training_set: str, experiments: Sequence[Experiment]) -> Iterator[Table]:
    paper = _load(training_set)
    caption = CAPTION.format(corpus=paper["corpus"])
    for table in paper["tables"]:
        title = f"The paper's Table {table['number']}: {table['title']}"
        if "header" in table:
            yield Table(title, caption.partition(" Augmentation")[0], table["header"], table["rows"], 2)
            continue
        header = ["System", "Augmentation", "Scoring", "Paper's EER %", "Paper's minDCF"]
        lines = []
        for row in table["rows"]:
            theirs = [row["system"], row["augment"], method_name(row["method"])]
            theirs += [_cell(row, "eer", 2), _cell(row, "min_dcf", 3)]
            yours = [[cell(own, "eer"), cell(own, "min_dcf"), label] for label, own in _matches(row, experiments)]
            for at, cells in enumerate(yours or [["", "", ""]]):
                lines.append(([""] * len(theirs) if at else theirs) + cells)
        if any(line[-1] for line in lines):
            header += ["Your EER %", "Your minDCF", "Your experiment"]
            yield Table(title, caption + MATCH_CAPTION, header, lines, 3)
        else:
            yield Table(title, caption, header, [line[: len(header)] for line in lines], 3)


def records(training_set: str) -> Iterator[Record]:
    for table in _load(training_set)["tables"]:
        for row in [] if "header" in table else table["rows"]:
            yield {
                "source": f"paper, Table {table['number']}",
                "experiment": f"{row['system']}, augmentation {row['augment']}",
                "list": "original VoxCeleb1 test",
                "p_target": P_TARGET,
                **{key: row.get(key) for key in ("method", "eer", "eer_std", "min_dcf", "min_dcf_std")},
            }


def runnable_table(training_set: str, number: int) -> Record:
    """The table, or the one whose runs it is computed from."""
    known = {table["number"]: table for table in _load(training_set)["tables"]} if training_set else {}
    if number not in known:
        raise BeseError(
            f"--table {number}: is not a table of this recipe. Tables 2, 3, 4 and 6 are run by egs/voxceleb1, "
            "and 5 and 6 by egs/voxceleb2."
        )
    return known[known[number].get("follows", number)]


def training_of(row: Record) -> Record:
    """The settings in which rows that share a conf differ."""
    policy = row["augment"].removesuffix("S").removesuffix("+") or "none"
    settings = {"front.augment.policy": policy, "front.augment.spec_augment": row["augment"].endswith("S")}
    return settings | {BATCH_SIZE: row.get("batch_size", 200)}


def _load(training_set: str) -> Record:
    return yaml.safe_load(files(__package__).joinpath("paper.yaml").read_text("utf-8"))[training_set]


def _cell(row: Record, metric: str, digits: int) -> str:
    return " ± ".join(f"{row[key]:.{digits}f}" for key in (metric, f"{metric}_std") if key in row)


def _matches(row: Record, experiments: Sequence[Experiment]) -> list[tuple[str, Row]]:
    wanted = {"front.objective.type": row["objective"], LAMBDA: row.get("lambda", 0), **training_of(row)}
    wanted |= {f"front.objective.{key}": value for key, value in row.get("with", {}).items()}
    if row["method"] == "mls":
        wanted[GAMMA] = row.get("gamma", 1)
    found: dict[object, tuple[str, Row]] = {}
    for each in experiments:
        if "pseudo.objective.type" in each.settings:  # no row of the paper has that loop
            continue
        if all(each.settings.get(key, UNSTATED.get(key, 0)) == value for key, value in wanted.items()):
            for own in each.rows:
                first = own.results[0]
                same = (row["method"], "none", ORIGINAL_LIST, P_TARGET)
                if (own.method, own.norm, first["counts"], first["p_target"]) == same:
                    # Back ends on one front end may all give its cosine result; once is enough.
                    found.setdefault((own.mean("eer"), own.mean("min_dcf")), (each.label, own))
    return list(found.values())
