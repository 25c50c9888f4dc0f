import json

import numpy as np
import pytest

from bese.scoring.methods import cosine, mls
from bese.scoring.metrics import eer_and_min_dcf
from tests import tiny


def test_stage_6_and_the_report_carry_the_controls(cli, speech, model, front_model, tmp_path):
    cli("extract", model, speech, tmp_path / "e")
    cli("extract", front_model, speech, tmp_path / "front")
    options = ["--set", "test", tmp_path / "e", speech / "trials", "--methods", "cosine", "mls", "euclidean"]
    printed = cli("evaluate", tmp_path / "exp", *options).out
    results = {row["method"]: row for row in json.loads((tmp_path / "exp/results.json").read_text())}
    assert "euclidean" in results and "euclidean" not in printed and printed.count("control:") == 5

    trials = [line.split() for line in (speech / "trials").read_text().splitlines()]
    labels = np.array([label == "target" for _, _, label in trials])

    def sides(table):
        return [np.array([table[trial[side]] for trial in trials]) for side in (0, 1)]

    variances = tiny.vectors(tmp_path / "e", "variance")
    (a, b), (va, vb), constant = (
        sides(tiny.vectors(tmp_path / "e")),
        sides(variances),
        np.mean([*variances.values()], 0),
    )
    prior = json.loads((tmp_path / "e/embeddings.json").read_text())["prior_variance"]
    surest = np.argsort(va.mean(1) + vb.mean(1), kind="stable")[:84]
    longest = np.argsort(-np.minimum(*sides({key: int(key[-1]) for key in variances})), kind="stable")[:84]
    scores = mls(a, va, b, vb, prior)
    clearest = np.argsort(-abs(scores - results["mls"]["eer_threshold"]), kind="stable")[:84]
    expected = {
        "encoder_cosine": (cosine(*sides(tiny.vectors(tmp_path / "front"))), labels),
        "constant_variance": (mls(a, constant, b, constant, prior), labels),
        "least_certain_refused": (scores[surest], labels[surest]),
        "shortest_refused": (scores[longest], labels[longest]),
        "nearest_refused": (scores[clearest], labels[clearest]),
    }
    for name, scored in expected.items():
        assert results["mls"]["controls"][name]["eer"] == pytest.approx(eer_and_min_dcf(*scored)[0]), name

    cli("report", tmp_path / "exp", "--out", tmp_path / "report")
    report = (tmp_path / "report/results.md").read_text()
    assert "one constant variance" in report and "Euclidean" not in report
    assert "euclidean" in (tmp_path / "report/results.csv").read_text()
