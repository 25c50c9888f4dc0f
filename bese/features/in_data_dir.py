"""Putting finished features into their data dir, as Kaldi's make_fbank.sh does."""

import logging
import os
import struct
from itertools import groupby
from pathlib import Path

from bese.datadirs.datadir import DataDir
from bese.datadirs.durations import write_durations
from bese.datadirs.tables import back_up, feature_confs
from bese.features.options import FbankOptions
from bese.features.recorded import record_fbank
from bese.files import write_lines
from bese.formats.text import read_table, write_table

log = logging.getLogger(__name__)
_ROWS = struct.Struct("<6xi")  # after the binary mark, the type and the size of an int


def _count_frames(entries: dict[str, str]) -> dict[str, str]:
    """From the matrices' headers alone."""
    places = sorted((*entry.rsplit(":", 1), key) for key, entry in entries.items())
    counts = {}
    for ark, group in groupby(places, key=lambda place: place[0]):
        with open(ark, "rb", buffering=0) as file:
            for _, offset, key in group:
                counts[key] = str(_ROWS.unpack(os.pread(file.fileno(), _ROWS.size, int(offset)))[0])
    return counts


def add_features(
    data: DataDir, source: Path, options: FbankOptions, frames: bool, durations: bool, allow_pipes: bool
) -> None:
    """``source`` is the output of `bese fbank`. Features that the dir had before go to its .backup."""
    folder, scp = data.path, data.path / "feats.scp"
    if not os.access(folder, os.W_OK):
        log.warning(f"{folder}: is read-only, so feats.scp stays in {source}.")
        return
    entries = read_table(source / "feats.scp")
    replacing = not scp.exists() or scp.read_bytes() != (source / "feats.scp").read_bytes()
    if replacing:
        for path in (scp, folder / "utt2num_frames", *feature_confs(folder)):
            if path.exists():
                back_up(folder, path)
    if frames:
        write_table(folder / "utt2num_frames", _count_frames(entries))
    if durations and not (folder / "utt2dur").exists():
        write_durations(folder, allow_pipes=allow_pipes)
    write_lines(folder / "frame_shift", [f"{options.frame_shift / 1000:g}"])
    record_fbank(folder, options)
    if replacing:
        write_table(scp, entries)
    if len(entries) < len(data.ids):
        log.warning(f"{scp}: lacks the utterances that were left out. For Kaldi, drop them with utils/fix_data_dir.sh.")
