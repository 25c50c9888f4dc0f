"""The gallery's file: what it keeps, what it forgets, and what it leaves alone."""

import sqlite3
import subprocess
import sys
from contextlib import closing
from urllib.parse import unquote

import numpy as np
import pytest
from hypothesis import given, settings, strategies

from bese.errors import BeseError
from bese.formats.names import as_field
from bese.storage.gallery_file import Entry, GalleryFile

MODEL = {"fingerprint": "abc"}
WRITER = """
import os, sys, pathlib, numpy
from bese.storage import gallery_file as g
store, name = g.GalleryFile(pathlib.Path(sys.argv[1])), sys.argv[2]
if name == "killed":
    with store._transaction(write=True) as database:
        database.execute("PRAGMA cache_size = 1")
        database.execute("UPDATE recordings SET mean = zeroblob(100000)")
        os.kill(os.getpid(), 9)
for take in range(15):
    store.add([g.Entry(name, str(take), 1.0, numpy.ones(4), None)], {"fingerprint": "abc"})
"""


def entry(name, seed=0):
    mean, variance = np.random.default_rng(seed).random((2, 192), np.float32)
    return Entry(name, f"file-of-{name}", 2.0, mean, variance)


@settings(derandomize=True, max_examples=200, database=None)
@given(strategies.text(min_size=1) | strategies.text("%25 a\n", min_size=1) | strategies.just("unknown"))
def test_any_name_is_one_field_that_gives_it_back(name):
    field = as_field(name)
    assert field.split() == [field] and field != "unknown" and unquote(field) == name


def test_names_are_any_text(tmp_path):
    store, names = GalleryFile(tmp_path / "a?b#c"), ["'; DROP TABLE people; --", "007", "7", "Zoe\u0308", "a\nb"]
    store.add([entry(name) for name in [*names, "Zo\u00eb"]], MODEL)
    assert [(name, count) for name, count, _ in store.people()] == list(zip(names, [1, 1, 1, 2, 1], strict=True))
    assert (store.entries("007")[0].variance == entry("007").variance).all()
    with pytest.raises(BeseError, match="already has '7'"):
        store.rename("007", "7")
    with pytest.raises(BeseError, match="Did you mean '007'"):
        store.remove("0077")
    with pytest.raises(BeseError, match="not blank"):
        store.add([entry(" ")], MODEL)


def test_remove_and_rename_leave_no_trace(tmp_path):
    store, entries = GalleryFile(tmp_path / "people"), [entry(f"person{at % 40:02}x", at) for at in range(120)]
    store.add(entries, MODEL)
    assert b"person07x" in store.path.read_bytes() and entries[7].mean.tobytes()[:16] in store.path.read_bytes()
    store.remove("person07x")
    store.rename("person08x", "other")
    left = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"person07x" not in left and left.count(b"person08x") == left.count(b"file-of-person08x")
    assert not any(vector.tobytes()[:16] in left for each in entries[7::40] for vector in each[3:5])
    assert len(store.entries()) == 117


def test_two_writers_and_a_kill_lose_nothing(tmp_path):
    def start(name):
        return subprocess.Popen([sys.executable, "-c", WRITER, tmp_path / "people", name])

    assert [each.wait() for each in [start("ada"), start("ben")]] == [0, 0]
    assert start("killed").wait() == -9 and (tmp_path / "people-journal").exists()
    store = GalleryFile(tmp_path / "people")
    assert store.people() == [("ada", 15, 15), ("ben", 15, 15)]
    assert all(each.mean.tolist() == [1] * 4 for each in store.entries())


def test_what_is_no_gallery_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("precious")
    with closing(sqlite3.connect(tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE people (name)")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path in [*before, tmp_path]:
        with pytest.raises(BeseError, match="not a gallery"):
            GalleryFile(path).add([entry("ada")], MODEL)
    with pytest.raises(BeseError, match="no such gallery"):
        GalleryFile(tmp_path / "missing").remove("ada")
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_another_model_a_later_version_and_damage_are_named(tmp_path):
    store = GalleryFile(tmp_path / "people")
    store.add([entry("ada", seed) for seed in range(20)], MODEL)
    with pytest.raises(BeseError, match="another model"):
        store.add([entry("ben")], {"fingerprint": "other"})
    (tmp_path / "cut").write_bytes(store.path.read_bytes()[:9000])
    with pytest.raises(BeseError, match="damaged"):
        GalleryFile(tmp_path / "cut").entries()
    with closing(sqlite3.connect(store.path, isolation_level=None)) as database:
        database.execute("""UPDATE header SET json = '{"format": "bese-gallery", "version": 2}'""")
    with pytest.raises(BeseError, match="Upgrade BESE"):
        store.remove("ada")
