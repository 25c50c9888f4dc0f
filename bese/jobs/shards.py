"""Work over a data dir, cut into shards that any number of jobs finish in any order.

Shards depend on the data alone, so neither the job count nor an interruption changes the result.
"""

import hashlib
import json
import logging
import os
import shlex
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from bese.errors import BeseError, examples
from bese.files import read_json, remove_partials, sole_writer, write_json, write_lines
from bese.formats.segments import Utterance
from bese.progress import Progress

log = logging.getLogger(__name__)
MOST_SHARDS = 128
SMALLEST_SHARD = 16
INCOMPLETE = ".incomplete"

LeaveOut = Callable[[Utterance, object], None]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def file_stamps(entries: Iterable[str]) -> list[tuple[int, int]]:
    """Size and time of the files that scp entries name, so that replaced audio is noticed."""
    stamps = []
    for entry in dict.fromkeys(entries):
        names = [entry, entry.rpartition(":")[0]]
        if entry.endswith("|"):
            with suppress(ValueError):
                names = shlex.split(entry) if "'" in entry or '"' in entry else entry.split()
        for name in names:
            if "/" in name and not name.startswith("/dev/"):
                with suppress(OSError, ValueError):
                    status = os.stat(name)
                    stamps.append((status.st_size, status.st_mtime_ns))
    return stamps


def cut_into_shards(utterances: Sequence[Utterance]) -> list[list[Utterance]]:
    """The segments of one recording stay together, so that it is decoded once."""
    by_recording: dict[str, list[Utterance]] = {}
    for utterance in utterances:
        by_recording.setdefault(utterance.entry, []).append(utterance)
    size = max(SMALLEST_SHARD, -(-len(utterances) // MOST_SHARDS))
    shards: list[list[Utterance]] = [[]]
    for segments in by_recording.values():
        if len(shards[-1]) >= size:
            shards.append([])
        shards[-1] += segments
    return shards


@dataclass
class ShardedWork:
    """Subclasses write one shard's files in ``process`` and the folder's index files in ``merge``."""

    utterances: Sequence[Utterance]
    out: Path
    recipe: dict[str, Any]  # everything but the utterances that decides the result
    skip_bad: bool = field(default=False, kw_only=True)  # without it, a part that skipped a failure is unfinished
    title: ClassVar[str]
    index_files: ClassVar[tuple[str, ...]]  # what ``merge`` writes, the main file first
    uses_torch: ClassVar[bool] = True

    def process(self, shard: list[Utterance], stem: Path, leave_out: LeaveOut) -> None:
        raise NotImplementedError

    def merge(self, stems: list[Path]) -> None:
        raise NotImplementedError

    def extras(self) -> Any:
        """What ``merge`` depends on besides the shards."""
        return None

    @cached_property
    def shards(self) -> list[list[Utterance]]:
        return cut_into_shards(self.utterances)

    def pending(self, numbers: range) -> list[int]:
        return [number for number in numbers if self._receipt(number) is None]

    def run_job(self, job: int, jobs: int) -> None:
        self.job = job
        pending = self.pending(range(job - 1, len(self.shards), jobs))
        self.show_progress(pending, map(self.run_shard, pending))

    def show_progress(self, pending: list[int], finished: Iterable[int]) -> None:
        with Progress(self.title, sum(len(self.shards[number]) for number in pending)) as progress:
            for count in finished:
                progress.advance(count)

    def finish(self) -> None:
        receipts = [self._receipt(number) for number in range(len(self.shards))]
        if None in receipts:
            raise BeseError(
                f"{self.out}: {receipts.count(None)} of {len(receipts)} parts are unfinished or out of date. "
                "Run the stage that writes it again; finished parts are kept."
            )
        left_out = {key: why for receipt in receipts if receipt for key, why in receipt["left_out"].items()}
        listing = self.out / "left_out.txt"
        merged, state = self.out / "parts" / "merged.json", digest([receipts, self.extras(), str(self.out.resolve())])
        indexed = (self.out / self.index_files[0]).exists() and not (self.out / INCOMPLETE).exists()
        if not (indexed and merged.exists() and read_json(merged) == state):
            with sole_writer(self.out):
                (self.out / INCOMPLETE).touch()
                write_lines(listing, (f"{key} {why}" for key, why in sorted(left_out.items())))
                if len(left_out) == len(self.utterances):
                    key = min(left_out)
                    raise BeseError(f"No utterance is usable; {key}, for one: {left_out[key]} See {listing}.")
                self.merge([self._stem(number) for number in range(len(self.shards))])
                write_json(merged, state)
                (self.out / INCOMPLETE).unlink()
        if left_out:
            log.warning(f"Left out {len(left_out)} utterances: {examples(left_out)}. {listing} says why.")
        log.info(f"{self.out}: {len(self.utterances) - len(left_out)} utterances")

    def _stem(self, number: int) -> Path:
        return self.out / "parts" / f"{number:03d}"

    def _fingerprint(self, number: int) -> str:
        shard = self.shards[number]
        return digest([self.recipe, shard, file_stamps(utterance.entry for utterance in shard)])

    def _receipt(self, number: int) -> dict[str, Any] | None:
        path = self._stem(number).with_suffix(".json")
        if not path.exists():
            return None
        receipt = read_json(path)
        files = {path.with_name(name): size for name, size in receipt["sizes"].items()}
        intact = all(file.exists() and file.stat().st_size == size for file, size in files.items())
        intact = intact and (self.skip_bad or not receipt.get("failed"))
        return receipt if intact and receipt["fingerprint"] == self._fingerprint(number) else None

    def run_shard(self, number: int) -> int:
        """Returns how many utterances it had."""
        stem = self._stem(number)
        left_out: dict[str, str] = {}
        failed: list[str] = []

        def leave_out(utterance: Utterance, why: object) -> None:
            if isinstance(why, BeseError):
                failed.append(utterance.id)
            left_out[utterance.id] = " ".join(str(why).split())

        with sole_writer(stem.parent, stem.name):
            (self.out / INCOMPLETE).touch()
            remove_partials(stem.parent, f"{stem.name}.*")
            for stale in (*(self.out / name for name in self.index_files), *stem.parent.glob(f"{stem.name}.*")):
                stale.unlink(missing_ok=True)
            fingerprint = self._fingerprint(number)
            self.process(self.shards[number], stem, leave_out)
            sizes = {file.name: file.stat().st_size for file in stem.parent.glob(f"{stem.name}.*")}
            write_json(
                stem.with_suffix(".json"),
                {"fingerprint": fingerprint, "sizes": sizes, "left_out": left_out, "failed": failed},
            )
        return len(self.shards[number])


def join_scps(parts: Iterable[Path], scp: Path) -> None:
    """One scp in C order. Each ark lies beside its part, wherever the folder was when it was written."""
    lines = []
    for part in parts:
        ark = part.with_suffix(".ark").resolve()
        for line in part.read_text(encoding="utf-8").split("\n")[:-1]:
            lines.append(f"{line.partition(' ')[0]} {ark}:{line.rpartition(':')[2]}")
    write_lines(scp, sorted(lines))
