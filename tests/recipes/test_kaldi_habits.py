"""What someone who knows Kaldi tries first."""

import re
import shutil
from pathlib import Path

import kaldiio
import numpy as np
import pytest

import bese
from bese.datadirs.datadir import DataDir
from bese.features.options import FbankOptions, read_fbank_conf
from bese.features.stored import holds_features_of
from bese.formats.text import read_table
from bese.storage.model_file import ModelFile
from tests import tiny
from tests.corpus_trees import assert_valid_for_kaldi, voice, write_tables
from tests.scripts import Rehearsal, call, empty_data

RECIPES = [tiny.ROOT, *(path.parent for path in sorted(tiny.ROOT.glob("egs/*/run.sh")))]


@pytest.fixture
def data(speech, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(speech, "data/x", ignore=shutil.ignore_patterns("audio"))
    tiny.run("data", "fix", "data/x")
    return Path("data/x")


def features_only(data, confs):
    rng = np.random.default_rng(0)
    features = {key: rng.normal(size=(90, 40)).astype("f") for key in read_table(data / "wav.scp")}
    kaldiio.save_ark(str(data.resolve() / "feats.ark"), features, scp=str(data / "feats.scp"))
    (data / "wav.scp").unlink()
    write_tables(data / "conf", **confs)
    tiny.run("data", "import", data, "copy")
    return Path("copy")


def wide_model(data):
    conf = tiny.conf(Path("c.yaml"), train={"steps": 0})
    tiny.run("train-front", data, "wide", "--conf", conf, "--fbank-conf", "conf/fbank.conf")
    return "wide/final.pt"


@pytest.mark.slow
def test_make_fbank_as_in_kaldi(data, tmp_path, cli):
    write_tables(Path("conf"), **{"fbank.conf": "--num-mel-bins=80\n--htk-compat=true\n--use-energy=false\n"})
    write_tables(data / "conf", **{"mfcc.conf": ""})
    options = ["--cmd", "run.pl", "--write-utt2num-frames", "true", "--compress", "false"]
    call(tiny.ROOT / "steps/make_fbank.sh", *options, data, "exp/make_fbank/x", "fbank", cwd=tmp_path)
    assert_valid_for_kaldi(data)
    cli("data", "validate", data)
    shapes = {key: value.shape for key, value in kaldiio.load_scp(str(data / "feats.scp")).items()}
    assert shapes == {key: (int(count), 80) for key, count in read_table(data / "utt2num_frames").items()}
    assert (data / "frame_shift").read_text() == "0.01\n" and Path("exp/make_fbank/x/make_fbank_x.1.log").exists()
    assert [path.name for path in data.glob("conf/*")] == ["fbank.conf"] and (data / "utt2dur").exists()
    wide = FbankOptions(num_mel_bins=80)
    assert read_fbank_conf(data / "conf/fbank.conf", {"window_type": "povey"}) == wide
    assert "using the audio" not in cli("extract", wide_model(data), data, "out").err
    assert holds_features_of(data, DataDir(data), wide)
    cli("fbank", data, "fbank/x")  # other features in the same arks
    assert not holds_features_of(data, DataDir(data), wide)


def test_make_fbank_with_one_argument_and_with_two(tmp_path):
    rehearse = Rehearsal(tmp_path)
    (tmp_path / "data/x").mkdir(parents=True)
    [one] = rehearse("steps/make_fbank.sh", "--write-utt2num-frames", "false", "data/x", "--skip-bad")
    assert one[1:6] == ["--update-data-dir", "--no-utt2num-frames", "data/x", "data/x/data/x", "--skip-bad"]
    [two] = rehearse("steps/make_fbank.sh", "data/x", "out", "--skip-bad")
    assert two[1:4] == ["data/x", "out", "--skip-bad"]


def test_a_working_copy_keeps_its_features_until_the_audio_changes_and_the_users_vad(data, cli):
    kaldiio.save_ark("vad.ark", dict.fromkeys(read_table(data / "wav.scp"), np.ones(9, "f")), scp=f"{data}/vad.scp")
    cli("data", "import", data, "copy")
    cli("fbank", "copy", "fbank", "--update-data-dir")
    cli("data", "import", data, "copy")
    assert DataDir("copy").features.keys() == DataDir("copy").vad.keys() == read_table(data / "wav.scp").keys()
    (data / "wav.scp").write_text((data / "wav.scp").read_text().replace("audio/s0-0", "audio/s0-1"))
    cli("data", "import", data, "copy")
    assert not DataDir("copy").has_features


def test_mfccs_are_not_taken_for_a_filterbank(data, front_model, cli):
    copy = features_only(data, {"mfcc.conf": "--num-mel-bins=40\n--num-ceps=40\n"})
    assert "mfcc.conf" in cli("train-front", copy, "exp", "--conf", tiny.conf(Path("c.yaml"))).err
    with pytest.raises(bese.BeseError, match="features"):
        bese.load("exp").embed(voice(0, 0, 2), 16000)
    assert "mfcc.conf" in cli("extract", front_model, copy, "out").err


def test_a_recorded_filterbank_becomes_the_models(data, cli):
    copy = features_only(data, {"fbank.conf": "--num-mel-bins=40\n--high-freq=-400\n"})
    cli("train-front", copy, "exp", "--conf", tiny.conf(Path("c.yaml")))
    network = ModelFile.load(Path("exp/final.pt")).network
    assert network.takes_audio and network.fbank == FbankOptions(window_type="povey", high_freq=-400)


def test_config_files(tmp_path):
    rehearse = Rehearsal(tmp_path)
    empty_data(tmp_path / "data")
    (tmp_path / "site.conf").write_bytes(b"ngpu=2 # a comment\r\nnode_rank=1\r\n")
    [train] = rehearse("steps/train_front.sh", "--ngpu", 3, "--config", "site.conf", "data/train", "exp")
    assert train[-4:] == ["--ngpu", "3", "--node-rank", "1"]
    assert "--conf=laptop.yaml" in rehearse("steps/train_front.sh", "--config", "laptop.yaml", "data/train", "exp")[0]
    rehearse("steps/make_fbank.sh", "--config", "bese/conf/fbank.conf", "data/train", status=2)
    assert "name=value" in rehearse.printed


def test_combine_with_extra_files(tmp_path):
    for name in "ba":
        write_tables(tmp_path / name, wav_scp=f"{name} /{name}.wav\n", trials=f"{name} 2\n{name} 1\n", **{name: "x y"})
    printed = call(tiny.ROOT / "utils/combine_data.sh", "--extra-files", "trials a", "both", "b", "a", cwd=tmp_path)
    assert (tmp_path / "both/trials").read_text() == "a 2\na 1\nb 2\nb 1\n" and "a is left out" in printed


@pytest.mark.parametrize("folder", RECIPES, ids=lambda folder: "top" if folder == tiny.ROOT else folder.name)
def test_a_recipe_folder_has_what_kaldis_have(folder):
    assert all((folder / name).exists() for name in ("path.sh", "steps/score.sh", "utils/run.pl", "local"))
    found = call("bash", "-c", '. ./cmd.sh; . ./path.sh; command -v "$train_cmd" "$cuda_cmd"', cwd=folder)
    assert found.count("utils/run_jobs.sh") == 2


@pytest.mark.slow
def test_stage_5_pasted_into_a_shell_in_a_copy_of_the_recipe(model, speech, tmp_path):
    root = Rehearsal(tmp_path).root
    mine = Path(shutil.copytree(root / "egs/voxceleb2", root / "egs/mine", symlinks=True))
    shutil.copytree(speech, mine / "data/test")
    (mine / "exp/lambda2/gamma1").mkdir(parents=True)
    shutil.copy(model, mine / "exp/lambda2/gamma1")
    text = (mine / "run.sh").read_text()
    head, lines = text.partition("if in_stage 0")[0], re.search(r"if in_stage 5 .*?\n(.*?)^fi", text, re.S | re.M)[1]
    call("bash", "-c", f"{head}nj=1\n{lines}", cwd=mine)
    assert len(tiny.vectors(mine / "exp/lambda2/gamma1/embeddings/test", "variance")) == 15


@pytest.mark.slow
def test_given_models_get_folders_of_their_own(tmp_path):
    rehearse = Rehearsal(tmp_path)
    empty_data(tmp_path / "data", "test")
    for name in ("a/final.pt", "b/final.pt", "c/net.onnx"):
        write_tables((tmp_path / name).parent, **{Path(name).name: name})
    options = ["egs/voxceleb2/run.sh", "--data", "data", "--exp", "exp", "--pack=false", "--stage=3"]

    def folder(words):
        return next(word for word in words if word.startswith("exp/"))

    [first], [second] = (rehearse(*options, "--stop-stage=4", "--front-model", name) for name in ("a/final.pt", "b"))
    assert first[0] == "train-back" and "a/final.pt" in first and folder(first) != folder(second)
    assert re.fullmatch(r"exp/final-\w{8}/gamma1", folder(first))
    [adapt] = rehearse(*options, "--stop-stage=4", "--front-model", "c/net.onnx")
    assert (adapt[0], *adapt[-3:-1]) == ("adapt", "c/net.onnx", "data/train") and adapt[-1].endswith("/adapted")
    [train] = rehearse(*options, "--stop-stage=3", "--init", "a/final.pt", "--front-conf", "lambda0")
    assert "--init=a/final.pt" in train and re.fullmatch(r"exp/lambda0_from_final-\w{8}", folder(train))
