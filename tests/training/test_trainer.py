import json
import shutil

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from bese.formats.arks import ark_writer
from bese.objectives.bootstrap import Bootstrap
from bese.objectives.objective import Losses
from bese.objectives.registry import OBJECTIVES
from tests import tiny
from tests.corpus_trees import voice, write_audio, write_tables

ECAPA = {"type": "ecapa", "channels": 8, "scale": 4, "pooled_channels": 8, "bottleneck": 4, "embedding_dim": 8}


def history(folder):
    return [json.loads(line) for line in (folder / "history.jsonl").read_text().splitlines()]


def test_everything_is_logged(cli, speech, tmp_path):
    printed = cli("train-front", speech, tmp_path, "--conf", tiny.conf(tmp_path / "c.yaml"), "--valid-data", speech).err
    expected = {"loss", "prediction", "uniformity", "spread", "tau", "lr", "epoch", "valid_eer", "valid_min_dcf"}
    assert history(tmp_path)[-1].keys() == {"step", *expected}
    assert set(EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["scalars"]) == expected
    for notice in ("training 6/6 ETA", "generating noise", "simulating rooms", "babble is mixed from the training"):
        assert notice in printed


def test_labels_names_packing_and_workers_do_not_change_the_weights(cli, speech, tmp_path):
    conf = tiny.conf(tmp_path / "c.yaml")
    cli("train-front", speech, tmp_path / "labelled", "--conf", conf)
    paths = [shutil.copy(path, tmp_path / f"{n:02}.wav") for n, path in enumerate(sorted(speech.glob("audio/*")))]
    blind = write_tables(tmp_path / "data", wav_scp="".join(f"{path.stem} {path}\n" for path in paths))
    (blind / "utt2spk").mkdir()  # any attempt to read it fails
    cli("pack", blind, tmp_path / "pack")
    cli("train-front", blind, tmp_path / "blind", "--conf", conf)
    cli("train-front", tmp_path / "pack", tmp_path / "packed", "--conf", conf, "--set", "run.workers=2")
    cli("train-front", blind, tmp_path / "seeded", "--conf", conf, "--set", "seed=1")
    same = [
        tiny.same_weights(tmp_path / "labelled/final.pt", tmp_path / name / "final.pt")
        for name in ("blind", "packed", "seeded")
    ]
    assert same == [True, True, False]


@pytest.mark.parametrize("name", OBJECTIVES)
def test_ecapa_trains_with_every_objective_and_the_back_end(cli, speech, faces, tmp_path, name):
    clusters = {"count": 0 if name in ("supervised", "disent", "cddl") else 3, "seconds": 0.5}
    objective = {"type": name, **({"prototypes": 8, "hidden_dim": 8} if name in ("dino", "sdpn") else {})}
    encoder = tiny.FRAMEWISE if name == "disent" else ECAPA
    conf = tiny.conf(tmp_path / "c.yaml", encoder=encoder, objective=objective, clusters=clusters, train={"steps": 2})
    cli("train-front", speech, tmp_path / "front", "--conf", conf, "--set", "run.precision=bfloat16", "--faces", faces)
    cli(
        "train-back", tmp_path / "front", speech, tmp_path / "back", "--conf", tiny.conf(tmp_path / "b.yaml", tiny.BACK)
    )
    front, back = tiny.weights(tmp_path / "front/final.pt"), tiny.weights(tmp_path / "back/final.pt")
    assert all(torch.equal(front[key], back[key]) for key in front), "the back end froze weights and statistics"
    last = history(tmp_path / "back")[-1]
    assert last["loss"] == pytest.approx(last["mls"] + last["constraint"], abs=1e-3)


@pytest.mark.slow
def test_literal_targets_fall_into_the_trap_and_the_cure_is_named(cli, speech, tmp_path):
    objective = {"lambda": 5, "tau": 1, "projection_dim": 64}
    conf = tiny.conf(tmp_path / "c.yaml", objective=objective, train={"steps": 30, "lr": 0.05})
    for targets in ("literal", "centred"):
        printed = cli(
            "train-front", speech, tmp_path / targets, "--conf", conf, f"--set=objective.targets={targets}"
        ).err
        assert ("collapsed: the predictions point away from every target" in printed) == (targets == "literal")


