"""Everything that is wrong with a data dir, found in one pass."""

import logging
import os
from collections.abc import Collection
from pathlib import Path

from bese.datadirs.datadir import DataDir
from bese.datadirs.tables import MIXED_SPEAKERS, defining_table, invert, scope, speaker_order, table_names
from bese.errors import BeseError, examples
from bese.formats.locations import Resolver, file_of
from bese.formats.segments import parse_seconds, parse_segment
from bese.formats.text import read_rows

log = logging.getLogger(__name__)


class _Check:
    def __init__(self, folder: Path, check_files: bool) -> None:
        self.folder, self.check_files = folder, check_files
        self.problems: list[str] = []

    def report(self, name: str, problem: str, cases: Collection[object]) -> None:
        if cases:
            self.problems.append(f"{self.folder / name}: {problem}: {examples(cases)}")

    def read(self, name: str) -> dict[str, str] | None:
        table: dict[str, str] = {}
        repeated, bare, unsorted, previous = [], [], [], ""
        try:
            for number, key, value in read_rows(self.folder / name):
                if key in table:
                    repeated.append(f"{key} (line {number})")
                if key < previous:
                    unsorted.append(f"{key} (line {number})")
                if not value and name != "text":
                    bare.append(f"{key[:80]} (line {number})")
                table[key], previous = value, key
        except BeseError as error:
            self.problems.append(str(error))
            return None
        self.report(name, "duplicate ids", repeated)
        self.report(name, "ids with nothing after them", bare)
        if not name.startswith("spk2") or name in ("spk2utt", "spk2gender"):  # as Kaldi, which lets spk2age pass
            self.report(name, "not sorted in C order, from", unsorted[:1])
        if not table:
            self.problems.append(f"{self.folder / name}: is empty")
            return None
        with (self.folder / name).open("rb") as file:
            head = file.read(4096)
        if head.startswith(b"\xef\xbb\xbf") or b"\r" in head or b"\0" in head:
            log.warning(
                f"{self.folder / name}: Kaldi needs plain UTF-8 with LF line ends; `bese data fix` converts it."
            )
        if name.endswith(".scp") and self.check_files:
            self.files(name, table)
        elif name in ("utt2dur", "reco2dur", "utt2num_frames"):
            wrong = [f"{key} {value}" for key, value in table.items() if value and not parse_seconds(value) > 0]
            self.report(name, "not a number above 0", wrong)
        return table

    def files(self, name: str, table: dict[str, str]) -> None:
        resolver, checked = Resolver(self.folder), None
        missing: dict[str, str] = {}
        for key, entry in table.items():
            path = file_of(resolver.entry(entry)) if entry else None
            if path and path != checked and not os.path.isfile(path):
                missing.setdefault(path, f"{path} ({key})")
            checked = path  # neighbours often share an ark
        self.report(name, "missing files", missing.values())
        if resolver.missing:
            self.problems.append(f"{self.folder / name}: {resolver.not_found(resolver.missing[0])}")

    def compare(self, name: str, keys: Collection[str], reference: str, expected: Collection[str]) -> None:
        self.report(name, f"lacks ids that {reference} has", [key for key in expected if key not in keys])
        self.report(name, f"has ids that {reference} lacks", [key for key in keys if key not in expected])

    def segments(self, table: dict[str, str]) -> dict[str, None]:
        """Returns the recordings that they name."""
        wrong = []
        for key, value in table.items():
            try:
                parse_segment(self.folder / "segments", key, value)
            except BeseError:
                wrong.append(f"{key} {value}")
        self.report("segments", "not `utterance recording start end` with 0 <= start < end", wrong)
        return dict.fromkeys(value.split()[0] for value in table.values() if value)

    def speakers(self, utt2spk: dict[str, str], spk2utt: dict[str, str] | None) -> None:
        self.report("utt2spk", "more than two columns", [key for key, name in utt2spk.items() if len(name.split()) > 1])
        order = speaker_order(utt2spk)
        if order == "grouped":
            self.problems.append(f"{self.folder / 'utt2spk'}: speakers do not sort in the order of their utterances")
        elif order == "mixed":
            log.warning(f"{self.folder}: {MIXED_SPEAKERS}")
        if spk2utt is not None:
            inverse = invert(spk2utt)
            differing = [key for key, speaker in utt2spk.items() if inverse.get(key) != speaker]
            self.report("spk2utt", "disagrees with utt2spk on", differing + [k for k in inverse if k not in utt2spk])


def validate(folder: Path, *, ignore: Collection[str] = (), check_files: bool = True) -> str:
    """A one-line summary, or a BeseError that lists every problem."""
    DataDir(folder)
    check = _Check(folder, check_files)
    present = table_names(folder)
    defining = defining_table(present)
    utterances = check.read(defining)
    # Only the keys that others are compared with are held, which bounds memory on large dirs.
    expected: dict[str | None, tuple[str, Collection[str] | None]] = {}
    recordings = check.segments(utterances) if defining == "segments" and utterances else None
    utterances = utterances and dict.fromkeys(utterances, "")
    expected["utterance"] = (defining, utterances)
    expected["recording"] = (defining, recordings if defining == "segments" else utterances)
    if defining == "feats.scp" and "segments" in present:
        expected["recording"] = (defining, None)
    utt2spk = check.read("utt2spk") if "utt2spk" in present else None
    expected["speaker"] = ("utt2spk", utt2spk and dict.fromkeys(utt2spk.values()))
    if utt2spk:
        if utterances:
            check.compare("utt2spk", utt2spk, defining, utterances)
        check.speakers(utt2spk, check.read("spk2utt") if "spk2utt" in present else None)
    if absent := [name for name in ("utt2spk", "spk2utt") if name not in present]:
        log.warning(f"{folder}: has no {' or '.join(absent)}. Training needs none; for Kaldi, run `bese data fix`.")
    for name in present:
        if name not in (defining, "utt2spk", "spk2utt", *ignore) and (table := check.read(name)):
            reference, keys = expected[scope(name)]
            if keys:
                check.compare(name, table, reference, keys)
    if check.problems:
        raise BeseError(
            f"{folder} is not a valid data dir:\n  " + "\n  ".join(check.problems) + "\n"
            "`bese data fix` sorts the files and drops utterances that some of them lack; correct the rest by hand."
        )
    speakers = expected["speaker"][1]
    return f"{folder}: valid, {len(utterances or ())} utterances" + (f", {len(speakers)} speakers" if speakers else "")
