"""A gallery on disk: one SQLite file with its model's identity, and the embedding of each enrolled recording."""

import json
import sqlite3
import threading
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bese.errors import BeseError
from bese.files import check_format

FORMAT, VERSION = "bese-gallery", 1
SQLITE_MAGIC, APPLICATION_ID, APPLICATION_ID_AT = b"SQLite format 3\0", b"BESE", 68
WAIT_SECONDS, LONGEST_NAME = 120, 1000
SCHEMA = (
    f"PRAGMA application_id = {int.from_bytes(APPLICATION_ID, 'big')}",
    "CREATE TABLE header (json TEXT NOT NULL)",
    "CREATE TABLE people (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, name TEXT NOT NULL)",
    "CREATE TABLE recordings (person INTEGER NOT NULL REFERENCES people ON DELETE CASCADE, source TEXT NOT NULL, "
    "seconds REAL, mean BLOB NOT NULL, variance BLOB, traits TEXT NOT NULL)",
    "CREATE INDEX by_person ON recordings (person)",
)
# Closing any handle on a file drops all of this process's locks on it, so its threads take turns.
_turn = threading.RLock()


class Entry(NamedTuple):
    name: str
    source: str  # the recording's id
    seconds: float | None
    mean: np.ndarray
    variance: np.ndarray | None
    traits: tuple[str, ...] = ()


def is_gallery(path: Path) -> bool:
    """By its first bytes: SQLite itself may write to a database that it is only asked to read."""
    if not path.is_file():
        return False
    with _turn, path.open("rb") as file:
        start = file.read(APPLICATION_ID_AT + len(APPLICATION_ID))
    return start.startswith(SQLITE_MAGIC) and start[APPLICATION_ID_AT:] == APPLICATION_ID


def name_key(name: str) -> str:
    """An accent is the same whether it was typed or comes from a macOS folder's name."""
    if not isinstance(name, str) or not name.strip() or len(name) > LONGEST_NAME:
        raise BeseError(f"A name is text of 1 to {LONGEST_NAME} characters, and not blank; got {name!r:.60}.")
    if any("\ud800" <= each <= "\udfff" for each in name):
        raise BeseError(f"The name {name!r} is not valid Unicode. Give it in UTF-8.")
    return unicodedata.normalize("NFC", name)


