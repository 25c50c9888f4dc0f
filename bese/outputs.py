"""The guard on outputs: each may replace only an empty file, or an earlier output of its own kind."""

import json
import mmap
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from bese import starter
from bese.errors import BeseError
from bese.files import remove_abandoned
from bese.model_paths import destination

SNIFFED_BYTES = 1 << 16


@dataclass(frozen=True)
class Kind:
    what: str  # such as "a score file"
    is_earlier_output: Callable[[Path], bool]
    files: tuple[str, ...] = ()  # for a folder: patterns of the files that are written in it
    place: Callable[[Path], Path] = Path  # where it is written, given the user's name for it


def check_output(named: Path, kind: Kind, inputs: Iterable[Path] = (), force: bool = False) -> None:
    """Call this before the work starts. Not even ``force`` replaces an input."""
    path, inputs = kind.place(named), [each for each in inputs if _exists(each)]
    if _exists(path):
        if any(path.samefile(each) for each in inputs):
            raise BeseError(f"{path}: is also an input, which this would replace. Name another place to write to.")
        if path.samefile(starter.FILE):
            raise BeseError("The starter model is part of the package, and stays as it is. Name another file to write.")
        if kind.files and not path.is_dir():
            raise BeseError(f"{path}: is a file. Name a folder for {kind.what}.")
        if not kind.files and not path.is_file():
            raise BeseError(f"{path}: is a folder or a device. Name a file for {kind.what}.")
        held = [file for pattern in kind.files for file in path.glob(pattern)] if kind.files else [path]
        if not (held := [file for file in held if _holds_data(file)]):
            pass
        elif not _recognised(path, kind):
            _refuse(path, kind, held, inputs, force)
        elif kind.files:  # its work may be finished, and the folder read-only
            return
    _check_writable(path, path if kind.files else path.parent)
    remove_abandoned(path)


def _refuse(path: Path, kind: Kind, held: list[Path], inputs: list[Path], force: bool) -> None:
    read = {each.resolve() for each in inputs}
    if given := [file for file in held if read & {file.resolve(), *file.resolve().parents}]:
        raise BeseError(f"{given[0]}: is among the inputs, and this would replace it. Name another place to write to.")
    if not force:
        cause = f"holds {held[0].relative_to(path)}, which is not part of" if kind.files else "exists, and is not"
        raise BeseError(
            f"{path}: {cause} {kind.what} that BESE wrote, so it is left as it is. Check the order of the arguments. "
            "Name another place to write to, or replace it with --force (force=True in Python)."
        )


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _holds_data(file: Path) -> bool:
    try:
        return file.is_file() and file.stat().st_size > 0
    except FileNotFoundError:  # another job of the same stage has just removed it
        return False


def _recognised(path: Path, kind: Kind) -> bool:
    try:
        return kind.is_earlier_output(path)
    except (OSError, ValueError, zipfile.BadZipFile):
        return False


def _check_writable(path: Path, folder: Path) -> None:
    """By trying, since permission bits say nothing of root or of a read-only disk."""
    try:
        path.exists()  # raises for a name that is too long
        existing = next(each for each in (folder, *folder.absolute().parents) if each.exists() or each.is_symlink())
        tempfile.TemporaryFile(dir=existing).close()
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BeseError(f"{path}: cannot be written ({cause}). Check the path and its permissions.") from None


def first_lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        head = file.read(SNIFFED_BYTES)
    whole = head if len(head) < SNIFFED_BYTES else head[: head.rfind(b"\n") + 1]
    return whole.decode().splitlines()


def text_file(what: str, is_row: Callable[[list[str]], bool]) -> Kind:
    """``is_row`` judges the fields of one line."""
    return Kind(what, lambda path: bool(lines := first_lines(path)) and all(is_row(line.split()) for line in lines))


def json_file(what: str, name: str) -> Kind:
    def has_format(path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(1) == b"{" and json.loads(b"{" + file.read()).get("format") == name

    return Kind(what, has_format)


def marked_file(what: str, mark: bytes) -> Kind:
    def has_mark(path: Path) -> bool:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return content.rfind(mark) >= 0

    return Kind(what, has_mark)


def marked_folder(what: str, files: Iterable[str], marks: Iterable[str]) -> Kind:
    """It is ours if any of the patterns ``marks`` is found in it."""
    marks = tuple(marks)
    return Kind(what, lambda path: any(any(path.glob(mark)) for mark in marks), tuple(files))


def _is_model(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith("/data.pkl")):
            with archive.open(name) as pickled:
                return b"bese-model" in pickled.read(64)  # its format is the first entry
    return False


MODEL = Kind("a model", _is_model, place=destination)
