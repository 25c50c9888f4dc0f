"""With the starter on synthetic voices, which shows that the parts fit, and not how well it does."""

import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import bese
from bese.audio.read import read_audio
from bese.audio.resample import resample
from bese.datadirs.datadir import DataDir
from bese.diarization.listening import strictness_of
from bese.diarization.speakers import ALIKE, DISTINCT
from bese.formats.rttm import read_rttm
from bese.model.loading import save_model
from bese.model.pipeline import Pipeline
from bese.scoring.impostors import Impostors, OperatingPoint
from bese.tasks.diarize import single_voices
from bese.tasks.gallery import Gallery
from tests.spoken import hiss, spoken

RATE = 16000
ANN, BOB, CY = 1, 4, 7


def write_talk(path, order, take=0, stereo=False):
    """Returns the middle of each turn. Three seconds of digital silence come first."""
    pieces, middles = [np.zeros((3 * RATE, 2))], []
    for number, speaker in enumerate(order):
        said = np.append(spoken(speaker, take + number), hiss(1, 1e-4))
        middles.append((sum(map(len, pieces)) + len(said) / 2 - RATE / 2) / RATE)
        pieces.append(said[:, None] * ([1, 0.03] if speaker == order[0] else [0.03, 1]))
    samples = np.concatenate(pieces)
    path.parent.mkdir(exist_ok=True)
    soundfile.write(path, samples if stereo else samples.sum(1), RATE)
    return middles


def speakers_at(turns, times):
    return [next((speaker for start, end, speaker in turns if start <= time <= end), None) for time in times]


@pytest.fixture(scope="module")
def starter():
    return bese.load()


@pytest.fixture(scope="module")
def talks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("talks")
    middles = write_talk(folder / "monday talk.wav", [ANN, BOB, ANN, BOB])
    return folder, {"monday_talk": middles, "tuesday": write_talk(folder / "tuesday.wav", [CY, ANN, CY, ANN], 10)}


@pytest.fixture(scope="module")
def fitted(starter, tmp_path_factory):
    """The starter, with a threshold for synthetic voices."""
    scores = starter.score([(spoken(who, 40), RATE) for who in range(12)], method="cosine")
    first, second = np.triu_indices(len(scores), 1)
    point = OperatingPoint(Impostors.fit(scores[first, second], first, second, method="cosine"), 0.05)
    path = tmp_path_factory.mktemp("fitted") / "model.pt"
    save_model(replace(starter._pipeline, operating_point=point.to_dict(), calibration=None), path)
    return path


