import json
import logging

import kaldi_native_fbank as knf
import librosa.filters
import numpy as np
import onnx
import pytest
import torch
from onnx import helper, numpy_helper

import bese
from bese.audio.resample import resample
from tests import graphs
from tests.spoken import spoken

SAMPLES = spoken(0, 0) + np.random.default_rng(0).normal(0, 1e-4, len(spoken(0, 0))).astype(np.float32)


def kaldi_frames(samples, bands=80, low=20, high=0, **framing):
    options = knf.FbankOptions()
    options.mel_opts.num_bins, options.mel_opts.low_freq, options.mel_opts.high_freq = bands, low, high
    for name, value in {"dither": 0, "window_type": "hamming", **framing}.items():
        setattr(options.frame_opts, name, value)
    fbank = knf.OnlineFbank(options)
    fbank.accept_waveform(options.frame_opts.samp_freq, samples.tolist())
    fbank.input_finished()
    return np.array([fbank.get_frame(at) for at in range(fbank.num_frames_ready)])


def centred(frames):
    return frames - frames.mean(0)


def nemo_frames(window, size=512, **filters):
    emphasised = torch.from_numpy(np.append(SAMPLES[0], SAMPLES[1:] - 0.97 * SAMPLES[:-1]))
    power = torch.stft(emphasised, size, 160, len(window), window, return_complex=True).abs() ** 2
    return np.log(librosa.filters.mel(sr=16000, n_fft=size, n_mels=80, **filters) @ power.numpy() + 2**-24).T


def assert_hears(model, frames, samples=SAMPLES):
    np.testing.assert_allclose(model.embed(samples, model.sample_rate).mean, graphs.expected(frames), atol=3e-4)


def opened(cli, path, *options):
    printed = cli("info", path, "--json", *options)
    return json.loads(printed.out)["foreign"], printed.err


@pytest.mark.parametrize("steps", ["T", 200])
def test_a_transposed_input_gets_its_bands_first(tmp_path, caplog, steps):
    samples = SAMPLES[: 400 + 160 * 199]
    model = bese.load(graphs.write(tmp_path / "m.onnx", "wespeaker", transposed=True, steps=steps))
    assert "transposed" in caplog.text
    model.save(tmp_path / "m.pt")
    for each in (model, bese.load(tmp_path / "m.pt")):
        assert_hears(each, centred(kaldi_frames(32768 * samples)), samples)


@pytest.mark.parametrize(
    ("made", "options", "words"),
    [
        ("nemo", ["--family", "wespeaker"], "is a nemo model's"),
        ("wespeaker", ["--family", "nemo"], "is a wespeaker model's"),
        ("wespeaker", ["--features", "bands=64"], "does not fit 64 bands"),
        ("wespeaker", ["--features", "layout=bands_first"], "does not fit 80 bands"),
        ("wespeaker", ["--features", "output=other"], "has no output 'other'"),
        ("wespeaker", ["--features", "windw_ms=20"], "did you mean 'window_ms'"),
        ("wespeaker", ["--features", "high_hz=9000"], "below half"),
        ("wespeaker", ["--features", "sample_rate=8000", "--sample-rate", "16000"], "Give it once"),
        ("waveform", ["--features", "preemphasis=0"], "unknown key"),
    ],
)
def test_what_contradicts_the_graph_is_refused(cli, tmp_path, made, options, words):
    assert words in cli("info", graphs.write(tmp_path / "m.onnx", made), *options, status=1).err


def test_one_line_says_what_was_guessed(cli, tmp_path):
    def guess(*options, **made):
        settings, said = opened(cli, graphs.write(tmp_path / "m.onnx", "wespeaker", **made), *options)
        assert len(said.splitlines()) <= 1
        return settings["family"], said

    assert "wespeaker model at 16000 Hz, with the output 'embs'" in guess()[1]
    assert guess("--family", "wespeaker", "--sample-rate", "16000")[1] == ""
    assert guess(framework="wespeaker", sample_rate="16000")[1] == ""
    assert "'speechbrain'" in guess(framework="SpeechBrain")[1]
    assert "metadata says 8000 Hz" in guess("--sample-rate", "16000", sample_rate="8000")[1]
    for output, family in (("embs", "wespeaker"), ("embedding", "3d-speaker")):
        found, said = guess(names=("x", output))
        assert found == family and "input 'x'" in said


