"""What the second release stored opens whole, and a program written against it gets the same answers."""

import json
import shutil
import sys

import numpy as np
import pytest

from tests import graphs, tiny
from tests.scripts import call, released

pytestmark = pytest.mark.slow
STORE = """
import sys, bese
from bese.cli.main import main
speech = sys.argv[1]
for words in (
    f"train-front {speech} front --conf front.yaml",
    f"train-back front {speech} back --conf back.yaml",
    f"calibrate back {speech} {speech}/trials --out ours.pt",
    f"adapt ours.pt {speech} ours_adapted.pt",
    f"adapt graph.onnx {speech} graph_adapted.pt",
    f"extract ours.pt {speech} embeddings",
    f"score embeddings {speech}/trials scores --calibrated",
    f"plda train embeddings plda --utt2spk {speech}/utt2spk",
    f"score embeddings {speech}/trials plda_scores --plda plda",
):
    assert not main(words.split())
bese.load("graph.onnx").save("graph.pt")
for name in sys.argv[2:]:
    bese.load(name).enrol([f"{speech}/audio/s0-{take}.wav" for take in (0, 1)]).save(f"{name}.json")
"""
USE = """
import json, sys, bese
for name in sys.argv[2:]:
    model = bese.load(name, "cpu")
    result = model.compare(bese.Embedding.load(f"{name}.json"), f"{sys.argv[1]}/audio/s1-2.wav", p_target=0.1)
    numbers = [result.score, result.cosine, result.b.uncertainty or 0, result.b.seconds, *result.b.mean.tolist()]
    print(json.dumps([model.fingerprint, model.dim, model.calibrated, result.method, result.b.problem, numbers]))
"""
MODELS = ("front", "ours.pt", "ours_adapted.pt", "graph.onnx", "graph.pt", "graph_adapted.pt", "starter")


@pytest.mark.slow
def test_models_voices_embeddings_and_pldas(cli, speech, tmp_path, tmp_path_factory, monkeypatch, capsys):
    shutil.copytree(released("fc4a103", tmp_path_factory) / "bese", tmp_path / "bese", symlinks=True)
    tiny.conf(tmp_path / "front.yaml")
    tiny.conf(tmp_path / "back.yaml", tiny.BACK, estimator=tiny.TUNED_ESTIMATOR)
    graphs.write(tmp_path / "graph.onnx", "3d-speaker")
    # The working directory's package comes first.
    printed = call(
        sys.executable, "-c", f"{STORE}assert not hasattr(bese, 'train'){USE}", speech, *MODELS, cwd=tmp_path
    )
    then = [json.loads(line) for line in printed.splitlines() if line.startswith('["')]

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", str(speech), *MODELS])
    exec(USE)
    now = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert len(then) == len(MODELS)
    for old, new in zip(then, now, strict=True):
        assert old[:-1] == new[:-1]
        np.testing.assert_allclose(new[-1], old[-1], rtol=1e-2, atol=2e-3)

    for name, options in (("scores", ["--calibrated"]), ("plda_scores", ["--plda", "plda"])):
        before = (tmp_path / name).read_text()
        cli("score", "embeddings", speech / "trials", name, *options)
        assert (tmp_path / name).read_text() == before
    parts = {path: path.stat().st_mtime_ns for path in tmp_path.glob("embeddings/parts/*.ark")}
    cli("extract", "ours.pt", speech, "embeddings")
    assert parts and parts == {path: path.stat().st_mtime_ns for path in parts}
