import shutil
import struct

import kaldi_native_io
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

from bese.errors import BeseError
from bese.formats.plda_files import plda_bytes, read_plda
from bese.scoring.methods import mls
from bese.scoring.plda import Plda

SIZE = 4


def model(seed=0):
    rng = np.random.default_rng(seed)
    between, within = (root @ root.T + 0.1 * np.eye(SIZE) for root in rng.normal(size=(2, SIZE, SIZE)))
    return Plda.of_covariances(rng.normal(size=SIZE), between, within), between, within


@given(st.integers(0, 1000))
def test_the_score_is_the_ratio_of_the_joint_gaussians(seed):
    plda, between, within = model(seed)
    a, b = np.random.default_rng(seed).normal(size=(2, SIZE))
    total, both = between + within, np.concatenate([a - plda.mean, b - plda.mean])
    same, different = (
        multivariate_normal.logpdf(both, cov=np.block([[total, shared], [shared, total]]))
        for shared in (between, 0 * between)
    )
    u, v, one = plda.transform @ (a - plda.mean), plda.transform @ (b - plda.mean), np.ones(SIZE)
    assert mls(u, one, v, one, plda.psi) == pytest.approx(same - different, abs=1e-6)
    assert (np.diff(plda.psi) <= 0).all()


def test_training_is_kaldis_em_written_out():
    rng, inv = np.random.default_rng(0), np.linalg.inv
    groups = [rng.normal(size=SIZE) * 2 + rng.normal(size=(rng.integers(1, 6), SIZE)) for _ in range(20)]
    mean, between, within = np.mean([group.mean(0) for group in groups], 0), np.eye(SIZE), np.eye(SIZE)
    for _ in range(10):
        new_between = new_within = 0
        for group in groups:
            n, m = len(group), group.mean(0) - mean
            doubt = inv(inv(between) + n * inv(within))
            y, rest = doubt @ (n * inv(within)) @ m, group - group.mean(0)
            new_between += doubt + np.outer(y, y)
            new_within += rest.T @ rest + n * (doubt + np.outer(m - y, m - y))
        between, within = new_between / len(groups), new_within / sum(map(len, groups))
    trained = Plda.train(np.concatenate(groups), np.repeat(range(20), list(map(len, groups))))
    np.testing.assert_allclose(trained.covariances(), [between, within], atol=1e-9)
    np.testing.assert_allclose(trained.mean, mean)


def test_adaptation_shares_out_the_excess_variance_alone():
    plda, between, within = model()
    white = np.concatenate([np.eye(SIZE), -np.eye(SIZE)]) * SIZE**0.5
    for factor, excess in ((0.5, 0), (1, 0), (3, 2)):
        vectors = plda.mean + white @ np.linalg.cholesky(factor * (between + within)).T
        added = excess * (between + within)
        found = plda.adapted(vectors, 0.3, 0.7).covariances()
        np.testing.assert_allclose(found, [between + 0.7 * added, within + 0.3 * added], atol=1e-8)


def test_the_file_has_kaldis_bytes_and_every_form_reads(tmp_path):
    plda, path = model()[0], tmp_path / "plda"

    def binary(letter, dtype):
        size = b"\4" + struct.pack("<i", SIZE)
        parts = (b"V ", plda.mean), (b"M " + size, plda.transform), (b"V ", plda.psi)
        body = b"".join(letter + head + size + array.astype(dtype).tobytes() for head, array in parts)
        return b"\0B<Plda> " + body + b"</Plda> "

    rows = ["  ".join(map(str, row)) for row in (plda.mean, *plda.transform, plda.psi)]
    matrix = "\n  ".join(rows[1:-1])
    text = f"<Plda>  [ {rows[0]} ]\n [\n  {matrix} ]\n [ {rows[-1]} ]\n</Plda> "
    assert plda_bytes(plda.mean, plda.transform, plda.psi) == binary(b"D", "<f8")
    for data in (binary(b"D", "<f8"), binary(b"F", "<f4"), text.encode(), text.encode().replace(b"\n", b"\r\n")):
        path.write_bytes(data)
        for found, wanted in zip(read_plda(path), (plda.mean, plda.transform, plda.psi), strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-6)
        for length in range(0, len(data) - 2, 7):
            path.write_bytes(data[:length])
            with pytest.raises(BeseError, match="not a Kaldi PLDA"):
                read_plda(path)


