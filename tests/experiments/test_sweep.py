import signal
from pathlib import Path

import pytest

from bese.experiments.sweep import Sweep
from tests.scripts import script

# Each run waits for the other, so that both hold their GPUs at once.
RECIPE = """echo "$CUDA_VISIBLE_DEVICES" >>gpus
for _ in $(seq 500); do [ "$(wc -l <gpus)" -lt 2 ] || break; sleep 0.02; done"""


@pytest.mark.parametrize(("each", "shares"), [(1, ["2", "3"]), (2, ["2,3", "6,7"])])
def test_parallel_runs_get_their_own_gpus(tmp_path, monkeypatch, each, shares):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3,6,7")
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    recipe = [str(script(tmp_path / "run.sh", RECIPE))]
    folders = Sweep("front.seed=0,1", Path("toy"), Path("none"), Path("exp"), recipe, "{}_from_x").run(2, each)
    assert sorted(Path("gpus").read_text().split()[:2]) == shares
    assert folders == [Path("exp/toy_from_x/none"), Path("exp/toy_seed1_from_x/none")]
