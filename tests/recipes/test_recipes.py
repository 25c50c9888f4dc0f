"""Whole recipes, run as a user runs them."""

import json
import shutil
import signal
import subprocess
import time

import pytest
import torch
import yaml

from tests import tiny
from tests.corpus_trees import (
    assert_valid_for_kaldi,
    build_librispeech,
    build_voxceleb1,
    build_voxceleb2,
    voice,
    write_audio,
)
from tests.scripts import call

RUN = tiny.ROOT / "run.sh"


def results(folder):
    return {(row["name"], row["method"], row["norm"]): row for row in json.loads((folder / "results.json").read_text())}


def snapshot(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def with_distortions(root):
    for number, kind in enumerate(["noise"] * 5 + ["music", "speech"]):
        write_audio(root / "musan" / kind / "set" / f"{kind}-{number}.wav", voice(20 + number, 0, 2))
    for room in range(1, 6):
        name = f"RIRS_NOISES/simulated_rirs/smallroom/Room00{room}/Room00{room}-00001.wav"
        write_audio(root / name, voice(room, 0, 0.02))
    return root


def tiny_confs(folder):
    front, back = tiny.conf(folder / "front.yaml"), tiny.conf(folder / "back.yaml", tiny.BACK)
    return ["--front-conf", front, "--back-conf", back, "--nj", 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "conf", "lists"),
    [
        ("voxceleb1", "lambda5", {"test", "test_clean", "valid"}),
        ("voxceleb2", "lambda2", {"test", "test_clean", "test_all_e", "test_all_h", "valid"}),
    ],
)
def test_voxceleb_with_the_full_size_model(tmp_path, name, conf, lists):
    corpora, recipe = with_distortions(tmp_path / "my corpora"), tiny.ROOT / "egs" / name
    build_voxceleb1(corpora / "voxceleb1", seconds=2)
    if name == "voxceleb2":
        build_voxceleb2(corpora / "voxceleb2", seconds=2)
    few = {"steps": 2, "batch_size": 4}
    front = tiny.conf(tmp_path / "few.yaml", {"base": str(recipe / f"conf/{conf}.yaml")}, train=few)
    back = {"base": str(recipe / "conf/gamma1.yaml"), "train": {**few, "statistics_batches": 2}}
    options = ["--data", tmp_path / "data", "--exp", tmp_path / "exp", "--nj", 1, "--front-conf", front]
    options += ["--back-conf", tiny.conf(tmp_path / "back.yaml", back)]
    last = 7 if name == "voxceleb2" else 6  # the two share their last stage, which is the slowest
    call("./run.sh", "--corpus-root", corpora, "--valid-speakers", 2, "--stop-stage", last, *options, cwd=recipe)
    experiment = tmp_path / "exp/few/back"
    assert {key[0] for key in results(experiment)} == lists
    assert next(iter(tiny.vectors(experiment / "embeddings/test", "variance").values())).shape == (2048,)
    assert last < 7 or "paper" in (experiment / "report/results.md").read_text()
    for made in ("train", "test", "valid"):
        assert (tmp_path / "data" / made / "feats.scp").exists()
        assert_valid_for_kaldi(tmp_path / "data" / made)
    shutil.rmtree(tmp_path / "exp")  # a full-size checkpoint is 250 MB


@pytest.mark.slow
def test_librispeech_and_a_second_experiment(tmp_path):
    corpora, recipe = with_distortions(tmp_path / "corpora"), tiny.ROOT / "egs/librispeech"
    build_librispeech(corpora / "LibriSpeech", seconds=2.5)
    options = ["--data", tmp_path / "data", "--exp", tmp_path / "exp", *tiny_confs(tmp_path)]
    options += ["--test-sets", "test_mixed", "--cohort", 10]
    call("./run.sh", f"--corpus_root={corpora}", "--valid-speakers", 2, "--stop_stage", 6, *options, cwd=recipe)
    assert ("test_mixed", "mls", "asnorm") in results(tmp_path / "exp/front/back")
    for name in ("noise", "rirs"):
        seen, unseen = (set((tmp_path / f"data/{name}{end}/wav.scp").read_text().split()) for end in ("", "_unseen"))
        assert seen and unseen and not seen & unseen

    before = snapshot(tmp_path / "exp/front")
    options += ["--front-conf", tiny.conf(tmp_path / "other.yaml", objective={"lambda": 5}), "--back-conf", "none"]
    call("./run.sh", "--stage=3", "--stop-stage", 6, *options, "--cohort", 0, cwd=recipe)
    assert ("test_mixed", "cosine", "none") in results(tmp_path / "exp/other/none")
    assert snapshot(tmp_path / "exp/front") == before

    shutil.copy(tmp_path / "exp/front/final.pt", tmp_path / "exp/other/final.pt")
    assert "Run stage 5 first" in call("./run.sh", "--stage=6", *options, cwd=recipe, status=1)


