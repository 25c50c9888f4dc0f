"""The i-vector against Kaldi-compatible libraries, scikit-learn, and its equations written as loops."""

import json
import os
import signal
from itertools import pairwise

import kaldi_native_fbank as knf
import numpy as np
import pytest
import torch
from sklearn.mixture import GaussianMixture
from torchaudio.functional import compute_deltas, sliding_window_cmn

import bese
from bese.conf_files import read_conf
from bese.features.options import FbankOptions
from bese.networks import mixture
from bese.networks.cepstra import Cepstra
from bese.networks.fbank import Fbank
from bese.networks.ivector import IVector, IVectorSettings, Statistics
from bese.networks.padding import padded
from bese.objectives import em
from bese.training import em_trainer
from tests import tiny
from tests.spoken import spoken


def test_the_features_are_kaldis():
    samples, options = spoken(0, 0), knf.MfccOptions()
    options.frame_opts.dither, options.frame_opts.snip_edges = 0, False
    options.mel_opts.num_bins, options.mel_opts.high_freq, options.num_ceps, options.use_energy = 30, 7600, 24, False
    kaldi = knf.OnlineMfcc(options)
    kaldi.accept_waveform(16000, (samples * 32768).tolist())
    kaldi.input_finished()
    mfccs = torch.tensor(np.array([kaldi.get_frame(at) for at in range(kaldi.num_frames_ready)]))
    # Kaldi repeats the end frames of the MFCCs, not those of the first deltas.
    extended = torch.cat([mfccs[:1].expand(6, -1), mfccs, mfccs[-1:].expand(6, -1)]).T
    first = compute_deltas(extended, 7)
    stacked = torch.cat([extended, first, compute_deltas(first, 7)]).T[6:-6]
    log_mel = Fbank(FbankOptions(**read_conf(tiny.ROOT / "conf/ivector.yaml")["fbank"]))(torch.tensor(samples)[None])
    for window in (0, 100, 300, 1000):
        expected = sliding_window_cmn(stacked, window, center=True) if window else stacked
        found = Cepstra(30, 24, 2, 3, window)(log_mel, torch.tensor([len(mfccs)]))[0]
        torch.testing.assert_close(found, expected, atol=5e-3, rtol=0)


@pytest.mark.filterwarnings("ignore:Best performing")
@pytest.mark.parametrize("full", [False, True])
def test_a_step_of_the_mixture_is_scikit_learns(full, monkeypatch):
    monkeypatch.setattr(em, "PRIOR_FRAMES", 0)
    torch.manual_seed(0)
    frames = torch.randn(1200, 3) @ torch.randn(3, 3) + 2 * torch.randn(3, 3).repeat(400, 1)
    whiteners = (torch.rand(3, 3) + 0.5).diag_embed() + full * torch.randn(3, 3, 3).tril(-1) / 4
    ubm, precisions = em.Mixture(torch.tensor([0.25, 0.25, 0.5]), frames[:3], whiteners), whiteners.mT @ whiteners
    theirs = GaussianMixture(3, covariance_type="full" if full else "diag", max_iter=1, init_params="random")
    theirs.weights_init, theirs.means_init = ubm.weights.double().numpy(), ubm.means.double().numpy()
    theirs.precisions_init = (precisions if full else precisions.diagonal(dim1=1, dim2=2)).double().numpy()
    theirs.fit(frames.double().numpy())
    sums, likelihood = em.mixture_sums(frames, ubm, full)
    ours = em.fitted_mixture(sums, 3, full)
    covariances = (ours.whiteners.mT @ ours.whiteners).inverse()
    assert float(likelihood) / len(frames) == pytest.approx(theirs.lower_bound_, rel=1e-4)
    np.testing.assert_allclose(ours.weights, theirs.weights_, atol=1e-4)
    np.testing.assert_allclose(ours.means, theirs.means_, atol=1e-3)
    np.testing.assert_allclose(
        covariances if full else covariances.diagonal(dim1=1, dim2=2), theirs.covariances_, atol=5e-3
    )


def test_posteriors_are_pruned_and_sum_to_one():
    logs = torch.tensor([[0.5, 0.3, 0.1, 0.06, 0.04], [0.2] * 5]).log()
    torch.testing.assert_close(mixture.pruned_posteriors(logs, 3, 0.2)[0], torch.tensor([0.625, 0.375, 0, 0, 0]))
    torch.testing.assert_close(mixture.pruned_posteriors(logs, 9, 0.5)[1], torch.full((5,), 0.2))


@pytest.fixture
def random_model():
    torch.manual_seed(0)
    model = IVector(IVectorSettings(components=3, embedding_dim=4, cepstra=3, deltas=1, least_posterior=0), 5)
    model.means.normal_()
    model.whiteners.add_(torch.randn(3, 6, 6).tril(-1) / 2).mul_(0.3)
    model.loadings.normal_(0, 0.3)
    return model


