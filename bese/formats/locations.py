"""Where the entries of an scp file point, made independent of the working directory."""

import logging
import os
import re
import shlex
from itertools import islice
from pathlib import Path

from bese.errors import BeseError, examples
from bese.formats.ark_keys import strangers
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


def _unquoted(entry: str) -> str:
    return entry[1:-1] if entry[0] == entry[-1] and entry[0] in "\"'" and len(entry) > 2 else entry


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
        entry = _unquoted(entry)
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

    def ark_places(self, name: str) -> list[str]:
        """Every file that could be meant."""
        places = [os.path.join(base, name.removeprefix("./")) for base in self.bases]
        places.append(os.path.join(self.folder, os.path.basename(name)))
        return [place for place in dict.fromkeys(places) if os.path.isfile(place)]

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


def _check_ark(
    scp: Path, name: str, offsets: dict[str, int], table: dict[str, str], resolver: Resolver, thorough: bool
) -> None:
    """Point each key at an ark that holds it. ``name`` is the ark as the scp spells it."""
    found = split_position(table[next(iter(offsets))])[0]
    if found == name:
        wrong = strangers(found, offsets if thorough else dict(islice(offsets.items(), 1)))
    else:
        wrong = strangers(found, offsets)
        for place in resolver.ark_places(name) if wrong else ():
            size, absent = os.path.getsize(place), set(strangers(place, {key: offsets[key] for key in wrong}))
            absent.update(key for key in wrong if offsets[key] >= size)
            table.update({key: place + table[key][len(found) :] for key in wrong if key not in absent})
            wrong = [key for key in wrong if key in absent]
    if not wrong:
        return
    cause = f"{found} holds other ids at the offsets of {examples(wrong)}"
    # Where the path leads without a guess, Kaldi reads what is there, and ids may have been renamed.
    as_stated = os.path.abspath(os.path.expanduser(name)) == os.path.abspath(found)
    taken = {offsets[key] for key in offsets.keys() - wrong}
    if as_stated and (found == name or not any(offsets[key] in taken for key in wrong)):
        log.warning(f"{scp}: {cause}. Unless you renamed them, the scp was written for another ark.")
        return
    raise BeseError(
        f"{scp}: {cause}, so it is not the {name} that those lines mean. "
        "Run from the folder that the paths are relative to, or write each ark's absolute path in the scp."
    )


def read_resolved(scp: Path, *, thorough: bool = False) -> dict[str, str]:
    """An scp file with entries that work from any directory.

    Every key is checked against an ark that had to be looked for. Without ``thorough``, an ark at its absolute path
    has only its first key checked, since a million reads are slow on a shared disk.
    """
    table = read_table(scp)
    resolver = Resolver(scp.parent)
    arks: dict[str, dict[str, int]] = {}
    for key, entry in table.items():
        table[key] = resolver.entry(entry)
        name, offset, _ = split_position(_unquoted(entry))
        if offset is not None:
            arks.setdefault(name, {})[key] = offset
    if resolver.missing:
        message = f"{scp}: {resolver.not_found(examples(resolver.missing))}"
        if len(resolver.missing) == len(table):
            raise BeseError(message)
        log.warning(message)  # each fails when it is read, where --skip-bad can leave it out
    for name, offsets in arks.items():
        _check_ark(scp, name, offsets, table, resolver, thorough)
    return table
