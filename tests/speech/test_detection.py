import subprocess

import kaldi_native_fbank as knf
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bese
from bese.audio.spans import complement, joined, spans_of, within
from bese.augment.corpus import Corpus, Sources
from bese.augment.settings import AugmentSettings
from bese.features.options import FbankOptions
from bese.formats.arks import ark_writer, read_scp
from bese.speech.energy import X_VECTOR_OPTIONS, EnergyOptions, log_energies, voiced_frames
from bese.storage.model_file import ModelFile
from tests import tiny
from tests.corpus_trees import assert_valid_for_kaldi, tone, write_audio, write_tables
from tests.spoken import hiss, spoken, with_detector


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1), st.integers(0, 3))
def test_spans_do_what_masks_do(flags, margin):
    outer, inner = np.array(flags).T
    places, inner = np.arange(len(outer)), inner[: outer.sum()]
    assert joined(places, within(spans_of(outer), spans_of(inner))).tolist() == places[outer][inner].tolist()
    far = [place for place in places if not outer[max(0, place - margin) : place + margin + 1].any()]
    assert joined(places, complement(spans_of(outer) + np.array([-margin, margin]), len(outer))).tolist() == far


@pytest.mark.parametrize("snip_edges", [True, False])
def test_energies_are_column_0_of_kaldi_s_mfccs(snip_edges):
    samples, options = np.pad(spoken(0, 0)[:9001] + 0.01, (0, 900)), knf.MfccOptions()
    options.frame_opts.dither, options.frame_opts.snip_edges, options.energy_floor = 0, snip_edges, 0
    mfcc = knf.OnlineMfcc(options)
    mfcc.accept_waveform(16000, (samples * 32768).tolist())
    mfcc.input_finished()
    expected = [mfcc.get_frame(frame)[0] for frame in range(mfcc.num_frames_ready)]
    np.testing.assert_allclose(log_energies(samples, FbankOptions(snip_edges=snip_edges)), expected, atol=1e-3)


@given(st.lists(st.floats(-16, 25), min_size=1, max_size=30), st.sampled_from([EnergyOptions(), X_VECTOR_OPTIONS]))
def test_the_energy_rule_written_out(energies, rule):
    cutoff, context = rule.vad_energy_threshold + 0.5 * np.mean(energies), rule.vad_frames_context
    windows = [energies[max(0, frame - context) : frame + context + 1] for frame in range(len(energies))]
    expected = [sum(e > cutoff for e in window) >= rule.vad_proportion_threshold * len(window) for window in windows]
    assert voiced_frames(np.array(energies), rule).tolist() == expected


def test_vad_drops_the_pauses_that_kaldi_drops_beside_digital_silence(cli, tmp_path):
    samples = np.concatenate([spoken(0, 0), hiss(1.5, 2e-4), spoken(0, 1), np.zeros(64000, np.float32)])
    options = knf.MfccOptions()
    options.frame_opts.dither = 1
    mfcc = knf.OnlineMfcc(options)
    mfcc.accept_waveform(16000, (samples * 32768).tolist())
    energies = np.array([mfcc.get_frame(frame)[0] for frame in range(mfcc.num_frames_ready)])
    cli("vad", write_tables(tmp_path / "d", wav_scp=f"a {write_audio(tmp_path / 'a.wav', samples)}\n"), tmp_path / "v")
    voiced = dict(read_scp(tmp_path / "v/vad.scp"))["a"]
    assert (voiced != voiced_frames(energies, X_VECTOR_OPTIONS)).sum() <= 5


def with_pause(speaker=0, seconds=10):
    return np.concatenate([spoken(speaker, 0), hiss(seconds, 1e-4), spoken(speaker, 1)])


def test_vad_scp_fits_the_features_and_marks_the_pause(cli, tmp_path):
    path = write_audio(tmp_path / "a.wav", with_pause(seconds=3))
    data = write_tables(tmp_path / "d", wav_scp=f"a {path}\n", utt2spk="a a\n", spk2utt="a a\n")
    (tmp_path / "f.conf").write_text("--snip-edges=false")
    cli("fbank", data, tmp_path / "fbank", "--fbank-conf", tmp_path / "f.conf", "--update-data-dir")
    subprocess.run([tiny.ROOT / "steps/compute_vad_decision.sh", data], cwd=tmp_path, check=True, capture_output=True)
    cli("vad", data, tmp_path / "neural", "--detector", "silero")
    assert_valid_for_kaldi(data)
    pause = len(spoken(0, 0)) // 160
    for folder in (data, tmp_path / "neural"):
        voiced = dict(read_scp(folder / "vad.scp"))["a"]
        assert len(voiced) == len(dict(read_scp(data / "feats.scp"))["a"]) and set(voiced) == {0, 1}
        assert voiced[:pause].mean() > 0.8 and not voiced[pause + 50 : pause + 270].any()


