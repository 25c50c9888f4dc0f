import json
import shutil
from itertools import combinations, product

import numpy as np
import pytest

import bese
from bese import starter
from bese.storage.model_file import ModelFile
from tests import tiny
from tests.corpus_trees import write_audio, write_tables
from tests.spoken import spoken


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, speaker in (("a.wav", 0), ("b.wav", 1)):
        write_audio(tmp_path / name, spoken(speaker, 0))


def test_it_is_small_calibrated_and_names_no_path():
    model, stored = bese.load(), ModelFile.load(starter.FILE)
    assert starter.FILE.stat().st_size <= 10_000_000
    assert model.calibrated and model.embed(spoken(0, 0), 16000).uncertainty > 0
    assert "/" not in json.dumps([stored.training, stored.calibration])


def test_padding_changes_nothing_and_hiss_gets_no_decision():
    model, samples = bese.load(), spoken(0, 0)
    plain, padded = (model.embed(each, 16000) for each in (samples, np.pad(samples, 16000)))
    np.testing.assert_allclose(padded.mean, plain.mean, atol=5e-3)
    assert model.compare(plain, padded).same_speaker is True
    hisses = np.random.default_rng(0).normal(0, 0.05, (2, 48000))
    assert model.compare(*hisses, 16000).same_speaker is None


@pytest.mark.parametrize(
    "words",
    [
        ["a.wav", "b.wav"],
        ["--p-target", "0.5", "a.wav", "--device=cpu", "b.wav"],
        ["starter", "a.wav", "b.wav"],
        ["named.wav", "--channel", "1", "a.wav", "b.wav"],
    ],
)
def test_verify_finds_out_whether_a_model_is_named(cli, files, words):
    shutil.copy(starter.FILE, "named.wav")
    printed = json.loads(cli("verify", "--json", *words).out)
    assert printed["a"]["files"] == ["a.wav"]
    assert printed["score"] == pytest.approx(bese.load().compare("a.wav", "b.wav").score)


def test_a_mistyped_file_is_called_what_it_looks_like(cli, files):
    assert "no such model" in cli("verify", "modle.pt", "a.wav", "b.wav", status=1).err
    assert "model" not in cli("verify", "aa.wav", "b.wav", status=1).err.replace("mistyped", "")


def test_a_users_own_starter_comes_first(cli, files, model):
    assert cli("info", "--path").out.strip() == str(starter.FILE)
    shutil.copy(model, "starter")
    assert bese.load("starter").fingerprint == bese.load(model).fingerprint != bese.load().fingerprint


def test_a_copy_can_be_calibrated_with_or_without_quality(cli, tmp_path):
    takes = list(product(range(4), range(5)))
    files = {f"s{s}-{t}": write_audio(tmp_path / f"{s}-{t}.wav", spoken(s, t)[: 20000 + 2000 * t]) for s, t in takes}
    data = write_tables(
        tmp_path / "dev",
        wav_scp="".join(f"{key} {path}\n" for key, path in files.items()),
        trials="".join(f"{int(a[1] == b[1])} {a} {b}\n" for a, b in combinations(files, 2)),
    )
    cli("extract", "starter", data, tmp_path / "embeddings")
    for options, measures in (([], 4), (["--score-only"], 0)):
        cli("calibrate", "starter", tmp_path / "embeddings", data / "trials", "--out", tmp_path / "mine.pt", *options)
        calibration = ModelFile.load(tmp_path / "mine.pt").calibration
        assert (calibration["targets"], len(calibration["measures"])) == (40, measures)


def test_training_and_adapting_start_from_it_and_leave_it_alone(cli, speech, tmp_path):
    before = starter.FILE.read_bytes()
    assert "--out" in cli("calibrate", "starter", speech, speech / "trials", status=1).err
    cli("train-front", speech, tmp_path, "--init", "--conf", tiny.conf(tmp_path / "c.yaml", train={"steps": 1}))
    assert ModelFile.load(tmp_path).training["front"]["inputs"]["init"] == {"model": bese.load().fingerprint}
    cli("adapt", speech, tmp_path / "adapted.pt")
    assert bese.load(tmp_path / "adapted.pt").dim == bese.load().dim
    assert starter.FILE.read_bytes() == before
