import csv
import shutil
from unittest import mock

import numpy as np
import pytest

from bese.experiments import pseudo_labels
from bese.experiments.pseudo_labels import PseudoLabels, purities
from bese.jobs.submit import _last_step
from bese.objectives.aam import Aam
from bese.report.runs import find_runs
from tests import tiny

LOOP = {
    **{key: value for key, value in tiny.FRONT.items() if key != "encoder"},
    "objective": {"type": "aam", "rounds": 2, "settled": 1, "gate_from": 0, "classes": 5},
    "clusters": {"seconds": 1},
}


@pytest.fixture
def loop(cli, speech, front_model, tmp_path, monkeypatch):
    monkeypatch.setattr("bese.objectives.aam.STEPS_PER_GATE", 3)
    agreements = mock.patch("bese.experiments.pseudo_loop.agreement", return_value=0.5)

    def run(name, *options, data=speech, status=0, **changes):
        conf = tiny.conf(tmp_path / "loop.yaml", LOOP, **changes)
        with agreements:
            return cli(
                "train-front", data, tmp_path / name, "--init", front_model, "--conf", conf, *options, status=status
            )

    return run


def rounds(folder):
    return list(csv.DictReader((folder / "rounds.tsv").read_text().splitlines(), delimiter="\t"))


def test_labels_are_reported_and_change_nothing(loop, speech, front_model, tmp_path):
    assert "cluster purity" in loop("labelled").err
    blind = tmp_path / "blind"
    blind.mkdir()
    shutil.copy(speech / "wav.scp", blind)
    assert "purity" not in loop("unlabelled", data=blind).err
    assert tiny.same_weights(tmp_path / "labelled/final.pt", tmp_path / "unlabelled/round2/final.pt")
    assert not tiny.same_weights(tmp_path / "labelled/final.pt", tmp_path / "labelled/round1/final.pt")
    assert [row["clusters"] for row in rounds(tmp_path / "labelled")] == ["5", "5"]
    assert _last_step(tmp_path / "labelled/checkpoints") == 12


@pytest.mark.slow
def test_it_resumes_within_a_round_and_takes_more_rounds(loop, tmp_path):
    loop("whole")
    loop("cut", objective={"rounds": 1})
    for lost in ("final.pt", "round1/final.pt", "round1/checkpoints/step-000000006.pt"):
        (tmp_path / "cut" / lost).unlink()
    assert "Resuming at step 4" in loop("cut").err
    assert tiny.same_weights(tmp_path / "whole/final.pt", tmp_path / "cut/final.pt")
    assert "other settings" in loop("cut", objective={"classes": 4}, status=1).err
    assert (tmp_path / "cut/final.pt").exists()


@pytest.mark.slow
def test_a_rerun_keeps_a_calibration_and_a_longer_round_does_not_undercut_the_next(loop, cli, speech, tmp_path):
    result = tmp_path / "x/final.pt"
    loop("x")
    cli("calibrate", result, speech, speech / "trials")
    calibrated = result.read_bytes()
    loop("x")
    assert "delete round2" in loop("x", train={"steps": 8}, status=1).err
    assert result.read_bytes() == calibrated
    shutil.rmtree(tmp_path / "x/round2")
    loop("x", train={"steps": 8})
    assert [path.read_bytes() for path in tmp_path.glob("x/final-*.pt")] == [calibrated]


def test_a_count_too_large_for_linkage_is_met_and_reports_keep_the_front_end(loop, front_model, tmp_path, monkeypatch):
    monkeypatch.setattr(pseudo_labels, "MOST_AT_ONCE", 3)
    loop("loop", objective={"rounds": 1})
    assert rounds(tmp_path / "loop")[0]["clusters"] == "5"
    shutil.copy(front_model.with_name("conf.yaml"), tmp_path)
    (tmp_path / "loop/none").mkdir()
    (tmp_path / "loop/none/results.json").write_text("[]")
    settings = find_runs([tmp_path])[0].settings
    assert (settings["front.objective.type"], settings["pseudo.objective.type"]) == ("bootstrap", "aam")


def test_it_stops_when_the_clusters_have_settled(loop, tmp_path):
    assert "settled" in loop("x", objective={"rounds": 4, "settled": 0.4, "classes": 0}).err
    assert [row["trained"] for row in rounds(tmp_path / "x")] == ["yes", "no"]
    assert tiny.same_weights(tmp_path / "x/final.pt", tmp_path / "x/round1/final.pt")


def test_each_speed_has_its_own_classes_and_a_large_set_goes_through_kmeans(loop, tmp_path, monkeypatch):
    monkeypatch.setattr(pseudo_labels, "MOST_TO_LINK", 8)
    monkeypatch.setattr(pseudo_labels, "MOST_VALUES_TO_LINK", 0)
    with mock.patch.object(Aam, "forward", autospec=True, side_effect=Aam.forward) as forward:
        loop("x", objective={"rounds": 1}, augment={"speeds": [0.9, 1.1]})
    classes = np.concatenate([call.args[1].groups for call in forward.call_args_list])
    assert set(classes // 5) == {0, 1}
    assert set(PseudoLabels.load(tmp_path / "x/round1/clusters.pt").labels) == set(range(5))


@pytest.mark.slow
def test_two_ranks_run_it(speech, front_model, tmp_path):
    conf = tiny.conf(tmp_path / "loop.yaml", LOOP, objective={"rounds": 1})
    options = ["--init", front_model, "--conf", conf, "--ngpu=2", "--device=cpu"]
    launcher = tiny.start("train-front", speech, tmp_path / "x", *options)
    launcher.join()
    assert launcher.exitcode == 0
    assert tiny.same_weights(tmp_path / "x/final.pt", tmp_path / "x/round1/final.pt")


def test_it_needs_a_model_to_start_from(cli, speech, tmp_path):
    assert "--init" in cli("train-front", speech, tmp_path, "--conf=toy_pseudo", status=1).err


def test_purity_by_hand(tmp_path):
    (tmp_path / "utt2spk").write_text("a ann\nb ann\nc ann\nd bob\ne e\n")
    assert purities(np.array([0, 0, 0, 0, 1, 1]), "abcdef", tmp_path / "utt2spk") == (0.75, 1)
    assert purities(np.array([0, 1, 2, 3, 3, 3]), "abcdef", tmp_path / "utt2spk") == (1, 0.5)


def test_speakers_renamed_for_kaldis_order_keep_their_labels(tmp_path):
    (tmp_path / "utt2spk").write_text("a a\nb a\nc a\nd d\ne e\n")
    (tmp_path / "spk2name").write_text("a ann\nd bob\ne e\n")
    assert purities(np.array([0, 0, 0, 0, 1, 1]), "abcdef", tmp_path / "utt2spk") == (0.75, 1)
