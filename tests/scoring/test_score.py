import json
import subprocess
import sys

import numpy as np
import pytest

from bese.scoring import cohort as cohort_module
from bese.scoring import scorer
from bese.scoring.methods import METHODS, cosine, euclidean, mls


@pytest.fixture
def score(cli, tmp_path, monkeypatch):
    """`bese score` as a list of (enrol id, test id, score), in blocks small enough that there are several."""
    monkeypatch.setattr(scorer, "CACHE_FLOATS", 64)
    monkeypatch.setattr(cohort_module, "CACHE_FLOATS", 64)
    monkeypatch.setattr(cohort_module, "ROWS_AT_ONCE", 7)

    def run(data, *options):
        cli("score", data.folder, data.trials, tmp_path / "scores", *options)
        lines = (tmp_path / "scores").read_text().replace(".wav", "").replace("/", "-").splitlines()
        return [(a, b, float(value)) for a, b, value in map(str.split, lines)]

    return run


def pair(method, left, a, right, b, prior, centre=0):
    mean_a, mean_b = left.means[a] - centre, right.means[b] - centre
    if method == "mls":
        return mls(mean_a, left.variances[a], mean_b, right.variances[b], prior)
    return {"cosine": cosine, "euclidean": euclidean}[method](mean_a, mean_b)


@pytest.mark.parametrize("method", METHODS)
def test_scores_come_in_trial_order(extracted, score, tmp_path, method):
    data = extracted()
    for a, b, value in score(data, "--method", method):
        assert value == pytest.approx(pair(method, data, a, data, b, data.prior), abs=1e-4)
    written = [line.split()[:2] for line in (tmp_path / "scores").read_text().splitlines()]
    assert written == [line.split()[1:] for line in data.trials.read_text().splitlines()]


def test_no_prior_gives_the_bare_likelihood(extracted, score):
    data = extracted(speakers=2)
    bare = score(data, "--method", "mls", "--no-prior")
    assert [row[2] for row in bare] == pytest.approx([pair("mls", data, a, data, b, None) for a, b, _ in bare])
    data.store(prior_variance=None)
    assert score(data, "--method", "mls") == bare


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("top_n", [5, 1000])
def test_normalisation_agrees_with_plain_loops(extracted, score, method, top_n):
    data, cohort = extracted(speakers=3), extracted("cohort", seed=1)
    centre = np.mean(list(cohort.means.values()), axis=0)
    top = {
        key: sorted(pair(method, data, key, cohort, other, data.prior, centre) for other in cohort.means)[-top_n:]
        for key in data.means
    }
    options = ("--method", method, "--cohort", cohort.folder, "--top-n", top_n, "--norm")
    for (a, b, centred), (_, _, normed) in zip(
        score(data, *options, "mean"), score(data, *options, "asnorm"), strict=True
    ):
        raw = pair(method, data, a, data, b, data.prior, centre)
        assert centred == pytest.approx(raw, abs=1e-4)
        expected = sum((raw - np.mean(top[key])) / np.std(top[key]) for key in (a, b)) / 2
        assert normed == pytest.approx(expected, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("by_map", [False, True])
def test_enrolment_by_speaker(extracted, score, tmp_path, by_map):
    data = extracted()
    speaker, members = ("ann", ["s0-u0", "s0-u2"]) if by_map else ("s0", [f"s0-u{take}" for take in range(4)])
    (tmp_path / "map").write_text("ann s0/u0.wav s0-u2\n")
    options = ("--enrol-map", tmp_path / "map") if by_map else ()
    data.trials.write_text(f"{speaker} s1-u0\ns2-u0 s1-u0\n")
    means, variances = (np.array([table[key] for key in members]) for table in (data.means, data.variances))
    data.means[speaker] = means.mean(axis=0)
    for a, b, value in score(data, *options):
        assert value == pytest.approx(pair("cosine", data, a, data, b, None), abs=1e-5)
    data.means[speaker] = np.average(means, weights=1 / variances, axis=0)
    data.variances[speaker] = 1 / (1 / variances).sum(axis=0)
    for a, b, value in score(data, "--method", "mls", *options):
        assert value == pytest.approx(pair("mls", data, a, data, b, data.prior), abs=1e-4)


def test_enrolment_from_another_dir(extracted, score):
    data, enrol = extracted(speakers=2), extracted("enrol", speakers=2, seed=1)
    for a, b, value in score(data, "--enrol-dir", enrol.folder):
        assert value == pytest.approx(cosine(enrol.means[a], data.means[b]), abs=1e-5)


def test_a_dir_from_kaldi(extracted, score, cli, tmp_path):
    data = extracted()
    for name in ("variance.scp", "embeddings.json", "spk2utt", "utt2dur"):
        (data.folder / name).unlink()
    data.write("spk_xvector", {"ann": data.means["s0-u0"]})
    data.trials.write_text("ann s0-u0 target\n")
    assert score(data) == [("ann", "s0-u0", pytest.approx(1))]
    refused = cli("score", data.folder, data.trials, tmp_path / "out", "--method", "mls", status=1)
    assert "has no variance.scp" in refused.err


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: (data.folder / ".incomplete").touch(), "extraction did not finish"),
        (lambda data: (data.folder / "xvector.scp").unlink(), "has no xvector.scp"),
        (lambda data: data.store(version=2), "Upgrade"),
        (lambda data: data.store(model="two"), "another model"),
        (lambda data: data.trials.write_text("s0-u0 x\ns0-u0 y\n"), "2 of 2 keys are not in"),
        (lambda data: data.write("xvector", data.means | {"s0-u1": np.full(6, np.nan)}), "NaN or infinity: s0-u1"),
        (lambda data: data.write("xvector", data.means | {"s0-u1": np.ones(3)}), "s0-u1 has 3 dimensions"),
        (lambda data: data.write("xvector", data.means | {"s0-u1": np.ones((9, 6))}), "not one vector"),
        (lambda data: data.write("variance", data.variances | {"s0-u1": np.zeros(6)}), "not positive: s0-u1"),
        (lambda data: data.write("variance", {"s0-u1": np.ones(6)}), "lacks 23 of 24 utterances"),
    ],
)
def test_bad_embeddings_are_refused_and_nothing_is_written(extracted, cli, tmp_path, spoil, message):
    data, cohort = extracted(), extracted("cohort", speakers=1)
    spoil(data)
    options = ("--method", "mls", "--cohort", cohort.folder)
    assert message in cli("score", data.folder, data.trials, tmp_path / "out", *options, status=1).err
    assert not (tmp_path / "out").exists()


