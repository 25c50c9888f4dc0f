import kaldiio
import numpy as np
import pytest

from bese.audio.read import read_audio
from bese.datadirs.datadir import DataDir
from bese.errors import BeseError
from bese.formats.arks import read_array
from bese.formats.segments import Utterance
from bese.formats.text import read_table
from tests.corpus_trees import RATE, assert_valid_for_kaldi, tone, write_audio, write_tables


def snapshot(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@pytest.fixture
def wav(tmp_path):
    return write_audio(tmp_path / "a.wav", tone(2))


@pytest.mark.parametrize("base", ["here", "corpus/data/train", "corpus/data", "corpus"])
@pytest.mark.parametrize("entry", ["wav/a b.wav", '"wav\\a b.wav"', "flac -cds 'wav/a b.wav' |", "cat 'wav/a b.wav' |"])
def test_relative_paths_work_from_anywhere_afterwards(tmp_path, monkeypatch, base, entry):
    write_audio(tmp_path / base / "wav/a b.wav", tone(0.1))
    data = write_tables(tmp_path / "corpus/data/train", wav_scp=f"a {entry}")
    monkeypatch.chdir(write_tables(tmp_path / "here"))
    (utterance,) = DataDir(data).utterances
    monkeypatch.chdir("/")
    assert len(read_audio(utterance.entry, RATE)) == 1600


def test_the_working_directory_comes_first(tmp_path, monkeypatch, wav):
    write_audio(tmp_path / "data/a.wav", tone(1))
    monkeypatch.chdir(tmp_path)
    assert DataDir(write_tables(tmp_path / "data", wav_scp="a a.wav")).utterances[0].entry == str(wav)


def test_a_path_found_nowhere_lists_where_it_looked(tmp_path, cli, wav):
    with pytest.raises(BeseError, match=f"b.wav was not found; looked in .*{tmp_path}/data, {tmp_path}"):
        _ = DataDir(write_tables(tmp_path / "data", wav_scp="b b.wav")).utterances
    data = write_tables(tmp_path / "data", wav_scp="a a.wav\nb b.wav")
    assert "b.wav was not found; looked in" in cli("data", "import", data, tmp_path / "out", status=1).err


def test_segments_and_their_durations(tmp_path):
    data = DataDir(write_tables(tmp_path, wav_scp="r /r.wav", segments="b r 1,5 -1\na r 0 1.5"))
    assert data.utterances == [Utterance("a", "/r.wav", 0, 1.5), Utterance("b", "/r.wav", 1.5, None)]
    assert data.durations is None
    assert DataDir(write_tables(tmp_path, utt2dur="b 3")).durations == {"a": 1.5, "b": 3}


def test_labels_are_read_only_when_asked_for(tmp_path):
    data = DataDir(write_tables(tmp_path, wav_scp="a /a.wav", utt2spk="broken"))
    assert (data.ids, data.durations, data.vad) == (["a"], None, {})
    with pytest.raises(BeseError, match="utt2spk:1"):
        _ = data.utt2spk
    (tmp_path / "utt2spk").unlink()
    assert DataDir(tmp_path).utt2spk is None


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "neither wav.scp nor feats.scp"),
        ({"wav_scp": "\n"}, "is empty"),
        ({"wav_scp": "a /a\na /b"}, "wav.scp:2: duplicate id 'a'"),
        ({"wav_scp": "r /r", "segments": "a r 2 1"}, "utterance a has 'r 2 1'"),
        ({"wav_scp": "r /r", "segments": "a r 0 nan"}, "utterance a has"),
        ({"wav_scp": "r /r", "segments": "a q 0 1"}, "wav.scp lacks"),
        ({"wav_scp": "a /a\nb /b", "utt2spk": "a x"}, "no speaker.* b"),
    ],
)
def test_errors(tmp_path, cli, tables, message):
    data = write_tables(tmp_path / "data", **tables)
    with pytest.raises(BeseError, match=message):
        _ = DataDir(data).ids, DataDir(data).utt2spk
    assert str(data) in cli("data", "import", data, tmp_path / "out", status=1).err
    assert not (tmp_path / "out/wav.scp").exists()


