import json
from itertools import combinations

import kaldiio
import numpy as np
import pytest

from bese.scoring.intervals import RESAMPLES
from bese.scoring.metrics import eer_and_min_dcf

SPEAKERS = 6
KEYS = [f"s{speaker}-{take}" for speaker in range(SPEAKERS) for take in range(4)]
PAIRS = list(combinations(range(len(KEYS)), 2))
LABELS = np.array([a // 4 == b // 4 for a, b in PAIRS])


@pytest.fixture
def trials(tmp_path):
    (tmp_path / "utt2spk").write_text("".join(f"{key} {key[:2]}\n" for key in KEYS))
    lines = (f"{KEYS[a]} {KEYS[b]} {'' if same else 'non'}target\n" for (a, b), same in zip(PAIRS, LABELS, strict=True))
    (tmp_path / "trials").write_text("".join(lines))
    return tmp_path / "trials"


def write_scores(path, scores, step=1):
    lines = [f"{KEYS[a]} {KEYS[b]} {score}\n" for (a, b), score in zip(PAIRS, scores, strict=True)]
    path.write_text("".join(lines[::step]))
    return path


def naive_interval(first, second):
    """Writes out every resampled list: each drawn speaker's targets, and the trials between each two of other names."""
    rows = {}
    for row, (a, b) in enumerate(PAIRS):
        rows.setdefault((a // 4, b // 4), []).append(row)
    changes = []
    for copies in np.random.default_rng(0).multinomial(SPEAKERS, [1 / SPEAKERS] * SPEAKERS, RESAMPLES):
        drawn = np.repeat(range(SPEAKERS), copies).tolist()
        couples = [(one, one) for one in drawn] + [(a, b) for a, b in combinations(drawn, 2) if a != b]
        chosen = [row for couple in couples for row in rows[couple]]
        if not LABELS[chosen].all():
            changes.append(np.subtract(*(eer_and_min_dcf(each[chosen], LABELS[chosen]) for each in (second, first))))
    return np.percentile(changes, [2.5, 97.5], axis=0).T


def test_compare_agrees_with_resampled_lists(trials, tmp_path, cli):
    first = np.random.default_rng(1).normal(size=len(PAIRS)) + LABELS
    second = first + 1.5 * LABELS
    files = write_scores(tmp_path / "a", first), write_scores(tmp_path / "b", second, step=-1)
    found = json.loads(cli("compare", trials, *files, "--json").out)["difference"]
    change = np.subtract(eer_and_min_dcf(second, LABELS), eer_and_min_dcf(first, LABELS))
    assert [found["eer"], found["min_dcf"]] == pytest.approx(change)
    assert np.array([found["eer_interval"], found["min_dcf_interval"]]) == pytest.approx(naive_interval(first, second))
    assert "EER: B is better" in cli("compare", trials, *files).out
    assert "EER: A is better" in cli("compare", trials, *files[::-1]).out

    same = cli("compare", trials, files[0], write_scores(tmp_path / "c", 3 * first + 1)).out
    assert "+0.00 [+0.00, +0.00]" in same and "EER: these trials show no difference" in same
    (tmp_path / "utt2spk").write_text("".join(f"{key} {key}\n" for key in KEYS))
    assert "true speakers" in cli("compare", trials, *files, status=1).err
    (tmp_path / "utt2spk").unlink()
    assert "--utt2spk" in cli("compare", trials, *files, status=1).err


def test_the_report_gives_what_compare_does_and_only_for_the_same_trials(trials, tmp_path, cli, monkeypatch):
    for plot in ("det", "histograms", "rejection"):
        monkeypatch.setattr(f"bese.report.score_plots.{plot}", lambda _: ())
    random = np.random.default_rng(0)
    voices, noise = random.normal(size=(SPEAKERS, 8)).repeat(4, axis=0), random.normal(size=(len(KEYS), 8))
    other = tmp_path / "other_trials"
    other.write_text(trials.read_text().replace("s0-0 s1-0 ", "s0-1 s1-0 "))
    for name, level, listed in (("noisy", 2, trials), ("clean", 0.7, trials), ("elsewhere", 0.7, other)):
        folder = tmp_path / name
        folder.mkdir()
        vectors = dict(zip(KEYS, (voices + level * noise).astype(np.float32), strict=True))
        kaldiio.save_ark(str(folder / "xvector.ark"), vectors, scp=str(folder / "xvector.scp"))
        (folder / "spk2utt").write_text("".join(f"s{n} {' '.join(KEYS[4 * n :][:4])}\n" for n in range(SPEAKERS)))
        cli("evaluate", folder, "--set", "test", folder, listed)
    cli("report", *(tmp_path / name for name in ("noisy", "clean", "elsewhere")), "--out", tmp_path / "report")
    table = (tmp_path / "report/results.md").read_text("utf-8").partition("## Differences from noisy")[2].split("##")[0]
    printed = cli("compare", trials, *(tmp_path / name / "scores/test.cosine" for name in ("noisy", "clean"))).out
    [line] = (line for line in printed.splitlines() if line.startswith("B - A"))
    eer, min_dcf = (f"{cell.strip()}]" for cell in line.removeprefix("B - A").split("]")[:2])
    assert f"| test | cosine | clean | {eer} | {min_dcf} |" in table and "elsewhere" not in table
