from collections import Counter

import pytest

from bese.datadirs.datadir import DataDir
from bese.formats.text import read_table
from tests.corpus_trees import assert_valid_for_kaldi, write_tables

IDS = [f"{speaker}-{take}" for speaker, takes in zip("abcd", (5, 1, 2, 4), strict=True) for take in range(takes)]


@pytest.fixture
def data(tmp_path):
    return write_tables(
        tmp_path / "data",
        wav_scp="".join(f"{key} /audio/{key[0]}/{int(key[2]) // 2}/{key}.wav\n" for key in IDS),
        utt2spk="".join(f"{key} {key[0]}\n" for key in IDS),
        utt2dur="".join(f"{key} {20 - index}\n" for index, key in enumerate(IDS)),
        spk2gender="a f\nb m\nc f\nd m\n",
    )


def test_validate_reports_every_problem_at_once(tmp_path, cli):
    write_tables(
        tmp_path,
        wav_scp="r2 /gone.wav\nr1 r1.wav\nr1 r1.wav\n",
        segments="a r1 0 1\nb r2 2 1\nc r3 0 1\n",
        utt2spk="a x\nb x y\nd z\n",
        spk2utt="x a\nq d\n",
        utt2dur="a 1\nb long\nc 1\n",
    )
    printed = cli("data", "validate", tmp_path, status=1).err
    for problem in (
        "wav.scp: duplicate ids: r1 (line 3)",
        "wav.scp: not sorted in C order, from: r1 (line 2)",
        "wav.scp: missing files: /gone.wav (r2)",
        "r1.wav was not found; looked in",
        "wav.scp: lacks ids that segments has: r3",
        "start < end: b r2 2 1",
        "utt2spk: lacks ids that segments has: c",
        "utt2spk: has ids that segments lacks: d",
        "utt2spk: more than two columns: b",
        "spk2utt: disagrees with utt2spk on: b, d",
        "utt2dur: not a number above 0: b long",
    ):
        assert problem in printed


def test_fix_sorts_drops_and_keeps_the_originals(tmp_path, cli):
    wav_scp = "1_2 b.wav\n13_1 a.wav\n13_1 a.wav\nunlabelled c.wav\n"
    write_tables(tmp_path, wav_scp=wav_scp, utt2spk="1_2,1\n13_1,13\nsilent,7\n", spk2gender="1 f\n13 m\n7 m\n")
    assert "kept 2 of 4" in cli("data", "fix", tmp_path).err
    assert "nothing needed fixing" in cli("data", "fix", tmp_path).err
    assert (tmp_path / ".backup/wav.scp").read_text() == wav_scp
    assert (tmp_path / "wav.scp").read_text() == "13_1 a.wav\n1_2 b.wav\n"
    assert read_table(tmp_path / "spk2gender") == {"13_1": "m", "1_2": "f"}
    assert_valid_for_kaldi(tmp_path)
    assert "valid, 2 utterances, 2 speakers" in cli("data", "validate", "--no-wav", "--no-feats", tmp_path).out


@pytest.mark.parametrize(
    ("tables", "message"),
    [({"wav_scp": "a 1.wav\na 2.wav"}, "duplicate id 'a'"), ({"wav_scp": "a 1.wav", "utt2spk": "b x"}, "unchanged")],
)
def test_fix_does_not_guess_or_empty_a_dir(tmp_path, cli, tables, message):
    assert message in cli("data", "fix", write_tables(tmp_path, **tables), status=1).err
    assert (tmp_path / "wav.scp").read_text() == tables["wav_scp"]


def test_interleaved_speakers_keep_their_labels(tmp_path, cli):
    write_tables(tmp_path, wav_scp="1 /a\n2 /b\n3 /c", utt2spk="1 x\n2 y\n3 x")
    assert "do not sort by speaker" in cli("data", "fix", tmp_path).err
    assert read_table(tmp_path / "spk2utt") == {"x": "1 3", "y": "2"}


