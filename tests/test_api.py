import json
import math
import subprocess
import sys

import numpy as np
import onnxruntime
import pytest
import soundfile
import torch

import bese
from tests import tiny
from tests.corpus_trees import voice, write_audio, write_tables
from tests.spoken import spoken

OTHER_FBANK = (
    "--num-mel-bins=30\n--window-type=povey\n--snip-edges=false\n--frame-shift=12\n--high-freq=-400\n--dither=1"
)
ECAPA = {"type": "ecapa", "channels": 8, "scale": 2, "pooled_channels": 8, "dilations": [2], "time_stride": 3}


@pytest.fixture(scope="module")
def calibrated(speech, model, tmp_path_factory):
    path = tmp_path_factory.mktemp("calibrated") / "final.pt"
    tiny.run("calibrate", model, speech, speech / "trials", "--out", path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("default", [True, False])
def test_recipe_api_cli_and_onnx_agree(cli, speech, model, tmp_path, default):
    if not default:
        (tmp_path / "f.conf").write_text(OTHER_FBANK)
        conf = tiny.conf(tmp_path / "c.yaml", encoder=ECAPA)
        cli("train-front", speech, tmp_path / "front", "--conf", conf, "--fbank-conf", tmp_path / "f.conf")
        model = tmp_path / "back"
        cli("train-back", tmp_path / "front", speech, model, "--conf", tiny.conf(tmp_path / "b.yaml", tiny.BACK))
    files = [write_audio(tmp_path / f"{seconds}.wav", voice(2, 0, seconds)) for seconds in (0.6, 2, 30)]
    cli(
        "extract",
        model,
        write_tables(tmp_path / "d", wav_scp="".join(f"{f.stem} {f}\n" for f in files)),
        tmp_path / "e",
    )
    cli("export", model, tmp_path / "m.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx")
    assert session.get_modelmeta().custom_metadata_map["sample_rate"] == "16000"
    printed = json.loads(cli("embed", model, *files, "--json").out)
    for path, from_cli, from_api in zip(files, printed, bese.load(model).embed_many(files), strict=True):
        samples = soundfile.read(path, dtype="float32")[0]
        from_onnx = session.run(None, {"waveform": np.stack([samples[::-1], samples, samples / 3])})
        for index, (name, stored) in enumerate((("mean", "xvector"), ("variance", "variance"))):
            expected = tiny.vectors(tmp_path / "e", stored)[path.stem]
            for found in (from_cli[name], getattr(from_api, name), from_onnx[index][1]):
                assert np.linalg.norm(found - expected) < 2e-3 * np.linalg.norm(expected)


def test_arrays_and_tensors_equal_the_file(model, tmp_path):
    path = write_audio(tmp_path / "a b;$(c).wav", voice(1, 0, 3), rate=22050)
    model, (samples, rate) = bese.load(model), soundfile.read(path)
    stereo = np.stack([samples, samples])
    for audio in (samples, stereo, stereo.T, (samples * 32768).astype(np.int16), torch.tensor(stereo).requires_grad_()):
        np.testing.assert_allclose(model.embed(audio, rate).mean, model.embed(path).mean, atol=1e-4)


@pytest.mark.parametrize(
    ("audio", "rate", "message"),
    [
        (np.zeros(16000), None, "needs its sample_rate"),
        (np.zeros((40, 16000)), 16000, "not one recording"),
        (np.full(16000, np.nan), 16000, "NaN"),
        (np.zeros(400), 16000, "too short to judge"),
        ("gone.wav", None, "gone.wav"),
    ],
)
def test_bad_audio(model, audio, rate, message):
    with pytest.raises(bese.BeseError, match=message):
        bese.load(model).embed(audio, rate)


def test_enrolment_is_the_product_of_gaussians(speech, model, front_model):
    model, files = bese.load(model), sorted(speech.glob("audio/s1-*"))
    parts, enrolled = model.embed_many(files), model.enrol(files)
    np.testing.assert_allclose(1 / enrolled.variance, sum(1 / part.variance for part in parts), rtol=1e-5)
    np.testing.assert_allclose(enrolled.mean / enrolled.variance, sum(p.mean / p.variance for p in parts), atol=1e-3)
    with pytest.raises(bese.BeseError, match="2 of 2 is silent"):
        model.enrol([files[0], np.zeros(16000)], 16000)
    with pytest.raises(bese.BeseError, match="another model"):
        bese.load(front_model).compare(enrolled, files[0])


def test_verify_invents_no_threshold(cli, speech, model, front_model):
    files = speech / "audio/s0-0.wav", speech / "audio/s0-1.wav"
    printed = cli("verify", model, *files).out
    assert printed.count("uncertainty") == 2 and "by mls" in printed and "not calibrated" in printed
    result = json.loads(cli("verify", front_model, *files, "--json").out)
    assert (result["method"], result["same_speaker"], result["a"]["uncertainty"]) == ("cosine", None, None)


def test_a_calibrated_model_decides_as_the_recipe_scores(cli, calibrated, tmp_path):
    files = [write_audio(tmp_path / f"{take}.wav", np.pad(spoken(0, take)[:26000], 4000 * take)) for take in (0, 1)]
    data = write_tables(tmp_path / "d", wav_scp=f"a {files[0]}\nb {files[1]}\n", trials="a b target\n")
    cli("extract", calibrated, data, tmp_path / "e")
    cli("score", tmp_path / "e", data / "trials", tmp_path / "llr", "--calibrated")
    llr = (tmp_path / "llr").read_text().split()[2]
    for prior, decision in ((1e-9, False), (1 - 1e-9, True)):
        result = json.loads(cli("verify", calibrated, *files, "--p-target", prior, "--json").out)
        odds = math.exp(result["llr"]) * prior / (1 - prior)
        assert result["llr"] == pytest.approx(float(llr), abs=0.02) and result["same_speaker"] == decision
        assert result["probability"] == pytest.approx(odds / (1 + odds), abs=1e-9)
    assert json.loads(cli("info", calibrated, "--json").out)["calibration"]["method"] == "mls"


@pytest.mark.parametrize(("samples", "words"), [(np.zeros(32000), "too silent"), (voice(0, 0, 0.6), "too short")])
def test_verify_does_not_judge_short_or_silent_audio(cli, speech, calibrated, tmp_path, samples, words):
    printed = cli("verify", calibrated, speech / "audio/s0-0.wav", write_audio(tmp_path / "a.wav", samples)).out
    assert f"{words} to judge" in printed and "No decision" in printed and "nan" not in printed


@pytest.mark.slow
def test_heavy_libraries_load_only_where_they_are_needed():
    program = (
        "import sys, bese; from bese.cli.main import build_parser; build_parser().format_help();"
        "assert not {'numpy', 'pydantic'} & set(sys.modules);"
        "import bese.scoring.scorer, bese.scoring.calibration, bese.datadirs.validate;"
        "import bese.clips.pack, bese.features.stored;"
        "assert 'torch' not in sys.modules;"
        "import bese.api, bese.extraction.extract, bese.experiments.training;"
        "assert 'onnx' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=tiny.ROOT, check=False).returncode == 0
