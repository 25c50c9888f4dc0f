import json

import numpy as np
import pytest
import torch

import bese
from tests.corpus_trees import write_audio
from tests.spoken import spoken


@pytest.mark.parametrize("stage", ["model", "front_model"])
def test_an_enrolled_speaker_is_stored_and_comes_back(request, stage, tmp_path):
    model = bese.load(request.getfixturevalue(stage))
    speaker, other = model.enrol([spoken(0, 0), spoken(0, 1)], 16000), model.embed(spoken(1, 0), 16000)
    speaker.save(tmp_path / "ann.json")
    lists = speaker.mean.tolist(), None if speaker.variance is None else speaker.variance.tolist()
    for again in (
        bese.Embedding.load(tmp_path / "ann.json"),
        bese.Embedding.from_dict(json.loads(json.dumps(speaker.to_dict()))),
        bese.Embedding(*lists, speaker.seconds),
    ):
        assert model.compare(again, other).score == model.compare(speaker, other).score


@pytest.mark.parametrize(
    ("change", "message"), [({"version": 2}, "Upgrade"), ({"variance": [1]}, "damaged"), ({"format": ""}, "not a bese")]
)
def test_a_bad_stored_voice_is_named(tmp_path, change, message):
    (tmp_path / "v.json").write_text(json.dumps(bese.Embedding([1, 2], [1, 1], 3).to_dict() | change))
    with pytest.raises(bese.BeseError, match=f"v.json.*{message}"):
        bese.Embedding.load(tmp_path / "v.json")


def test_each_side_of_a_call_can_be_chosen(cli, model, tmp_path):
    sides = np.stack([spoken(0, 0)[:32000], spoken(1, 0)[:32000]], 1)
    call, loaded = write_audio(tmp_path / "call.wav", sides, subtype="FLOAT"), bese.load(model)
    np.testing.assert_array_equal(loaded.embed(call, channel=1).mean, loaded.embed(sides[:, 1], 16000).mean)
    printed = json.loads(cli("verify", model, call, call, "--channel", 1, "--channel-b", 2, "--json").out)
    assert printed["score"] == loaded.compare(*sides.T, 16000).score


def test_the_interface_takes_every_form_of_a_recording(model, tmp_path):
    model, samples = bese.load(model), spoken(0, 0)
    expected, data = model.embed(samples, 16000).mean, write_audio(tmp_path / "a.wav", samples, subtype="FLOAT")
    for audio in (data.read_bytes(), (16000, samples), (samples, 16000), samples[:, None]):
        np.testing.assert_allclose(model.enrol(audio, 16000).mean, expected, atol=1e-6)


def test_export_names_the_torch_that_it_needs(cli, model, tmp_path, monkeypatch):
    monkeypatch.setattr(torch, "__version__", torch.torch_version.TorchVersion("2.6.0+cu124"))
    assert "needs torch 2.7" in cli("export", model, tmp_path / "m.onnx", status=1).err