def test_evaluate_agrees_with_score_and_metrics(extracted, cli, tmp_path):
    data, cohort, exp = extracted(), extracted("cohort", seed=1), tmp_path / "exp"
    (tmp_path / "blind").write_text("s0-u0 s1-u1\n")
    sets = ("--set", "blind", data.folder, tmp_path / "blind", "--set", "clean", data.folder, data.trials)
    printed = cli("evaluate", exp, *sets, "--cohort", cohort.folder)
    results = json.loads((exp / "results.json").read_text())
    systems = [("clean", method, norm) for method in ("cosine", "mls") for norm in ("none", "mean", "asnorm")]
    assert [(row["name"], row["method"], row["norm"]) for row in results] == systems
    assert all(part in printed.out for part in (str(data.trials), "P_target 0.05", "EER threshold"))
    assert "has no labels" in printed.err
    assert (exp / "scores/blind.mls").read_text().startswith("s0-u0 s1-u1 ")
    assert (exp / "scores/clean.trials").read_text().startswith("s0-u0 s0-u1 target\n")

    cli("score", data.folder, data.trials, tmp_path / "again", "--method", "mls", "--cohort", cohort.folder)
    for scores in (tmp_path / "again", exp / "scores/clean.mls.asnorm"):
        again = json.loads(cli("metrics", scores, data.trials, "--json", "--spk2utt", data.folder / "spk2utt").out)
        for key in ("eer", "min_dcf", "eer_interval", "trials"):
            assert again[key] == pytest.approx(results[-1][key])


def test_evaluate_without_variances_or_speakers(extracted, cli, tmp_path):
    data = extracted()
    (data.folder / "variance.scp").unlink()
    (data.folder / "spk2utt").write_text("".join(f"{key} {key}\n" for key in data.means))
    assert "Skipping MLS" in cli("evaluate", tmp_path, "--set", "clean", data.folder, data.trials).err
    [result] = json.loads((tmp_path / "results.json").read_text())
    assert result["method"] == "cosine"
    assert "eer_interval" not in result


@pytest.mark.parametrize(
    ("name", "text", "message"), [("b", "1 s0-u0 s0-u1", "all 1 trials"), ("../b", "", "no slash")]
)
def test_evaluate_checks_every_list_before_writing(extracted, cli, tmp_path, name, text, message):
    data = extracted()
    (tmp_path / "bad").write_text(text)
    sets = ("--set", "a", data.folder, data.trials, "--set", name, data.folder, tmp_path / "bad")
    assert message in cli("evaluate", tmp_path / "exp", *sets, status=1).err
    assert not (tmp_path / "exp").exists()


def test_scoring_and_reporting_do_not_import_torch(request):
    code = "import sys, bese.cli.main, bese.tasks.evaluate, bese.report.build; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=request.config.rootpath).returncode == 0
