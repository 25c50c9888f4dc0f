"""Runs that the release fc4a103 left half done end today exactly as they did then. It comes from git history."""

import json
import shutil
import subprocess
import sys

import pytest

from bese.storage.model_file import ModelFile
from tests import tiny
from tests.scripts import call

pytestmark = pytest.mark.slow
RELEASE = "fc4a103"
RUN_ALL = "import json, sys; from bese.cli.main import main; sys.exit(any(map(main, json.loads(sys.argv[1]))))"
DINO = {"type": "dino", "prototypes": 8, "hidden_dim": 8, "local_crops": 1, "local_seconds": 0.2}
RUNS = {
    "adam": (tiny.FRONT, {"augment": {"hiss": 0.5, "equaliser": 2, "codec": 0, "band_limit": 0.5}}),
    "muon": (tiny.FRONT, {"train": {"optimiser": "muon"}, "clusters": {"count": 3, "seconds": 0.5}}),
    "sgd": (tiny.FRONT, {"train": {"optimiser": "sgd"}, "objective": DINO}),
    "ivector": (tiny.IVECTOR, {}),
    "back": (tiny.BACK, {"estimator": tiny.TUNED_ESTIMATOR}),
    "loop": (tiny.FRONT, {"objective": {"type": "aam", "rounds": 1, "classes": 3}, "clusters": {"seconds": 0.5}}),
}


def command(name, speech, then, folder):
    words = ["train-back", then / "adam"] if name == "back" else ["train-front"]
    words += [speech, folder, "--conf", then / f"{name}.yaml", *["--init", then / "adam"] * (name == "loop")]
    return list(map(str, words))


@pytest.fixture(scope="module")
def then(speech, tmp_path_factory):
    folder, git = tmp_path_factory.mktemp("released"), ["git", "-C", str(tiny.ROOT)]
    if not shutil.which("git") or subprocess.run([*git, "cat-file", "-e", RELEASE], capture_output=True).returncode:
        pytest.skip("needs the git history")
    archive = subprocess.run([*git, "archive", RELEASE, "bese"], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for name, (base, changes) in RUNS.items():
        tiny.conf(folder / f"{name}.yaml", base, **changes)
    commands = [command(name, speech, folder, folder / name) for name in RUNS]
    call(sys.executable, "-c", RUN_ALL, json.dumps(commands), cwd=folder)  # the working directory's package comes first
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_released_checkpoint_resumes_to_the_released_model(cli, speech, then, tmp_path, name):
    now = shutil.copytree(then / name, tmp_path / "now", ignore=shutil.ignore_patterns("final.pt"))
    max(now.rglob("step-*.pt")).unlink()
    assert "Resuming at step" in cli(*command(name, speech, then, now)).err
    assert tiny.same_weights(now / "final.pt", then / name / "final.pt")
    assert ModelFile.load(now).fingerprint == ModelFile.load(then / name).fingerprint
    assert "already trained" in cli(*command(name, speech, then, then / name)).err
