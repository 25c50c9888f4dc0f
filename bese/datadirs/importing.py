"""The clean working copy of a user's data dir."""

from pathlib import Path

from bese.datadirs.datadir import DataDir
from bese.datadirs.durations import save_measured
from bese.datadirs.tables import Tables, copy_feature_records, copy_frame_shift, load_tables, refuse_same_folder
from bese.errors import BeseError
from bese.files import write_lines
from bese.formats.pipes import wav_scp_entry
from bese.formats.text import read_lines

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
