"""LibriSpeech: <subset>/<speaker>/<chapter>/<speaker>-<chapter>-<number>.flac."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

from bese.corpora.recordings import (
    Recording,
    audio_files,
    path_id,
    read_published_trials,
    require_audio,
    require_folder,
    write_data_dir,
    write_published_trials,
    write_train_and_valid,
    write_with_trials,
)
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError

log = logging.getLogger(__name__)
HELD_OUT = 20  # speakers, where there is no dev-other


def _recordings(subsets: Iterable[Path]) -> list[Recording]:
    found: dict[str, Recording] = {}  # Mini LibriSpeech repeats files of the full subsets
    for subset in sorted(subset for subset in subsets if subset.is_dir()):
        for parts in audio_files(subset):
            if len(parts) == 3:
                key = path_id(parts[-1:])
                found.setdefault(key, Recording(key, parts[0], parts[1], os.path.join(subset, *parts)))
    return list(found.values())


def _speakers_in(folder: Path) -> set[str]:
    return {key.split("-")[0] for key in DataDir(folder).ids} if (folder / "wav.scp").exists() else set()


def _write_usual_split(root: Path, recordings: list[Recording], dev_other: set[str], skip_bad: bool) -> None:
    """Validate on the speakers of dev-other, unless ``root`` was split in another way: its experiments must resume."""
    trained, held_out = _speakers_in(root / "train"), _speakers_in(root / "valid")
    if dev_other and (not trained or (held_out and held_out <= dev_other and not trained & dev_other)):
        write_with_trials(root / "valid", [one for one in recordings if one.speaker in dev_other], skip_bad)
        write_data_dir(root / "train", [one for one in recordings if one.speaker not in dev_other], skip_bad)
    elif trained:
        log.info(f"{root}: keeps its {len(held_out)} validation speakers. To validate on dev-other, use a new folder.")
        unused = set() if (trained | held_out) & dev_other else dev_other  # downloaded since
        write_train_and_valid(root, [one for one in recordings if one.speaker not in unused], len(held_out), skip_bad)
    else:
        log.info(f"There is no dev-other: holding out {HELD_OUT} speakers for validation.")
        write_train_and_valid(root, recordings, HELD_OUT, skip_bad)


def prepare_librispeech(
    corpus: Path, root: Path, valid_speakers: int | None = HELD_OUT, skip_bad: bool = False
) -> None:
    """With ``valid_speakers`` None, dev-other is the validation set if it is there."""
    cure = "Give the LibriSpeech folder; `bese download dev-clean test-clean DIR` makes DIR/LibriSpeech."
    require_folder(corpus, cure)
    if (corpus / "LibriSpeech").is_dir():
        corpus /= "LibriSpeech"
    train = _recordings([*corpus.glob("train-*"), *corpus.glob("dev-*")])
    test = _recordings([corpus / "test-clean"])
    if not train or not test:
        raise BeseError(f"{corpus}: has no audio in {'test-clean' if train else 'train-* or dev-*'}. {cure}")
    listing = corpus / "test-clean.trials"
    if listing.exists():
        trials = read_published_trials(listing, name_only=True)
        require_audio(listing, trials, test)
        require_audio(listing, trials, write_data_dir(root / "test", test, skip_bad))
        write_published_trials(root / "test" / "trials", trials)
    else:
        write_with_trials(root / "test", test, skip_bad)
    if valid_speakers is None:
        dev_other = {one.speaker for one in _recordings([corpus / "dev-other"])}
        if all(one.speaker in dev_other for one in train):  # nothing else to train on
            dev_other = set()
        _write_usual_split(root, train, dev_other, skip_bad)
    else:
        write_train_and_valid(root, train, valid_speakers, skip_bad)
