"""Outputs that appear whole or not at all, and folders with one writer."""

import errno
import glob
import json
import os
import re
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bese.errors import BeseError

FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
FULL_DISK_CURE = "Free some space and run the same command again; finished work is kept."
# A scratch file is named after its output, its machine, its process and its thread.
LONGEST_STEM = 48
_HOST = f"{zlib.crc32(os.uname().nodename.encode()):08x}"


@contextmanager
def naming_full_disk(path: Path) -> Iterator[None]:
    """A failed write does not say which file it was."""
    try:
        yield
    except OSError as error:
        if error.errno in FULL_DISK:
            raise BeseError(f"{path}: cannot be written, the disk or quota is full. {FULL_DISK_CURE}") from error
        raise


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes ``path`` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name[:LONGEST_STEM]}.{_HOST}-{os.getpid()}-{threading.get_ident():x}.partial")
    try:
        with naming_full_disk(path):
            yield partial
            with partial.open("rb") as written:
                os.fsync(written.fileno())
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_partials(folder: Path, name: str = "*") -> None:
    """Delete what a killed writer of ``name`` left. Only its sole writer may call this."""
    for partial in folder.glob(f".{name}.*.partial"):
        partial.unlink(missing_ok=True)


def remove_abandoned(path: Path) -> None:
    """Delete the scratch files for ``path`` of this machine's processes that were killed."""
    for partial in path.parent.glob(f".{glob.escape(path.name[:LONGEST_STEM])}.*.partial"):
        if owner := re.search(rf"\.(?:{_HOST}-(\d+)-\w+|(\d{{1,9}}))\.partial$", partial.name):
            with suppress(OSError):
                if not _is_running(int(owner[1] or owner[2])):
                    partial.unlink()


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True


def write_lines(path: Path, lines: Iterable[str]) -> None:
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in lines)


def write_json(path: Path, value: Any) -> None:
    write_lines(path, [json.dumps(value, indent=2, ensure_ascii=False)])


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise BeseError(f"{path}: not valid JSON ({error}). Delete it and rerun the step that wrote it.") from error


def check_format(path: Path, header: Any, name: str, version: int) -> None:
    """Refuse a stored ``header`` mapping of another kind, or from a later release."""
    if not isinstance(header, dict) or header.get("format") != name:
        raise BeseError(f"{path}: not a {name} file. Check the path.")
    if header["version"] > version:
        raise BeseError(
            f"{path}: {name} version {header['version']} is newer than this release reads ({version}). Upgrade BESE."
        )


@contextmanager
def sole_writer(folder: Path, name: str = "run") -> Iterator[None]:
    """Hold a lock that the system releases when the process dies, however it dies."""
    from filelock import FileLock, Timeout

    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / f".{name}.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise BeseError(
            f"{folder}: another run is writing here. Wait for it, stop it, or choose another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()
