"""What `bese search` keeps of the recordings that it has heard: one SQLite file of turns and speakers' embeddings.

A recording is known by a digest of its samples and of the model, so changed audio or another model is never mistaken
for what is stored. A file whose size and times are unchanged need not be read for its digest.
"""

import json
import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bese.diarization.kinds import ARCHIVE_MARK, is_archive
from bese.diarization.result import Diarization
from bese.embeddings.one import Embedding
from bese.errors import BeseError
from bese.files import check_format
from bese.formats.rttm import Turn

log = logging.getLogger(__name__)
FORMAT, VERSION = "bese-archive", 1
WAIT_SECONDS = 120
SCHEMA = f"""
    PRAGMA secure_delete = ON;
    BEGIN IMMEDIATE;
    PRAGMA application_id = {int.from_bytes(ARCHIVE_MARK, "big")};
    CREATE TABLE IF NOT EXISTS header AS SELECT '{FORMAT}' AS format, {VERSION} AS version;
    CREATE TABLE IF NOT EXISTS sources (source TEXT PRIMARY KEY, stamp TEXT, digest TEXT NOT NULL);
    CREATE INDEX IF NOT EXISTS by_digest ON sources (digest);
    CREATE TABLE IF NOT EXISTS recordings (digest TEXT PRIMARY KEY, json TEXT NOT NULL);
    COMMIT;
"""


def default_path() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bese" / "search.db"


class Archive:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def digest_of(self, source: str, stamp: str | None) -> str | None:
        query = "SELECT digest FROM sources WHERE source = ? AND stamp = ?"
        return next((row[0] for row in self._database.execute(query, (source, stamp))), None)

    def get(self, digest: str, key: str) -> Diarization | None:
        row = self._database.execute("SELECT json FROM recordings WHERE digest = ?", (digest,)).fetchone()
        if row is None:
            return None
        stored = json.loads(row[0])
        speakers = {name: Embedding.from_dict(voice) for name, voice in stored["speakers"].items()}
        turns = [Turn(*turn) for turn in stored["turns"]]
        return Diarization(key, stored["seconds"], turns, speakers, stored["channels"])

    def put(self, source: str, stamp: str | None, digest: str, found: Diarization) -> None:
        """What the source held before is forgotten, unless another holds it too."""
        speakers = {name: voice.to_dict() for name, voice in found.speakers.items()}
        stored = {"seconds": found.seconds, "turns": found.turns, "speakers": speakers, "channels": found.channels}
        with self._database as database:
            earlier = database.execute("SELECT digest FROM sources WHERE source = ?", (source,)).fetchall()
            database.execute("INSERT OR REPLACE INTO recordings VALUES (?, ?)", (digest, json.dumps(stored)))
            database.execute("INSERT OR REPLACE INTO sources VALUES (?, ?, ?)", (source, stamp, digest))
            unused = "digest = ? AND NOT EXISTS (SELECT 1 FROM sources WHERE sources.digest = recordings.digest)"
            database.executemany(f"DELETE FROM recordings WHERE {unused}", earlier)


def _made(path: Path) -> str:
    """Embeddings identify people, so only their owner may read the file."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
    elif not os.access(path, os.W_OK):
        raise PermissionError("it is read-only")
    return str(path)


@contextmanager
def open_archive(named: Path | None) -> Iterator[Archive]:
    path = named or default_path()
    try:
        place = _made(path)
    except OSError as error:
        log.warning(f"{path}: cannot be written ({error.strerror or error}), so nothing is kept. Name another --index.")
        place = ":memory:"
    else:
        if path.stat().st_size and not is_archive(path):
            raise BeseError(f"{path}: is not a search index, and is left as it is. Name a new file with --index.")
    try:
        with closing(sqlite3.connect(place, WAIT_SECONDS)) as database:
            if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'header'").fetchall():
                name, version = database.execute("SELECT format, version FROM header").fetchone()
                check_format(path, {"format": name, "version": version}, FORMAT, VERSION)
            database.executescript(SCHEMA)
            yield Archive(database)
    except sqlite3.Error as error:
        cure = "If it is damaged, delete it: it holds nothing that a search cannot compute again."
        raise BeseError(f"{path}: the search index cannot be used ({error}). {cure}") from None
