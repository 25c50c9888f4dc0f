"""Every command and method that answers gives the same clips the same treatment."""

import json

import numpy as np
import pytest

import bese
from bese.formats.text import read_table
from tests.corpus_trees import write_audio
from tests.spoken import spoken

PROBLEMS = {"brief": "too short", "good": None, "music": "no speech", "silent": "silent"}


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    folder, time = tmp_path_factory.mktemp("clips"), np.arange(8000) / 16000
    notes = [np.exp(-4 * time) * np.sin(2 * np.pi * pitch * time) for pitch in (523, 659, 784, 1047, 784, 659)]
    clips = {"brief": spoken(0, 1)[4000:12000], "good": spoken(0, 1), "music": 0.3 * np.concatenate(notes)}
    for name, samples in (clips | {"silent": np.zeros(48000)}).items():
        write_audio(folder / "clips" / f"{name}.wav", samples)
    write_audio(folder / "people/ann/0.wav", spoken(0, 1))
    return folder


def test_methods(place, tmp_path):
    model, files = bese.load(), {name: place / f"clips/{name}.wav" for name in PROBLEMS}
    (gallery := bese.Gallery(tmp_path / "people")).enrol("ann", [ann := place / "people/ann/0.wav"])
    assert {voice.id: voice.problem for voice in model.embed_many(place / "clips")} == PROBLEMS
    grouping = model.cluster(place / "clips")
    assert grouping.problems == {name: each for name, each in PROBLEMS.items() if each} and [*grouping.utt2spk] == [
        "good"
    ]
    for name, problem in PROBLEMS.items():
        result, [match] = model.compare(ann, files[name]), gallery.identify([files[name]])
        assert (result.b.problem, result.same_speaker) == (problem, None if problem else True)
        assert (match.problem, match.name) == (problem, None if problem else "ann")
        assert bool(model.diarize(files[name]).turns) == (problem is None), name
        if problem:
            with pytest.raises(bese.BeseError, match=problem):
                gallery.enrol("bob", [files[name]])


def test_commands(cli, place, tmp_path):
    clips, people = place / "clips", place / "people"
    for name, problem in PROBLEMS.items():
        result = json.loads(cli("verify", people / "ann/0.wav", clips / f"{name}.wav", "--json").out)
        assert (result["b"]["problem"], result["same_speaker"]) == (problem, None if problem else True)
        assert json.loads(cli("embed", clips / f"{name}.wav", "--json").out)[0]["problem"] == problem
    cli("prepare", "folder", clips, tmp_path / "data")
    cli("extract", tmp_path / "data", stored := tmp_path / "embeddings")
    assert read_table(stored / "utt2problem") == {name: each for name, each in PROBLEMS.items() if each}
    cli("enrol", gallery := tmp_path / "gallery", "--from", people)
    for recordings in (clips, tmp_path / "data", stored):
        for enrolled in (people, gallery):
            answers = dict(line.split()[:2] for line in cli("identify", enrolled, recordings).out.splitlines())
            assert answers == {name: "unknown" if problem else "ann" for name, problem in PROBLEMS.items()}
        assert cli("cluster", recordings, "-").out == "good spk1\n"
    assert {line.split()[1] for line in cli("diarize", clips, "-").out.splitlines()} == {"good"}
    assert [line.split()[1] for line in cli("search", gallery, clips, "--index", tmp_path / "i").out.splitlines()] == [
        "good"
    ]
