import json

import numpy as np
import pytest

from bese.embeddings.stored import StoredEmbeddings
from bese.errors import BeseError
from bese.scoring.calibration import Calibration, fit_calibration
from bese.scoring.metrics import all_metrics
from bese.trials.lists import read_trials


def true_llrs(count, seed=0):
    random = np.random.default_rng(seed)
    labels = random.random(count) < 0.2
    return random.normal(np.where(labels, 2, -2), 2), labels


def drifting(count, seed):
    """Scores that sink as the shorter side shrinks."""
    llrs, labels = true_llrs(count, seed)
    seconds = np.random.default_rng(seed + 100).uniform(1, 10, (2, count))
    return llrs + 3 * np.log(seconds.min(axis=0)), labels, seconds


@pytest.mark.parametrize("p_target", [0.5, 0.05])
def test_fit_undoes_a_scale_and_a_shift_whatever_the_share_of_targets(p_target):
    llrs, labels = true_llrs(20000)
    calibration = Calibration.fit(500 * llrs - 9000, labels, method="mls", p_target=p_target)
    assert calibration.llr(500 * np.array([-3, 0, 3]) - 9000) == pytest.approx([-3, 0, 3], abs=0.15)


def test_quality_helps_on_new_trials_symmetrically_and_without_extrapolating():
    scores, labels, seconds = drifting(4000, 0)
    plain = Calibration.fit(scores, labels, method="cosine")
    aware = Calibration.fit(scores, labels, *seconds, method="cosine")
    scores, labels, seconds = drifting(4000, 1)
    cllr = all_metrics(aware.llr(scores, *seconds), labels)["cllr"]
    assert cllr < 0.8 * all_metrics(plain.llr(scores), labels)["cllr"]
    assert aware.llr(1, 2, 7) == aware.llr(1, 7, 2)
    assert aware.llr(1, 0, 3600) == aware.llr(1, 0.5, 11)
    with pytest.raises(BeseError, match="needs each side's duration"):
        aware.llr(1)


def test_a_tiny_separable_list_claims_only_modest_evidence():
    calibration = Calibration.fit([0.1, 0.2, 0.8, 0.9], [0, 0, 1, 1], [1, 2, 3, 4], [4, 2, 3, 1], method="cosine")
    assert calibration.measures == ()
    assert -6 < calibration.llr(0.1) < 0 < calibration.llr(0.9) < 6


@pytest.mark.parametrize(("labels", "message"), [([0, 0, 0, 1], "at least 2 of each"), ([1, 1, 0, 0], "no higher")])
def test_lists_that_cannot_calibrate(labels, message):
    with pytest.raises(BeseError, match=message):
        Calibration.fit([0.1, 0.2, 0.8, 0.9], labels, method="cosine")


def test_stored_calibration_scores_other_speakers(extracted, cli, tmp_path):
    held_out, data = extracted("valid", speakers=20, seed=1), extracted(speakers=20)
    command = ("score", data.folder, data.trials, tmp_path / "llrs", "--calibrated")
    assert "has no calibration" in cli(*command, status=1).err

    calibration = fit_calibration(StoredEmbeddings(held_out.folder), read_trials(held_out.trials), "cosine")
    assert len(calibration.measures) == 4
    assert Calibration.from_dict(json.loads(json.dumps(calibration.to_dict()))) == calibration
    data.store(calibration=calibration.to_dict())
    assert "is for plain cosine scores" in cli(*command, "--method", "mls", status=1).err
    cli(*command)
    cli("evaluate", tmp_path, "--set", "clean", data.folder, data.trials)
    raw, _, calibrated = json.loads((tmp_path / "results.json").read_text())
    assert (calibrated["method"], calibrated["norm"]) == ("cosine", "calibrated")
    assert calibrated["cllr"] < min(calibrated["min_cllr"] + 0.1, raw["cllr"])
    again = json.loads(cli("metrics", tmp_path / "llrs", data.trials, "--json").out)
    assert again["cllr"] == pytest.approx(calibrated["cllr"])