@pytest.fixture(scope="module")
def people(fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("people") / "people"
    Gallery(path, fitted).enrol("Ann Lee", [(spoken(ANN, take), RATE) for take in range(20, 26)])
    return path


def test_turns_have_the_times_of_the_file_and_each_speaker_an_embedding(starter, talks):
    folder, middles = talks
    found = starter.diarize(folder / "tuesday.wav")
    assert speakers_at(found.turns, [1, *middles["tuesday"]]) == [None, "voice1", "voice2", "voice1", "voice2"]
    scores = [starter.compare(voice, (spoken(ANN, 30), RATE)).cosine for voice in found.speakers.values()]
    assert scores[1] > scores[0] + 0.2
    assert len(starter.diarize(folder / "tuesday.wav", speakers=3).speakers) == 3


def test_voices_are_parted_more_readily_in_calls_and_by_a_label_free_model(starter):
    wide, foreign = np.append(spoken(ANN, 0), hiss(1, 0.05)), replace(starter._pipeline, training={"adapt": {}})
    call = resample(resample(wide, RATE, 8000), 8000, RATE)
    assert strictness_of(starter._pipeline, wide) == strictness_of(foreign, call) == ALIKE
    assert strictness_of(foreign, wide) == DISTINCT


def test_one_voice_is_one_speaker_and_silence_none(starter, caplog):
    assert list(starter.diarize(np.concatenate([spoken(ANN, take) for take in range(3)]), RATE).speakers) == ["voice1"]
    assert starter.diarize(np.zeros(RATE), RATE).turns == starter.diarize(spoken(ANN, 0)[:9000], RATE).turns == []
    assert "No turns are given" in caplog.text


@pytest.mark.slow
def test_every_output_and_pyannote_reads_the_rttm(cli, fitted, talks, tmp_path):
    from pyannote.database.util import load_rttm
    from pyannote.metrics.diarization import DiarizationErrorRate

    (folder, middles), out, truth = talks, tmp_path / "out.rttm", tmp_path / "truth.rttm"
    cli("diarize", fitted, folder, out, "--link", "--data-dir", tmp_path / "data", "--plot", tmp_path / "plot.png")
    found = read_rttm(out)
    assert speakers_at(found["monday_talk"], middles["monday_talk"]) == ["voice1", "voice2"] * 2
    assert speakers_at(found["tuesday"], middles["tuesday"]) == ["voice3", "voice1"] * 2
    cli("data", "validate", tmp_path / "data")
    assert set(DataDir(tmp_path / "data").utt2spk.values()) == {"voice1", "voice2", "voice3"}
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")

    rows = [(key, middle - 1, at // 3) for key in middles for at, middle in enumerate(middles[key])]
    truth.write_text(
        "".join(f"SPEAKER {key} 1 {start:.3f} 3.000 <NA> <NA> spk0{who} <NA> <NA>\n" for key, start, who in rows)
    )
    metric, theirs = DiarizationErrorRate(collar=0.5), load_rttm(out)
    with pytest.warns(UserWarning, match="uem"):
        for key, reference in load_rttm(truth).items():
            metric(reference, theirs[key])
    assert json.loads(cli("metrics", out, truth, "--json").out)["der"] == pytest.approx(100 * abs(metric))
    assert "left as it is" in cli("diarize", folder, truth, status=1).err


def test_segments_are_the_speech(cli, talks, tmp_path):
    (tmp_path / "wav.scp").write_text(f"day {talks[0] / 'tuesday.wav'}\n")
    (tmp_path / "segments").write_text("a day 3.5 5\nb day 4.5 6\nc day 6.1 6.11\n")
    (found,) = json.loads(cli("diarize", tmp_path, "-", "--json", "--max-speakers", 1).out)["recordings"]
    assert [(turn["start"], turn["end"]) for turn in found["turns"]] == [(3.5, 6), (6.1, 6.11)]


def test_the_channels_of_a_call_are_its_speakers(cli, starter, tmp_path):
    middles = write_talk(tmp_path / "call.wav", [ANN, BOB, ANN], stereo=True)
    samples = soundfile.read(tmp_path / "call.wav", dtype="float32")[0]
    found = starter.diarize(samples, RATE)
    assert [found.channels[name] for name in speakers_at(found.turns, middles)] == [0, 1, 0]
    cli("diarize", tmp_path / "call.wav", tmp_path / "out.rttm", "--data-dir", tmp_path / "data")
    assert (tmp_path / "out.rttm").read_text().replace("call", found.id) == found.to_rttm()
    right = DataDir(tmp_path / "data").utterances[-1]
    np.testing.assert_array_equal(read_audio(right.entry, RATE, allow_pipes=False), samples[:, 1])


def test_a_bad_file_stops_the_run_or_is_listed(cli, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/bad.wav").write_text("no audio")
    soundfile.write(tmp_path / "in/good.wav", spoken(ANN, 0), RATE)
    assert "bad.wav" in cli("diarize", tmp_path / "in", tmp_path / "out", status=1).err
    assert not (tmp_path / "out").exists()
    assert "bad.wav" in cli("diarize", tmp_path / "in", tmp_path / "out", "--skip-bad").err
    assert list(read_rttm(tmp_path / "out")) == ["good"]
    assert "at most 2" in cli("diarize", tmp_path / "in", "-", "--speakers", 3, "--max-speakers", 2, status=1).err


def test_single_voices_part_a_conversation(starter, talks):
    voices = single_voices(starter._pipeline, [read_audio(str(talks[0] / "tuesday.wav"), RATE)])
    cosines = [[starter.compare(voice, spoken(who, 30), RATE).cosine for who in (CY, ANN)] for voice in voices]
    assert np.argmax(cosines, 1).tolist() == [0, 1]


def test_a_gallery_names_its_people(cli, talks, people, tmp_path):
    for _ in range(2):  # its own output may be replaced
        cli("diarize", talks[0] / "tuesday.wav", tmp_path / "out", "--gallery", people, "--plot", tmp_path / "a.svg")
    assert speakers_at(read_rttm(tmp_path / "out")["tuesday"], talks[1]["tuesday"]) == ["voice1", "Ann%20Lee"] * 2


def test_search_embeds_only_what_is_new(cli, talks, people, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    folder = shutil.copytree(talks[0], tmp_path / "audio")
    hits = json.loads(cli("search", people, folder, "--json").out)
    assert {(hit["name"], hit["recording"]) for hit in hits} == {("Ann Lee", "monday_talk"), ("Ann Lee", "tuesday")}
    assert hits[0]["score"] >= hits[1]["score"] and len(list(folder.iterdir())) == 2
    times = [(*span, "ann") for hit in hits if hit["recording"] == "tuesday" for span in hit["times"]]
    assert speakers_at(times, talks[1]["tuesday"]) == [None, "ann"] * 2

    (folder / "tuesday.wav").rename(folder / "moved.wav")
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "embed_heard", None)
        assert "moved" in cli("search", people, folder).out

    before, samples = (folder / "moved.wav").stat(), soundfile.read(folder / "moved.wav")[0]
    soundfile.write(folder / "moved.wav", np.resize(spoken(BOB, 0), len(samples)), RATE)
    os.utime(folder / "moved.wav", ns=(before.st_atime_ns, before.st_mtime_ns))
    printed = cli("search", people, folder)
    assert "moved" not in printed.out and "1 had to be embedded" in printed.err


def test_a_recording_too_long_to_hold_is_refused_with_a_cure_that_works(cli, talks, monkeypatch):
    monkeypatch.setattr("bese.audio.read.MAX_SECONDS", 5)
    assert "several files" in cli("diarize", talks[0] / "tuesday.wav", "-", status=1).err