def test_a_vad_scp_beside_audio_is_used_or_named(cli, model, tmp_path):
    first, both = spoken(0, 0)[:32000], np.concatenate([spoken(0, 0)[:32000], spoken(1, 0)[:32000]])
    data = write_tables(tmp_path / "d", wav_scp=f"a {write_audio(tmp_path / 'a.wav', both, subtype='FLOAT')}\n")

    def mark(voiced):
        with ark_writer(data / "vad.ark", data / "vad.scp") as write:
            write("a", voiced)

    mark(np.arange(398) < 200)
    assert "vad.scp: is not used" in cli("extract", model, data, tmp_path / "whole").err
    assert "stands in" in cli("extract", with_detector(model, "energy", tmp_path), data, tmp_path / "cut").err
    np.testing.assert_allclose(
        tiny.vectors(tmp_path / "cut")["a"], bese.load(model).embed(first, 16000).mean, atol=1e-5
    )
    cli("pack", data, tmp_path / "pack")
    clips = Corpus(Sources(tmp_path / "pack"), FbankOptions(), AugmentSettings(policy="none"), "energy").speech
    np.testing.assert_allclose(clips.read(0, 0, clips.lengths[0]), first, atol=1e-4)
    mark(np.ones(100))
    assert "100 VAD decisions" in cli("extract", tmp_path / "energy.pt", data, tmp_path / "cut", status=1).err


@pytest.mark.parametrize("detector", ["energy", "silero"])
def test_a_pause_is_not_embedded(model, tmp_path, detector):
    whole, listening = bese.load(model), bese.load(with_detector(model, detector, tmp_path))
    short, long = with_pause(seconds=1), with_pause(seconds=20)
    moved = [np.linalg.norm(m.embed(long, 16000).mean - m.embed(short, 16000).mean) for m in (listening, whole)]
    assert moved[0] < 0.25 * moved[1]
    assert listening.embed(long, 16000).speech_seconds == pytest.approx(len(long) / 16000 - 20, abs=0.8)


def test_a_few_long_calls_train_on_their_speech(cli, tmp_path):
    calls = {f"call{n}": np.concatenate([with_pause(n, 2)] * 8) for n in range(2)} | {"hum": tone(3)}
    scp = "".join(f"{key} {write_audio(tmp_path / f'{key}.wav', samples)}\n" for key, samples in calls.items())
    cli("pack", write_tables(tmp_path / "d", wav_scp=scp), tmp_path / "pack")
    conf = tiny.conf(tmp_path / "c.yaml", encoder={"speech_detector": "silero"}, train={"steps": 1})
    printed = cli("train-front", tmp_path / "pack", tmp_path / "exp", "--conf", conf).err
    assert "no speech: hum" in printed
    assert ModelFile.load(tmp_path / "exp").network.speech_detector == "silero"
    clips = Corpus(Sources(tmp_path / "pack"), FbankOptions(), AugmentSettings(policy="none"), "silero").speech
    assert len(clips) >= 8 and 12 <= clips.lengths.min() / 16000 <= clips.lengths.max() / 16000 < 16
    for piece in range(len(clips)):
        quiet = np.abs(clips.read(piece, 0, clips.lengths[piece])) < 1e-3
        assert np.diff(spans_of(quiet)).max() < 0.6 * 16000


def test_what_is_not_speech_gets_no_decision(cli, speech, model, tmp_path):
    cli("calibrate", model, speech, speech / "trials", "--out", tmp_path / "m.pt")
    model = bese.load(tmp_path / "m.pt")
    notes = [
        sum(tone(0.4, pitch=p * k) / k for k in (1, 2, 3)) * np.linspace(0.5, 0, 6400) for p in (262, 330, 392) * 3
    ]
    for sound in (hiss(3, 0.1), tone(3), np.concatenate(notes)):
        result = model.compare(sound, sound[::-1], 16000)
        assert (result.same_speaker, result.a.problem, result.a.speech_seconds) == (None, "no speech", 0)
    assert model.compare(model.enrol([spoken(0, 0), tone(3)], 16000), spoken(0, 1), 16000).same_speaker is None
    assert model.compare(spoken(0, 0), spoken(0, 1), 16000).same_speaker is not None
