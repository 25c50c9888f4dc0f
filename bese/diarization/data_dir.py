"""Turns as a Kaldi data dir, in which each utterance is one speaker's."""

import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

from bese.datadirs.tables import Tables, save_tables
from bese.diarization.kinds import DATA_DIR_MARK
from bese.diarization.result import Diarization
from bese.errors import BeseError
from bese.files import write_lines
from bese.formats.names import as_field
from bese.formats.pipes import is_pipe, recognise


def channel_entry(entry: str, channel: int) -> str:
    """A wav.scp entry for one channel, from 0, of the audio of ``entry``."""
    conversion = recognise(entry) if is_pipe(entry) else None
    if conversion and conversion.channel is not None:
        return entry
    if conversion and re.match(r"\S*sph2pipe ", entry):
        return f"sph2pipe -f wav -p -c {channel + 1} {shlex.quote(conversion.path)} |"
    picked = f"-af 'pan=mono|c0=c{channel}' -f wav -acodec pcm_s16le - |"
    if is_pipe(entry) and not conversion:
        return f"{entry} ffmpeg -v 8 -i - {picked}"
    return f"ffmpeg -nostdin -v 8 -i {shlex.quote(conversion.path if conversion else entry)} {picked}"


def write_turns(folder: Path, results: Sequence[Diarization], entries: Mapping[str, str], linked: bool) -> None:
    """A label is one recording's own, unless it is ``linked`` or a gallery's name."""
    tables: Tables = {name: {} for name in ("wav.scp", "segments", "utt2spk", "utt2dur")}
    for result in results:
        for start, end, name in (turn for turn in result.turns if turn.end > turn.start):
            channel = result.channels.get(name)
            recording = result.id if channel is None else f"{result.id}-ch{channel + 1}"
            if recording not in tables["wav.scp"]:
                entry = entries[result.id]
                tables["wav.scp"][recording] = entry if channel is None else channel_entry(entry, channel)
            shared = linked or name in result.confidences
            speaker = as_field(name) if shared else f"{result.id}-{name}"
            key = f"{speaker}-{f'{result.id}-' * shared}{round(1000 * start):08}-{round(1000 * end):08}"
            tables["segments"][key], tables["utt2spk"][key] = f"{recording} {start:.3f} {end:.3f}", speaker
            tables["utt2dur"][key] = f"{end - start:.3f}"
    if not tables["segments"]:
        raise BeseError(f"{folder}: is not written, as no speech was found. Check the audio.")
    write_lines(folder / DATA_DIR_MARK, ["The speakers here are model-labelled, by `bese diarize`."])
    save_tables(folder, tables)