@pytest.mark.slow
def test_own_data_through_a_site_runner_and_an_interrupted_sweep(tmp_path):
    data = tiny.speech_dir(tmp_path / "data")
    data = data.rename(tmp_path / "it's $(touch ran); data")
    (data / "trials").unlink()
    relative = "".join(f"{path.stem}\taudio/{path.name}\r\n" for path in sorted(data.glob("audio/*"), reverse=True))
    (data / "wav.scp").write_text(relative, encoding="utf-16")
    runner = tmp_path / "site.sh"
    runner.write_text(f'#!/bin/sh\necho "$*" >>calls\nexec "{tiny.ROOT}/utils/run_jobs.sh" "$@"\n')
    runner.chmod(0o755)
    before, exp = snapshot(data), tmp_path / "exp `touch ran`"
    command = [RUN, "--train-data", data, "--test-data", data, "--exp", exp, *tiny_confs(tmp_path), "--pack", "false"]
    command += [
        "--cmd",
        "./site.sh --mem 4G",
        "--sweep",
        "back.objective.gamma=1,0",
        "--parallel",
        2,
        "--stop-stage",
        6,
    ]

    with subprocess.Popen(list(map(str, command)), cwd=tmp_path, stderr=subprocess.DEVNULL) as first:
        while not (exp / "front/back/conf.yaml").exists():
            assert first.poll() is None
            time.sleep(0.05)
        first.terminate()
    assert first.returncode == 1 and not (exp / "sweep/report").exists()
    trained = (exp / "front/final.pt").stat().st_mtime_ns

    printed = call(*command, cwd=tmp_path)
    assert "making one from its utt2spk" in printed and "WARNING" in printed
    assert (exp / "front/final.pt").stat().st_mtime_ns == trained
    gammas = [yaml.safe_load(path.read_text())["objective"]["gamma"] for path in sorted(exp.glob("front/*/conf.yaml"))]
    assert gammas == [1, 0] and "back_gamma0" in (exp / "sweep/report/results.md").read_text()
    assert f"--mem 4G JOB=1:1 {exp}/fbank/test/log/fbank.JOB.log bese fbank" in (tmp_path / "calls").read_text()
    assert (exp / "inputs/test/feats.scp").exists()
    assert snapshot(data) == before and not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_two_ranks_on_uneven_data_stop_and_resume(speech, tmp_path):
    conf = tiny.conf(
        tmp_path / "c.yaml",
        train={"steps": 60},
        clusters={"count": 3, "refresh_epochs": 10, "seconds": 0.5},
        run={"checkpoint_steps": 1000},
    )
    command = [RUN, "--train-data", speech, "--test-data", speech, "--exp", tmp_path, *tiny_confs(tmp_path)]
    command += ["--front-conf", conf, "--ngpu", 2, "--device", "cpu", "--stop-stage", 4]
    history = tmp_path / "c/history.jsonl"
    with subprocess.Popen(list(map(str, command)), cwd=tmp_path, stderr=subprocess.DEVNULL) as first:
        for reached, number in (
            (lambda: history.exists() and history.read_text(), signal.SIGUSR1),
            (lambda: list(tmp_path.glob("c/checkpoints/extra-*")), signal.SIGTERM),
        ):
            while not reached():
                assert first.poll() is None
                time.sleep(0.01)
            first.send_signal(number)
    assert first.returncode == 128 + signal.SIGTERM and not (tmp_path / "c/final.pt").exists()
    printed = call(*command, "--stage", 3, cwd=tmp_path)
    assert "Resuming at step" in printed and "on 2 x cpu" in printed
    assert torch.load(tmp_path / "c/back/final.pt")["training"]["front"]["steps"] == 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--stage", 3], "inputs/train is missing. Run stage 1 first"),
        (["--data", "data", "--stage", 3], "pack.h5 is missing. Run stage 2 first"),
        (["--data", "data", "--stage", 4], "final.pt is missing. Run stage 3 first"),
        (["--data", "data", "--stage=6"], "xvector.scp is missing. Run stage 5 first"),
        (["--stage", 5, "--stop-stage", 3], "no stages from 5 to 3"),
        (["--front-conf", "gone.yaml"], "gone.yaml: no such conf"),
        (["--train-data", "data/train"], "need --test-data"),
    ],
)
def test_a_missing_input_names_the_cure(speech, tmp_path, options, message):
    for name in ("train", "test"):
        shutil.copytree(speech, tmp_path / "data" / name, ignore=shutil.ignore_patterns("audio"))
    assert message in call(RUN, *options, cwd=tmp_path, status=1)
