"""VoxCeleb1 and 2: <speaker>/<video>/<number>.wav or .m4a, under whichever folders the archives were unpacked to."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from bese.corpora.recordings import (
    Recording,
    Trial,
    audio_files,
    path_id,
    require_audio,
    trial_ids,
    write_data_dir,
    write_published_trials,
    write_train_and_valid,
)
from bese.corpora.voxceleb_lists import find_o_lists, read_list
from bese.errors import BeseError

log = logging.getLogger(__name__)
HOME = "https://www.robots.ox.ac.uk/~vgg/data/voxceleb/"
_SPEAKER = {1: re.compile(r"id1\d{4}"), 2: re.compile(r"id0\d{4}")}
_LAYOUT = {
    1: "vox1_dev_wav.zip and vox1_test_wav.zip, so that it holds wav/id10001/<video>/00001.wav (or dev/wav and "
    "test/wav), and put the trial lists veri_test.txt and veri_test2.txt beside them",
    2: "vox2_aac.zip (the dev part), so that it holds dev/aac/id00012/<video>/00001.m4a",
}
# The first name found is used; for E and H the cleaned lists come first.
ALL_LISTS = {
    "trials_e": ("list_test_all2.txt", "list_test_all*.txt"),
    "trials_h": ("list_test_hard2.txt", "list_test_hard*.txt"),
}
TEST_SPEAKERS = {f"id{number}" for number in range(10270, 10310)}


def _speaker_folders(folder: Path, version: int, depth: int = 4) -> Iterator[Path]:
    for child in sorted(folder.iterdir()) if folder.is_dir() and os.access(folder, os.R_OK) else ():
        if _SPEAKER[version].fullmatch(child.name):
            if child.is_dir():
                yield child
        # txt/ repeats the speakers' folders with face tracks in them.
        elif depth > 1 and not re.fullmatch(r"id\d{5}|txt|mp4|\..*|__MACOSX", child.name):
            yield from _speaker_folders(child, version, depth - 1)


def find_speakers(corpus: Path, version: int) -> list[Path]:
    """The speakers' folders; of VoxCeleb2, only those of its dev part."""
    folders = list(_speaker_folders(corpus, version))
    if version == 2:
        places = {folder: str(folder.parent.relative_to(corpus)).lower() for folder in folders}
        # The test archive unpacks to aac/, beside the dev archive's dev/aac/.
        folders = [folder for folder in folders if "dev" in places[folder]] or [
            folder for folder in folders if "test" not in places[folder]
        ]
    if not folders and version == 1 and any(corpus.glob("voxceleb1_wav/*/*_0000001.wav")):
        raise BeseError(
            f"{corpus}: is VoxCeleb1's first edition, whose folders are named after people. BESE reads the current "
            f"one. Request it through {HOME}, then unpack into this folder {_LAYOUT[1]}."
        )
    if not folders:
        raise BeseError(
            f"{corpus}: VoxCeleb{version} is not here, and its terms do not let BESE fetch it. Request it through "
            f"{HOME}, then unpack into this folder {_LAYOUT[version]}."
        )
    return folders


def _recordings(folders: Iterable[Path]) -> list[Recording]:
    found: dict[str, Recording] = {}
    for folder in folders:
        speaker = folder.name
        for parts in audio_files(folder):
            if len(parts) == 2:
                key = path_id((speaker, *parts))
                if key not in found or parts[1].endswith(".wav"):  # a converted copy is quicker to read
                    found[key] = Recording(key, speaker, parts[0], os.path.join(folder, *parts))
    return list(found.values())


def _find_lists(folder: Path, wanted: dict[str, tuple[str, str]]) -> dict[str, Path]:
    found = {}
    for name, patterns in wanted.items():
        paths = [path for pattern in patterns for level in ("", "*/") for path in sorted(folder.glob(level + pattern))]
        if paths:
            found[name] = paths[0]
    return found


def _write_test(
    folder: Path, recordings: list[Recording], paths: dict[str, Path], lists: dict[str, list[Trial]], skip_bad: bool
) -> None:
    for name, path in paths.items():
        require_audio(path, lists[name], recordings)
    kept = write_data_dir(folder, recordings, skip_bad)
    for name, path in paths.items():
        require_audio(path, lists[name], kept)
        write_published_trials(folder / name, lists[name])
        log.info(f"{folder / name}: {len(lists[name])} trials from {path}")


def prepare_voxceleb1(
    corpus: Path,
    root: Path,
    valid_speakers: int = 40,
    lists_folder: Path | None = None,
    test_only: bool = False,
    skip_bad: bool = False,
) -> None:
    folders = find_speakers(corpus, 1)
    lists_folder = lists_folder or corpus
    o_paths, all_paths = find_o_lists(lists_folder), _find_lists(lists_folder, ALL_LISTS)
    if not o_paths:
        raise BeseError(
            f"{lists_folder}: has neither veri_test.txt nor veri_test2.txt. Download them from {HOME}vox1.html "
            "into this folder, or name their folder with --lists."
        )
    if "trials" not in o_paths:
        log.warning(f"{lists_folder}: has no veri_test.txt, so `trials` is the cleaned list too.")
        o_paths["trials"] = o_paths["trials_clean"]
    lists = {name: read_list(path, folders) for name, path in (o_paths | all_paths).items()}
    tested = {key.partition("-")[0] for name in o_paths for key in trial_ids(lists[name])}
    recordings = _recordings(folder for folder in folders if folder.name in tested or all_paths or not test_only)
    dev = [one for one in recordings if one.speaker not in tested and one.speaker not in TEST_SPEAKERS]
    _write_test(root / "test", [one for one in recordings if one.speaker in tested], o_paths, lists, skip_bad)
    if not test_only:
        if not dev:
            raise BeseError(f"{corpus}: holds only test speakers. Unpack vox1_dev_wav.zip too, or give --test-only.")
        write_train_and_valid(root, dev, valid_speakers, skip_bad)
    if all_paths:
        needed = set().union(*(trial_ids(lists[name]) for name in all_paths))
        if dev or needed <= {one.id for one in recordings}:
            _write_test(root / "test_all", [one for one in recordings if one.id in needed], all_paths, lists, skip_bad)
        else:
            log.warning(f"The E and H lists are left out: they need the dev part of VoxCeleb1, which {corpus} lacks.")


def prepare_voxceleb2(corpus: Path, root: Path, valid_speakers: int = 40, skip_bad: bool = False) -> None:
    recordings = _recordings(find_speakers(corpus, 2))
    if not recordings:
        raise BeseError(f"{corpus}: the speakers' folders hold no audio. Unpack {_LAYOUT[2]}.")
    write_train_and_valid(root, recordings, valid_speakers, skip_bad)
