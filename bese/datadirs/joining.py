"""Several measured data dirs as one to train on, whatever their ids."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from bese.datadirs.tables import Tables, recording_of, select, utterance_ids
from bese.formats.pipes import is_pipe, recognise

log = logging.getLogger(__name__)
_ADDED = re.compile(r"extra\d+-")


def without_added(tables: Tables) -> Tables:
    """The utterances that a dir had before others joined it."""
    return select(tables, [key for key in utterance_ids(tables) if not _ADDED.match(key)])


def _prefixed(tables: Tables, prefix: str) -> Tables:
    """A segment begins with its recording's id, so it takes the prefix as a speaker does."""
    named = ("utt2spk", "segments")
    return {
        name: {prefix + key: prefix + value if name in named else value for key, value in table.items()}
        for name, table in tables.items()
    }


def _sound(tables: Tables, key: str) -> tuple[object, ...]:
    """Equal for two utterances that are the same stretch of the same recording."""
    entry = tables["wav.scp"][recording_of(tables, key)]
    conversion = recognise(entry) if is_pipe(entry) else None
    origin = (conversion.path, conversion.channel) if conversion else (entry, None)
    start = float(tables["segments"][key].split()[1]) if "segments" in tables else 0.0
    return *origin, round(start, 2), round(float(tables["utt2dur"][key]), 2)


def join(sources: Sequence[Path], parts: Sequence[Tables]) -> Tables:
    """The first dir keeps its ids. The second's ids and speakers begin with ``extra1-``, and so on."""
    names = set.intersection(*map(set, parts)) | {"segments" for tables in parts if "segments" in tables}
    if "vad.scp" not in names and any("vad.scp" in tables for tables in parts):
        log.warning("vad.scp is left out, as not every training dir has one.")
    joined: Tables = {name: {} for name in sorted(names)}
    heard: set[tuple[object, ...]] = set()
    number = 0
    for source, tables in zip(sources, parts, strict=True):
        sounds = {key: _sound(tables, key) for key in utterance_ids(tables)}
        # Training would take two copies of a recording for two speakers.
        new = [key for key, sound in sounds.items() if sound not in heard]
        if len(new) < len(sounds):
            log.warning(f"{source}: left out {len(sounds) - len(new)} utterances that an earlier training dir has too.")
        tables = select(tables, new)
        if "segments" in names and "segments" not in tables:
            tables["segments"] = {key: f"{key} 0 {tables['utt2dur'][key]}" for key in new}
        if heard:
            number += 1
            taken = {*joined["wav.scp"], *joined["utt2spk"], *joined["utt2spk"].values()}
            while any(key.startswith(f"extra{number}-") for key in taken):  # the first dir is itself a joined one
                number += 1
            tables = _prefixed(tables, f"extra{number}-")
        heard.update(sounds.values())
        for name, table in joined.items():
            table.update(tables[name])
    return joined
