import os
import shutil

import kaldi_native_io
import numpy as np
import pytest
import torch

from bese.audio.read import read_audio
from bese.datadirs.datadir import DataDir
from bese.features.options import FbankOptions
from bese.networks.fbank import Fbank
from bese.networks.network import SpeakerNetwork
from bese.networks.resnet import ResNetSettings
from bese.storage.model_file import ModelFile
from bese.trials.lists import read_trials
from tests import tiny
from tests.corpus_trees import assert_valid_for_kaldi, voice, write_audio, write_tables


def test_kaldi_reads_what_extraction_writes(cli, speech, model, tmp_path):
    cli("extract", model, speech, tmp_path)

    def read(name):
        with kaldi_native_io.SequentialFloatVectorReader(f"scp:{tmp_path}/{name}.scp") as reader:
            return {key: vector.copy() for key, vector in reader}

    means, variances, speakers = read("xvector"), read("variance"), read("spk_xvector")
    assert list(means) == list(variances) == DataDir(speech).ids
    assert all((variance > 0).all() for variance in variances.values())
    np.testing.assert_allclose(speakers["s3"], np.mean([means[f"s3-{take}"] for take in range(3)], 0), atol=1e-6)
    with kaldi_native_io.SequentialInt32Reader(f"ark:{tmp_path}/num_utts.ark") as reader:
        assert dict(iter(reader)) == dict.fromkeys(speakers, 3)


def test_company_jobs_and_stored_features_do_not_change_an_embedding(cli, model, tmp_path):
    data = tiny.speech_dir(tmp_path / "data", 6, 6, 1.0)
    write_audio(data / "audio/s0-1.wav", voice(0, 1, 10))
    cli("extract", model, write_tables(tmp_path / "one", wav_scp=f"s0-0 {data}/audio/s0-0.wav"), tmp_path / "alone")
    cli("extract", model, data, tmp_path / "all", "--nj", 1)
    cli("fbank", data, tmp_path / "fbank")
    cli("extract", model, data, tmp_path / "stored", "--feats", tmp_path / "fbank")
    process = tiny.start("extract", model, data, tmp_path / "jobs", "--nj", 2)
    process.join(120)
    expected = tiny.vectors(tmp_path / "all")
    for name, count in (("alone", 1), ("stored", 36), ("jobs", 36)):
        found = tiny.vectors(tmp_path / name)
        assert len(found) == count and all(np.array_equal(found[key], expected[key]) for key in found), name


def test_the_paper_s_widths_extract_as_the_trained_network_computes(cli, speech, tmp_path):
    torch.manual_seed(0)
    network = SpeakerNetwork(FbankOptions(), ResNetSettings(blocks=(1, 1, 2, 2), embedding_dim=32))
    network(3 * torch.randn(2, 70, 40))  # moves the batch-norm statistics off their defaults
    ModelFile(network.eval()).save(tmp_path / "model.pt")
    cli("extract", tmp_path / "model.pt", speech, tmp_path / "out")
    found = tiny.vectors(tmp_path / "out")
    for utterance in DataDir(speech).utterances:
        features = Fbank(FbankOptions())(torch.from_numpy(read_audio(utterance.entry, 16000))[None])
        expected = network(features)[0][0].detach().numpy()
        assert np.linalg.norm(found[utterance.id] - expected) < 1e-5 * np.linalg.norm(expected)


def test_stored_features_are_read_only_when_they_match(cli, speech, model, tmp_path):
    (tmp_path / "f.conf").write_text("--window-type=povey")
    for name, options in (("same", []), ("other", ["--fbank-conf", tmp_path / "f.conf"])):
        cli("fbank", speech, tmp_path / name, *options)
        assert (
            "not the model's" in cli("extract", model, tmp_path / name, tmp_path / "o", status=int(bool(options))).err
        ) == bool(options)
        (tmp_path / name / "parts/000.ark").write_bytes(b"")
    assert "000.ark" in cli("extract", model, speech, tmp_path / "a", "--feats", tmp_path / "same", status=1).err
    assert "using the audio" in cli("extract", model, speech, tmp_path / "b", "--feats", tmp_path / "other").err


def test_another_model_replaces_everything_in_the_folder(cli, speech, model, front_model, tmp_path):
    cli("extract", model, speech, tmp_path)
    cli("extract", front_model, speech, tmp_path)
    assert tiny.vectors(tmp_path)["s0-0"].shape == (16,) and not (tmp_path / "variance.scp").exists()


def test_a_data_dir_is_never_an_output(cli, speech, model):
    assert "is also an input" in cli("extract", model, speech, speech, status=1).err


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_model_files_from_strangers(cli, model, tmp_path):
    path = tmp_path / "m.pt"
    torch.save({"format": "bese-model", "weights": Trap(tmp_path / "ran")}, path)
    assert "could run code" in cli("info", path, status=1).err and not (tmp_path / "ran").exists()
    torch.save({**torch.load(model), "version": 99}, path)
    assert "Upgrade BESE" in cli("info", path, status=1).err
    torch.save({"state_dict": {}}, path)
    assert "not a bese-model file" in cli("info", path, status=1).err
    path.write_bytes(model.read_bytes()[:5000])
    assert "is damaged" in cli("info", path, status=1).err
    assert "train it first" in cli("info", tmp_path / "gone.pt", status=1).err


@pytest.mark.parametrize("condition", ["short", "degraded", "mixed"])
def test_harder_copies_keep_their_trials(cli, tmp_path, condition):
    data, out = tiny.speech_dir(tmp_path / "data", 3, 2, 3.0), tmp_path / "out"
    cli("degrade", condition, data, out)
    assert_valid_for_kaldi(out)
    before, after = read_trials(data / "trials"), read_trials(out / "trials")
    suffix = f"-{condition}"
    assert [after.keys[at] for at in after.test] == [before.keys[at] + suffix for at in before.test]
    assert [after.keys[at] for at in after.enrol] == [
        before.keys[at] + suffix * (condition == "mixed") for at in before.enrol
    ]
    assert (after.labels == before.labels).all()

    def copy():
        return read_audio({each.id: each.entry for each in DataDir(out).utterances}[f"s2-0{suffix}"], 16000)

    original, first = read_audio(str(data / "audio/s2-0.wav"), 16000), copy()
    if condition == "short":
        np.testing.assert_allclose(first, original[8000:40000], atol=1e-4)
    if condition == "degraded":
        assert np.corrcoef(first, original)[0, 1] < 0.99
    shutil.rmtree(out)
    cli("degrade", condition, data, out)
    np.testing.assert_array_equal(copy(), first)


def test_a_tiny_file_does_not_stop_a_run_on_made_trials(cli, model, tmp_path):
    data = tiny.speech_dir(tmp_path / "data", 2, 3, 0.5)
    write_audio(data / "audio/s0-0.wav", voice(0, 0, 1)[:171])
    cli("data", "import", data, tmp_path / "copy")
    cli("data", "trials", tmp_path / "copy", tmp_path / "trials")
    assert "Left out 1 utterances: s0-0" in cli("extract", model, tmp_path / "copy", tmp_path / "out").err
    assert "Wrote 10 scores" in cli("score", tmp_path / "out", tmp_path / "trials", tmp_path / "scores").err
