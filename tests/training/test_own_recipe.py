"""The examples' objective and encoder, from outside the checkout, through run.sh."""

import json
import os
import shutil

import pytest

from tests import tiny
from tests.scripts import SILENT_RUNNER, call, copy_checkout, script

pytestmark = pytest.mark.slow


@pytest.fixture
def recipe(tmp_path):
    """The objective lies in the recipe's folder, and the encoder beside the conf. The caller is in neither."""
    recipe, own = copy_checkout(tmp_path / "recipe"), shutil.copytree(tiny.ROOT / "examples", tmp_path / "own")
    shutil.move(own / "vicreg.py", recipe)
    return recipe


def run(recipe, speech, *words, status=0, **changes):
    small = {key: tiny.FRONT[key] for key in ("augment", "train", "run")}
    conf = tiny.conf(recipe.parent / "own/small.yaml", {"base": "own.yaml", **small}, **changes)
    options = ["--train-data", speech, "--test-data", speech, "--exp", "exp", "--nj", 1, "--front-conf", conf]
    env = {**os.environ, "PYTHONPATH": str(tiny.ROOT)}
    return call(recipe / "run.sh", *options, *words, cwd=recipe.parent, status=status, env=env)


@pytest.mark.slow
def test_they_train_on_two_ranks_under_a_runner_that_drops_the_environment(recipe, speech, tmp_path):
    runner = script(tmp_path / "queue.pl", SILENT_RUNNER.replace("\n", "\nunset BESE_IMPORT\n", 1))
    back = tiny.conf(tmp_path / "back.yaml", tiny.BACK)
    options = ["--cmd", runner, "--back-conf", back, "--train-feats=false"]
    run(recipe, speech, *options, "--stop-stage", 3, "--ngpu", 2, "--device", "cpu")
    assert not (tmp_path / "exp/fbank/train").exists() and (tmp_path / "exp/fbank/test/feats.scp").exists()
    printed = run(recipe, speech, *options, "--stage", 3, "--stop-stage", 6, train={"steps": 8})
    assert "Resuming at step 6" in printed
    results = json.loads((tmp_path / "exp/small/back/results.json").read_text())
    assert min(row["eer"] for row in results) < 30

    verify = ["bese", "verify", "exp/small/back", *(speech / f"audio/s0-{take}.wav" for take in (0, 1))]
    env = {**os.environ, "PYTHONPATH": str(tiny.ROOT)}
    assert "--import waveform_encoder" in call(*verify, cwd=tmp_path, status=1, env=env)
    assert "cosine" in call(*verify, cwd=tmp_path, env={**env, "BESE_IMPORT": "own/waveform_encoder.py"}).lower()


def test_their_settings_are_checked_before_stage_0(recipe, speech, tmp_path):
    printed = run(recipe, speech, status=1, objective={"variance_wieght": 2}, encoder={"channels": 0})
    assert "did you mean 'variance_weight'" in printed and "encoder.channels" in printed
    assert "== Stage" not in printed and not (tmp_path / "exp").exists()
