import numpy as np

from bese.audio.read import stream_utterances
from bese.datadirs.datadir import DataDir
from tests.corpus_trees import RATE, assert_valid_for_kaldi, voice, write_audio, write_tables


def sounds(folder):
    return {one.id: samples for one, samples in stream_utterances(DataDir(folder).utterances, RATE)}


def stamps(*folders):
    return {path: path.stat().st_mtime_ns for folder in folders for path in folder.iterdir()}


def two_dirs(root):
    whole, cut = root / "whole files", root / "it's cut"
    for number, path in enumerate((whole / "a.wav", whole / "b.flac", cut / "a.wav")):
        write_audio(path, voice(number, 0, 0.5))
    write_tables(whole, wav_scp="s-a a.wav\ns-b b.flac", utt2spk="s-a s\ns-b s")
    write_tables(cut, wav_scp="s-a a.wav", segments="s-a s-a 0 0.2\ns-b s-a 0.2 -1", utt2spk="s-a s\ns-b s")
    return whole, cut


def test_dirs_with_the_same_ids_with_and_without_segments(tmp_path, cli):
    whole, cut = two_dirs(tmp_path)
    before = stamps(whole, cut)
    for first, second in ((whole, cut), (cut, whole)):
        printed = cli("data", "import", first, tmp_path / "out", "--extra-data", second, "--extra-data", first).err
        assert "left out 2 utterances that an earlier training dir has" in printed
        expected = sounds(first) | {f"extra1-{key}": samples for key, samples in sounds(second).items()}
        found = sounds(tmp_path / "out")
        assert found.keys() == expected.keys() and all(np.array_equal(found[key], expected[key]) for key in found)
        assert list(DataDir(tmp_path / "out").utt2spk.values()) == ["extra1-s", "extra1-s", "s", "s"]
        assert_valid_for_kaldi(tmp_path / "out")
    assert stamps(whole, cut) == before


def test_adding_in_place_again_changes_nothing(tmp_path, cli):
    whole, cut = two_dirs(tmp_path)
    out = tmp_path / "out"
    (cut / "utt2spk").write_text("s-a s")
    cli("data", "import", whole, out)
    assert "a speaker of its own" in cli("data", "import", out, out, "--extra-data", cut).err
    before = stamps(out)
    cli("data", "import", out, out, "--extra-data", cut)
    assert stamps(out) == before and len(DataDir(out).ids) == 4

    third = write_tables(tmp_path / "third", wav_scp=f"s-a {write_audio(tmp_path / 'c.wav', voice(5, 0, 0.2))}")
    cli("data", "import", out, tmp_path / "more", "--extra-data", third)
    assert DataDir(tmp_path / "more").ids == ["extra1-s-a", "extra1-s-b", "extra2-s-a", "s-a", "s-b"]
    features = write_tables(tmp_path / "features", feats_scp="a a.ark:2")
    assert "has only features" in cli("data", "import", out, out, "--extra-data", features, status=1).err