@pytest.mark.parametrize("bands", [40, 64])
def test_wespeakers_telephone_models_run_at_8_khz(tmp_path, caplog, bands):
    path, samples = graphs.write(tmp_path / "m.onnx", "wespeaker", bands=bands), resample(SAMPLES, 16000, 8000)
    assert_hears(bese.load(path), centred(kaldi_frames(32768 * samples, bands, samp_freq=8000)), samples)
    assert [each.levelno for each in caplog.records if "8000 Hz" in each.message] == [logging.WARNING]
    assert bese.load(path, sample_rate=16000).sample_rate == 16000


@pytest.mark.parametrize("classes", [10, 1000])
def test_of_two_unnamed_outputs_the_embedding_is_taken(cli, tmp_path, classes):
    model = graphs.graph("wespeaker", names=("feats", "417"))
    alone = bese.load(graphs.write(tmp_path / "alone.onnx", "wespeaker")).embed(SAMPLES, 16000).mean
    model.graph.initializer.append(numpy_helper.from_array(np.ones((graphs.DIM, classes), np.float32), "head"))
    model.graph.node.append(helper.make_node("MatMul", ["417", "head"], ["418"]))
    model.graph.output.insert(0, helper.make_tensor_value_info("418", onnx.TensorProto.FLOAT, ["B", classes]))
    onnx.save(model, path := tmp_path / "m.onnx")
    assert "output '417'" in opened(cli, path)[1]
    bese.load(path).save(tmp_path / "m.pt")
    cli("export", path, tmp_path / "export.onnx")
    for each in (path, tmp_path / "m.pt", tmp_path / "export.onnx"):
        np.testing.assert_allclose(bese.load(each).embed(SAMPLES, 16000).mean, alone, atol=1e-6)
    other = bese.load(path, features={"output": "418"})
    assert other.dim == classes and other.fingerprint != bese.load(path).fingerprint


def test_nemos_metadata_is_followed_or_refused(tmp_path):
    told = {"framework": "nemo", "window_size_ms": "20", "window_type": "hamming"}
    logs = nemo_frames(torch.hamming_window(320, False))
    for word, frames in (("all_features", (logs - logs.mean()) / (logs.std(ddof=1) + 1e-5)), ("", logs)):
        assert_hears(bese.load(graphs.write(tmp_path / "m.onnx", "nemo", feature_normalize_type=word, **told)), frames)
    path = graphs.write(tmp_path / "m.onnx", "nemo", framework="nemo", window_type="kaiser")
    with pytest.raises(bese.BeseError, match=r"window.*kaiser"):
        bese.load(path)
    assert bese.load(path, features={"window": "hann"}).dim == graphs.DIM


def test_every_setting_can_be_given_and_reaches_the_export(cli, tmp_path):
    import onnxruntime

    kaldi = {"window": "povey", "snip_edges": False, "remove_dc": False, "preemphasis": 0.5, "shift_ms": 12}
    kaldi |= {"low_hz": 60, "high_hz": -400, "scale": 100, "normalise": "none", "window_ms": 20}
    framing = {"window_type": "povey", "snip_edges": False, "remove_dc_offset": False, "preemph_coeff": 0.5}
    nemo = {"window_ms": 20, "fft_size": 1024, "low_hz": 100, "high_hz": 7000, "normalise": "mean"}
    for family, features, frames in (
        (
            "wespeaker",
            kaldi,
            kaldi_frames(100 * SAMPLES, 80, 60, -400, frame_shift_ms=12, frame_length_ms=20, **framing),
        ),
        ("nemo", nemo, centred(nemo_frames(torch.hann_window(320, False), 1024, fmin=100, fmax=7000))),
    ):
        path, out = graphs.write(tmp_path / "m.onnx", family), tmp_path / "export.onnx"
        assert_hears(model := bese.load(path, features=features), frames)
        cli("export", path, out, *(f"--features={key}={value}" for key, value in features.items()))
        assert bese.load(out).fingerprint == model.fingerprint != bese.load(path).fingerprint
        found = onnxruntime.InferenceSession(out).run(None, {"waveform": SAMPLES[None]})[0][0]
        np.testing.assert_allclose(found, graphs.expected(frames), atol=1e-3)


def test_a_setting_at_its_default_leaves_the_fingerprint(tmp_path):
    path = graphs.write(tmp_path / "m.onnx", "3d-speaker")
    stated = {"window": "Povey", "scale": "1", "layout": "frames_first", "output": "embedding", "bands": "80"}
    assert bese.load(path, features=stated).fingerprint == bese.load(path).fingerprint
