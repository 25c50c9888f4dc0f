"""Where the entries of an scp file point, made independent of the working directory."""

import logging
import os
import re
import shlex
from pathlib import Path

from bese.errors import BeseError, examples
from bese.formats.pipes import command_words, is_pipe, recognise
from bese.formats.text import read_table

log = logging.getLogger(__name__)
_POSITION = re.compile(r"(?::(\d+))?(?:\[([\d:, ]*)\])?$")
_RELATIVE_WORD = re.compile(r"""(?<![^\s'"<=|;(])[^\s'"/$~<>=|;&()-][^\s'"<>=|;&()]*""")


def split_position(entry: str) -> tuple[str, int | None, str | None]:
    """``a.ark:12[0:9]`` is the file ``a.ark``, the offset 12 and the range ``0:9``."""
    if not (entry[-1:].isdecimal() or entry.endswith("]")):
        return entry, None, None
    name, _, offset = entry.rpartition(":")
    if name and offset.isdecimal():
        return name, int(offset), None
    match = _POSITION.search(entry)
    assert match  # both parts are optional
    return entry[: match.start()], int(match[1]) if match[1] else None, match[2]


def file_of(entry: str) -> str | None:
    """The one file that an entry reads, or None for a pipe that needs a shell."""
    if not is_pipe(entry):
        return split_position(entry)[0]
    conversion = recognise(entry)
    return conversion.path if conversion else None


class Resolver:
    """Looks for relative paths in the working directory, as Kaldi does, then in the scp's folder and the two above."""

    def __init__(self, folder: Path) -> None:
        self.folder = os.path.abspath(folder)
        homes = (Path(self.folder), Path(self.folder).resolve())
        nearby = [str(base) for home in homes for base in (home, home.parent, home.parent.parent)]
        self.bases = list(dict.fromkeys([os.getcwd(), *nearby]))
        self.last_base = self.bases[0]
        self.found_relative = False
        self.missing: list[str] = []
        self._arks: dict[str, str] = {}

    def entry(self, entry: str) -> str:
        if is_pipe(entry):
            return self._pipe(entry)
        if entry[0] == entry[-1] and entry[0] in "\"'" and len(entry) > 2:
            entry = entry[1:-1]
        name, offset, _ = split_position(entry)
        if offset is None:
            return entry if name.startswith("/") else self._file(name) + entry[len(name) :]
        if name not in self._arks:
            self._arks[name] = self._ark(name)
        return self._arks[name] + entry[len(name) :]

    def not_found(self, name: str) -> str:
        return (
            f"{name} was not found; looked in {', '.join(self.bases)}. "
            "Run from the folder that the paths are relative to, or make them absolute."
        )

    def _base_of(self, name: str) -> str | None:
        return next((base for base in self.bases if os.path.exists(f"{base}/{name}")), None)

    def _file(self, name: str) -> str:
        if name.startswith("~"):
            name = os.path.expanduser(name)
        if name.startswith("/"):
            return name
        for spelling in dict.fromkeys((name, name.replace("\\", "/"))):
            if base := self._base_of(spelling):
                self.last_base, self.found_relative = base, True
                return os.path.join(base, spelling.removeprefix("./"))
        self.missing.append(name)
        return os.path.join(self.last_base, name)

    def _ark(self, name: str) -> str:
        beside = os.path.join(self.folder, os.path.basename(name))
        found = os.path.exists(name) if name.startswith("/") else self._base_of(name)
        return beside if not found and os.path.exists(beside) else self._file(name)

    def _pipe(self, entry: str) -> str:
        if conversion := recognise(entry):
            if conversion.path.startswith("/"):
                return entry
            path = self._file(conversion.path)
            return shlex.join(path if word == conversion.path else word for word in command_words(entry) or ()) + " |"
        if entry.startswith("cd "):
            return entry
        # Which words of an arbitrary command are paths is unknown, so run it where one of them names a file.
        for word in command_words(entry) or _RELATIVE_WORD.findall(entry):
            path_like = word[:1] not in "/-" and ("/" in word or re.search(r"\.[A-Za-z]", word))
            if path_like and (base := self._base_of(split_position(word)[0])):
                return f"cd {shlex.quote(base)} && {entry}"
        return entry


def read_resolved(scp: Path) -> dict[str, str]:
    """An scp file with entries that work from any directory."""
    table = read_table(scp)
    resolver = Resolver(scp.parent)
    for key, entry in table.items():
        table[key] = resolver.entry(entry)
    if resolver.missing:
        message = f"{scp}: {resolver.not_found(examples(resolver.missing))}"
        if len(resolver.missing) == len(table):
            raise BeseError(message)
        log.warning(message)  # each fails when it is read, where --skip-bad can leave it out
    return table
