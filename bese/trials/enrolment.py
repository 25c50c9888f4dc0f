"""Enrolment maps: which utterances make up each model."""

import csv
import re
from collections.abc import Collection
from pathlib import Path

from bese.errors import BeseError
from bese.formats.sheets import ERROR_VALUE, check_cells, without_preamble
from bese.formats.text import read_lines

LAYOUT = "Write `MODEL UTTERANCE...`, on one line or on several."
# Column titles, in lower case and with letters and digits only.
TITLES = {
    "model": r"(enroll?(ment)?|model|speaker|spk|client)(id|name|key)?|id",
    "utterances": r"(enroll?(ment)?)?(seg(ment)?|utt(erance)?|file|wav|audio|path|rec(ording)?)(id|name|path)?s?\d*",
    "side": r"side|channel",
}
_CELL = re.compile(r'"([^"]*)"|([^\s,;|"]+)')
_LIST_MARKS = re.compile(r"[\s,;|]+")


def _listed(cell: str, known: Collection[str]) -> list[str]:
    one_path = re.fullmatch(r"[^,;|]*\.\w+", cell) and not re.search(r"\.\w+\s", cell)
    return [cell] if cell in known or one_path else [name for name in _LIST_MARKS.split(cell) if name]


def _cells(line: str, known: Collection[str]) -> list[str]:
    """White space, commas, semicolons and bars all separate, unless they are part of a known id or of a path."""
    words = line.split()
    if len(words) > 1 and all(word in known for word in words[1:]) and not re.search(r'^"|[,;|]$', words[0]):
        return words
    if '"' not in line and (mark := re.match(r"[^\s,;|]+([\t,;|])", line)):
        cells = [cell.strip() for cell in line.split(mark[1])]
    else:
        cells = [quoted or bare for quoted, bare in _CELL.findall(line)]
    return [name for cell in cells for name in _listed(cell, known)]


def _header(line: str, known: Collection[str]) -> list[str | None] | None:
    """The role of each column, if this line names them."""
    cells = re.split(r"[\t,;|]", line) if re.search(r"[\t,;|]", line) else line.lstrip("# ").split()
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    roles = [next((role for role, title in TITLES.items() if re.fullmatch(title, name)), None) for name in names]
    if "model" not in roles or "utterances" not in roles or any(cell.strip('" ') in known for cell in cells):
        return None
    # `spk utt1 utt2` is a row, but `model-id file-id1 file-id2` is not.
    numbered = names[roles.index("utterances")][-1].isdecimal()
    return None if numbered and not names[roles.index("model")].endswith("id") else roles


def _by_header(
    path: Path, number: int, line: str, roles: list[str | None], mark: str | None, known: Collection[str]
) -> list[str]:
    """The model, its utterances and, if there is such a column, the side."""
    cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True)) if mark and mark in line else line.split()
    # What is left over belongs to the list of utterances.
    at = roles.index("utterances")
    spread = roles[:at] + ["utterances"] * (len(cells) - len(roles)) + roles[at:]
    found = {role: [cell.strip() for cell, its in zip(cells, spread, strict=False) if its == role] for role in TITLES}
    if lacking := [role for role in ("model", "side") if role in roles and not any(found[role])]:
        raise BeseError(f"{path}:{number}: has no {lacking[0]}. Complete or delete the line.")
    members = [name for cell in found["utterances"] for name in _listed(cell, known)]
    return [found["model"][0], *members, *found["side"][:1]]


def read_enrol_map(path: Path | str, known: Collection[str] = ()) -> dict[str, list[str]]:
    """Each model's utterances. ``known`` are the ids that have embeddings, which settle what is ambiguous."""
    path, known = Path(path), set(known)
    rows: list[tuple[int, list[str]]] = []
    roles, mark = None, None
    for number, line in without_preamble(list(read_lines(path))):
        if not rows and roles is None and (roles := _header(line, known)):
            mark = next((mark for mark in "\t,;|" if mark in line), None)
            continue
        cells = _cells(line, known)
        comment = line.startswith("#") and not ERROR_VALUE.match(line) and not known.intersection(cells[1:2])
        if not cells or comment or re.fullmatch(r"sep=.?|# .*", line):
            continue
        check_cells(path, number, cells)
        rows.append((number, _by_header(path, number, line, roles, mark, known) if roles else cells))
    if not rows:
        raise BeseError(f"{path}: holds no models. {LAYOUT}")

    sides = {cells[-1].upper() for _, cells in rows}
    lettered = sides <= {"A", "B"} and all(len(cells) == 3 and cells[2] not in known for _, cells in rows)
    sided = "side" in roles if roles else lettered
    models: dict[str, dict[str, None]] = {}
    for number, (model, *members) in rows:
        if sided and members:
            # As in trial lists, the channel is part of the key where it varies.
            side = members.pop().upper()
            members = [f"{name}-{side}" if len(sides) > 1 or f"{name}-{side}" in known else name for name in members]
        if not members:
            raise BeseError(f"{path}:{number}: {model[:80]!r} has no utterances. {LAYOUT}")
        models.setdefault(model, {}).update(dict.fromkeys(members))
    return {model: list(members) for model, members in models.items()}