def test_the_posterior_follows_its_equations(random_model):
    log_mel = torch.randn(1, 20, 5)
    x = random_model.cepstra(log_mel, torch.tensor([20]))[0]
    means, inverses = random_model.means, random_model.whiteners.mT @ random_model.whiteners
    loadings = random_model.whiteners.inverse() @ random_model.loadings
    g = torch.distributions.MultivariateNormal(means, precision_matrix=inverses).log_prob(x[:, None]).softmax(1)
    precision, linear = torch.eye(4), torch.zeros(4)
    for c in range(3):
        precision += g[:, c].sum() * loadings[c].T @ inverses[c] @ loadings[c]
        linear += loadings[c].T @ inverses[c] @ sum(g[t, c] * (x[t] - means[c]) for t in range(20))
    w, variance, settings = precision.inverse() @ linear, precision.inverse().diag(), random_model.settings
    for length_norm, scale, session in ((False, 1, 0), (True, 2 / w.norm(), 0.5)):
        random_model.settings = settings.model_copy(update={"length_norm": length_norm, "session_variance": session})
        mean, levels = random_model(log_mel)
        torch.testing.assert_close(mean[0], scale * w, atol=1e-3, rtol=1e-3)
        torch.testing.assert_close(
            random_model.variance(levels)[0], scale**2 * variance + session, atol=1e-4, rtol=2e-3
        )
    nothing = random_model.posterior(Statistics(torch.zeros(1, 3), torch.zeros(1, 3, 6)))
    assert not nothing.mean.any() and torch.equal(nothing.covariance[0], torch.eye(4).double())


def test_padding_changes_nothing(random_model):
    log_mel, lengths = torch.randn(3, 400, 5), [400, 330, 20]
    random_model.cepstra.mean_window = 50
    with padded(torch.tensor(lengths), 400):
        together = random_model(log_mel).levels
    alone = [random_model(row[None, :length]).levels for row, length in zip(log_mel, lengths, strict=True)]
    torch.testing.assert_close(together, torch.cat(alone), atol=1e-4, rtol=1e-3)


def test_em_never_lowers_the_evidence_and_finds_planted_factors(random_model):
    planted, counts = torch.randn(3, 6, 4), 30 * torch.rand(1000, 3)
    shifts = torch.einsum("cdr,ur->ucd", planted, torch.randn(1000, 4))
    statistics = Statistics(counts, counts[:, :, None] * shifts + counts[:, :, None].sqrt() * torch.randn(1000, 3, 6))
    evidence = []
    for _ in range(10):
        w, covariance, _ = random_model.posterior(statistics)
        precision = covariance.inverse()
        evidence.append(float((torch.einsum("ur,urs,us->u", w, precision, w) - precision.logdet()).sum() / 2))
        sums = em.FactorSums(random_model)
        for half in zip(*(each.chunk(2) for each in statistics), strict=True):
            sums.add(Statistics(*half))
        assert sums.update() * float(counts.sum()) == pytest.approx(evidence[-1], rel=1e-4)
    assert all(after >= before - 1e-6 * abs(before) for before, after in pairwise(evidence))
    found, wanted = (each.flatten(0, 1) @ each.flatten(0, 1).T for each in (random_model.loadings, planted))
    assert (found - wanted).norm() < 0.15 * wanted.norm()


@pytest.mark.slow
def test_it_is_a_front_end_like_any_other_and_resumes_to_the_same_bits(cli, speech, tmp_path, monkeypatch):
    raw = {"length_norm": False, "session_variance": 0}
    conf, model = tiny.conf(tmp_path / "c.yaml", tiny.IVECTOR, encoder=raw), tmp_path / "whole"
    cli("train-front", speech, model, "--conf", conf)
    assert "already trained" in cli("train-front", speech, model, "--conf", conf).err
    assert "other settings" in cli("train-front", speech, model, "--conf", conf, "--set=seed=1", status=1).err

    monkeypatch.setattr(em_trainer, "KEPT_STATISTICS_BYTES", 0)
    update = em.FactorSums.update
    with monkeypatch.context() as patch:
        patch.setattr(em.FactorSums, "update", lambda self: (os.kill(os.getpid(), signal.SIGTERM), update(self))[1])
        cli("train-front", speech, tmp_path / "cut", "--conf", conf, status=128 + signal.SIGTERM)
    assert "Resuming at step 4" in cli("train-front", speech, tmp_path / "cut", "--conf", conf).err
    assert tiny.same_weights(model / "final.pt", tmp_path / "cut/final.pt")

    cli("extract", model, speech, model / "out", "--nj=1")
    cli("evaluate", model, "--set", "test", model / "out", speech / "trials")
    eers = {row["method"]: row["eer"] for row in json.loads((model / "results.json").read_text())}
    assert eers.keys() >= {"cosine", "mls"}
    loaded, samples = bese.load(model), spoken(0, 0)
    np.testing.assert_allclose(
        loaded.embed(speech / "audio/s0-0.wav").mean, tiny.vectors(model / "out")["s0-0"], atol=1e-4
    )
    assert loaded.embed(samples[:16000], 16000).uncertainty > 2 * loaded.embed(samples, 16000).uncertainty
    cli("train-back", model, speech, model / "back", "--conf", tiny.conf(tmp_path / "b.yaml", tiny.BACK))

    for words, message in [
        (["average", model, tmp_path / "m.pt"], "iterations of EM"),
        (["export", model, tmp_path / "m.onnx"], "matrix inverse"),
        (["doctor", speech, "--conf", conf], "takes none"),
        (["train-front", speech, tmp_path / "x", "--init", model], "cannot be trained further"),
        (["train-front", speech, tmp_path / "y", "--conf", conf, "--set=encoder.components=999"], "too few for 999"),
    ]:
        assert message in cli(*words, status=1).err
