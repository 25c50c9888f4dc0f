"""bese enrol, gallery, identify and cluster on audio, and bese.Gallery."""

import json
import shutil

import numpy as np
import pytest
import soundfile

import bese
from bese import starter
from bese.tasks.gallery import Gallery
from tests.spoken import spoken


@pytest.fixture(scope="module")
def audio(tmp_path_factory):
    folder = tmp_path_factory.mktemp("audio")
    files = {"enrolled/Ada L/1": (1, 0), "enrolled/Ada L/2": (1, 1), "enrolled/unknown/1": (2, 0)}
    files |= {"enrolled/Ada L/muted": None, "inbox/a": (1, 2), "inbox/b": (2, 2), "inbox/muted": None}
    for name, voice in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / f"{name}.wav", spoken(*voice) if voice else np.zeros(16000), 16000)
    return folder


@pytest.fixture(scope="module")
def loaded():
    return bese.load()


def answers(printed):
    return [line.split()[:2] for line in printed.out.splitlines()]


def test_people_are_enrolled_named_renamed_and_removed(cli, audio, tmp_path):
    people, ada = tmp_path / "people", audio / "enrolled/Ada L"
    assert "muted.wav (silent)" in cli("enrol", people, "Ada L", ada / "1.wav", ada / "muted.wav", status=1).err
    assert not people.exists()
    cli("enrol", people, "Ada L", ada / "1.wav")
    printed = cli("enrol", people, "--from", audio / "enrolled")
    assert "muted (silent)" in printed.err and "1 that were there already" in printed.err
    assert answers(cli("gallery", people, "list")) == [["Ada%20L", "2"], ["%75nknown", "1"]]
    printed = cli("identify", people, audio / "inbox", "--threshold", -100)
    assert answers(printed) == [["a", "Ada%20L"], ["b", "%75nknown"], ["muted", "unknown"]]
    cli("gallery", people, "rename", "Ada%20L", "Ada\nL")
    cli("gallery", people, "remove", "unknown")
    for _ in range(2):
        cli("identify", people, audio / "inbox", "--json", "--threshold", -100, "--out", tmp_path / "out")
    rows = json.loads((tmp_path / "out").read_text())
    assert [(row["name"], row["problem"]) for row in rows] == [("Ada\nL", None), ("Ada\nL", None), (None, "silent")]


def test_a_muted_file_is_neither_enrolled_nor_named_nor_grouped(cli, audio):
    printed = cli("identify", audio / "enrolled", audio / "inbox", "--threshold=-1e9")
    assert answers(printed)[::2] == [["a", "Ada_L"], ["muted", "unknown"]] and "not enrolled" in printed.err
    printed = cli("cluster", audio / "inbox", "-", "--speakers", 2)
    assert printed.out == "a spk1\nb spk2\n" and "muted (silent)" in printed.err
    assert "Ask for 1 to 2" in cli("cluster", audio / "inbox", "-", "--speakers", 3, status=1).err


def test_a_call_with_a_voice_on_each_channel_is_not_mixed_in_silence(cli, audio, tmp_path):
    call, people, sides = tmp_path / "call.wav", tmp_path / "people", np.zeros((96000, 2))
    sides[:48000, 0], sides[48000:, 1] = spoken(1, 2)[:48000], spoken(2, 2)[:48000]
    soundfile.write(call, sides, 16000)
    cli("enrol", people, "--from", audio / "enrolled")
    printed = cli("identify", people, call, "--json")
    assert "--channel" in printed.err and "--channel" in json.loads(printed.out)[0]["caution"]
    assert [cli("identify", people, call, "--channel", n).out.split()[2] for n in (1, 2)] == ["Ada%20L", "%75nknown"]
    assert "--channel" in cli("cluster", call, "-").err and "--channel" in cli("enrol", people, "both", call).err


def test_a_gallery_finds_its_model_or_says_why_not(tmp_path, monkeypatch, model):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    shutil.copy(starter.FILE, "mine.pt")
    Gallery("people", "mine.pt").enrol("ada", spoken(1, 0), 16000)
    monkeypatch.chdir(tmp_path)
    shutil.copy("work/people", "alone")
    fingerprint = Gallery("alone").pipeline.fingerprint
    shutil.move("work", "moved")
    assert Gallery("moved/people").pipeline.fingerprint == fingerprint
    with pytest.raises(bese.BeseError, match=r"mine\.pt is no longer there"):
        Gallery("alone").identify(spoken(1, 1), 16000)
    Gallery("alone", "moved/mine.pt").enrol("ben", spoken(2, 0), 16000)
    assert Gallery("alone").pipeline.fingerprint == fingerprint
    shutil.copy(model, "moved/mine.pt")
    with pytest.raises(bese.BeseError, match="has changed"):
        Gallery("alone").identify(spoken(1, 1), 16000)
    with pytest.raises(bese.BeseError, match="another model"):
        Gallery("alone", model)


def test_a_gallery_takes_embeddings_and_scores_as_compare_does(tmp_path, loaded):
    people, (first, second, third) = (
        Gallery(tmp_path / "people", loaded),
        [loaded.embed(spoken(1, take), 16000) for take in range(3)],
    )
    assert people.names == []
    people.enrol("ada", [first, second])
    (match,) = Gallery(tmp_path / "people").identify({"call": third})
    assert match.id == "call" and "ada" in people
    assert match.score == pytest.approx(loaded.compare(loaded.enrol([first, second]), third).llr, abs=1e-3)


def test_python_prints_nothing_and_raises_its_own_error(audio, loaded, tmp_path, capsys):
    people = Gallery(tmp_path / "people", loaded)
    for mistake in (
        lambda: people.identify(audio / "inbox/a.wav"),
        lambda: people.enrol("", audio / "inbox/a.wav"),
        lambda: people.enrol("ada", []),
        lambda: people.remove("ada"),
        lambda: loaded.cluster([]),
        lambda: loaded.cluster(audio / "inbox/a.wav", speakers=0),
        lambda: loaded.cluster(audio / "inbox/a.wav", speakers=0.5),
        lambda: loaded.cluster(audio / "inbox/a.wav", false_accepts=0),
        lambda: loaded.cluster(audio / "inbox/a.wav", threshold=float("nan")),
    ):
        with pytest.raises(bese.BeseError):
            mistake()
    people.enrol("ada", audio / "inbox/a.wav")
    for wrong in ({"false_accepts": 0}, {"threshold": float("nan")}):
        with pytest.raises(bese.BeseError):
            people.identify(audio / "inbox/a.wav", **wrong)
    assert loaded.cluster(audio / "inbox").problems == {"muted": "silent"} and not capsys.readouterr().out
