"""What was written against a release, or stored by it, goes on working. The release comes from git history."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from bese.conf_files import WRITTEN_BY, find_conf, read_conf
from bese.experiments.released import conf_for_run, released_values
from bese.experiments.sweep import Sweep
from bese.features.options import read_fbank_conf
from bese.training.conf import BackConf, FrontConf
from tests import tiny
from tests.scripts import Rehearsal, call, copy_checkout, empty_data, released

LIST_COMMANDS = """
import argparse, json
from bese.cli.main import build_parser
def walk(parser, name):
    flags = {flag: a for a in parser._actions for flag in a.option_strings or [a.dest]}
    yield name, {flag: [a.required, list(a.choices or [])] for flag, a in flags.items()}
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, below in action.choices.items():
                yield from walk(below, f"{name} {word}")
print(json.dumps(dict(walk(build_parser(), "bese"))))
"""


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return released("c8c1abe", tmp_path_factory)


@pytest.fixture(scope="module", params=["c8c1abe", "fc4a103"])
def any_release(request, tmp_path_factory):
    return released(request.param, tmp_path_factory)


def declared_options(path):
    """From the lines of defaults, such as `nj=1 cmd=''`."""
    head = re.split(r"^\. ", path.read_text(), maxsplit=1, flags=re.MULTILINE)[0]
    lines = [line for line in head.splitlines() if re.match(r"\w+=", line)]
    found = dict(pair for line in lines for pair in re.findall(r"(?:^| )(\w+)=(\S*)", line))
    found = {name: re.sub(r"\$\{\w+:-(.*)\}", r"\1", value) for name, value in found.items()}
    return {name: value for name, value in found.items() if name not in ("given", "root", "recipe", "own_options")}


def test_every_command_and_flag(any_release):
    old, new = (json.loads(call(sys.executable, "-c", LIST_COMMANDS, cwd=root)) for root in (any_release, tiny.ROOT))
    assert "bese enrol" in new and "bese enrol" not in old
    for command, flags in old.items():
        for flag, (_, choices) in flags.items():
            if flag.startswith("-"):
                assert not new[command][flag][1] or set(choices) <= set(new[command][flag][1]), (command, flag)
        required = [{flag for flag, (needed, _) in each[command].items() if needed} for each in (old, new)]
        assert len(required[1]) <= len(required[0]), command


def test_every_script_and_its_options(any_release, tmp_path):
    release, checked = any_release, 0
    for old in sorted(release.rglob("*.sh")):
        name = old.relative_to(release)
        assert os.access(tiny.ROOT / name, os.X_OK if os.access(old, os.X_OK) else os.R_OK), name
        if name.name == "run.sh" or name.parts[0] == "steps":
            hands_over = name.name == "run.sh" and "hand_over" in old.read_text()  # to the top-level run.sh
            options = declared_options(old) | (declared_options(release / "run.sh") if hands_over else {})
            words = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
            assert "Usage" in call(tiny.ROOT / name, *words, "--help", cwd=tmp_path)
            checked += len(words)
    assert checked > 120


def test_every_conf_path(release):
    for old in (*release.glob("conf/*"), *release.glob("egs/*/conf/*")):
        path = tiny.ROOT / old.relative_to(release)
        if old.suffix == ".conf":
            assert read_fbank_conf(path) == read_fbank_conf(old), path
        else:
            assert find_conf(path).name == old.name and read_conf(path)
            # The toy confs are not on record, since they never change.
            assert (released_values(find_conf(path)) or read_conf(path)) == read_conf(old), path


def test_every_conf_path_of_the_second_release(tmp_path_factory):
    release = released("fc4a103", tmp_path_factory)
    for old in (*release.glob("conf/*.yaml"), *release.glob("egs/*/conf/**/*.yaml")):
        assert read_conf(tiny.ROOT / old.relative_to(release)) == read_conf(old), old


def test_each_use_of_a_conf_that_moved(release, tmp_path):
    rehearse = Rehearsal(tmp_path)
    conf = rehearse.root / "egs/librispeech/conf"
    for kind, name in ((FrontConf, "baselines/aprot.yaml"), (BackConf, "ablations/mls_paper.yaml")):
        old, values = conf / Path(name).name, read_conf(conf / name)
        assert not old.exists() and conf_for_run(kind, tmp_path, old) == conf_for_run(kind, tmp_path, conf / name)
        for folder, base in ((conf, old.name), (tmp_path, old), (tmp_path, old.relative_to(tmp_path))):
            assert read_conf(tiny.conf(folder / "mine.yaml", {"base": str(base)})) == values
        assert read_conf(Path(shutil.copy(conf / name, conf / "copy.yaml"))) == values
        assert read_conf(Path(shutil.copy(release / old.relative_to(rehearse.root), conf / "copy.yaml")))

    sweep = Sweep("front.seed=7 back.seed=8", conf / "aprot.yaml", conf / "mls_paper.yaml", tmp_path / "exp", [])
    [(front, back)] = sweep.pairs
    assert read_conf(front) == read_conf(conf / "aprot.yaml") | {"seed": 7} and back.name == "mls_paper_seed8.yaml"

    empty_data(tmp_path / "data")
    for flag in ("--conf", "--config"):
        [train] = rehearse("steps/train_front.sh", flag, conf / "aprot.yaml", "data/train", "exp/a")
        assert f"--conf={conf}/aprot.yaml" in train


@pytest.mark.parametrize("source", ["today's", "released"])
def test_a_recipe_called_from_elsewhere_with_released_paths(release, tmp_path, source):
    rehearse = Rehearsal(tmp_path)
    if source == "released":  # as a user's own recipe would be: it ends in hand_over
        shutil.copy(release / "egs/librispeech/run.sh", rehearse.root / "egs/librispeech")
    empty_data(tmp_path / "mine", "test")
    options = ["--data", "mine", "--pack=false", "--front-conf", "bese/egs/librispeech/conf/aat.yaml"]
    [train] = rehearse("egs/librispeech/run.sh", "--stage", 3, "--stop_stage", 3, "--no-pipes", *options)
    recipe = rehearse.root / "egs/librispeech"
    assert {"mine/train", f"{recipe}/exp/aat", f"--fbank-conf={recipe}/conf/fbank.conf", "--no-pipes"} < set(train)
    assert "--conf=bese/egs/librispeech/conf/baselines/aat.yaml" in train


@pytest.mark.slow
def test_an_experiment_resumes_after_an_upgrade_that_changes_its_confs(release, speech, tmp_path, cli, monkeypatch):
    checkout, front = Path(shutil.copytree(release, tmp_path / "checkout")), tmp_path / "exp/front"
    short = {"batch_size": 4, "steps": 4}
    common = {"augment": {"crop_seconds": 0.4, "rir_seconds": 0.1}, "run": tiny.FRONT["run"]}
    encoder = {"channels": 8, "pooled_channels": 8, "embedding_dim": 8}
    tiny.conf(tmp_path / "front.yaml", common, encoder=encoder, train=short)
    tiny.conf(tmp_path / "back.yaml", common, estimator={"decorrelate": 4}, train={**short, "statistics_batches": 6})
    for name, base in (("front", "laptop"), ("back", "laptop_back")):
        with (tmp_path / f"{name}.yaml").open("a") as file:
            file.write(f"base: checkout/conf/{base}.yaml\n")
    command = ["checkout/run.sh", "--train-data", speech, "--test-data", speech, "--exp", "exp", "--nj", 1]
    command += ["--front-conf", "front.yaml", "--back-conf", "back.yaml"]
    call(*command, "--stop-stage", 4, cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(checkout)})
    assert WRITTEN_BY not in (front / "conf.yaml").read_text()

    shutil.rmtree(checkout)
    copy_checkout(checkout)
    for name in ("laptop", "laptop_back"):
        path = checkout / f"conf/{name}.yaml"
        tiny.conf(path, read_conf(path), train={"lr": 0.0123})
    unfinished = Path(shutil.copytree(front, tmp_path / "unfinished", ignore=shutil.ignore_patterns("back")))
    for folder in (front / "back", unfinished):
        (folder / "final.pt").unlink()
        (folder / "checkpoints/step-000000004.pt").unlink()
    stored = {path: path.stat().st_mtime_ns for path in (front / "final.pt", *tmp_path.glob("exp/packs/*/parts/*.h5"))}

    printed = call(*command, "--stop-stage", 6, cwd=tmp_path)
    assert "exp/front/final.pt: already trained" in printed and "Resuming at step 2" in printed
    assert printed.count("keeps the settings that it began with") == 2
    assert len(stored) > 1 and stored == {path: path.stat().st_mtime_ns for path in stored}
    assert yaml.safe_load((front / "back/conf.yaml").read_text())["train"]["lr"] == 1e-3
    assert {"cosine", "mls"} <= {row["method"] for row in json.loads((front / "back/results.json").read_text())}

    monkeypatch.chdir(tmp_path)
    assert "Resuming at step 2" in cli("train-front", "exp/packs/train", unfinished, "--conf", "front.yaml").err
    assert "already trained" in cli("train-front", "exp/packs/train", unfinished, "--conf", "front.yaml").err
