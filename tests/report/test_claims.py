import json

import numpy as np
import pytest
import yaml

from bese.report.claims import LISTS, write_claims

DRAWS = np.random.default_rng(0).normal(0, 3, 200)  # shared by all systems, as the speakers are


def finished(exp, eers, objective, gamma=None, noise=0.01):
    for seed, eer in enumerate(eers):
        front = exp / f"{'-'.join(map(str, objective.values()))}-{seed}"
        folder = front / str(gamma)
        folder.mkdir(parents=True)
        (front / "conf.yaml").write_text(yaml.safe_dump({"seed": seed, "objective": objective, "train": {"steps": 8}}))
        if gamma is not None:
            (folder / "conf.yaml").write_text(yaml.safe_dump({"objective": {"type": "mls", "gamma": gamma}}))
        systems = [{"name": name, "method": "cosine" if gamma is None else "mls", "norm": "none"} for name in LISTS]
        figures = {"trials": "t", "eer": eer, "min_dcf": 1, "p_target": 0.05, "eer_threshold": 0, "counts": {}}
        draws = eer + DRAWS + np.random.default_rng(round(100 * eer)).normal(0, noise, len(DRAWS))
        resampled = {"resampled": {"trials": "t", "errors": [[each, 1] for each in draws]}}
        (folder / "results.json").write_text(json.dumps([each | figures for each in systems]))
        curves = {"format": "bese-curves", "version": 1, "curves": [each | resampled for each in systems]}
        (folder / "curves.json").write_text(json.dumps(curves))


@pytest.mark.slow
def test_each_verdict(tmp_path):
    def boot(weight):
        return {"type": "bootstrap", "lambda": weight, "targets": "centred"}

    finished(tmp_path, [10, 10.4], boot(5))
    finished(tmp_path, [12, 13], boot(0))
    finished(tmp_path, [10.2, 12.5], boot(1))  # one seed is no worse than one of lambda 5
    finished(tmp_path, [11, 11.1], boot(2), noise=1)
    finished(tmp_path, [8, 9], {"type": "aprot", "lambda": 0})
    for gamma, eer in ((1, 9.7), (0, 9.8), (3, 12)):  # at 1, each seed beats its own encoder but not the other's
        finished(tmp_path, [eer, eer + 0.4], boot(5), gamma)
    rows = [line.strip("| ").split(" | ") for line in write_claims(tmp_path).read_text().splitlines()[2:-2]]
    assert [row[-1] for row in rows] == [
        *("not run", "holds", "not shown", "not shown", "not shown"),
        *("contradicted", "not run", "contradicted", "not run", "not run"),
        *("holds", "holds", "not run", "not run", "contradicted"),
    ]
    assert rows[1][2] == "10.20, 12.50" and rows[1][3].startswith("-2.30 [-2.3")
