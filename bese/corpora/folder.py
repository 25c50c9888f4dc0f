"""Any folder of audio."""

import logging
import os
from collections import Counter
from collections.abc import Container, Iterable
from itertools import count
from pathlib import Path
from typing import NamedTuple

from bese.corpora.recordings import Recording, files_in, is_audio, path_id, require_folder, write_data_dir
from bese.errors import BeseError, examples
from bese.formats.names import as_id, as_name
from bese.formats.pipes import wav_scp_entry
from bese.formats.segments import Utterance

log = logging.getLogger(__name__)
Parts = tuple[str, ...]


class Listing(NamedTuple):
    utterances: list[Utterance]
    speakers: dict[str, str]  # by utterance
    names: dict[str, str]  # of each speaker, as the folder or file spells it


def _audio_in(folder: Path) -> list[Parts]:
    require_folder(folder)
    found: list[Parts] = []
    left_out: dict[str, list[str]] = {}
    for parts in files_in(folder):
        path = os.path.join(folder, *parts)
        if parts[-1].startswith("."):
            reason = "hidden"
        elif is_audio(path):
            found.append(parts)
            continue
        else:
            reason = "not audio" if os.access(path, os.R_OK) else "unreadable"
        left_out.setdefault(reason, []).append(as_name("/".join(parts)))
    counts = "; ".join(f"{len(names)} {reason} ({examples(names)})" for reason, names in left_out.items())
    if not found:
        others = f", only these: {counts}" if counts else ""
        raise BeseError(f"{folder}: holds no audio files (.wav, .flac, .m4a, .sph, .mp3, ...){others}. Check the path.")
    if counts:
        log.warning(f"{folder}: found {len(found)} audio files, and left out {counts}.")
    return found


def _numbered(stem: str, first: int, *taken: Container[str]) -> str:
    keys = (f"{stem}{number}" for number in count(first))
    return next(key for key in keys if not any(key in each for each in taken))


def _speaker_ids(names: Iterable[str]) -> dict[str, str]:
    """Of names that would share an id, the one that is spelt like it keeps it."""
    ids = {name: as_id(name) for name in sorted(set(names), key=lambda name: (as_id(name) != name, name))}
    taken, given = set(ids.values()), set()
    for name, key in ids.items():
        if key in given:
            ids[name] = key = _numbered(f"{key}_", 2, taken)
        taken.add(key)
        given.add(key)
    return ids


def _warn_of_lookalikes(folder: Path, names: dict[str, str]) -> None:
    groups: dict[str, list[str]] = {}
    for speaker, name in sorted(names.items()):
        groups.setdefault(as_id(name).casefold(), []).append(f"{name!r} (id {speaker})")
    if alike := [" and ".join(group) for group in groups.values() if len(group) > 1]:
        log.warning(
            f"{folder}: names that differ only in case or spacing count as different speakers: {examples(alike)}. "
            "If they are one person, move the files into one folder."
        )


def _list(folder: Path, speaker_level: int) -> tuple[list[Recording], dict[str, str]]:
    files = _audio_in(folder)
    owners = [as_name(parts[speaker_level - 1]) if 0 < speaker_level < len(parts) else None for parts in files]
    ids = _speaker_ids(filter(None, owners))
    names = {speaker: name for name, speaker in ids.items()}
    keys = []
    for parts, owner in zip(files, owners, strict=True):
        if owner is None:
            keys.append(path_id(parts))
        else:  # Kaldi needs ids that sort by speaker
            keys.append(path_id((ids[owner], *(parts[1:] if speaker_level == 1 else parts))))
    uses = Counter(keys)
    recordings = []
    for parts, owner, key in zip(files, owners, keys, strict=True):
        name = as_name("/".join(parts))
        stem = os.path.splitext(name)[0]
        # a.wav beside a.flac, or `a b.wav` beside a_b.wav or a folder a_b
        if clashes := uses[key] > 1 or (owner is None and names.get(key, stem) != stem):
            key = _numbered(f"{key}-", 1, uses, names)
            uses[key] = 1
        if owner is None:
            names[key] = name if clashes else stem
        recordings.append(Recording(key, key if owner is None else ids[owner], key, os.path.join(folder, *parts)))
    if speaker_level:
        _warn_of_lookalikes(folder, names)
    return recordings, names


def list_folder(folder: Path, speaker_level: int = 1) -> Listing:
    """The folder ``speaker_level`` steps down names the speaker; a file above it is a speaker of its own.

    Utterances come in the order of their ids. Whatever is left out is counted in a warning.
    """
    recordings, names = _list(folder, speaker_level)
    recordings.sort()
    utterances = [Utterance(each.id, wav_scp_entry(each.path)) for each in recordings]
    return Listing(utterances, {each.id: each.speaker for each in recordings}, names)


def prepare_folder(audio: Path, data: Path, speaker_level: int = 1, skip_bad: bool = False) -> None:
    recordings, _ = _list(audio, speaker_level)
    write_data_dir(data, recordings, skip_bad)
    if len(recordings) > 1 and len({recording.speaker for recording in recordings}) == 1:
        log.warning(
            f"All files have the speaker {recordings[0].speaker}. Training does not mind; for trials, "
            f"give --speaker-level {speaker_level + 1} if the speakers' folders lie one level deeper."
        )