def scores(cli, *args):
    return np.array([float(line.split()[2]) for line in cli("score", *args).out.splitlines()])


def test_scores_follow_kaldis_chain_with_an_affine_transform_and_counts(cli, extracted, tmp_path):
    data, folder, plda, rng = extracted(speakers=2), tmp_path / "kaldi", model()[0], np.random.default_rng(0)
    centre, transform = rng.normal(size=6).astype("f4"), rng.normal(size=(SIZE, 7)).astype("f4")
    folder.mkdir()
    kaldi_native_io.FloatVector(centre).write(str(folder / "mean.vec"), binary=False)
    kaldi_native_io.FloatMatrix(transform).write(str(folder / "transform.mat"), binary=True)
    (folder / "plda").write_bytes(plda_bytes(plda.mean, plda.transform, plda.psi))

    def projected(vector, n):
        moved = transform @ np.append(vector - centre, 1)
        u = plda.transform @ (moved * SIZE**0.5 / np.linalg.norm(moved) - plda.mean)
        return u * (SIZE / (u**2 / (plda.psi + 1 / n)).sum()) ** 0.5

    speaker, psi, test = np.mean([data.means[f"s0-u{at}"] for at in range(4)], 0), plda.psi, "s1-u0"
    u, v = projected(speaker, 4), projected(data.means[test], 1)
    given_speaker = norm.logpdf(v, 4 * psi / (4 * psi + 1) * u, (1 + psi / (4 * psi + 1)) ** 0.5)
    wanted = (given_speaker - norm.logpdf(v, 0, (1 + psi) ** 0.5)).sum()
    data.trials.write_text(f"s0 {test} nontarget\n")
    assert scores(cli, data.folder, data.trials, "-", "--plda", folder) == pytest.approx([wanted], abs=1e-4)
    data.write("spk_xvector", {"s0": speaker})
    (data.folder / "num_utts.ark").write_text("s0 4\n")
    means = "--enrol-dir", f"scp:{data.folder}/spk_xvector.scp"
    assert scores(cli, data.folder, data.trials, "-", "--plda", folder, *means) == pytest.approx([wanted], abs=1e-4)


@pytest.mark.parametrize("labels", [True, False])
def test_xvectors_alone_are_trained_on_adapted_scored_and_calibrated(cli, extracted, tmp_path, labels):
    train, test = extracted("train", speakers=30, seed=1), extracted()
    (tmp_path / "utt2spk").write_text("".join(f"{key} {key.split('-')[0]}\n" for key in train.means))
    vectors, trained, adapted = shutil.copy(test.folder / "xvector.scp", tmp_path), tmp_path / "a", tmp_path / "b"
    options = ["--utt2spk", tmp_path / "utt2spk", "--lda-dim", 5] * labels
    cli("plda", "train", train.folder / "xvector.scp", trained, *options)
    assert kaldi_native_io.FloatMatrix.read(str(trained / "transform.mat")).numpy().shape == (6 - labels, 6)
    cli("plda", "adapt", trained, vectors, adapted)
    centre = kaldi_native_io.FloatVector.read(str(adapted / "mean.vec")).numpy().copy()
    np.testing.assert_allclose(centre, np.mean(list(test.means.values()), 0), atol=1e-6)
    score = vectors, test.trials, "-", "--plda", adapted
    assert "bese calibrate" in cli("score", *score, "--calibrated", status=1).err
    cli("calibrate", adapted, vectors, test.trials)
    same = np.array([line[0] == "1" for line in test.trials.read_text().splitlines()])
    assert np.mean((scores(cli, *score, "--calibrated") > 0) == same) > 0.8
    normalised = scores(cli, *score, "--cohort", train.folder)
    assert normalised[same].mean() > normalised[~same].mean() + 1
    cli("plda", "train", vectors, adapted)
    assert "has no calibration" in cli("score", *score, "--calibrated", status=1).err
