"""What the recipes fetch and train on."""

import numpy as np

from bese.audio.read import read_audio
from bese.datadirs.datadir import DataDir
from bese.extraction import conditions
from tests.corpus_trees import RATE, write_tables
from tests.scripts import Rehearsal, empty_data

LIBRISPEECH = "egs/librispeech/run.sh"


def test_what_librispeech_downloads(tmp_path):
    rehearse = Rehearsal(tmp_path)
    for name in ("LibriSpeech", "musan", "RIRS_NOISES"):
        (tmp_path / "corpora" / name).mkdir(parents=True)

    def fetched(*words):
        calls = rehearse(LIBRISPEECH, "--corpus-root", "corpora", "--download", "--stop-stage", 0, *words)
        return {call[2] for call in calls}

    assert fetched() == {"dev-clean", "train-clean-5", "dev-other", "test-clean"}
    released = {"dev-clean", "train-clean-100", "test-clean", "musan", "rirs"}
    assert fetched("--large") == released | {"dev-other"}
    write_tables(tmp_path / "old/train", wav_scp="a corpora/LibriSpeech/train-clean-100/a.flac")
    (tmp_path / "old/all_noise").mkdir()
    assert fetched("--data", "old") == released


def test_librispeech_without_noise_and_with_extra_dirs(tmp_path):
    rehearse, extra = Rehearsal(tmp_path), ["--extra-data", "one dir", "--extra-data=$(touch ran)"]
    (tmp_path / "corpora/LibriSpeech").mkdir(parents=True)
    empty_data(tmp_path / "data")
    options = ["--corpus-root", "corpora", "--data", "data", "--stop-stage", 1]
    for name in ("one dir", "$(touch ran)"):
        (tmp_path / name).mkdir()
    prepare, add = rehearse(LIBRISPEECH, *options, *extra)
    assert prepare[:4] == ["prepare", "librispeech", "--valid-speakers", "auto"]
    assert add[2:] == ["--extra-data=one dir", "--extra-data=$(touch ran)", "--", "data/train", "data/train"]
    (tmp_path / "data/all_noise").mkdir()
    rehearse(LIBRISPEECH, *options, status=1)
    assert "musan is missing" in rehearse.printed

    empty_data(tmp_path / "exp/inputs")
    [copy] = rehearse("run.sh", "--train-data", "data/train", "--exp", "exp", "--stop-stage", 1, *extra)
    assert copy[2:5] == ["--no-labels", "--extra-data=one dir", "--extra-data=$(touch ran)"]
    rehearse("run.sh", *extra, status=1)
    assert "--extra-data goes with --train-data" in rehearse.printed and not (tmp_path / "ran").exists()


def test_generated_test_noise_is_repeatable_and_not_that_of_training(speech, tmp_path, cli, monkeypatch):
    cli("data", "subset", speech, 2, tmp_path / "few")

    def degraded(name):
        cli("degrade", "degraded", tmp_path / "few", tmp_path / name)
        return read_audio(DataDir(tmp_path / name).utterances[0].entry, RATE)

    first, second = degraded("first"), degraded("second")
    monkeypatch.setattr(conditions, "UNSEEN_SEED", 0)
    assert np.array_equal(first, second) and not np.array_equal(first, degraded("second"))
