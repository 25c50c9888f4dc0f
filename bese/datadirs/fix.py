"""Making the files of a data dir agree, in place."""

import logging
import os
from pathlib import Path

from bese.datadirs.datadir import DataDir
from bese.datadirs.tables import (
    Tables,
    defining_table,
    invert,
    recording_of,
    restore_speakers,
    save_tables,
    scope,
    select,
    table_names,
)
from bese.errors import BeseError, examples
from bese.formats.segments import parse_seconds, parse_segment
from bese.formats.text import read_rows

log = logging.getLogger(__name__)
# These can be computed again, so a gap in them costs the file and not the utterance.
DERIVED = ("utt2dur", "utt2num_frames", "reco2dur")


def _usable(path: Path, key: str, value: str) -> bool:
    if path.name == "segments":
        try:
            parse_segment(path, key, value)
        except BeseError as error:
            log.warning(str(error))
            return False
    if path.name == "utt2spk":
        return len(value.split()) == 1
    return parse_seconds(value) > 0 if path.name in DERIVED else bool(value) or path.name == "text"


def _read_leniently(path: Path) -> dict[str, str]:
    table: dict[str, str] = {}
    for number, key, value in read_rows(path):
        if not _usable(path, key, value):
            continue
        if path.name == "segments" or path.name in DERIVED:
            head, *times = value.split() if path.name == "segments" else ("", value)
            value = " ".join([head, *(time.replace(",", ".") for time in times)]).strip()
        if table.setdefault(key, value) != value:
            raise BeseError(
                f"{path}:{number}: duplicate id {key!r} with another value than before, and only you can tell which "
                "is right. Rename or delete one of the lines."
            )
    return table


def fix(folder: Path) -> None:
    DataDir(folder)
    if not os.access(folder, os.W_OK):
        raise BeseError(f"{folder}: is read-only. `bese data import` makes a clean copy elsewhere.")
    names = table_names(folder)
    tables: Tables = {
        name: _read_leniently(folder / name) for name in names if name != "spk2utt" or "utt2spk" not in names
    }
    everything = {key for _, key, _ in read_rows(folder / defining_table(names))}
    if "utt2spk" not in tables:
        tables["utt2spk"] = invert(tables.pop("spk2utt")) if "spk2utt" in tables else {key: key for key in everything}
    restore_speakers(tables)
    everything.update(tables["utt2spk"])
    kept = set(everything)
    for name, table in tables.items():
        if scope(name) == "utterance" and name not in DERIVED:
            kept.intersection_update(table)
    ids = sorted(key for key in kept if "wav.scp" not in tables or recording_of(tables, key) in tables["wav.scp"])
    if not ids:
        raise BeseError(
            f"{folder}: no utterance is in all of its files, so nothing would be left; it is unchanged. "
            "`bese data validate` shows which file disagrees."
        )
    tables = select(tables, ids)
    for name in DERIVED:
        expected = tables.get("wav.scp", ids) if scope(name) == "recording" else ids
        if name in tables and len(tables[name]) < len(expected):
            del tables[name]
            log.warning(f"{folder / name}: was incomplete and is removed. `bese data durations` writes utt2dur.")
    changed = save_tables(folder, tables, backup=True)
    if dropped := sorted(everything.difference(ids)):
        log.warning(f"Dropped utterances that some file lacks: {examples(dropped)}")
    outcome = f"the old files are in {folder / '.backup'}" if changed else "nothing needed fixing"
    log.info(f"{folder}: kept {len(ids)} of {len(everything)} utterances; {outcome}")
