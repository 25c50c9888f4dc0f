"""Thresholds and cautions, from the commands and from Python."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

import bese
from bese.audio.resample import resample
from bese.embeddings.many import Embeddings
from bese.embeddings.stored import StoredEmbeddings
from bese.errors import BeseError
from bese.model.adapter import Adapter
from bese.model.loading import open_model
from bese.scoring.cautions import cautions_for
from bese.scoring.metrics import all_metrics
from bese.scoring.profile import Region
from bese.tasks.calibrate import calibrate
from bese.tasks.verify import compare, enrol
from tests import graphs, tiny
from tests.corpus_trees import write_audio, write_tables
from tests.spoken import spoken, write_speakers


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("decisions")
    write_speakers(root / "audio", 8, 2)
    write_audio(root / "clipped.wav", (10 * spoken(0, 1) / np.abs(spoken(0, 1)).max()).clip(-1, 1))
    turns = [np.pad(spoken(n, 0)[:48000], (48000 * n, 48000 * (1 - n))) for n in (0, 1)]
    write_audio(root / "call.wav", np.stack(turns, 1))
    graphs.write(root / "m.onnx", "3d-speaker")
    tiny.run("adapt", root / "audio", root / "adapted.pt", "--false-accepts", 0.05)
    return root


def verified(cli, root, *options, model="adapted.pt", test="audio/s0/1.wav"):
    return json.loads(cli("verify", root / model, root / "audio/s0/0.wav", root / test, "--json", *options).out)


def test_an_adapted_model_decides_by_its_rate_or_by_the_one_asked_for(cli, root):
    own, strict = verified(cli, root), verified(cli, root, "--false-accepts", 1e-6)
    assert own["false_accepts"] == 0.05 and own["llr"] is None and own["caution"] is None
    assert own["same_speaker"] == (own["score"] >= own["threshold"])
    assert strict["threshold"] > own["threshold"] and "too few" in strict["caution"]
    given = [verified(cli, root, f"--threshold={own['score'] + step}")["same_speaker"] for step in (-1, 1)]
    assert given == [True, False]


def test_a_bare_encoder_decides_only_when_asked_and_calls_it_a_guess(cli, root):
    assert verified(cli, root, model="m.onnx")["same_speaker"] is None
    assert "guess" in verified(cli, root, "--false-accepts", 0.01, model="m.onnx")["caution"]


def test_a_call_is_cautioned_until_a_channel_is_picked(cli, root):
    printed = cli("verify", root / "adapted.pt", root / "audio/s0/0.wav", root / "call.wav").out
    assert "Caution: The second recording is mixed from channels" in printed
    assert verified(cli, root, "--channel-b", 1, test="call.wav")["caution"] is None


def test_traits_survive_saving_enrolling_and_extracting(cli, root, tmp_path):
    model = bese.load(root / "adapted.pt")
    model.enrol([root / "clipped.wav", root / "audio/s0/0.wav"]).save(tmp_path / "voice.json")
    assert "clipped" in model.compare(bese.Embedding.load(tmp_path / "voice.json"), root / "audio/s1/0.wav").caution
    write_tables(tmp_path / "data", wav_scp=f"a {root}/call.wav\nb {root}/clipped.wav\nc {root}/audio/s1/0.wav\n")
    cli("extract", root / "adapted.pt", tmp_path / "data", tmp_path / "out")
    first, second = cautions_for(StoredEmbeddings(tmp_path / "out"))
    assert first.startswith("a is mixed from channels") and second.startswith("b is clipped")


@pytest.fixture(scope="module")
def calibrated(root):
    """On drawn embeddings, all of them narrow-band."""
    model, rng = open_model(root / "m.onnx"), np.random.default_rng(0)
    speakers, dim = np.arange(60).repeat(3), model.encoder.dim
    model = model.with_adapter(Adapter.of_axes(np.zeros(dim), np.eye(dim), np.ones(dim)), {})
    means = rng.normal(size=(60, dim))[speakers] + rng.normal(size=(180, dim))
    voices = [bese.Embedding(mean, np.ones(dim), 5, None, model.fingerprint, traits=("narrow-band",)) for mean in means]
    return voices, *(calibrate(model, voices, speakers=speakers, false_accepts=rate) for rate in (None, 0.05))


def test_calibrating_for_a_rate_gives_it_and_otherwise_the_prior_decides(calibrated):
    voices, plain, with_rate = calibrated
    pairs = [
        (voices[a], voices[b]) for a, b in np.random.default_rng(0).integers(180, size=(600, 2)) if a // 3 != b // 3
    ]
    results = [compare(with_rate, *pair) for pair in pairs]
    assert np.mean([each.same_speaker for each in results]) == pytest.approx(0.05, abs=0.025)
    assert np.mean([each.caution is not None for each in results]) < 0.02
    result = compare(plain, *pairs[0], p_target=1 - 1e-15)
    assert result.same_speaker and result.threshold is None


def test_a_problem_gets_no_decision_and_a_rate_excludes_a_threshold(calibrated):
    voices, _, model = calibrated
    assert compare(model, enrol(model, voices[:2]), replace(voices[2], problem="silent")).same_speaker is None
    with pytest.raises(BeseError, match="either"):
        compare(model, *voices[:2], false_accepts=0.01, threshold=1.0)
    with pytest.raises(BeseError, match="bese adapt"):
        compare(replace(model, operating_point=None), *voices[:2], false_accepts=0.01)


def test_other_audio_is_strange_and_a_known_hazard_is_found_sooner():
    rng, shift = np.random.default_rng(0), np.random.default_rng(1).normal(size=64)

    def drawn(share):
        return Embeddings("drawn", [""] * 300, 2 + rng.normal(size=(300, 64)) + share * shift)

    region = Region.from_dict(Region.fit(drawn(0), np.arange(300)).to_dict())
    usual, near, far = (np.mean(region.strangeness(drawn(share).means) > 1) for share in (0, 0.5, 2))
    assert usual < 0.06 and near < 0.7 and far > 0.95
    assert np.mean(region.with_hazards([drawn(0.5)]).strangeness(drawn(0.5).means) > 1) > 0.85


def test_metrics_give_the_lowest_threshold_that_keeps_to_the_rate():
    scores, labels = np.r_[np.arange(100), 90.5, 97.5, 200, 201], np.arange(104) >= 100
    found = all_metrics(scores, labels, false_accepts=0.025)["at_false_accepts"]
    assert found == {"rate": 0.025, "threshold": 97.25, "false_accepts": 2.0, "misses": 25.0}


def test_the_starter_knows_its_strangers_and_cautions_on_a_phone_line_and_a_weak_match():
    model, calls = bese.load(), [resample(spoken(speaker, 0), 16000, 8000) for speaker in (0, 1)]
    assert "Both recordings are narrow-band" in model.compare(*calls, 8000).caution
    voice = model.embed(spoken(0, 0), 16000)
    strict, lax = (model.compare(voice, voice, false_accepts=rate).threshold for rate in (0.001, 0.1))
    assert strict > lax
    # Voices like those that its threshold was set on, from strangers to one speaker.
    rng, prior = np.random.default_rng(0), model._pipeline.prior_variance
    a, other = rng.normal(size=(2, model.dim)) * np.sqrt(prior + voice.variance)
    means = (np.sin(turn) * a + np.cos(turn) * other for turn in np.linspace(0, 1.5, 100))
    results = [model.compare(replace(voice, mean=a, traits=()), replace(voice, mean=b, traits=())) for b in means]
    assert all(each.caution for each in results if 0 < each.llr < 1.5) and any(0 < each.llr < 1.5 for each in results)
    assert any(each.same_speaker and not each.caution for each in results)


def test_identify_goes_by_a_calibration_that_is_newer_than_the_embeddings(cli, root, tmp_path):
    plain, calibrated, found = root / "m.onnx", tmp_path / "calibrated.pt", tmp_path / "embeddings"
    files = {f"s{s}-{t}": root / f"audio/s{s}/{t}.wav" for s in range(3) for t in range(2)}
    data = write_tables(
        tmp_path / "data",
        wav_scp="".join(f"{key} {file}\n" for key, file in files.items()),
        trials="".join(f"{int(a[1] == b[1])} {a} {b}\n" for a, b in combinations(files, 2)),
    )
    cli("extract", plain, data, found)
    cli("calibrate", plain, found, data / "trials", "--out", calibrated)
    key, _, closest, score = cli("identify", calibrated, found, found).out.split()[:4]
    assert float(score) == pytest.approx(bese.load(calibrated).compare(files[key], files[closest]).llr, abs=1e-3)


def test_a_warning_from_clustering_reaches_adapt_and_plda_train(cli, root, tmp_path):
    alone = write_tables(tmp_path / "data", wav_scp="".join(f"s{n} {root}/audio/s{n}/0.wav\n" for n in range(2)))
    assert "no distinct groups" in cli("adapt", root / "m.onnx", alone, tmp_path / "adapted.pt").err
    assert "no distinct groups" in cli("plda", "train", root / "m.onnx", alone, tmp_path / "plda").err
