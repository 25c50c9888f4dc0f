import json

import numpy as np
import pytest
import torch
from huggingface_hub import constants

import bese
from bese import starter
from tests import graphs
from tests.corpus_trees import write_audio
from tests.model.stand_in_hub import Hub
from tests.spoken import spoken

GRAPH, OTHER = (graphs.graph(family).SerializeToString() for family in ("wespeaker", "3d-speaker"))
CODE = b"raise SystemExit('a repository ran its code')"


@pytest.fixture
def hub(monkeypatch, tmp_path):
    hub = Hub()
    settings = {
        "ENDPOINT": hub.url,
        "HUGGINGFACE_CO_URL_TEMPLATE": hub.url + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(tmp_path / "cache"),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_TELEMETRY": True,
        "HF_HUB_DISABLE_IMPLICIT_TOKEN": True,
    }
    for name, value in settings.items():
        monkeypatch.setattr(constants, name, value)
    yield hub
    hub.switch_off()


def fingerprint(data, folder):
    (folder / "local.onnx").write_bytes(data)
    return bese.load(folder / "local.onnx").fingerprint


def test_verify_fetches_only_the_encoder_once_and_works_with_the_hub_off(cli, hub, tmp_path):
    hub.repos["ann/voices"] = {"main": {"m.onnx": GRAPH, "avg_model.pt": CODE, "README.md": b"", "model.py": CODE}}
    files = [write_audio(tmp_path / f"{who}.wav", spoken(who, 0)) for who in (0, 1)]
    (tmp_path / "m.onnx").write_bytes(GRAPH)
    wanted = cli("verify", tmp_path / "m.onnx", *files, "--json").out
    assert [cli("verify", "hf://ann/voices", *files, "--json").out for _ in range(2)] == [wanted] * 2
    assert hub.sent == ["m.onnx"]
    hub.switch_off()
    assert cli("verify", "hf://ann/voices", *files, "--json").out == wanted
    assert "cannot be reached" in cli("verify", "hf://ann/other", *files, status=1).err


def test_a_file_and_a_revision_choose_among_models_on_line_and_off(hub, tmp_path):
    files = {"a.onnx": GRAPH, "big/b.onnx": OTHER, "ours.pt": starter.FILE.read_bytes()}
    hub.repos["ann/voices"] = {"main": files, "v1": {"a.onnx": OTHER}}
    first, second = (fingerprint(each, tmp_path) for each in (GRAPH, OTHER))
    wanted = {"/a.onnx": first, "/big": second, "/a.onnx@v1": second, "/ours.pt": bese.load().fingerprint}
    for _ in range(2):
        assert {name: bese.load(f"hf://ann/voices{name}").fingerprint for name in wanted} == wanted
        hub.switch_off()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ann", "Write hf://OWNER/REPO"),
        ("ann/nothing", "no such model"),
        ("ann/gated", "is gated.*hf auth login"),
        ("ann/text", "holds no speaker encoder.*config.json"),
        ("ann/two", "several models.*hf://ann/two/a.onnx"),
        ("ann/two/c.onnx", "no such file.*a.onnx"),
        ("ann/two@v9", "no revision 'v9'"),
        ("ann/pickled", "does not load a pickle"),
    ],
)
def test_each_mistake_is_named(hub, name, words):
    repos = {
        "gated": {"m.onnx": GRAPH},
        "text": {"config.json": b'{"architectures": ["BertModel"]}', "model.safetensors": b""},
        "two": {"a.onnx": GRAPH, "b.onnx": OTHER},
        "pickled": {"config.json": b'{"architectures": ["WavLMForXVector"]}', "pytorch_model.bin": CODE},
    }
    hub.repos, hub.gated = {f"ann/{key}": {"main": files} for key, files in repos.items()}, {"ann/gated"}
    with pytest.raises(bese.BeseError, match=f"hf://ann.*{words}"):
        bese.load(f"hf://{name}")
    assert set(hub.sent) <= {"config.json"}


def test_a_short_name_brings_its_features(cli, hub):
    listed = {each["name"]: each for each in json.loads(cli("models", "--json").out)}["wespeaker-campplus"]
    assert (listed["licence"], listed["tried"]) == ("CC BY 4.0", False)
    nameless = graphs.graph("wespeaker", names=("input", "output")).SerializeToString()
    hub.repos["Wespeaker/wespeaker-voxceleb-campplus"] = {"main": {"voxceleb_CAM++.onnx": nameless}}
    for name in ("wespeaker-campplus", listed["source"]):
        assert json.loads(cli("info", name, "--json").out)["foreign"]["family"] == "wespeaker"
    assert "Did you mean wespeaker-campplus" in cli("info", "wespeaker-camplus", status=1).err


def test_a_gallery_finds_its_model_again_with_the_hub_off(cli, hub, tmp_path):
    hub.repos["ann/voices"] = {"main": {"m.onnx": GRAPH}}
    files = [write_audio(tmp_path / f"people/s{who}/a.wav", spoken(who, 0)) for who in (0, 1)]
    cli("enrol", tmp_path / "g.db", "--from", tmp_path / "people", "--model", "hf://ann/voices")
    hub.switch_off()
    assert "s1" in cli("identify", tmp_path / "g.db", files[1]).out.replace(str(files[1]), "")


@pytest.mark.slow
def test_an_x_vector_model_gives_what_transformers_does_and_runs_no_code(hub, tmp_path):
    import transformers

    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16}
    sizes |= {"conv_dim": [8] * 7, "tdnn_dim": [8] * 5, "xvector_output_dim": 12, "num_conv_pos_embeddings": 16}
    config = transformers.WavLMConfig(**sizes, initializer_range=0.3, auto_map={"AutoModel": "model.Mine"})
    network, extractor = transformers.WavLMForXVector(config).eval(), transformers.Wav2Vec2FeatureExtractor()
    for part in (network, extractor):
        part.save_pretrained(tmp_path / "saved")
    files = {each.name: each.read_bytes() for each in (tmp_path / "saved").iterdir()}
    pickled = {"config.json": files["config.json"], "pytorch_model.bin": CODE, "model.py": CODE}
    hub.repos["ann/sv"] = {"main": pickled, "refs/pr/3": pickled | files}
    with torch.no_grad():
        wanted = network(**extractor(spoken(0, 0), sampling_rate=16000, return_tensors="pt")).embeddings[0].numpy()

    (model := bese.load("hf://ann/sv")).save(tmp_path / "whole.pt")
    hub.switch_off()
    assert not {"pytorch_model.bin", "model.py"} & set(hub.sent)
    for each in (model, *map(bese.load, ("hf://ann/sv", tmp_path / "saved", tmp_path / "whole.pt"))):
        np.testing.assert_allclose(each.embed(spoken(0, 0), 16000).mean, wanted, atol=1e-3 * np.abs(wanted).max())
        assert each.fingerprint == model.fingerprint
