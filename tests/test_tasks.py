"""The whole product from Python, and that every way to an answer gives the same one."""

import copy
import json
import multiprocessing
import pickle
import runpy
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest

import bese
from tests import graphs, tiny
from tests.spoken import spoken, write_speakers


@pytest.fixture(scope="module")
def starter():
    return bese.load()


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return write_speakers(tmp_path_factory.mktemp("people"), 3, 3, "p")


@pytest.fixture(scope="module")
def voices(starter, people):
    return starter.embed_many(people)


def test_scores_of_pairs_trials_and_single_comparisons_agree(starter, people, voices, tmp_path, capsys):
    matrix = starter.score(voices)
    assert [voice.id for voice in voices[2:4]] == ["p0-2", "p1-0"] and matrix.shape == (9, 9)
    np.testing.assert_allclose(starter.score(people), matrix, atol=1e-3)
    expected = [starter.compare(voices[a], voices[b]) for a, b in ((0, 1), (2, 7))]
    (tmp_path / "trials").write_text("1 p0/0.wav p0/1.wav\n0 p0/2.wav p2/1.wav\n")
    for trials in (
        [(0, 1), (2, 7)],
        np.array([[0, 1], [2, 7]]),
        [("p0-0", "p0-1"), ("p0-2", "p2-1")],
        tmp_path / "trials",
    ):
        assert starter.score(voices, trials) == pytest.approx([each.score for each in expected], abs=1e-2)
    assert starter.score(voices, calibrated=True)[2, 7] == pytest.approx(expected[1].llr, abs=1e-2)
    named = {"x": (spoken(0, 0), 16000), "y": people / "p0/1.wav"}
    assert starter.score(named, [("x", "y")], method="cosine") == pytest.approx(expected[0].cosine, abs=1e-3)
    assert capsys.readouterr().out == ""


def test_calibration_from_folders_speakers_or_trials(starter, people, voices):
    speakers, (a, b) = np.arange(9) // 3, np.triu_indices(9, 1)
    trials = list(zip(a, b, speakers[a] == speakers[b], strict=True))
    models = starter.calibrate(people), starter.calibrate(voices, speakers=speakers), starter.calibrate(voices, trials)
    llrs = [model.compare(voices[0], voices[5]).llr for model in (*models, starter)]
    assert llrs[:3] == pytest.approx([llrs[0]] * 3, abs=1e-2) and abs(llrs[3] - llrs[0]) > 0.1


def test_metrics_take_arrays_and_any_kind_of_label():
    for labels in ([1, 0, 1, 0], [True, False, True, False], [1, -1, 1, -1], ["target", "nontarget"] * 2):
        result = bese.metrics([3, 2, 1, 0], labels, p_target=0.5)
        assert (result["eer"], result["min_dcf"]) == (50, 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, voices: bese.metrics([1, 2], [1]), "one label for each"),
        (lambda model, voices: bese.metrics([1, 2], ["ann", "bob"]), "no label"),
        (lambda model, voices: bese.metrics([1, np.nan], [1, 0]), "not finite"),
        (lambda model, voices: model.score(voices, [(0, 9)]), "count from 0"),
        (lambda model, voices: model.score(voices, [("p0-0", "nobody")]), "nobody"),
        (lambda model, voices: model.score(voices, [0, 1]), "rows"),
        (lambda model, voices: model.score(voices, method="angle"), "no scoring method"),
        (lambda model, voices: model.score([]), "no recordings"),
        (lambda model, voices: model.score("nowhere"), "nowhere"),
        (lambda model, voices: model.calibrate(voices), "speaker"),
        (lambda model, voices: model.calibrate(voices, [(0, 1), (0, 5)]), "no labels"),
    ],
)
def test_mistakes_raise_our_error(starter, voices, call, message):
    with pytest.raises(bese.BeseError, match=message):
        call(starter, voices)


def test_copies_threads_and_pools_leave_a_model_as_it_was(starter):
    pair = spoken(0, 0), spoken(1, 0), 16000
    expected = starter.compare(*pair).score
    copies = [pickle.loads(ForkingPickler.dumps(starter)), copy.deepcopy(starter), copy.copy(starter)]
    litter = [np.full(starter.dim, 9, np.float32) for _ in range(1000)]  # over any memory that was freed
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda model: model.compare(*pair).score, [*copies, *[starter] * 4])) == [expected] * 7
    assert len(litter) == 1000


@pytest.mark.slow
def test_a_process_pool(starter):
    pair = spoken(0, 0), spoken(1, 0), 16000
    expected = starter.compare(*pair).score
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(starter.compare, *pair).result().score == pytest.approx(expected, rel=1e-4)
    assert starter.compare(*pair).score == expected


def test_the_example_does_the_whole_job(people, tmp_path, monkeypatch, capsys):
    confs = tiny.conf(tmp_path / "front.yaml", train={"steps": 20}), tiny.conf(tmp_path / "back.yaml", tiny.BACK)
    monkeypatch.setattr(sys, "argv", ["", *map(str, (people, people, tmp_path / "out", *confs))])
    runpy.run_path(str(tiny.ROOT / "examples/whole_job.py"))
    measured, grouped = capsys.readouterr().out.splitlines()
    model, (a, b) = bese.load(tmp_path / "out/calibrated.pt"), np.triu_indices(9, 1)
    voices = model.embed_many(people)
    eer = bese.metrics([model.compare(voices[i], voices[j]).score for i, j in zip(a, b, strict=True)], a // 3 == b // 3)
    assert model.calibrated and measured == f"EER {eer['eer']:.1f} %"
    assert grouped.startswith(f"{model.cluster(voices).count} speakers")


def test_what_is_fitted_is_checked_against_its_model(cli, speech, tmp_path):
    for family in ("wespeaker", "3d-speaker"):
        cli("extract", graphs.write(tmp_path / f"{family}.onnx", family), speech, tmp_path / family)
    cli("plda", "train", tmp_path / "wespeaker", plda := tmp_path / "plda", "--utt2spk", speech / "utt2spk")
    cli("score", tmp_path / "wespeaker", speech / "trials", "-", "--plda", plda)
    for words in (
        ("score", tmp_path / "3d-speaker", speech / "trials", "-", "--plda", plda),
        ("calibrate", plda, tmp_path / "3d-speaker", speech / "trials"),
        ("plda", "adapt", plda, tmp_path / "3d-speaker", tmp_path / "adapted"),
    ):
        assert "another model" in cli(*words, status=1).err
    warned = cli("score", tmp_path / "wespeaker", speech / "trials", "-", "--cohort", tmp_path / "wespeaker").err
    assert "the cohort holds 15 of the recordings" in warned


def test_a_models_calibration_holds_for_embeddings_that_are_older(cli, people, tmp_path):
    cli("prepare", "folder", people, data := tmp_path / "data")
    cli("data", "trials", data, data / "trials")
    cli("extract", data, old := tmp_path / "old")
    cli("calibrate", old, data / "trials", "--out", model := tmp_path / "mine.pt")
    cli("extract", model, data, new := tmp_path / "new")
    assert json.loads((old / "embeddings.json").read_text()) != json.loads((new / "embeddings.json").read_text())
    assert cli("identify", model, old, old).out == cli("identify", new, new).out != cli("identify", old, old).out
