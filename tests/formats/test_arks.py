import io
import pickle
import sys

import kaldi_native_io
import kaldiio
import numpy as np
import pytest

from bese.errors import BeseError
from bese.formats.arks import ark_writer, read_ark, read_array, read_scp
from bese.formats.locations import read_resolved
from bese.formats.text import read_table

MATRIX = np.random.default_rng(0).normal(size=(20, 4)).astype(np.float32)


def written(folder, **arrays):
    with ark_writer(folder / "a.ark", folder / "a.scp") as write:
        for key, array in arrays.items():
            write(key, array)
    return read_table(folder / "a.scp")


@pytest.mark.parametrize(
    ("reader", "array"),
    [(kaldi_native_io.SequentialFloatMatrixReader, MATRIX), (kaldi_native_io.SequentialFloatVectorReader, MATRIX[0])],
)
def test_kaldis_own_code_reads_what_we_write(tmp_path, reader, array):
    written(tmp_path, zoë=array.astype(np.float64), a=2 * array)
    for specifier in (f"scp:{tmp_path}/a.scp", f"ark:{tmp_path}/a.ark"):
        found = {key: value.tolist() for key, value in reader(specifier)}
        assert found == {"zoë": array.tolist(), "a": (2 * array).tolist()}


@pytest.mark.parametrize("method", ["kSpeechFeature", "kTwoByteAuto", "kOneByteAuto"])
def test_matrices_compressed_by_kaldis_own_code(tmp_path, method):
    with kaldi_native_io.CompressedMatrixWriter(f"ark,scp:{tmp_path}/a.ark,{tmp_path}/a.scp") as writer:
        writer.write("a", MATRIX, getattr(kaldi_native_io.CompressionMethod, method))
    np.testing.assert_allclose(dict(read_scp(tmp_path / "a.scp"))["a"], MATRIX, atol=0.03)


@pytest.mark.parametrize("array", [np.array([0, 0.5, 1]), np.array([[1, 2.5]]), MATRIX])
def test_text_arks(tmp_path, array):
    writer = kaldi_native_io.FloatMatrixWriter if array.ndim == 2 else kaldi_native_io.FloatVectorWriter
    with writer(f"ark,t,scp:{tmp_path}/a.ark,{tmp_path}/a.scp") as file:
        file.write("a", array.astype(np.float32))
    found = dict(read_scp(tmp_path / "a.scp"))["a"]
    assert found.shape == array.shape
    np.testing.assert_allclose(found, array, atol=1e-5)


def test_ranges_include_their_end(tmp_path):
    entry = written(tmp_path, a=MATRIX)["a"]
    assert read_array(f"{entry}[2:5]").tolist() == MATRIX[2:6].tolist()
    assert read_array(f"{entry}[18:21,1:2]").tolist() == MATRIX[18:, 1:3].tolist()
    with pytest.raises(BeseError, match="outside its shape"):
        read_array(f"{entry}[10:40]")


def test_a_moved_folder_is_still_read(tmp_path):
    written(tmp_path / "old place", a=MATRIX)
    (tmp_path / "old place").rename(tmp_path / "new")
    assert dict(read_scp(tmp_path / "new/a.scp"))["a"].tolist() == MATRIX.tolist()


def test_a_failed_write_keeps_the_old_pair(tmp_path):
    written(tmp_path, a=MATRIX)
    with pytest.raises(BeseError, match="holds a space"):
        written(tmp_path, **{"b": MATRIX, "c d": MATRIX})
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.ark", "a.scp"]
    assert list(dict(read_scp(tmp_path / "a.scp"))) == ["a"]


@pytest.mark.parametrize("array", [MATRIX, MATRIX[0]])
def test_truncation_anywhere_is_named(tmp_path, array):
    written(tmp_path, a=array)
    whole = (tmp_path / "a.ark").read_bytes()
    for size in (0, 3, 5, 8, 12, len(whole) - 4, len(whole) - 1):
        (tmp_path / "a.ark").write_bytes(whole[:size])
        with pytest.raises(BeseError, match=r"a\.scp: a: .*truncated"):
            list(read_scp(tmp_path / "a.scp"))


