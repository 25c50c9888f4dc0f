import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest

import bese
from bese.export.whole import export_onnx
from bese.model.adapter import Adapter
from bese.model.loading import open_model, save_model
from bese.model.pipeline import Recording
from tests import graphs
from tests.corpus_trees import write_audio
from tests.spoken import hiss, spoken

CLIPS = {
    "plain": spoken(0, 0),
    "paused": np.concatenate([spoken(1, 0), hiss(5, 3e-4), spoken(1, 1), np.zeros(8000, np.float32)]),
    "short": spoken(2, 0)[8000:16000],
    "silent": np.zeros(32000, np.float32),
    "long": np.concatenate([spoken(0, 0)] * 10 + [spoken(1, 0)] * 10),
}
WITHOUT_TORCH = """
import json, sys

class NoTorch:
    def find_spec(self, name, *rest):
        if name in ("torch", "sklearn", "h5py", "matplotlib", "pyannote"):  # as in the light install
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, NoTorch())
from bese.cli.main import main
sys.exit([command for command in json.loads(sys.argv[1]) if main(command)] or 0)
"""


@pytest.fixture(scope="module")
def starter_export(tmp_path_factory):
    export_onnx(open_model("starter"), path := tmp_path_factory.mktemp("export") / "starter.onnx")
    return path


def adapted(model):
    random, dim = np.random.default_rng(0), model.encoder.dim
    limits = np.array([[-9, -9, -9], [9, 9, 9]])
    parts = random.normal(0, 0.1, dim), random.normal(size=(dim, dim)), np.ones(dim), [-0.5, 0.2, 0.3], 0.1, limits
    return model.with_adapter(Adapter(*parts), {"pairs": 1})


def assert_same_model(found, wanted):
    for name in ("fingerprint", "base_fingerprint", "calibration", "operating_point", "detector", "framing"):
        assert getattr(found, name) == getattr(wanted, name)
    ours, theirs = (each.embed(Recording(*item) for item in CLIPS.items()) for each in (found, wanted))
    assert ours.problems == theirs.problems == {"short": "too short", "silent": "silent"}
    assert ours.seconds[-1] > 60
    for name in ("means", "variances", "encoder_means", "prior_variance", "seconds"):
        a, b = getattr(ours, name), getattr(theirs, name)
        assert (a is None and b is None) or np.all(np.linalg.norm(a - b, axis=-1) <= 1e-3 * np.linalg.norm(b, axis=-1))


@pytest.mark.slow
def test_an_export_is_the_model_that_it_came_from(starter_export, tmp_path):
    starter, exported = open_model("starter"), open_model(starter_export)
    assert_same_model(exported, starter)
    results = [bese.load(each).compare(CLIPS["plain"], CLIPS["paused"], 16000) for each in ("starter", starter_export)]
    assert results[0].same_speaker == results[1].same_speaker is not None
    assert results[0].llr == pytest.approx(results[1].llr, abs=1e-2)
    save_model(adapted(exported), tmp_path / "adapted.pt")
    export_onnx(open_model(tmp_path / "adapted.pt"), tmp_path / "again.onnx")
    assert_same_model(open_model(tmp_path / "again.onnx"), adapted(starter))


@pytest.mark.parametrize("family", ["3d-speaker", "nemo", "waveform"])
def test_so_is_that_of_an_adapted_graph_and_it_is_finite_on_zeros(tmp_path, family):
    model = adapted(open_model(graphs.write(tmp_path / "m.onnx", family)))
    export_onnx(model := replace(model, calibration={"scale": 2.0}, operating_point={"rate": 0.5}), tmp_path / "e.onnx")
    assert_same_model(open_model(tmp_path / "e.onnx"), model)
    outputs = onnxruntime.InferenceSession(tmp_path / "e.onnx").run(None, {"waveform": CLIPS["silent"][None]})
    assert len(outputs) == 2 and np.isfinite(outputs).all()


def test_an_export_of_version_1_is_run_whole_and_a_later_one_is_refused(tmp_path):
    export_onnx(open_model(graphs.write(tmp_path / "m.onnx", "wespeaker")), path := tmp_path / "e.onnx")
    assert bese.load(path, family="waveform", sample_rate=16000).fingerprint == bese.load(path).fingerprint
    with pytest.raises(bese.BeseError, match="knows its features"):
        bese.load(path, sample_rate=8000)
    model, wanted = onnx.load(path), bese.load(path).embed(CLIPS["plain"], 16000).mean
    onnx.helper.set_model_props(model, {"format": "bese-onnx", "version": "1", "sample_rate": "16000"})
    onnx.save(model, path)
    assert open_model(path).encoder.settings.family == "waveform"
    np.testing.assert_allclose(bese.load(path).embed(CLIPS["plain"], 16000).mean, wanted, atol=1e-3)
    for version, words in (("4", "Upgrade BESE"), ("2", "copy the file again")):
        onnx.helper.set_model_props(model, {"format": "bese-onnx", "version": version})
        onnx.save(model, path)
        with pytest.raises(bese.BeseError, match=words):
            bese.load(path)


@pytest.mark.slow
def test_every_command_runs_an_export_without_torch(cli, starter_export, tmp_path):
    files = [
        write_audio(tmp_path / f"audio/s{who}/{take}.wav", spoken(who, take)) for who in range(3) for take in range(3)
    ]
    shutil.copy(starter_export, tmp_path / "m.onnx")
    commands = [
        f"verify m.onnx {files[0]} {files[1]} --json",
        "info m.onnx",
        f"embed m.onnx {files[0]}",
        "prepare folder audio data",
        "extract m.onnx data embeddings",
        "enrol voices.db --from audio --model m.onnx",
        f"identify voices.db {files[0]}",
        "cluster m.onnx audio clusters.txt",
        f"diarize m.onnx {files[0]} turns.rttm",
        "search voices.db audio",
        "adapt m.onnx audio adapted.pt",
        "export adapted.pt again.onnx",
    ]

    def run(commands):
        words = json.dumps([command.split() for command in commands])
        return subprocess.run(
            [sys.executable, "-c", WITHOUT_TORCH, words], cwd=tmp_path, capture_output=True, text=True
        )

    done = run(commands)
    assert done.returncode == 0, done.stderr
    found, wanted = json.loads(done.stdout.splitlines()[0]), json.loads(cli("verify", *files[:2], "--json").out)
    assert found.keys() == wanted.keys() and found["same_speaker"] == wanted["same_speaker"] is not None
    assert "needs torch" in run([f"verify {files[0]} {files[1]}"]).stderr


def test_the_light_install_asks_for_the_same_versions_as_the_full_one():
    root = Path(__file__).parents[2]
    light = (root / "requirements-light.txt").read_text().splitlines()[1:]
    assert light and all(f'  "{each}",' in (root / "pyproject.toml").read_text() for each in light)
