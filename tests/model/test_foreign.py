import json

import kaldi_native_fbank as knf
import librosa.filters
import numpy as np
import onnx
import pytest
import torch

import bese
from tests import graphs, tiny
from tests.corpus_trees import write_audio, write_tables
from tests.spoken import spoken

# Quiet enough to reach 3D-Speaker's floor, which tells its sample scale from WeSpeaker's.
SAMPLES = 0.01 * spoken(0, 0) + np.random.default_rng(0).normal(0, 1e-5, len(spoken(0, 0))).astype(np.float32)


def kaldi_features(samples, window):
    options = knf.FbankOptions()
    options.frame_opts.dither, options.frame_opts.window_type, options.mel_opts.num_bins = 0, window, 80
    fbank = knf.OnlineFbank(options)
    fbank.accept_waveform(16000, samples.tolist())
    frames = np.array([fbank.get_frame(at) for at in range(fbank.num_frames_ready)])
    return frames - frames.mean(0)


def nemo_features(samples):
    emphasised = torch.from_numpy(np.append(samples[0], samples[1:] - 0.97 * samples[:-1]))
    power = torch.stft(emphasised, 512, 160, 400, torch.hann_window(400, False), return_complex=True).abs() ** 2
    logs = np.log(librosa.filters.mel(sr=16000, n_fft=512, n_mels=80) @ power.numpy() + 2**-24).T
    return (logs - logs.mean(0)) / (logs.std(0, ddof=1) + 1e-5)


