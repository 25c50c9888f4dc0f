"""Measuring the utterances of a data dir, which is also when unreadable ones come to light."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bese.audio.read import audio_seconds, check_segment
from bese.datadirs.datadir import DataDir
from bese.datadirs.tables import Tables, load_tables, save_tables, select, utterance_ids
from bese.errors import BeseError, examples
from bese.formats.arks import read_array
from bese.formats.locations import file_of
from bese.formats.segments import Segment, parse_seconds, parse_segment
from bese.formats.text import read_table, read_text, write_table
from bese.progress import track

log = logging.getLogger(__name__)
CACHE = ".durations"
THREADS = 4  # they mostly wait for the disk or a pipe
CHUNK = 16


def format_seconds(seconds: float) -> str:
    return f"{seconds:.7f}".rstrip("0").rstrip(".")  # exact to the sample at 16 kHz


def _stamp(entry: str) -> str | None:
    """Changes with the entry and with its file. None when the file is missing."""
    name = file_of(entry)
    try:
        status = os.stat(name) if name else None
    except OSError:
        return None
    facts = f"{entry} {status.st_size} {status.st_mtime_ns}" if status else entry
    return hashlib.blake2b(facts.encode(), digest_size=10).hexdigest()


def _in_threads(measure: Callable[[str], float], entries: list[str]) -> Iterator[float | BeseError]:
    def attempt(entry: str) -> float | BeseError:
        try:
            return measure(entry)
        except BeseError as error:
            return BeseError(str(error))  # without the traceback, which holds buffers

    with ThreadPoolExecutor(THREADS) as pool:
        for first in range(0, len(entries), 64 * CHUNK):  # in rounds, so that stopping early is prompt
            chunks = (entries[at : at + CHUNK] for at in range(first, min(first + 64 * CHUNK, len(entries)), CHUNK))
            for results in pool.map(lambda chunk: [attempt(entry) for entry in chunk], chunks):
                yield from results


def _measurer(source: Path, tables: Tables, allow_pipes: bool) -> tuple[dict[str, str], Callable[[str], float]]:
    if "wav.scp" in tables:
        return tables["wav.scp"], partial(audio_seconds, allow_pipes=allow_pipes)
    shift = parse_seconds(read_text(source / "frame_shift")) if (source / "frame_shift").is_file() else 0.01
    if not shift > 0:
        raise BeseError(f"{source / 'frame_shift'}: must hold the seconds between frames, such as 0.01.")
    return tables["feats.scp"], lambda entry: len(read_array(entry)) * shift


class _Survey:
    """Lengths of recordings, and for each unusable utterance the reason."""

    def __init__(self, source: Path, tables: Tables, skip_bad: bool, allow_pipes: bool) -> None:
        self.source, self.tables, self.skip_bad, self.allow_pipes = source, tables, skip_bad, allow_pipes
        self.entries, self.measure = _measurer(source, tables, allow_pipes)
        cut = tables.get("segments", {}) if "wav.scp" in tables else {}
        self.segments = {key: parse_segment(source / "segments", key, value) for key, value in cut.items()}
        self.lengths: dict[str, float] = {}
        self.unreadable: dict[str, BeseError] = {}
        self.left_out: dict[str, str] = {}

    def _needless(self) -> set[str]:
        """Recordings whose length is stated, or unused, or would cost a run of their pipe to confirm."""
        if self.skip_bad:  # only opening a recording shows that it must be skipped
            return set()
        if not self.segments:
            return {key for key, value in self.tables.get("utt2dur", {}).items() if parse_seconds(value) > 0}
        open_ended = {segment.recording for segment in self.segments.values() if segment.end is None}
        return {key for key, entry in self.entries.items() if key not in open_ended and not file_of(entry)}

    def measure_recordings(self, cache_path: Path) -> None:
        cache = read_table(cache_path) if cache_path.exists() else {}
        needless, stamps = self._needless(), {}
        used = {segment.recording for segment in self.segments.values()} or self.entries
        for key in sorted(used):
            entry = self.entries[key]
            stamp = _stamp(entry) if self.allow_pipes or file_of(entry) else None
            if stamp in cache and key not in needless:
                self.lengths[key] = float(cache[stamp])
            elif stamp is None or key not in needless:  # measuring what is missing or refused gives the right error
                stamps[key] = stamp
        results = _in_threads(self.measure, [self.entries[key] for key in stamps])
        known = len(cache)
        try:
            for key, result in zip(stamps, track(results, "Measuring", len(stamps)), strict=True):
                if not isinstance(result, BeseError):
                    self.lengths[key] = result
                    cache[stamps[key] or "-"] = repr(result)
                elif self.skip_bad:
                    self.unreadable[key] = result
                else:
                    raise self._error(key, result)
        finally:
            if len(cache) > known:  # also after an error, so that the rerun starts where this one stopped
                write_table(cache_path, cache)

    def _error(self, key: str, cause: BeseError) -> BeseError:
        return BeseError(f"{self.source}: {key}: {cause} Import or prepare with --skip-bad to leave such entries out.")

    def seconds(self, key: str) -> float:
        """0 for an utterance that is left out."""
        recording, start, end = self.segments.get(key) or Segment(key, 0.0, None)
        length = self.lengths.get(recording)
        try:
            if recording in self.unreadable:
                raise self.unreadable[recording].with_traceback(None)
            if length is not None:
                check_segment(f"recording {recording} ({length:g} s)", start, end, length)
        except BeseError as error:
            if not self.skip_bad:
                raise self._error(key, error) from None
            self.left_out[key] = " ".join(str(error).split())
            return 0.0
        if length is not None:
            end = length if end is None else min(end, length)
        if end is None:
            return parse_seconds(self.tables["utt2dur"][key])
        if end <= start:
            self.left_out[key] = "holds no samples"
        elif self.segments:  # Kaldi's validation refuses an end of -1
            self.tables["segments"][key] = f"{recording} {format_seconds(start)} {format_seconds(end)}"
        return end - start


def measure(
    source: Path, tables: Tables, folder: Path, *, skip_bad: bool = False, allow_pipes: bool = True
) -> tuple[dict[str, str], dict[str, str]]:
    """utt2dur, and the reasons for utterances that are not in it. ``folder`` keeps lengths for the next call."""
    survey = _Survey(source, tables, skip_bad, allow_pipes)
    survey.measure_recordings(folder / CACHE)
    durations = {key: format_seconds(seconds) for key in utterance_ids(tables) if (seconds := survey.seconds(key)) > 0}
    return durations, survey.left_out


def save_measured(
    source: Path, tables: Tables, folder: Path, *, skip_bad: bool = False, allow_pipes: bool = True
) -> list[str]:
    """Write the data dir with utt2dur, listing what is left out in ``skipped``. Returns the ids that were kept."""
    return save_usable(folder, *usable(source, tables, folder, skip_bad=skip_bad, allow_pipes=allow_pipes))


def usable(
    source: Path, tables: Tables, folder: Path, *, skip_bad: bool = False, allow_pipes: bool = True
) -> tuple[Tables, dict[str, str]]:
    """The tables of the utterances that can be used, with utt2dur, and the reasons for the others."""
    durations, left_out = measure(source, tables, folder, skip_bad=skip_bad, allow_pipes=allow_pipes)
    if not durations:
        key, reason = next(iter(left_out.items()))
        raise BeseError(f"{source}: none of the {len(left_out)} utterances can be used. For example, {key}: {reason}")
    return select({**tables, "utt2dur": durations}, list(durations)), left_out


def save_usable(folder: Path, tables: Tables, left_out: dict[str, str]) -> list[str]:
    kept = utterance_ids(tables)
    save_tables(folder, tables, keep_features=True)
    if left_out:
        write_table(folder / "skipped", left_out)
        log.warning(f"Left out {len(left_out)} utterances ({examples(left_out)}); {folder / 'skipped'} says why.")
    else:
        (folder / "skipped").unlink(missing_ok=True)
    hours = sum(map(float, tables["utt2dur"].values())) / 3600
    log.info(f"{folder}: {len(kept)} utterances, {hours:.2f} hours")
    return kept


def write_durations(folder: Path, *, allow_pipes: bool = True) -> None:
    """Measure afresh, whatever utt2dur says now."""
    tables = load_tables(folder, ("wav.scp", "segments") if DataDir(folder).has_audio else ("feats.scp",))
    durations, empty = measure(folder, tables, folder, allow_pipes=allow_pipes)
    write_table(folder / "utt2dur", durations | dict.fromkeys(empty, "0"))
    if empty:
        log.warning(f"{folder}: no samples in {examples(empty)}. `bese data import` leaves such utterances out.")
