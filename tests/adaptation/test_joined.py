"""`bese adapt` on several encoders."""

import json

import numpy as np
import onnxruntime
import pytest
import torch

import bese
from bese.adaptation.fit import fit_adapter, fit_for
from bese.adaptation.voices import Voices
from bese.export.whole import export_onnx
from bese.model.loading import open_model
from bese.scoring.methods import mls
from tests import graphs
from tests.model.test_export import assert_same_model
from tests.spoken import spoken, write_speakers


@pytest.fixture(scope="module")
def audio(tmp_path_factory):
    return write_speakers(tmp_path_factory.mktemp("audio"), 5, 2)


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    return graphs.write(tmp_path_factory.mktemp("graph") / "m.onnx", "3d-speaker")


def test_its_score_is_the_sum_of_those_of_its_parts_adapted_alone(graph):
    parts = open_model(graph), open_model("starter")
    joined = parts[0].joined_with(parts[1:])
    clips = [half for speaker in range(6) for take in range(2) for half in np.array_split(spoken(speaker, take), 2)]
    clusters = np.arange(6).repeat(2)

    def scores(model, fit):
        crops = model.encode(clips)
        adapter = fit(Voices(crops, clusters))[0]
        means, variances = adapter(crops)
        return mls(means[:1], variances[:1], means, variances, adapter.prior)

    alone = [scores(each, lambda voices, each=each: fit_adapter(voices, each.prior_variance)) for each in parts]
    assert all(np.ptp(each) > 1 for each in alone)
    np.testing.assert_allclose(scores(joined, lambda voices: fit_for(joined.encoder, voices)), sum(alone), atol=0.05)


@pytest.mark.parametrize("other", ["starter", "nemo"])
def test_it_is_one_file_that_decides_and_adapts_again(cli, audio, graph, tmp_path, other):
    second = other if other == "starter" else graphs.write(tmp_path / "other.onnx", other)
    path = tmp_path / "joined.pt"
    assert "Joined 2 encoders" in cli("adapt", graph, second, audio, path).out
    made = bese.load(graph).adapt(audio, join=[bese.load(second)])
    (tmp_path / "other.onnx").unlink(missing_ok=True)
    assert torch.load(path, weights_only=True)["version"] == 3
    files, stored = (audio / "s0/0.wav", audio / "s0/1.wav"), bese.load(path)
    assert json.loads(cli("verify", path, *files, "--json").out)["score"] == pytest.approx(made.compare(*files).score)
    assert stored.fingerprint == made.fingerprint == stored.adapt(audio).fingerprint
    assert len(json.loads(cli("info", path, "--json").out)["joined"]) == 2
    assert "cannot be trained" in cli("train-front", audio, tmp_path / "front", "--init", path, status=1).err


@pytest.mark.slow
def test_so_is_its_export(audio, graph, tmp_path):
    bese.load().adapt(audio, join=[bese.load(graph)]).save(tmp_path / "joined.pt")
    export_onnx(model := open_model(tmp_path / "joined.pt"), path := tmp_path / "joined.onnx")
    assert_same_model(open_model(path), model)
    wanted = bese.load(tmp_path / "joined.pt").embed(samples := spoken(7, 0), 16000)
    found = onnxruntime.InferenceSession(path).run(None, {"waveform": samples[None]})
    for output, expected in zip(found, (wanted.mean, wanted.variance), strict=True):
        assert np.linalg.norm(output[0] - expected) < 5e-3 * np.linalg.norm(expected)


def test_one_model_twice_two_rates_and_an_input_as_the_output_are_refused(cli, audio, graph, tmp_path):
    assert "Give each one once" in cli("adapt", graph, graph, audio, tmp_path / "out.pt", status=1).err
    bese.load().save(own := tmp_path / "own.pt")
    assert "is also an input" in cli("adapt", graph, own, audio, own, status=1).err
    with pytest.raises(bese.BeseError, match=r"8000 Hz.*one sample rate"):
        bese.load().adapt(audio, join=[bese.load(graph, sample_rate=8000)])
    with pytest.raises(bese.BeseError, match="list of models"):
        bese.load().adapt(audio, join=bese.load(graph))
