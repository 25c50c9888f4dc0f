"""What all corpora share: finding audio files, and turning them into data dirs and trials."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bese.audio.sources import holds_audio
from bese.datadirs.datadir import DataDir
from bese.datadirs.durations import format_seconds, save_measured
from bese.datadirs.tables import table_names
from bese.errors import BeseError, examples
from bese.files import write_lines
from bese.formats.names import as_id
from bese.formats.pipes import wav_scp_entry
from bese.formats.text import read_lines
from bese.progress import track
from bese.trials.pairs import long_enough, write_trials

AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".m4a", ".mp3", ".ogg", ".opus", ".oga", ".aac", ".mp4", ".webm", ".wma"),
    *(".aif", ".aiff", ".au", ".caf", ".w64", ".rf64", ".amr", ".wv1", ".wv2"),
)
SYSTEM_FILES = ("__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini")
Trial = tuple[str, str, str]


class Recording(NamedTuple):
    id: str
    speaker: str
    session: str
    path: str


def require_folder(folder: Path, cure: str = "Check the path.") -> None:
    if not folder.is_dir():
        raise BeseError(f"{folder}: no such folder. {cure}")


def files_in(root: Path | str, above: frozenset[str] = frozenset()) -> Iterator[tuple[str, ...]]:
    """Each file's path below ``root``, in parts and in order. Links are followed, but not in circles.

    A folder that is hidden or cannot be entered stands for itself.
    """
    real = os.path.realpath(root)
    if real in above:
        return
    with os.scandir(root) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    for entry in entries:
        if entry.name.startswith("._") or entry.name in SYSTEM_FILES:
            continue
        try:
            enter = entry.is_dir() and not entry.name.startswith(".") and os.access(entry, os.R_OK | os.X_OK)
        except OSError:  # a link to itself
            enter = False
        if enter:
            yield from ((entry.name, *parts) for parts in files_in(entry.path, above | {real}))
        else:
            yield (entry.name,)


def audio_files(root: Path | str) -> Iterator[tuple[str, ...]]:
    """The audio of a published corpus, whose suffixes can be trusted."""
    return (parts for parts in files_in(root) if parts[-1][0] != "." and parts[-1].lower().endswith(AUDIO_SUFFIXES))


def is_audio(path: Path | str) -> bool:
    """A file with audio's suffix counts even if it is broken, so that reading it says what is wrong."""
    name = os.fspath(path)
    return (name.lower().endswith(AUDIO_SUFFIXES) and not os.path.isdir(name)) or holds_audio(name)


def path_id(parts: Sequence[str]) -> str:
    """``id10270/x6uYqmx31kE/00001.wav`` is ``id10270-x6uYqmx31kE-00001``, as in Kaldi's recipes."""
    return as_id("-".join([*parts[:-1], os.path.splitext(parts[-1])[0]]))


def write_data_dir(
    folder: Path,
    recordings: Sequence[Recording],
    skip_bad: bool,
    categories: Mapping[str, str] | None = None,
    seconds: Mapping[str, float] | None = None,
) -> list[Recording]:
    """Returns the recordings that were usable. Those with ``seconds`` above 0 need not be measured."""
    entries: dict[str, str] = {}
    for recording in track(recordings, f"Listing {folder.name}", len(recordings)):
        if recording.id in entries:
            first = next(other.path for other in recordings if other.id == recording.id)
            raise BeseError(f"{first} and {recording.path} would have the same id, {recording.id}. Rename one.")
        entries[recording.id] = wav_scp_entry(recording.path)
    tables = {"wav.scp": entries, "utt2spk": {recording.id: recording.speaker for recording in recordings}}
    if categories:
        tables["utt2category"] = dict(categories)
    if seconds:
        tables["utt2dur"] = {key: format_seconds(length) for key, length in seconds.items() if length > 0}
    kept = set(save_measured(folder, tables, folder, skip_bad=skip_bad))
    return [recording for recording in recordings if recording.id in kept]


def write_with_trials(folder: Path, recordings: Sequence[Recording], skip_bad: bool) -> None:
    kept = write_data_dir(folder, recordings, skip_bad)
    utt2spk = long_enough(DataDir(folder), {one.id: one.speaker for one in kept})
    write_trials(folder / "trials", utt2spk, {one.id: one.session for one in kept})


def validation_speakers(recordings: Sequence[Recording], count: int) -> set[str]:
    """Chosen by a hash of their ids, so that the choice hardly moves when the corpus grows."""
    files = Counter((recording.speaker, recording.session) for recording in recordings)
    sessions = Counter(speaker for (speaker, _), size in files.items() if size >= 3)
    eligible = [speaker for speaker, size in sessions.items() if size >= 2]
    most = min(len(eligible), len({speaker for speaker, _ in files}) - 1)
    if count == 1 or count > most:
        choice = f"from 2 to {most}, or 0" if most >= 2 else "0"
        raise BeseError(
            f"Cannot hold out {count} speakers for validation: {len(eligible)} have two sessions of three files each, "
            f"trials need two speakers and training needs one. Set --valid-speakers to {choice}."
        )
    return set(sorted(eligible, key=lambda speaker: hashlib.sha1(speaker.encode()).hexdigest())[:count])


def write_train_and_valid(root: Path, recordings: Sequence[Recording], valid_speakers: int, skip_bad: bool) -> None:
    held_out = validation_speakers(recordings, valid_speakers)
    valid = root / "valid"
    if held_out:
        write_with_trials(valid, [one for one in recordings if one.speaker in held_out], skip_bad)
    elif valid.is_dir():  # from an earlier run; its speakers are about to be trained on
        for name in (*table_names(valid), "trials"):
            (valid / name).unlink(missing_ok=True)
    write_data_dir(root / "train", [one for one in recordings if one.speaker not in held_out], skip_bad)


def read_published_trials(path: Path, *, name_only: bool = False) -> list[Trial]:
    """A list in VoxCeleb's form, ``1 a/b/c.wav d/e/f.wav``, with its paths turned into ids."""
    ids: dict[str, str] = {}
    trials = []
    for number, line in read_lines(path):
        fields = line.split()
        if len(fields) != 3 or fields[0] not in ("0", "1"):
            raise BeseError(f"{path}:{number}: expected `1 a.wav b.wav`, got {line[:80]!r}. Download the list again.")
        for name in fields[1:]:
            if name not in ids:
                ids[name] = path_id(name.split("/")[-1 if name_only else -3 :])
        trials.append((ids[fields[1]], ids[fields[2]], "target" if fields[0] == "1" else "nontarget"))
    if not trials:
        raise BeseError(f"{path}: is empty. Download the list again.")
    return trials


def trial_ids(trials: Sequence[Trial]) -> set[str]:
    return {key for trial in trials for key in trial[:2]}


def require_audio(path: Path, trials: Sequence[Trial], recordings: Sequence[Recording]) -> None:
    needed = trial_ids(trials)
    if missing := sorted(needed.difference(recording.id for recording in recordings)):
        raise BeseError(
            f"{path}: {len(missing)} of its {len(needed)} files are missing or unreadable ({examples(missing)}). "
            "Unpack the whole corpus: a result on part of the list cannot be compared with others."
        )


def write_published_trials(path: Path, trials: Sequence[Trial]) -> None:
    write_lines(path, map(" ".join, trials))