@pytest.mark.parametrize(
    ("options", "name", "sizes"),
    [([], "split2", [6, 6]), ([], "split4", [5, 1, 2, 4]), (["--per-utt"], "split5utt", [2, 3, 2, 3, 2])],
)
def test_split(data, cli, options, name, sizes):
    cli("data", "split", *options, data, len(sizes))
    parts = [data / name / str(number + 1) for number in range(len(sizes))]
    assert [len(DataDir(part).ids) for part in parts] == sizes
    assert [key for part in parts for key in DataDir(part).ids] == IDS
    for part in parts:
        assert_valid_for_kaldi(part)
    assert "4 speakers, too few for 5" in cli("data", "split", data, 5, status=1).err


@pytest.mark.parametrize(
    ("options", "count", "expected"),
    [
        ([], 3, ["a-0", "a-4", "d-0"]),
        (["--first"], 2, ["a-0", "a-1"]),
        (["--last"], 1, ["d-3"]),
        (["--shortest"], 2, ["d-2", "d-3"]),
        (["--per-spk"], 1, ["a-0", "b-0", "c-0", "d-0"]),
        (["--speakers"], 12, IDS),
    ],
)
def test_subset_by_count(data, tmp_path, cli, options, count, expected):
    cli("data", "subset", *options, data, count, tmp_path / "out")
    assert DataDir(tmp_path / "out").ids == expected
    assert_valid_for_kaldi(tmp_path / "out")


def test_subset_by_list(data, tmp_path, cli):
    write_tables(tmp_path, wanted="b\nd-1 and more\n")
    for option, expected in (("--spk-list", ["b-0"]), ("--utt-list", ["d-1"])):
        cli("data", "subset", option, tmp_path / "wanted", data, tmp_path / "out")
        assert DataDir(tmp_path / "out").ids == expected
    assert "fewer than the 99" in cli("data", "subset", data, 99, tmp_path / "out", status=1).err


def test_combine_whole_files_with_segments(data, tmp_path, cli):
    other = write_tables(tmp_path / "other", wav_scp="r /r.wav", segments="e-0 r 1 2")
    assert "spk2gender, utt2dur" in cli("data", "combine", tmp_path / "out", data, other).err
    assert_valid_for_kaldi(tmp_path / "out")
    utterances = DataDir(tmp_path / "out").utterances
    assert (utterances[0], utterances[-1]) == (("a-0", "/audio/a/0/a-0.wav", 0, 20), ("e-0", "/r.wav", 1, 2))
    clash = write_tables(tmp_path / "clash", wav_scp="a-0 /other.wav")
    assert "duplicate id 'a-0'" in cli("data", "combine", tmp_path / "out", data, clash, status=1).err


def test_trials_are_distinct_seeded_and_cross_folders_where_they_can(data, tmp_path, cli):
    def drawn(*options):
        cli("data", "trials", data, tmp_path / "trials", *options)
        return [line.split() for line in (tmp_path / "trials").read_text().splitlines()]

    trials = drawn()
    assert len({frozenset(trial[:2]) for trial in trials}) == len(trials)
    assert all((one[0] == other[0]) == (label == "target") for one, other, label in trials)
    assert Counter(one[0] if label == "target" else label for one, _, label in trials) == {
        "a": 8,
        "c": 1,
        "d": 4,
        "nontarget": 49,
    }
    assert Counter(trial[2] for trial in drawn("--count", 10)) == {"target": 5, "nontarget": 5}
    assert drawn("--count", 10) == drawn("--count", 10) != drawn("--count", 10, "--seed", 1)


@pytest.mark.parametrize(
    ("labels", "message"),
    [({}, "no utt2spk"), ({"utt2spk": "a a\nb b"}, "no speaker has two"), ({"utt2spk": "a x\nb x"}, "one speaker")],
)
def test_trials_need_speakers(tmp_path, cli, labels, message):
    write_tables(tmp_path, wav_scp="a /a\nb /b", **labels)
    assert message in cli("data", "trials", tmp_path, tmp_path / "trials", status=1).err


def test_overlap(data, tmp_path, cli):
    test = write_tables(tmp_path / "test", wav_scp="x /x.wav\ny flac -cds /audio/b/0/b-0.wav |", utt2spk="x a\ny z")
    printed = cli("data", "overlap", data, test).err
    assert "WARNING: 1 test speakers" in printed and "WARNING: 1 test recordings" in printed
    assert cli("data", "overlap", data, write_tables(test, wav_scp="x /x.wav", utt2spk="x z")).err == ""