def test_import_cleans_a_copy_and_leaves_the_source(tmp_path, cli, wav):
    flac = write_audio(tmp_path / "b.flac", tone(1))
    data = write_tables(tmp_path / "data", wav_scp="\ufeff1_2\ta.wav\r\n\r\n13_1\tb.flac", utt2spk="1_2 1\n13_1 13")
    before = snapshot(data)
    cli("data", "import", data, tmp_path / "out")
    assert snapshot(data) == before
    assert_valid_for_kaldi(tmp_path / "out")
    assert read_table(tmp_path / "out/wav.scp") == {"13_1": f"flac -c -d -s {flac} |", "1_2": str(wav)}
    assert DataDir(tmp_path / "out").utt2spk == {"13_1": "13", "1_2": "1"}
    assert DataDir(tmp_path / "out").durations == {"13_1": 1, "1_2": 2}
    assert "both source and destination" in cli("data", "import", data, data, status=1).err


def test_import_without_labels_never_reads_them(tmp_path, cli, wav):
    data = write_tables(tmp_path / "data", wav_scp=f"a {wav}", utt2spk="broken")
    cli("data", "import", data, tmp_path / "out", "--no-labels")
    assert read_table(tmp_path / "out/utt2spk") == {"a": "a"}


def test_import_measures_only_what_changed(tmp_path, cli, wav):
    data = write_tables(tmp_path / "data", wav_scp=f"a {wav}\np echo >> {tmp_path}/runs; cat {wav} |")
    cli("data", "import", data, tmp_path / "out")
    before = snapshot(tmp_path / "out")
    cli("data", "import", data, tmp_path / "out")
    assert snapshot(tmp_path / "out") == before
    write_audio(wav, tone(1))
    cli("data", "import", data, tmp_path / "out")
    assert read_table(tmp_path / "out/utt2dur")["a"] == "1"
    assert (tmp_path / "runs").read_text() == "\n"
    assert "pipes are refused" in cli("data", "import", data, tmp_path / "out", "--no-pipes", status=1).err


def test_import_stops_at_bad_audio_or_lists_it(tmp_path, cli, wav):
    empty = write_audio(tmp_path / "empty.wav", tone(0))
    data = write_tables(
        tmp_path / "data",
        wav_scp=f"a {wav}\nempty {empty}\nfails echo oh no >&2; exit 1 |\ngone {tmp_path}/gone.wav",
        utt2dur="gone 3",
    )
    printed = cli("data", "import", data, tmp_path / "out", status=1).err
    assert "fails" in printed and "status 1: oh no" in printed and "--skip-bad" in printed
    assert "Left out 3" in cli("data", "import", data, tmp_path / "out", "--skip-bad").err
    assert list(read_table(tmp_path / "out/skipped")) == ["empty", "fails", "gone"]
    assert DataDir(tmp_path / "out").ids == ["a"]
    assert_valid_for_kaldi(tmp_path / "out")


def test_import_gives_segments_true_ends(tmp_path, cli, wav):
    data = write_tables(tmp_path / "data", wav_scp=f"r {wav}\nunused /gone.wav", segments="a r 0.5 -1\nb r 1 2.005")
    cli("data", "import", data, tmp_path / "out")
    assert read_table(tmp_path / "out/segments") == {"a": "r 0.5 2", "b": "r 1 2"}
    assert read_table(tmp_path / "out/utt2dur") == {"a": "1.5", "b": "1"}
    assert_valid_for_kaldi(tmp_path / "out")
    write_tables(data, segments="a r 1 9")
    assert "runs past the end" in cli("data", "import", data, tmp_path / "out", status=1).err
    (data / "segments").unlink()
    cli("data", "import", write_tables(data, wav_scp=f"r {wav}"), tmp_path / "out")
    assert DataDir(tmp_path / "out").ids == ["r"]


def test_import_of_features_alone(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(write_tables(tmp_path / "data"))
    kaldiio.save_ark("feats.ark", {"a": np.ones((150, 3), np.float32)}, "feats.scp", compression_method=2)
    kaldiio.save_ark("vad.ark", {"a": np.ones(150, np.float32)}, "vad.scp")
    monkeypatch.chdir(tmp_path)
    cli("data", "import", "data", "out")
    assert_valid_for_kaldi(tmp_path / "out")
    data = DataDir("out")
    assert (data.has_audio, data.durations) == (False, {"a": 1.5})
    assert (read_array(data.features["a"]).shape, read_array(data.vad["a"]).shape) == ((150, 3), (150,))


def test_durations_replaces_a_wrong_file(tmp_path, cli, wav):
    cli("data", "durations", write_tables(tmp_path, wav_scp=f"a {wav}", utt2dur="a 7"))
    assert read_table(tmp_path / "utt2dur") == {"a": "2"}
