"""Drawing a trial list from speaker labels, and checking that its speakers are new to the model."""

import logging
import os
import random
from bisect import bisect_right
from collections.abc import Mapping
from itertools import accumulate
from pathlib import Path

from bese.datadirs.datadir import SHORTEST_SECONDS, DataDir
from bese.errors import BeseError, examples
from bese.files import write_lines
from bese.formats.locations import file_of

log = logging.getLogger(__name__)
DEFAULT_TRIALS = 10_000
MAX_TRIALS = 5_000_000


def _run_ends(values: list[object]) -> list[int]:
    ends = {value: index + 1 for index, value in enumerate(values)}
    return [ends[value] for value in values]


def _draw(firsts: list[int], lasts: list[int], count: int, generator: random.Random) -> list[tuple[int, int]]:
    """Distinct pairs (i, j) with ``firsts[i] <= j < lasts[i]``, all equally likely, without listing them all."""
    bounds = list(accumulate(last - first for first, last in zip(firsts, lasts, strict=True)))
    numbers = generator.sample(range(bounds[-1]), min(count, bounds[-1]))
    return [(index := bisect_right(bounds, number), lasts[index] - (bounds[index] - number)) for number in numbers]


def write_trials(
    path: Path, utt2spk: Mapping[str, str], sessions: Mapping[str, str], count: int = DEFAULT_TRIALS, seed: int = 0
) -> None:
    """Up to ``count`` distinct trials, up to half of them targets, each target from two sessions."""
    if not 2 <= count <= MAX_TRIALS:
        raise BeseError(f"The number of trials must be from 2 to {MAX_TRIALS}, not {count}.")
    ids = sorted(utt2spk, key=lambda key: (utt2spk[key], sessions[key], key))
    session_ends = _run_ends([(utt2spk[key], sessions[key]) for key in ids])
    speaker_ends = _run_ends([utt2spk[key] for key in ids])
    generator = random.Random(seed)
    targets = _draw(session_ends, speaker_ends, count // 2, generator)
    nontargets = _draw(speaker_ends, [len(ids)] * len(ids), count - count // 2, generator)
    if not targets or not nontargets:
        lack = "all utterances have one speaker" if targets else "no speaker has two utterances to compare"
        raise BeseError(f"{path}: cannot be made, as {lack}. Give an utt2spk with the true speakers, or a trial list.")
    lines = []
    for label, pairs in (("target", targets), ("nontarget", nontargets)):
        for pair in pairs:
            enrolled, tested = generator.sample(pair, 2)
            lines.append(f"{ids[enrolled]} {ids[tested]} {label}")
    write_lines(path, sorted(lines))
    log.info(f"{path}: made {len(targets)} target and {len(nontargets)} nontarget trials from the speaker labels")


def long_enough(data: DataDir, utt2spk: Mapping[str, str]) -> dict[str, str]:
    """Without the utterances that extraction will leave out, where their lengths are known."""
    seconds = data.durations or {}
    return {key: speaker for key, speaker in utt2spk.items() if seconds.get(key, SHORTEST_SECONDS) >= SHORTEST_SECONDS}


def make_trials(data: DataDir, path: Path, count: int = DEFAULT_TRIALS, seed: int = 0) -> None:
    """Two cuts of one recording, or two files of one folder, are too easy a target where a speaker has others."""
    utt2spk = data.utt2spk
    if utt2spk is None:
        raise BeseError(f"{data.path}: has no utt2spk to make trials from. Add one, or give a trial list.")
    utt2spk = long_enough(data, utt2spk)
    sessions = {key: key for key in utt2spk}
    if data.has_audio:
        segmented = (data.path / "segments").exists()
        origins = {
            key: entry if segmented else os.path.dirname(file_of(entry) or "")
            for key, entry, _, _ in data.utterances
            if key in utt2spk
        }
        seen: dict[str, set[str]] = {}
        for key, origin in origins.items():
            seen.setdefault(utt2spk[key], set()).add(origin)
        sessions.update((key, origin) for key, origin in origins.items() if len(seen[utt2spk[key]]) > 1)
    write_trials(path, utt2spk, sessions, count, seed)


def _speakers(data: DataDir) -> set[str]:
    try:
        return {speaker for key, speaker in (data.utt2spk or {}).items() if speaker != key}
    except BeseError:  # training does not need the labels to be sound
        return set()


def _recordings(data: DataDir) -> set[str]:
    if not data.has_audio:
        return set(data.features.values())
    entries = {utterance.entry for utterance in data.utterances}
    return {os.path.normpath((file_of(entry) or entry) if entry.endswith("|") else entry) for entry in entries}


def warn_of_overlap(train: DataDir, test: DataDir) -> None:
    for kind, members in (("speakers", _speakers), ("recordings", _recordings)):
        if shared := sorted(members(test) & members(train)):
            log.warning(
                f"{len(shared)} test {kind} of {test.path} are also in the training dir {train.path} "
                f"({examples(shared)}). Error rates will be lower than on new speakers."
            )