def test_pickles_and_commands_are_refused(tmp_path, monkeypatch):
    kaldiio.save_ark(str(tmp_path / "a.ark"), {"a": MATRIX}, write_function="pickle")
    monkeypatch.delattr(pickle, "load")
    with pytest.raises(BeseError, match="no Kaldi header"):
        read_array(f"{tmp_path}/a.ark:2")
    with pytest.raises(BeseError, match="commands are not run"):
        read_array(f"touch {tmp_path}/ran |")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("kind", ["ark", "ark,t"])
@pytest.mark.parametrize("array", [MATRIX, MATRIX[0]])
def test_a_whole_ark_from_a_file_or_a_pipe(tmp_path, monkeypatch, kind, array):
    writer = kaldi_native_io.FloatMatrixWriter if array.ndim == 2 else kaldi_native_io.FloatVectorWriter
    with writer(f"{kind}:{tmp_path}/a.ark") as file:
        file.write("zoë", array)
        file.write("a", 2 * array)
    whole = (tmp_path / "a.ark").read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(whole)))
    for found in (dict(read_ark(tmp_path / "a.ark")), dict(read_ark("-", stdin=True))):
        assert list(found) == ["zoë", "a"]
        np.testing.assert_allclose(found["a"], 2 * array, atol=1e-5)
    for content, message in ((whole[:-5], "what follows zoë"), (whole * 2, "zoë twice"), (b"a a.ark:2\n", "its scp")):
        (tmp_path / "a.ark").write_bytes(content)
        with pytest.raises(BeseError, match=message):
            list(read_ark(tmp_path / "a.ark"))


def two_dirs(tmp_path, path):
    """An scp in a/ for the arks of a/ and b/, which have one name and equal offsets."""
    lines = []
    for row, name in enumerate("ab"):
        entries = written(tmp_path / "kaldi" / name, **{f"{name}-{n}": MATRIX[2 * row + n] for n in range(2)})
        lines += [f"{key} {path.format(name)}:{entry.rpartition(':')[2]}\n" for key, entry in entries.items()]
    (tmp_path / "kaldi/a/joined.scp").write_text("".join(lines))
    return tmp_path / "kaldi/a/joined.scp"


@pytest.mark.parametrize("path", ["exp/{}/a.ark", "/gone/{}/a.ark", "a.ark"])
@pytest.mark.parametrize("inside", ["", "kaldi/a"])
def test_another_dirs_ark_of_the_same_name_is_not_read(tmp_path, monkeypatch, path, inside):
    scp = two_dirs(tmp_path, path)
    monkeypatch.chdir(tmp_path / inside)
    for read in (read_resolved, lambda scp: list(read_scp(scp))):
        with pytest.raises(BeseError, match=r"joined\.scp: .*other ids at the offsets of b-0, b-1"):
            read(scp)


def test_of_two_arks_of_one_name_each_key_gets_its_own(tmp_path, monkeypatch):
    scp = two_dirs(tmp_path, "a.ark")
    monkeypatch.chdir(tmp_path / "kaldi/b")
    assert [array.tolist() for _, array in read_scp(scp)] == MATRIX[:4].tolist()


def test_renamed_ids_keep_their_ark(tmp_path, caplog):
    entries = written(tmp_path / "old", u1=MATRIX, u2=-MATRIX)
    (tmp_path / "other.scp").write_text(f"x {entries['u2']}\n")
    assert dict(read_scp(tmp_path / "other.scp"))["x"].tolist() == (-MATRIX).tolist()
    assert "Unless you renamed them" in caplog.text
    (tmp_path / "old/a.scp").write_text(f"sp0.9-u1 {entries['u1']}\nu2-reverb {entries['u2']}\n")
    (tmp_path / "old").rename(tmp_path / "new")
    assert dict(read_scp(tmp_path / "new/a.scp"))["u2-reverb"].tolist() == (-MATRIX).tolist()
