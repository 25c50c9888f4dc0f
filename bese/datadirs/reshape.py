"""Splitting, cutting down and joining data dirs."""

import logging
import random
from collections.abc import Sequence
from pathlib import Path

from bese.datadirs.datadir import evenly_spaced
from bese.datadirs.tables import (
    Tables,
    copy_feature_records,
    load_tables,
    refuse_same_folder,
    save_tables,
    scope,
    select,
    utterance_ids,
)
from bese.errors import BeseError, examples
from bese.files import write_lines
from bese.formats.segments import parse_seconds
from bese.formats.text import read_lines, read_rows

log = logging.getLogger(__name__)


def _by_speaker(tables: Tables) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for key in utterance_ids(tables):
        groups.setdefault(tables["utt2spk"][key], []).append(key)
    return list(groups.values())


def split(source: Path, parts: int, per_utterance: bool = False, out: Path | None = None) -> Path:
    """Write ``out/1`` to ``out/<parts>``, of about equal size, keeping speakers whole unless ``per_utterance``."""
    tables = load_tables(source)
    groups = [[key] for key in utterance_ids(tables)] if per_utterance else _by_speaker(tables)
    if len(groups) < parts:
        unit, cure = ("utterances", "") if per_utterance else ("speakers", ", or give --per-utt")
        raise BeseError(f"{source}: has {len(groups)} {unit}, too few for {parts} parts. Ask for fewer{cure}.")
    out = out or source / f"split{parts}{'utt' if per_utterance else ''}"
    left, taken = sum(map(len, groups)), 0
    for later in reversed(range(parts)):
        ids: list[str] = []
        share = left / (later + 1)
        while len(groups) - taken > later and (not ids or len(ids) + len(groups[taken]) / 2 <= share):
            ids += groups[taken]
            taken += 1
        left -= len(ids)
        save_tables(out / str(parts - later), select(tables, ids))
        copy_feature_records(source, out / str(parts - later))
    return out


def _shortest(source: Path, tables: Tables, ids: list[str]) -> list[str]:
    lengths = tables.get("utt2dur") or tables.get("utt2num_frames") or {}
    if any(key not in lengths for key in ids):
        raise BeseError(f"{source}: --shortest needs a complete utt2dur. Write it with `bese data durations`.")
    return sorted(ids, key=lambda key: parse_seconds(lengths[key]))


def _counted(source: Path, tables: Tables, how: str, count: int) -> list[str]:
    if how == "per-spk":
        return [key for group in _by_speaker(tables) for key in evenly_spaced(group, count)]
    ids = utterance_ids(tables)
    if count > len(ids):
        raise BeseError(f"{source}: has {len(ids)} utterances, fewer than the {count} asked for. Ask for fewer.")
    if how == "speakers":
        groups, ids = _by_speaker(tables), []
        random.Random(0).shuffle(groups)
        while len(ids) < count:
            ids += groups.pop()
        return ids
    if how == "shortest":
        return _shortest(source, tables, ids)[:count]
    return {"first": ids[:count], "last": ids[-count:]}.get(how) or evenly_spaced(ids, count)


def _listed(source: Path, tables: Tables, by_speaker: bool, listing: Path) -> list[str]:
    wanted = {key for _, key, _ in read_rows(listing)}
    names = {key: tables["utt2spk"][key] if by_speaker else key for key in utterance_ids(tables)}
    ids = [key for key, name in names.items() if name in wanted]
    if not ids:
        raise BeseError(f"{listing}: names nothing that is in {source}. Its first column must hold the ids.")
    if unknown := sorted(wanted - set(names.values())):
        log.warning(f"{listing}: not in {source}: {examples(unknown)}")
    return ids


def subset(source: Path, destination: Path, how: str, amount: int | Path) -> None:
    """``amount`` is a list for ``utt-list`` and ``spk-list``, and a count for the other ways."""
    refuse_same_folder(destination, source)
    tables = load_tables(source)
    if isinstance(amount, Path):
        ids = _listed(source, tables, how == "spk-list", amount)
    else:
        ids = _counted(source, tables, how, amount)
    save_tables(destination, select(tables, ids))
    copy_feature_records(source, destination)
    log.info(f"{destination}: {len(ids)} of {len(utterance_ids(tables))} utterances")


def _joined_lines(name: str, sources: Sequence[Path]) -> list[str] | None:
    """A file that is no table, such as trials, whose first column may repeat."""
    if Path(name).name != name:
        raise BeseError(f"--extra-files: {name!r} is a path. Give the names of files in the data dirs.")
    if lacking := [source for source in sources if not (source / name).is_file()]:
        log.warning(f"{name} is left out, as it is not in {examples(lacking)}")
        return None
    lines = dict.fromkeys(line for source in sources for _, line in read_lines(source / name))
    return sorted(lines, key=lambda line: line.split()[:1])


def combine(destination: Path, sources: Sequence[Path], extra_files: Sequence[str] = ()) -> None:
    refuse_same_folder(destination, *sources)
    extras = {name: _joined_lines(name, sources) for name in extra_files if not scope(name)}
    parts = [select(tables, utterance_ids(tables)) for tables in map(load_tables, sources)]
    if any("segments" in tables for tables in parts):
        for tables in parts:
            if "segments" not in tables and "wav.scp" in tables:
                ends = tables.get("utt2dur", {})
                tables["segments"] = {key: f"{key} 0 {ends.get(key, -1)}" for key in tables["wav.scp"]}
    shared = set.intersection(*map(set, parts))
    if not shared & {"wav.scp", "feats.scp"}:
        raise BeseError(f"{examples(sources)}: some have only audio and some only features. Combine dirs of one kind.")
    if dropped := sorted(set.union(*map(set, parts)) - shared):
        log.warning(f"Left out, as not every source has them: {', '.join(dropped)}")
    combined: Tables = {name: {} for name in sorted(shared, key=lambda name: (name != "wav.scp", name))}
    for source, tables in zip(sources, parts, strict=True):
        for name, table in combined.items():
            for key, value in tables[name].items():
                if table.setdefault(key, value) != value and name != "cmvn.scp":
                    raise BeseError(
                        f"{source / name}: duplicate id {key!r}: an earlier source has it as {table[key]!r}. "
                        "Give the ids of one source a prefix."
                    )
    save_tables(destination, combined)
    for name, lines in extras.items():
        if lines is not None:
            write_lines(destination / name, lines)
    copy_feature_records(sources[0], destination)
    log.info(f"{destination}: {len(utterance_ids(combined))} utterances")