FEATURES = {
    "wespeaker": lambda samples: kaldi_features(samples * 32768, "hamming"),
    "3d-speaker": lambda samples: kaldi_features(samples, "povey"),
    "nemo": nemo_features,
    "waveform": lambda samples: 30 * samples[: len(samples) // 80 * 80].reshape(-1, 80),
}


@pytest.mark.parametrize("family", FEATURES)
def test_each_family_is_recognised_and_gets_its_trainers_features(tmp_path, family):
    embedding = bese.load(graphs.write(tmp_path / "m.onnx", family)).embed(SAMPLES, 16000)
    np.testing.assert_allclose(embedding.mean, graphs.expected(FEATURES[family](SAMPLES)), atol=2e-4)
    assert embedding.variance is None and embedding.problem is None


def test_metadata_outranks_names_and_the_flag_both(cli, tmp_path):
    def family(path, *options):
        return json.loads(cli("info", path, "--json", *options).out)["foreign"]["family"]

    told = graphs.write(tmp_path / "a.onnx", "3d-speaker", names=("x", "embedding"), framework="wespeaker")
    assert (family(told), family(told, "--family", "3D-Speaker")) == ("wespeaker", "3d-speaker")
    unknown = graphs.write(tmp_path / "b.onnx", "wespeaker", names=("input", "output"))
    assert "--family" in cli("info", unknown, status=1).err
    assert "does not fit a waveform" in cli("info", unknown, "--family", "waveform", status=1).err


def test_a_graph_of_fixed_length_takes_any_recording(tmp_path):
    model, frames = bese.load(graphs.write(tmp_path / "m.onnx", "wespeaker", steps=100)), FEATURES["wespeaker"]
    for samples in (SAMPLES[: 400 + 160 * 199], SAMPLES[: 400 + 160 * 49]):
        np.testing.assert_allclose(model.embed(samples, 16000).mean, graphs.expected(frames(samples)), atol=2e-4)


def test_silence_and_long_pauses_are_cut_alike_in_verify_and_extract(cli, tmp_path):
    path, speech = graphs.write(tmp_path / "m.onnx", "3d-speaker"), spoken(0, 0)
    hiss = np.random.default_rng(0).normal(0, 3e-4, 160000)
    audio = {"plain": speech, "padded": np.pad(speech, 16000), "paused": np.concatenate([speech, hiss, speech])}
    files = {key: write_audio(tmp_path / f"{key}.wav", samples) for key, samples in audio.items()}
    data = write_tables(tmp_path / "d", wav_scp="".join(f"{key} {file}\n" for key, file in files.items()))
    cli("extract", path, data, tmp_path / "e")
    stored, model = tiny.vectors(tmp_path / "e"), bese.load(path)
    for key, file in files.items():
        np.testing.assert_allclose(stored[key], model.embed(file).mean, atol=1e-6)
    np.testing.assert_allclose(stored["padded"], stored["plain"], atol=2e-3)
    assert model.embed(files["paused"]).embedded_seconds < 2.2 * len(speech) / 16000
    assert model.embed(hiss, 16000).problem is not None
    assert "by cosine" in cli("verify", path, files["plain"], files["padded"]).out


def test_an_unadapted_graph_hears_a_brief_digital_silence_as_in_its_own_toolkit(tmp_path):
    samples = np.insert(spoken(0, 0), 16000, np.zeros(4000))
    embedding = bese.load(graphs.write(tmp_path / "m.onnx", "3d-speaker")).embed(samples, 16000)
    np.testing.assert_allclose(embedding.mean, graphs.expected(FEATURES["3d-speaker"](samples)), atol=2e-4)


def with_weights_in(path, location):
    model = graphs.graph("wespeaker")
    tensor = model.graph.initializer[0]
    onnx.external_data_helper.set_external_data(tensor, location)
    tensor.ClearField("raw_data")
    path.write_bytes(model.SerializeToString())
    return path


def test_weights_beside_the_graph_are_taken_into_the_model_file(tmp_path):
    onnx.save(graphs.graph("wespeaker"), tmp_path / "m.onnx", save_as_external_data=True, location="m.onnx.data")
    bese.load(tmp_path / "m.onnx").save(tmp_path / "m.pt")
    (tmp_path / "m.onnx.data").unlink()
    found = bese.load(tmp_path / "m.pt").embed(SAMPLES, 16000).mean
    np.testing.assert_allclose(found, graphs.expected(FEATURES["wespeaker"](SAMPLES)), atol=2e-4)
    with pytest.raises(bese.BeseError, match=r"m\.onnx\.data, which is missing"):
        bese.load(tmp_path / "m.onnx")


@pytest.mark.parametrize("location", ["notes.txt", "../other.data", "link.data", "{}/other.data"])
def test_a_graph_reads_no_other_file(tmp_path, location):
    (folder := tmp_path / "model").mkdir()
    for file in (folder / "notes.txt", tmp_path / "other.data"):
        file.write_bytes(graphs.WEIGHTS.tobytes())
    (folder / "link.data").symlink_to(tmp_path / "other.data")
    with pytest.raises(bese.BeseError, match="asks to read"):
        bese.load(with_weights_in(folder / "m.onnx", location.format(tmp_path)))


def test_a_stored_graph_reads_no_file_at_all(tmp_path):
    bese.load(graphs.write(tmp_path / "m.onnx", "wespeaker")).save(tmp_path / "m.pt")
    content = torch.load(tmp_path / "m.pt", weights_only=True)
    data = with_weights_in(tmp_path / "other.onnx", "m.data").read_bytes()
    content["foreign"]["graph"] = torch.tensor(list(data), dtype=torch.uint8)
    torch.save(content, tmp_path / "m.pt")
    with pytest.raises(bese.BeseError, match="asks to read a file"):
        bese.load(tmp_path / "m.pt")


@pytest.mark.parametrize(("domain", "operator"), [("ai.onnx.contrib", "PyOp"), ("com.microsoft", "EPContext")])
def test_custom_operators_are_refused_even_in_a_branch(tmp_path, domain, operator):
    model = graphs.graph("wespeaker")
    branch = onnx.helper.make_graph([onnx.helper.make_node(operator, [], ["y"], domain=domain)], "branch", [], [])
    model.graph.node.append(onnx.helper.make_node("If", ["c"], ["z"], then_branch=branch, else_branch=branch))
    onnx.save(model, tmp_path / "m.onnx")
    with pytest.raises(bese.BeseError, match=f"custom operators.*{operator}"):
        bese.load(tmp_path / "m.onnx")


@pytest.mark.parametrize(("data", "words"), [(b"", "not an ONNX"), (b"version https://git-lfs.github.com", "LFS")])
def test_what_is_no_graph_is_named(tmp_path, data, words):
    (tmp_path / "m.onnx").write_bytes(data)
    with pytest.raises(bese.BeseError, match=words):
        bese.load(tmp_path / "m.onnx")


class Encoder(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.weights, self.dropout = torch.nn.Parameter(torch.tensor(graphs.WEIGHTS)), torch.nn.Dropout()

    def forward(self, frames):
        return torch.tensor(0.0), self.dropout(frames @ self.weights).abs().tanh().mean(1)


def test_a_module_is_saved_as_a_graph(tmp_path):
    model = bese.load(Encoder(), family="wespeaker")
    model.save(tmp_path / "folder")
    again = bese.load(tmp_path / "folder")
    for each in (model, again):
        found = each.embed(SAMPLES, 16000).mean
        np.testing.assert_allclose(found, graphs.expected(FEATURES["wespeaker"](SAMPLES)), atol=2e-4)
    assert again.fingerprint == model.fingerprint


def test_a_function_that_has_no_graph_is_asked_for_again(tmp_path):
    def encoder(samples):
        return graphs.expected(FEATURES["waveform"](np.array(samples[0].tolist())))

    bese.load(encoder).save(tmp_path / "m.pt")
    with pytest.raises(bese.BeseError, match="encoder="):
        bese.load(tmp_path / "m.pt")
    with pytest.raises(bese.BeseError, match="another encoder"):
        bese.load(tmp_path / "m.pt", encoder=lambda samples: encoder(samples)[::-1].copy())
    found = bese.load(tmp_path / "m.pt", encoder=encoder).embed(SAMPLES, 16000).mean
    np.testing.assert_allclose(found, encoder(SAMPLES[None]), atol=1e-6)