@pytest.mark.slow
@pytest.mark.parametrize("always", [False, True])
def test_a_loss_that_is_not_finite_never_reaches_a_checkpoint(cli, speech, tmp_path, monkeypatch, always):
    forward = Bootstrap.forward

    def poisoned(self, batch, progress):
        if progress == 0.1 or (always and progress > 0.1):
            batch.views[0][0] = torch.nan
        return Losses(*forward(self, batch, progress))

    monkeypatch.setattr(Bootstrap, "forward", poisoned)
    conf = tiny.conf(tmp_path / "c.yaml", train={"steps": 30}, run={"keep_checkpoints": 99})
    printed = cli("train-front", speech, tmp_path, "--conf", conf, status=int(always)).err
    assert "Step 4: the loss or its gradient is not finite" in printed
    assert ("20 steps in a row" in printed) == always != (tmp_path / "final.pt").exists()
    states = [torch.load(path) for path in tmp_path.glob("checkpoints/*.pt")]
    assert states and all(each.isfinite().all() for state in states for each in state["objective"].values())


def test_short_silent_and_tiny_files(cli, tmp_path):
    audio = {
        "a": voice(0, 0, 0.3),
        "b": voice(1, 0, 0.6),
        "c": np.zeros(16000),
        "d": voice(2, 0, 2),
        "e": np.zeros(171),
    }
    scp = "".join(f"{key} {write_audio(tmp_path / f'{key}.wav', samples)}\n" for key, samples in audio.items())
    data, conf = write_tables(tmp_path / "data", wav_scp=scp), tiny.conf(tmp_path / "c.yaml")
    printed = cli("train-front", data, tmp_path / "exp", "--conf", conf).err
    assert "4 utterances; 2 are shorter than two crops, which then overlap, and 1 are shorter than one" in printed
    assert "left out 1 too short to use: e" in printed and "not finite" not in printed
    error = cli("train-front", data, tmp_path / "big", "--conf", conf, "--set", "train.batch_size=5", status=1).err
    assert "4 usable utterances, fewer than one batch of 5" in error


@pytest.mark.parametrize("bands", [40, 13])
def test_a_dir_with_only_features_trains_and_extracts(cli, speech, model, tmp_path, bands):
    data, rng = tmp_path / "data", np.random.default_rng(0)
    with ark_writer(data / "f.ark", data / "feats.scp") as feats, ark_writer(data / "v.ark", data / "vad.scp") as vad:
        for key in "abcde":
            feats(key, rng.standard_normal((150, bands)))
            vad(key, np.arange(150) >= 50)
    printed = cli("train-front", data, tmp_path / "front", "--conf", tiny.conf(tmp_path / "c.yaml")).err
    assert "augmentation is in the feature domain" in printed
    cli("train-back", tmp_path / "front", data, tmp_path / "back", "--conf", tiny.conf(tmp_path / "b.yaml", tiny.BACK))
    cli("extract", tmp_path / "back", data, tmp_path / "out")
    assert list(tiny.vectors(tmp_path / "out", "variance")) == list("abcde")
    assert "a 1.015" in (tmp_path / "out/utt2dur").read_text()  # the 100 voiced frames
    if bands == 13:
        assert "have 13 dimensions, but the model takes 40" in cli("extract", model, data, tmp_path / "o", status=1).err
        assert "cannot compute from audio" in cli("extract", tmp_path / "back", speech, tmp_path / "o", status=1).err


def test_float16_scales_its_loss_and_resumes_with_that_scale(cli, speech, tmp_path):
    conf = tiny.conf(tmp_path / "c.yaml", encoder=ECAPA, run={"precision": "float16"}, train={"steps": 12})
    cli("train-front", speech, tmp_path, "--conf", conf)
    (tmp_path / "final.pt").rename(tmp_path / "first.pt")
    newest = tmp_path / "checkpoints/step-000000012.pt"
    assert torch.load(newest)["scaler"]["scale"] > 1 and "loss" in history(tmp_path)[-1]
    newest.unlink()
    cli("train-front", speech, tmp_path, "--conf", conf)
    assert tiny.same_weights(tmp_path / "final.pt", tmp_path / "first.pt")


@pytest.mark.slow
def test_compiled_networks_train_and_save_a_plain_model(cli, speech, tmp_path):
    conf = tiny.conf(tmp_path / "c.yaml", encoder={**ECAPA, "dilations": [2], "scale": 1}, train={"steps": 2})
    cli("train-front", speech, tmp_path / "plain", "--conf", conf)
    with torch.compiler.set_stance(force_backend="eager"):  # traces the graphs, and needs no C++ compiler
        cli("train-front", speech, tmp_path / "traced", "--conf", conf, "--set=run.compile=true")
    assert tiny.same_weights(tmp_path / "plain/final.pt", tmp_path / "traced/final.pt")
