"""Trial lists: pairs of keys, with or without a label, in any of the field's column orders."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bese.errors import BeseError, examples
from bese.formats.sheets import ERROR_VALUE
from bese.formats.streams import write_output
from bese.trials.columns import Codes, Column, Table, read_columns
from bese.trials.keys import match_keys

__all__ = ["Trials", "match_keys", "read_trials", "write_trials"]

LABEL_WORDS = {
    **dict.fromkeys(["target", "tgt", "tar", "true", "same", "yes", "genuine", "positive"], True),
    **dict.fromkeys(["nontarget", "non-target", "non_target", "non", "imp", "impostor", "imposter"], False),
    **dict.fromkeys(["false", "different", "diff", "no", "negative"], False),
}
LABELS = {**LABEL_WORDS, "1": True, "+1": True, "1.0": True, "0": False, "-1": False, "0.0": False}
LINES_AT_ONCE = 2048
LAYOUTS = "`ENROL TEST target|nontarget`, `1|0 ENROL TEST` or `ENROL TEST`"


@dataclass(frozen=True)
class Trials:
    keys: list[str]
    enrol: np.ndarray  # indices into keys
    test: np.ndarray
    labels: np.ndarray | None  # True for the same speaker
    path: Path = Path("trials")

    def __len__(self) -> int:
        return len(self.enrol)

    def text(self, last_field: Callable[[slice], list[str]] | None = None) -> Iterator[str]:
        """Lines of `ENROL TEST [LAST]`, many to a string: line by line, writing would cost more than scoring."""
        keys = np.array(self.keys, dtype=object)
        for start in range(0, len(self), LINES_AT_ONCE):
            block = slice(start, start + LINES_AT_ONCE)
            fields = [keys[self.enrol[block]].tolist(), keys[self.test[block]].tolist()]
            if last_field is not None:
                fields.append(last_field(block))
            yield "\n".join(map(" ".join, zip(*fields, strict=True)))

    def describe(self, rows: np.ndarray) -> str:
        """The first few of these trials, for a message."""
        shown = ", ".join(f"`{self.keys[self.enrol[row]]} {self.keys[self.test[row]]}`" for row in rows[:3])
        return shown if len(rows) <= 3 else f"{shown} and {len(rows) - 3} more"

    def both_classes(self) -> np.ndarray:
        """The labels, if error rates can be measured with them."""
        if self.labels is None:
            raise BeseError(f"{self.path}: has no labels, which this needs. Add a column of target or nontarget.")
        if self.labels.all() or not self.labels.any():
            kind = "target" if self.labels[0] else "nontarget"
            raise BeseError(
                f"{self.path}: all {len(self)} trials are {kind} ({self.describe(np.arange(len(self)))}). "
                "Error rates need both target and nontarget trials; add the other kind."
            )
        return self.labels


def read_trials(path: Path | str, *, stdin: bool = False) -> Trials:
    table = read_columns(Path(path), stdin)
    free = [at for at in range(len(table.columns)) if at != table.named.get("score")]
    if len(free) < 2:
        raise BeseError(f"{table.path}:{table.lines[0]}: one field, but a trial has two keys. Write {LAYOUTS}.")
    return trials_in(table, free)


def write_trials(path: Path, trials: Trials, *, stdout: bool = False) -> None:
    """Kaldi's form."""
    labels = trials.labels
    words = None if labels is None else lambda block: np.where(labels[block], "target", "nontarget").tolist()
    write_output(path, trials.text(words), stdout)


def trials_in(table: Table, free: Sequence[int]) -> Trials:
    """The trials that the columns ``free`` of a table describe."""
    label = table.named.get("label")
    headed = {"enrol", "test"} <= table.named.keys()
    if label is None and len(free) > 2 and not headed:
        label = _label_column(table, free)
    elif label is None:
        unnamed = [at for at in free if at not in table.named.values()]
        label = next((at for at in unnamed if looks_like_labels(table.columns[at], LABEL_WORDS)), None)
    rest = [at for at in free if at != label]
    if len(rest) < 2:
        raise BeseError(f"{table.path}:{table.lines[0]}: a trial needs two keys. Write {LAYOUTS}.")
    enrol, test = (table.named["enrol"], table.named["test"]) if headed else rest[:2]
    side = table.named.get("side")
    if not headed and len(rest) > 2 and {value.lower() for value in table.columns[rest[2]].sample()} <= {"a", "b"}:
        side = rest[2]
    if label is None and len(rest) > 2 + (side is not None) and not headed:
        first = " ".join(table.columns[at].sample()[0] for at in free)
        raise BeseError(
            f"{table.path}:{table.lines[0]}: none of the fields of {first!r} is a label. Write {LAYOUTS}, "
            "or add a header line that names the columns (enrol, test, label)."
        )

    codes = Codes()
    enrol_codes = table.columns[enrol].encode(codes)
    test_codes = _with_side(table.columns[test], None if side is None else table.columns[side]).encode(codes)
    if "" in codes:
        row = np.argmax((enrol_codes == codes[""]) | (test_codes == codes[""]))
        raise BeseError(f"{table.path}:{table.lines[row]}: a key is empty. Complete or remove the line.")
    labels = None if label is None else read_labels(table, label)
    return Trials(list(codes), enrol_codes, test_codes, labels, table.path)


def read_labels(table: Table, at: int) -> np.ndarray:
    codes = Codes()
    rows = table.columns[at].encode(codes)
    unknown = [value for value in codes if value.lower() not in LABELS]
    if unknown:
        bad = np.isin(rows, [codes[value] for value in unknown])
        raise BeseError(
            f"{table.path}:{table.lines[bad.argmax()]}: {bad.sum()} of {len(rows)} trials have an unknown label "
            f"({examples([repr(value) for value in unknown])}). Use target/nontarget, tgt/imp or 1/0."
        )
    return np.array([LABELS[value.lower()] for value in codes])[rows]


def looks_like_labels(column: Column, vocabulary: dict[str, bool] = LABELS) -> bool:
    sample = [value for value in column.sample() if not ERROR_VALUE.fullmatch(value)]
    return bool(sample) and 2 * sum(value.lower() in vocabulary for value in sample) >= len(sample)


def _label_column(table: Table, free: Sequence[int]) -> int | None:
    # Speakers may be numbered 0 and 1, so words outrank digits.
    words = [at for at in free if looks_like_labels(table.columns[at], LABEL_WORDS)]
    if words:
        return free[2] if free[2] in words else words[0]
    digits = [at for at in (free[0], *free[2:]) if looks_like_labels(table.columns[at])]
    if len(digits) < 2:
        return digits[0] if digits else None
    pure = [at for at in digits if all(LABELS.keys() >= set(values) for values in table.columns[at])]
    if len(pure) != 1:
        raise BeseError(
            f"{table.path}: columns {digits[0] + 1} and {digits[1] + 1} could each be the label. "
            "Write the labels as target and nontarget, or add a header line such as `enrol test label`."
        )
    return pure[0]


def _with_side(segments: Column, sides: Column | None) -> Column:
    """NIST's two-channel recordings hold two speakers, so the channel is part of the key where it varies."""
    if sides is None or len({value.lower() for values in sides for value in set(values)}) == 1:
        return segments
    blocks = zip(segments, sides, strict=True)
    return Column(["\n".join(map("{}-{}".format, names, map(str.upper, letters))) for names, letters in blocks])
