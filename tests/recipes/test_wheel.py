"""The installed package does the whole job without the checkout, and runs the README's Python example."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import roc_curve

from tests import tiny
from tests.corpus_trees import voice, write_audio
from tests.scripts import call, copy_checkout
from tests.spoken import spoken


def install(folder):
    source, site = copy_checkout(folder / "source"), folder / "site"
    shutil.copytree(tiny.ROOT / "bese", source / "bese", symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(tiny.ROOT / name, source)
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source], check=True)
    shutil.rmtree(source)
    return site


@pytest.mark.slow
def test_from_a_folder_of_audio_to_a_report_a_sweep_and_the_readme_example(tmp_path):
    site, work = install(tmp_path), tmp_path / "work"
    env = {**os.environ, "PYTHONPATH": str(site), "PATH": os.defpath, "BESE_BIN": ""}

    def bese(*words, status=0):
        return call(site / "bin/bese", *words, cwd=work, env=env, status=status)

    for speaker in range(4):
        for take in range(3):
            write_audio(work / f"audio/{speaker}/{take}.flac", voice(speaker, take, 1.5))
    assert bese("find-conf", "laptop").strip() == str(site / "bese/shipped/conf/laptop.yaml")
    tiny.conf(work / "front.yaml", {**tiny.FRONT, "base": "paper.yaml"})
    tiny.conf(work / "back.yaml", tiny.BACK)
    bese("prepare", "folder", "audio", "data")
    options = ["--train-data", "data", "--test-data", "data", "--front-conf", "front", "--back-conf", "back", "--nj", 1]
    assert "exp/data/front/back/report/report.html" in bese("run", *options, "--paper", "voxceleb1")
    trained = work / "exp/data/front/back"
    labels = [line.endswith(" target") for line in (trained / "scores/test.trials").read_text().splitlines()]
    results = json.loads((trained / "results.json").read_text())
    assert {row["method"] for row in results} == {"cosine", "mls", "euclidean"}
    for row in results:
        false_alarms, hits, _ = roc_curve(labels, np.loadtxt(trained / f"scores/test.{row['method']}", usecols=2))
        assert row["eer"] == pytest.approx(100 * np.interp(1, false_alarms + hits, false_alarms), abs=1e-6)
        assert row["eer"] < 35  # these four voices are far apart, and chance is 50

    bese("init", ".")
    assert "nothing was written" in bese("init", ".", status=1)
    assert "Stage 1" in call("./run.sh", *options, "--stop-stage", 1, cwd=work, env=env)
    with (work / "cmd.sh").open("a") as file:  # all is finished, so no job need run
        file.write("train_cmd=true cuda_cmd=echo\n")
    printed = bese("sweep", "front.seed=0", "--", *options, "--stage", 3)
    assert "bese train-back" in printed and "exp/data/sweep/report/report.html" in printed

    example = re.search(r"```python\n(.*?)```", (tiny.ROOT / "README.md").read_text(), re.DOTALL)[1]
    for take, name in enumerate(sorted(re.findall(r'"(\S+\.wav)"', example))):
        write_audio(work / name, spoken(0, take))
    printed = subprocess.check_output([sys.executable, "-c", example], cwd=work, env=env, text=True)
    score, uncertainty, decision = printed.splitlines()[-1].split()
    assert float(uncertainty) > 0 and abs(float(score)) < 1e6 and decision == "True"
