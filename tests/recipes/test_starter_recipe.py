"""The recipe that makes the starter model."""

from itertools import product

import pytest

from bese.datadirs.datadir import DataDir
from tests import tiny
from tests.corpus_trees import build_librispeech, voice, write_audio, write_tables
from tests.scripts import Rehearsal, call, empty_data


@pytest.mark.slow
def test_no_speaker_that_judges_it_is_trained_on(tmp_path):
    corpora = tmp_path / "my corpora"
    libri = build_librispeech(corpora / "LibriSpeech", seconds=0.2)
    for number, chapter in product((700, 701), (1, 2)):
        write_audio(libri / f"dev-other/{number}/{chapter}/{number}-{chapter}-0000.flac", voice(number, chapter, 0.2))
    ocean = {f"{number:02}{take}": f"{number:02}" for number, take in product(range(25), range(2))}
    for key, number in ocean.items():
        write_audio(corpora / f"speechocean762/WAVE/{number}/{key}.wav", voice(int(number), int(key), 0.2))
    write_tables(
        corpora / "speechocean762/train",
        wav_scp="".join(f"{key}\tWAVE/{number}/{key}.wav\n" for key, number in ocean.items()),
        utt2spk="".join(f"{key} {number}\n" for key, number in ocean.items()),
    )
    for name in ("commonvoice", "commonvoice_valid"):
        clips = {f"{name}{at}.mp3": f"{at // 2}{name}" for at in range(4)}
        for at, clip in enumerate(clips):
            write_audio(corpora / name / "clips" / clip, voice(at // 2, at, 0.2))
        rows = "".join(f"{speaker}\t{clip}\n" for clip, speaker in clips.items())
        (corpora / name / "validated.tsv").write_text(f"client_id\tpath\n{rows}")
    call("bash", "-c", '. ./path.sh; local/prepare_starter.sh "$0" "$1"', corpora, tmp_path, cwd=tiny.ROOT)

    def folders(name):
        """Each holds one speaker's files, but for Common Voice, whose corpora have one folder each."""
        return {str(each.entry).rpartition("/")[0] for each in DataDir(tmp_path / name).utterances}

    judges = {"valid": 4, "test": 4, "valid_speechocean": 4, "test_speechocean": 6, "valid_commonvoice": 1}
    assert {name: len(folders(name)) for name in judges} == judges
    assert len(folders("train")) == 8 + 15 + 1 and folders("train_back") == folders("train")
    assert len(set().union(*map(folders, ["train", *judges]))) == 24 + sum(judges.values())
    assert all((tmp_path / name / "trials").exists() for name in judges)


@pytest.mark.slow
def test_training_is_given_no_trials_and_calibration_no_test_set(tmp_path):
    rehearse = Rehearsal(tmp_path)
    empty_data(tmp_path / "data", "train_back", "calibration", "test", "valid")
    for folder in ("front", "front/pseudo", "front/pseudo/back"):
        write_tables(tmp_path / "exp" / folder, **{"final.pt": ""})
    options = ["--data", "data", "--exp", "exp", "--pack=false", "--nj=1", "--stage=3", "--stop-stage=4"]
    calls = rehearse("egs/starter/run.sh", *options)
    trainings = [words for words in calls if words[0].startswith("train-")]
    assert [words[0] for words in trainings] == ["train-front", "train-front", "train-back"]
    read = [word for words in trainings for word in words if "data/" in word]
    assert read == ["data/train", "data/train", "data/train_back"]
    assert calls[-1][0] == "calibrate" and calls[-1][-1] == "data/calibration/trials"
