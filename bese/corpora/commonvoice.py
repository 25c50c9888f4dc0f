"""Common Voice: clips/ and validated.tsv, in a language's folder."""

import csv
import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path

from bese.corpora.recordings import Recording, audio_files, path_id, require_folder, write_data_dir
from bese.errors import BeseError, examples
from bese.formats.names import as_id
from bese.formats.text import read_text
from bese.progress import track

log = logging.getLogger(__name__)
VALIDATED = "validated.tsv"
UNVALIDATED = ("other.tsv", "invalidated.tsv")
COLUMNS = ("client_id", "path")
# Of a client's 128 hexadecimal digits. Among a million speakers, two share so many with a chance of 1 in 37 million.
SPEAKER_DIGITS = 16


def _languages(corpus: Path) -> list[Path]:
    """An archive unpacks to cv-corpus-VERSION/LANGUAGE/clips."""
    for pattern in ("clips", "*/clips", "*/*/clips"):
        if found := sorted(clips.parent for clips in corpus.glob(pattern) if clips.is_dir()):
            return found
    raise BeseError(f"{corpus}: has no clips/ folder. Give a language's folder of Common Voice, or the one above it.")


def _cells(line: str, separator: str) -> list[str]:
    """The corpus quotes nothing, so a sentence may open a quote and never close it. Spreadsheets quote whole cells."""
    cells = line.split("\t") if separator == "\t" else next(csv.reader([line], delimiter=separator))
    return [cell.strip().strip('"').strip() for cell in cells]


def _header(path: Path, lines: Iterator[tuple[int, str]]) -> tuple[str, list[int]]:
    """The separator, and the places of the columns that matter. Releases differ in the others."""
    for _, line in lines:
        for separator in "\t,;":
            names = [re.sub("[ -]", "_", cell.lower()) for cell in _cells(line[:10_000], separator)]
            if set(COLUMNS) <= set(names):
                return separator, [names.index(name) for name in COLUMNS]
    raise BeseError(f"{path}: has no header row with the columns client_id and path. Unpack it from the corpus again.")


def read_clip_list(path: Path) -> dict[str, str]:
    """Each clip's name, without the suffix that the first releases leave out, and its speaker."""
    lines = enumerate(read_text(path).split("\n"), 1)
    separator, places = _header(path, lines)
    speakers: dict[str, str] = {}
    incomplete = []
    for number, line in lines:
        try:
            cells = _cells(line, separator)
        except csv.Error:
            cells = [line]
        client, clip = (cells[place] if place < len(cells) else "" for place in places)
        if client and clip and not clip.isdecimal():  # after a line break in a sentence, votes stand in its place
            digits = re.fullmatch("[0-9a-f]{32,}", client)
            speaker, name = client[:SPEAKER_DIGITS] if digits else as_id(client), path_id(re.split(r"[/\\]", clip)[-1:])
            if clip.lower() != "path" and speakers.setdefault(name, speaker) != speaker:  # joined lists repeat a header
                raise BeseError(f"{path}:{number}: an earlier line gives {clip} another client_id. Delete one of them.")
        elif any(cells):
            incomplete.append(number)
    if incomplete:
        log.warning(
            f"{path}: left out {len(incomplete)} lines that lack a client_id or a path ({examples(incomplete)})"
        )
    return speakers


def _recordings(language: Path, all_clips: bool) -> list[Recording]:
    lists = [language / name for name in ((*UNVALIDATED, VALIDATED) if all_clips else (VALIDATED,))]
    if not all_clips and not lists[0].exists():
        raise BeseError(f"{language}: has no {VALIDATED}. Unpack it there, or take every clip with --all-clips.")
    speakers = {name: speaker for path in lists if path.exists() for name, speaker in read_clip_list(path).items()}
    clips = language / "clips"
    # A clip that was converted to WAV beside its MP3 counts once.
    files = {path_id(parts[-1:]): os.path.join(clips, *parts) for parts in audio_files(clips)}
    if missing := sorted(speakers.keys() - files.keys()):
        log.warning(f"{clips}: lacks {len(missing)} of the {len(speakers)} listed clips ({examples(missing)})")
    return [
        Recording(f"{speakers[name]}-{name}" if name in speakers else name, speakers.get(name, name), name, path)
        for name, path in files.items()
        if all_clips or name in speakers
    ]


def _counted_seconds(path: str) -> float:
    """Counting an MP3's frames is several times quicker than decoding them. 0 where only decoding can tell."""
    import av

    if not path.lower().endswith(".mp3"):
        return 0.0
    try:
        with av.open(f"file:{path}", format="mp3", metadata_errors="ignore") as container:
            stream = container.streams.audio[0]
            if stream.start_time or not stream.codec_context.sample_rate:  # padding that the decoder drops, or no MP3
                return 0.0
            return float(sum(packet.duration or 0 for packet in container.demux(stream)) * (stream.time_base or 0))
    except (av.FFmpegError, OSError, ValueError, IndexError):
        return 0.0


def prepare_commonvoice(corpus: Path, data: Path, all_clips: bool = False, skip_bad: bool = False) -> None:
    """With ``all_clips``, a clip that no list names is a speaker of its own."""
    require_folder(corpus)
    recordings = [one for language in _languages(corpus) for one in _recordings(language, all_clips)]
    if not recordings:
        raise BeseError(f"{corpus}: none of the listed clips is in clips/. Unpack them there, or add --all-clips.")
    counted = [] if skip_bad else recordings  # only decoding shows which to skip
    seconds = {one.id: _counted_seconds(one.path) for one in track(counted, "Counting frames", len(counted))}
    write_data_dir(data, recordings, skip_bad, seconds=seconds)
