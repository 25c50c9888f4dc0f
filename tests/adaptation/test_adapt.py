import json
import re

import numpy as np
import onnxruntime
import pytest
import torch

import bese
from tests import graphs, tiny
from tests.corpus_trees import write_audio, write_tables
from tests.spoken import spoken

KEYS = [(speaker, take) for speaker in range(5) for take in range(2)]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("adapt")
    files = {f"s{s}-{take}": write_audio(root / f"audio/s{s}/{take}.wav", spoken(s, take)) for s, take in KEYS}
    write_tables(
        root / "data",
        wav_scp="".join(f"{key} {file}\n" for key, file in files.items()),
        trials="".join(
            f"{a} {b} {'target' if a[:2] == b[:2] else 'nontarget'}\n" for a in files for b in files if a < b
        ),
    )
    tiny.run("adapt", graphs.write(root / "m.onnx", "3d-speaker"), root / "data", root / "adapted.pt")
    return root


@pytest.mark.parametrize("kind", ["foreign", "front_model", "model"])
def test_an_adapted_model_is_an_ordinary_one(cli, request, root, tmp_path, kind):
    base = root / "m.onnx" if kind == "foreign" else request.getfixturevalue(kind)
    assert "from 10 recordings" in cli("adapt", base, root / "data", tmp_path / "m").out
    cli("calibrate", tmp_path / "m", root / "data", root / "data/trials")
    cli("extract", tmp_path / "m", root / "data", tmp_path / "e")
    llr = cli("score", tmp_path / "e", root / "data/trials", "-", "--calibrated").out.split()[2]
    files = root / "audio/s0/0.wav", root / "audio/s0/1.wav"
    result = json.loads(cli("verify", tmp_path / "m", *files, "--json").out)
    assert result["method"] == "mls" and result["llr"] == pytest.approx(float(llr), abs=0.02)
    embedding = bese.load(tmp_path / "m").embed(files[0])
    np.testing.assert_allclose(embedding.variance, tiny.vectors(tmp_path / "e", "variance")["s0-0"], rtol=1e-3)
    assert json.loads(cli("info", tmp_path / "m", "--json").out)["training"]["adapt"]["pairs"] == 10
    if kind == "foreign":
        own = tiny.vectors(tmp_path / "e", "encoder_xvector")["s0-0"]
        np.testing.assert_allclose(own, bese.load(base).embed(files[0]).mean, atol=1e-6)
    else:
        assert torch.load(base, weights_only=True)["version"] == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["3d-speaker", "nemo", "waveform", "model"])
def test_the_export_agrees_with_the_package(cli, request, root, tmp_path, kind):
    base = request.getfixturevalue(kind) if kind == "model" else graphs.write(tmp_path / "m.onnx", kind)
    path = base if kind == "nemo" else tmp_path / "m.pt"
    if path != base:
        cli("adapt", base, root / "data", path)
    cli("export", path, tmp_path / "out.onnx")
    session, model = onnxruntime.InferenceSession(tmp_path / "out.onnx"), bese.load(path)
    for pause in (1.5, 5):  # only the second is cut
        hiss = np.random.default_rng(0).normal(0, 3e-4, int(16000 * pause))
        samples = np.concatenate([spoken(0, 0), hiss, spoken(0, 1), np.zeros(8000)], dtype=np.float32)
        embedding = model.embed(samples, 16000)
        found = session.run(None, {"waveform": np.stack([samples[::-1], samples])})
        for output, wanted in zip(found, [embedding.mean, embedding.variance][: 1 + (path != base)], strict=True):
            assert np.linalg.norm(output[1] - wanted) < 5e-3 * np.linalg.norm(wanted)


def test_python_a_folder_and_a_data_dir_agree_and_labels_are_not_read(root, tmp_path):
    model, files = bese.load(root / "m.onnx"), sorted(root.glob("audio/*/*.wav"))
    data = write_tables(tmp_path / "d", wav_scp=(root / "data/wav.scp").read_text(), utt2spk="nonsense\n")
    stored = bese.load(root / "adapted.pt")
    assert {model.adapt(each).fingerprint for each in (data, root / "audio", files)} == {stored.fingerprint}
    assert stored.adapt(files).fingerprint == stored.fingerprint != model.fingerprint


def test_both_sides_of_a_long_call_give_many_pairs_of_speech_alone(cli, root, tmp_path):
    hiss = np.random.default_rng(0).normal(0, 3e-4, 64000)
    turns = [[spoken(side, take)[:48000], hiss][:: 1 - 2 * side] for side in (0, 1) for take in (0, 1)]
    sides = [np.concatenate([part for turn in half * 4 for part in turn]) for half in (turns[:2], turns[2:])]
    write_audio(tmp_path / "calls/a.wav", np.stack(sides, 1)[::2], rate=8000)
    write_audio(tmp_path / "calls/hiss.wav", 50 * hiss)
    printed = cli("adapt", root / "m.onnx", tmp_path / "calls", tmp_path / "m.pt").out
    minutes, pairs = re.search(r"Used (.*) minutes of speech from 2 recordings: (\d+) pairs", printed).groups()
    assert 0.6 <= float(minutes) <= 1.0 and int(pairs) >= 6 and "stays near the unadapted" in printed


def test_mistakes_are_named(cli, root, tmp_path):
    def refused(*args):
        return cli(*args, status=1).err

    write_audio(tmp_path / "short/a.wav", spoken(0, 0)[:8000])
    (tmp_path / "short/b.wav").write_text("junk")
    model, out = root / "m.onnx", tmp_path / "m.pt"
    assert "--skip-bad" in refused("adapt", model, tmp_path / "short", out)
    assert "too little speech" in refused("adapt", model, tmp_path / "short", out, "--skip-bad")
    assert "not ONNX" in refused("adapt", model, root / "data", tmp_path / "m.onnx")
    assert "is also an input" in refused("adapt", root / "adapted.pt", root / "data", root / "adapted.pt")
    assert "--out" in refused("calibrate", model, root / "data", root / "data/trials")
    assert "cannot be trained" in refused("train-back", root / "adapted.pt", root / "data", tmp_path / "back")
    assert "bese plda" in refused("adapt", model, write_tables(tmp_path / "e", xvector_scp="a a.ark:2\n"), out)
    assert not out.exists()


def test_identify_cluster_and_plda_take_audio(cli, root, tmp_path):
    model = root / "m.onnx"
    assert cli("identify", model, root / "audio", root / "audio/s3/1.wav", "--threshold", 0).out.split()[:2] == [
        "1",
        "s3",
    ]
    lines = cli("cluster", model, root / "data", "-", "--speakers", 3).out.splitlines()
    assert len(lines) == 10 and {line.split()[1] for line in lines} == {"spk1", "spk2", "spk3"}
    assert "on 20 crops" in cli("plda", "train", model, root / "audio", tmp_path / "plda").err
