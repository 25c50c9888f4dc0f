"""The clean working copy of a user's data dir."""

import logging
from collections.abc import Sequence
from pathlib import Path

from bese.datadirs.datadir import DataDir
from bese.datadirs.durations import save_measured, save_usable, usable
from bese.datadirs.joining import join, without_added
from bese.datadirs.tables import (
    Tables,
    copy_feature_records,
    copy_frame_shift,
    load_tables,
    refuse_same_folder,
    utterance_ids,
)
from bese.errors import BeseError
from bese.files import write_lines
from bese.formats.pipes import wav_scp_entry
from bese.formats.segments import parse_seconds
from bese.formats.text import read_lines, read_table, read_text

log = logging.getLogger(__name__)
# Beside audio, old features are left behind: they were made for some other model, and their arks are often gone.
AUDIO_TABLES = ("wav.scp", "segments", "vad.scp", "utt2dur", "utt2category")
FEATURE_TABLES = ("feats.scp", "vad.scp", "utt2dur", "utt2num_frames", "utt2category")
LABEL_TABLES = ("utt2spk", "spk2utt", "spk2name")


def _make_readable_by_kaldi(tables: Tables, skip_bad: bool) -> None:
    """A bare path to FLAC or m4a, which many toolkits accept, becomes the pipe that Kaldi needs."""
    for key, entry in tables.get("wav.scp", {}).items():
        if entry.endswith((".flac", ".m4a", ".sph", ".mp3", ".ogg", ".opus")) and Path(entry).is_file():
            try:
                tables["wav.scp"][key] = wav_scp_entry(entry)
            except BeseError:
                if not skip_bad:
                    raise


def import_data_dir(
    source: Path, destination: Path, *, labels: bool = True, skip_bad: bool = False, allow_pipes: bool = True
) -> None:
    refuse_same_folder(destination, source)
    names = AUDIO_TABLES if DataDir(source).has_audio else FEATURE_TABLES
    tables = load_tables(source, names + LABEL_TABLES if labels else names)
    _make_readable_by_kaldi(tables, skip_bad)
    save_measured(source, tables, destination, skip_bad=skip_bad, allow_pipes=allow_pipes)
    if "feats.scp" in tables:
        copy_feature_records(source, destination)
    elif "vad.scp" in tables:
        copy_frame_shift(source, destination)
    if labels and (source / "trials").is_file():
        write_lines(destination / "trials", (line for _, line in read_lines(source / "trials")))


def _audio_tables(source: Path, labels: bool) -> Tables:
    if not DataDir(source).has_audio:
        raise BeseError(
            f"{source}: has only features, and training on several dirs needs their audio. "
            "Join dirs with the same kind of features by `bese data combine`."
        )
    tables = load_tables(source, AUDIO_TABLES)
    try:
        return load_tables(source, AUDIO_TABLES + LABEL_TABLES) if labels else tables
    except BeseError as error:  # training does not need the labels to be sound
        log.warning(f"Each utterance of {source} counts as a speaker of its own. {error}")
        return tables


def import_joined(
    sources: Sequence[Path], destination: Path, *, labels: bool = True, skip_bad: bool = False, allow_pipes: bool = True
) -> None:
    """``destination`` may be the first source. What joined it earlier is then replaced."""
    refuse_same_folder(destination, *sources[1:])
    parts, left_out = [], {}
    for source in sources:
        tables = _audio_tables(source, labels)
        if source.resolve() == destination.resolve():
            tables = without_added(tables)
            if not utterance_ids(tables):
                raise BeseError(f"{source}: holds nothing but what was added to it. Choose another folder to write to.")
            left_out.update(read_table(source / "skipped") if (source / "skipped").exists() else {})
        _make_readable_by_kaldi(tables, skip_bad)
        tables, reasons = usable(source, tables, destination, skip_bad=skip_bad, allow_pipes=allow_pipes)
        parts.append(tables)
        left_out.update(reasons)
    joined = join(sources, parts)
    if "vad.scp" in joined:
        if len({_frame_shift(source) for source in sources}) > 1:
            log.warning("vad.scp is left out, as the training dirs differ in their frame_shift.")
            del joined["vad.scp"]
        else:
            copy_frame_shift(sources[0], destination)
    save_usable(destination, joined, left_out)


def _frame_shift(source: Path) -> float:
    return parse_seconds(read_text(source / "frame_shift")) if (source / "frame_shift").is_file() else 0.01