class GalleryFile:
    """Each method is one transaction, so a kill or a second writer loses nothing."""

    def __init__(self, path: Path) -> None:
        self.path, self._absolute = path, path.resolve()
        if not self._is_blank() and not is_gallery(self._absolute):
            kind = "a folder" if path.is_dir() else "another kind of file"
            raise BeseError(f"{path}: is {kind}, not a gallery, and is left as it is. Name a gallery, or a new file.")

    def model(self) -> dict[str, Any] | None:
        """What was stored of the model. None before the first enrolment."""
        if self._is_blank():
            return None
        with self._transaction(checked=False) as database:
            header = self._header(database)
        return None if header is None else header["model"]

    def add(self, entries: Iterable[Entry], model: dict[str, Any]) -> None:
        """Makes the gallery if need be. ``model`` replaces what was stored of it, but never its fingerprint."""
        rows = [(name_key(entry.name), entry) for entry in entries]
        header = json.dumps({"format": FORMAT, "version": VERSION, "model": model})
        self._absolute.parent.mkdir(parents=True, exist_ok=True)
        # A small first transaction, so that the file is known for a gallery from its first byte.
        with self._transaction(write=True, checked=False) as database:
            if self._header(database) is None:
                for statement in SCHEMA:
                    database.execute(statement)
                database.execute("INSERT INTO header VALUES (?)", (header,))
        with self._transaction(write=True) as database:
            if (stored := self._header(database)) and stored["model"]["fingerprint"] != model["fingerprint"]:
                raise BeseError(f"{self.path}: was made with another model. Use that model, or a new gallery.")
            database.execute("UPDATE header SET json = ?", (header,))
            for key, entry in rows:
                database.execute("INSERT OR IGNORE INTO people (key, name) VALUES (?, ?)", (key, entry.name))
                source = entry.source.encode(errors="backslashreplace").decode()
                values = source, entry.seconds, _blob(entry.mean), _blob(entry.variance), " ".join(entry.traits), key
                database.execute("INSERT INTO recordings SELECT id, ?, ?, ?, ?, ? FROM people WHERE key = ?", values)

    def entries(self, name: str | None = None) -> list[Entry]:
        """Everybody's or one person's, by name and then in the order of enrolment."""
        query = "SELECT name, source, seconds, mean, variance, traits FROM recordings JOIN people ON id = person"
        with self._transaction() as database:
            where, values = ("", ()) if name is None else ("WHERE id = ?", (self._person(database, name),))
            rows = database.execute(f"{query} {where} ORDER BY key, recordings.rowid", values).fetchall()
        try:
            entries = [_entry(*row) for row in rows]
            if len({len(blob) for row in rows for blob in row[3:5] if blob is not None}) > 1:
                raise ValueError("its embeddings differ in length")
        except (AttributeError, TypeError, ValueError) as error:
            raise self._damaged(error) from error
        return entries

    def people(self) -> list[tuple[str, int, float]]:
        """Each name, with the number of its recordings and their seconds."""
        query = "SELECT name, count(*), total(seconds) FROM recordings JOIN people ON id = person"
        with self._transaction() as database:
            return database.execute(f"{query} GROUP BY key ORDER BY key").fetchall()

    def remove(self, name: str) -> None:
        with self._transaction(write=True, compact=True) as database:
            database.execute("DELETE FROM people WHERE id = ?", (self._person(database, name),))

    def rename(self, old: str, new: str) -> None:
        with self._transaction(write=True, compact=True) as database:
            values = name_key(new), new, self._person(database, old)
            try:
                database.execute("UPDATE people SET key = ?, name = ? WHERE id = ?", values)
            except sqlite3.IntegrityError:
                raise BeseError(f"{self.path}: already has {new!r}. Choose another name, or remove one.") from None

    def _is_blank(self) -> bool:
        """An empty file is what SQLite leaves when it is killed in making one."""
        return not self._absolute.exists() or (self._absolute.is_file() and not self._absolute.stat().st_size)

    @contextmanager
    def _transaction(
        self, write: bool = False, checked: bool = True, compact: bool = False
    ) -> Iterator[sqlite3.Connection]:
        missing = BeseError(f"{self.path}: there is no such gallery. Make it with `bese enrol`, or check the path.")
        if checked and self._is_blank():
            raise missing
        if not self._is_blank() and not is_gallery(self._absolute):
            raise BeseError(f"{self.path}: is no longer a gallery, and is left as it is. Check the path.")
        try:
            with _turn, closing(sqlite3.connect(self._absolute, WAIT_SECONDS, isolation_level=None)) as database:
                # With a write-ahead log or a kept journal, a removed voice would live on beside the file.
                for pragma in (
                    "journal_mode = DELETE",
                    "secure_delete = ON",
                    "temp_store = MEMORY",
                    "foreign_keys = ON",
                ):
                    database.execute(f"PRAGMA {pragma}")
                database.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                if checked and self._header(database) is None:
                    raise missing
                yield database
                database.execute("COMMIT")
                if compact:  # pages that were once split may still hold copies of rows
                    database.execute("VACUUM")
        except sqlite3.OperationalError as error:
            cure = (
                "Wait for the program that holds it." if "locked" in str(error) else "Check its permissions and disk."
            )
            raise BeseError(f"{self.path}: cannot be {'changed' if write else 'read'} ({error}). {cure}") from error
        except sqlite3.DatabaseError as error:
            raise self._damaged(error) from error

    def _header(self, database: sqlite3.Connection) -> dict[str, Any] | None:
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            return None
        try:
            header = json.loads(database.execute("SELECT json FROM header").fetchone()[0])
            check_format(self.path, header, FORMAT, VERSION)
            if not isinstance(header["model"]["fingerprint"], str):
                raise ValueError("it names no model")
        except (KeyError, TypeError, ValueError) as error:
            raise self._damaged(error) from error
        return header

    def _person(self, database: sqlite3.Connection, name: str) -> int:
        if found := database.execute("SELECT id FROM people WHERE key = ?", (name_key(name),)).fetchone():
            return found[0]
        close = get_close_matches(name, [each for (each,) in database.execute("SELECT name FROM people")], 1)
        cure = f"Did you mean {close[0]!r}?" if close else "`bese gallery GALLERY list` shows who is there."
        raise BeseError(f"{self.path}: has nobody called {name!r}. {cure}")

    def _damaged(self, error: Exception) -> BeseError:
        return BeseError(f"{self.path}: the gallery is damaged ({error}). Restore a copy, or enrol into a new one.")


def _entry(name: str, source: str, seconds: float | None, mean: bytes, variance: bytes | None, traits: str) -> Entry:
    spread = None if variance is None else np.frombuffer(variance, "<f4")
    return Entry(name, source, seconds, np.frombuffer(mean, "<f4"), spread, tuple(traits.split()))


def _blob(vector: np.ndarray | None) -> bytes | None:
    return None if vector is None else np.asarray(vector, "<f4").tobytes()
