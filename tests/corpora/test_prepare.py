import hashlib
import shutil
from collections import Counter

import numpy as np
import pytest

from bese.audio.read import read_audio, stream_utterances
from bese.corpora import toy
from bese.datadirs.datadir import DataDir
from bese.formats.text import read_table
from tests.corpus_trees import (
    RATE,
    assert_valid_for_kaldi,
    build_librispeech,
    build_voxceleb1,
    build_voxceleb2,
    tone,
    write_audio,
)


def speakers(folder):
    assert_valid_for_kaldi(folder)
    return set(DataDir(folder).utt2spk.values())


def trials(path):
    return [line.split() for line in path.read_text().splitlines()]


def contents(root):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in root.glob("*/[ws]*") if path.is_file()}


def test_folder_with_awkward_names(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["1/2.wav", "13/1.flac", "13/1.wav", "zoë s/$(touch ran); 'a' \"b\".wav", "zoë s/deep/c.m4a", "top.WAV"]
    for name in names:
        write_audio(tmp_path / "audio" / name, tone(0.25))
    (tmp_path / "audio/1/._2.wav").write_text("resource fork")
    (tmp_path / "audio/1/loop").symlink_to(tmp_path / "audio")
    cli("prepare", "folder", "audio", "data")
    assert speakers(tmp_path / "data") == {"1", "13", "zoë_s", "top"}
    data = DataDir("data")
    assert data.ids[:4] == ["1-2", "13-1-1", "13-1-2", "top"]
    assert [len(samples) for _, samples in stream_utterances(data.utterances, RATE, allow_pipes=False)] == [4000] * 6
    assert not (tmp_path / "ran").exists()


def test_folder_speaker_level(tmp_path, cli):
    for name in ("wav/b/1.wav", "wav/a/1.wav"):
        write_audio(tmp_path / "audio" / name, tone(0.1))
    assert "--speaker-level 2" in cli("prepare", "folder", tmp_path / "audio", tmp_path / "data").err
    for level, expected in ((2, {"a", "b"}), (0, {"wav-a-1", "wav-b-1"})):
        cli("prepare", "folder", tmp_path / "audio", tmp_path / "data", "--speaker-level", level)
        assert speakers(tmp_path / "data") == expected


def test_folder_with_bad_files(tmp_path, cli):
    assert "holds no audio" in cli("prepare", "folder", tmp_path, tmp_path / "data", status=1).err
    write_audio(tmp_path / "good.wav", tone(0.1))
    (tmp_path / "bad.wav").write_text("not audio")
    assert "bad.wav" in cli("prepare", "folder", tmp_path, tmp_path / "data", status=1).err
    cli("prepare", "folder", tmp_path, tmp_path / "data", "--skip-bad")
    assert (DataDir(tmp_path / "data").ids, list(read_table(tmp_path / "data/skipped"))) == (["good"], ["bad"])


def test_librispeech(tmp_path, cli):
    corpus, out = build_librispeech(tmp_path / "LibriSpeech", seconds=0.1), tmp_path / "data"
    shutil.copytree(corpus / "train-clean-100/19", corpus / "train-clean-5/19")
    write_audio(corpus / "dev-clean/7/1/7-1-0000.flac", tone(0.1))
    cli("prepare", "librispeech", corpus, out, "--valid-speakers", 2)
    ranked = sorted(["19", "10", "102", "200"], key=lambda speaker: hashlib.sha1(speaker.encode()).hexdigest())
    assert speakers(out / "valid") == set(ranked[:2])
    assert speakers(out / "train") == {*ranked[2:], "7"}
    assert speakers(out / "test") == {"61", "62"}
    for part in ("valid", "test"):
        targets = [(a.split("-"), b.split("-")) for a, b, label in trials(out / part / "trials") if label == "target"]
        assert len(targets) == 18 and all(a[0] == b[0] and a[1] != b[1] for a, b in targets)

    before = contents(out)
    (corpus / "test-clean.trials").write_text("0 61/1/61-1-0000.flac 62/2/62-2-0001.flac")
    cli("prepare", "librispeech", corpus, out, "--valid-speakers", 2)
    assert contents(out) == before
    assert trials(out / "test/trials") == [["61-1-0000", "62-2-0001", "nontarget"]]

    assert "from 2 to 4, or 0" in cli("prepare", "librispeech", corpus, out, status=1).err
    cli("prepare", "librispeech", corpus, out, "--valid-speakers", 0)
    assert len(speakers(out / "train")) == 5 and not (out / "valid/wav.scp").exists()


@pytest.mark.parametrize("split", [False, True])
def test_voxceleb1(tmp_path, cli, split):
    corpus, out = build_voxceleb1(tmp_path / "vox", seconds=0.1, split=split), tmp_path / "data"
    cli("prepare", "voxceleb1", corpus, out, "--valid-speakers", 2)
    assert speakers(out / "test") == {"id10270", "id10271"}
    assert sorted([*speakers(out / "train"), *speakers(out / "valid")]) == [f"id1000{n}" for n in (1, 2, 3, 4)]
    assert trials(out / "test/trials")[0] == ["id10270--a_Video001-00001", "id10270--a_Video001-00002", "target"]
    assert [len(trials(out / "test" / name)) for name in ("trials", "trials_clean")] == [66, 55]
    listed = {
        key for name in ("trials_e", "trials_h") for trial in trials(out / "test_all" / name) for key in trial[:2]
    }
    assert listed == set(DataDir(out / "test_all").ids)


def test_voxceleb1_for_testing_only(tmp_path, cli):
    corpus, out = build_voxceleb1(tmp_path / "vox", seconds=0.1, split=True), tmp_path / "data"
    shutil.rmtree(corpus / "dev")
    (tmp_path / "lists").mkdir()
    for path in list(corpus.glob("*.txt")):
        path.rename(tmp_path / "lists" / path.name)
    assert "--lists" in cli("prepare", "voxceleb1", corpus, out, status=1).err
    arguments = ("prepare", "voxceleb1", corpus, out, "--lists", tmp_path / "lists", "--test-only")
    assert "E and H lists are left out" in cli(*arguments).err
    assert [path.name for path in out.iterdir()] == ["test"]
    (corpus / "test/wav/id10270/x6uYqmx31kE/00001.wav").unlink()
    assert "1 of its 12 files are missing or unreadable (id10270-x6uYqmx31kE-00001)" in cli(*arguments, status=1).err


def test_voxceleb2_takes_only_dev(tmp_path, cli):
    corpus, out = build_voxceleb2(tmp_path / "vox", speakers=3, seconds=0.25), tmp_path / "data"
    shutil.copytree(corpus / "dev/aac/id00012", corpus / "aac/id00017")
    cli("prepare", "voxceleb2", corpus, out, "--valid-speakers", 2)
    assert speakers(out / "train") | speakers(out / "valid") == {"id00012", "id00013", "id00014"}
    data = DataDir(out / "train")
    assert data.utterances[0].entry.startswith("ffmpeg ") and set(data.durations.values()) == {0.25}


def test_musan_and_rirs(tmp_path, cli):
    for name in ("music/fma/m.wav", "noise/free/n.wav", "speech/us-gov/s.wav"):
        write_audio(tmp_path / "musan" / name, tone(0.1))
    for room in ("smallroom", "mediumroom", "largeroom"):
        write_audio(tmp_path / f"RIRS_NOISES/simulated_rirs/{room}/Room001/r.wav", tone(0.1))
    cli("prepare", "musan", tmp_path / "musan", tmp_path / "noise")
    cli("prepare", "rirs", tmp_path / "RIRS_NOISES", tmp_path / "rirs")
    categories = read_table(tmp_path / "noise/utt2category")
    assert categories == {"music-fma-m": "music", "noise-free-n": "noise", "speech-us-gov-s": "speech"}
    assert speakers(tmp_path / "noise") == set(categories)
    assert speakers(tmp_path / "rirs") == {"mediumroom-Room001-r", "smallroom-Room001-r"}
    assert "bese download rirs" in cli("prepare", "rirs", tmp_path / "musan", tmp_path / "rirs", status=1).err


def test_toy_voices_are_repeatable_and_can_be_told_apart(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(toy, "VOICES", {"train": 1, "test": 4})
    cli("prepare", "toy", tmp_path)
    before = contents(tmp_path), (tmp_path / "audio/test00/0.wav").stat().st_mtime_ns
    cli("prepare", "toy", tmp_path)
    assert (contents(tmp_path), (tmp_path / "audio/test00/0.wav").stat().st_mtime_ns) == before
    assert not speakers(tmp_path / "train") & speakers(tmp_path / "test")
    spectra = {}
    for key, entry, _, _ in DataDir(tmp_path / "test").utterances:
        frames = read_audio(entry, RATE, 0, 3).reshape(-1, 400) * np.hanning(400)
        spectrum = np.log(np.mean(np.abs(np.fft.rfft(frames)) ** 2, axis=0))[:100]
        spectra[key] = spectrum - spectrum.mean()
    distances, counts = Counter(), Counter()
    for one, other, label in trials(tmp_path / "test/trials"):
        distances[label] += np.linalg.norm(spectra[one] - spectra[other])
        counts[label] += 1
    assert 0 < distances["target"] / counts["target"] < 0.8 * distances["nontarget"] / counts["nontarget"]


def with_dev_other(corpus):
    build_librispeech(corpus / "more", train_speakers=6, test_speakers=0, seconds=0.1)
    (corpus / "dev-other").mkdir()
    for speaker in ("201", "202"):
        (corpus / "more/train-clean-100" / speaker).rename(corpus / "dev-other" / speaker)


def test_librispeech_validates_on_dev_other(tmp_path, cli):
    corpus = build_librispeech(tmp_path / "LibriSpeech", seconds=0.1)
    assert "hold out 20" in cli("prepare", "librispeech", corpus, tmp_path, "--valid-speakers=auto", status=1).err
    with_dev_other(corpus)
    for _ in range(2):
        cli("prepare", "librispeech", corpus, tmp_path, "--valid-speakers=auto")
        assert speakers(tmp_path / "valid") == {"201", "202"}
        assert speakers(tmp_path / "train") == {"19", "10", "102", "200"}
    cli("prepare", "librispeech", corpus, tmp_path, "--valid-speakers=0")
    assert len(speakers(tmp_path / "train")) == 6


@pytest.mark.parametrize("had_dev_other", [False, True])
def test_librispeech_keeps_the_split_that_a_folder_has(tmp_path, cli, had_dev_other):
    corpus, out = build_librispeech(tmp_path / "LibriSpeech", seconds=0.1), tmp_path / "data"
    if had_dev_other:
        with_dev_other(corpus)
    cli("prepare", "librispeech", corpus, out, "--valid-speakers", 3)
    before = contents(out)
    if not had_dev_other:
        with_dev_other(corpus)
    assert "keeps its 3 validation speakers" in cli("prepare", "librispeech", corpus, out, "--valid-speakers=auto").err
    assert contents(out) == before
