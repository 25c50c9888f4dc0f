"""Disent and CDDL against their equations, written as loops."""

import math
from statistics import fmean

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bese.features.options import FbankOptions
from bese.networks.framewise import FramewiseSettings
from bese.networks.network import SpeakerNetwork
from bese.objectives.cddl import cddl_losses, one_way_losses
from bese.objectives.disent import Disent, DisentSettings, confusion
from tests import tiny
from tests.objectives.by_hand import batches, cos, pick

W, B = 10.0, -5.0


def near(value):
    return pytest.approx(value, rel=1e-3, abs=1e-4)


def s(x, y):
    return W * cos(x, y) + B


def disent(seed, **settings):
    torch.manual_seed(seed)
    network = SpeakerNetwork(FbankOptions(), FramewiseSettings(**tiny.FRAMEWISE))
    return Disent(DisentSettings(hidden_dim=4, **settings), network, 3)


@given(batches)
def test_cddl(case):
    torch.manual_seed(case[0])
    (a, v), scale, n = torch.randn(2, case[1], 4), torch.tensor(W), range(case[1])

    def cross(a, v):
        return fmean(pick(s(a[i], v[i]), [s(a[i], v[j]) for j in n]) for i in n)

    def within(a, v):
        return fmean(pick(s(a[i], v[i]), [s(a[i], v[i] if j == i else a[j]) for j in n]) for i in n)

    expected = near([cross(a, v) + cross(v, a), within(a, v) + within(v, a)])
    assert torch.stack(cddl_losses(a, v, scale)).tolist() == expected
    assert torch.stack(cddl_losses(v, a, scale)).tolist() == expected
    assert torch.stack(one_way_losses(a, a, scale)).tolist() == near([cross(a, a)] * 2)
    same = a[:1].expand_as(a)
    assert float(sum(cddl_losses(same, same, scale))) == near(4 * math.log(case[1]))


@given(batches, st.integers(2, 4))
def test_disent(case, count):
    objective, n, t = disent(case[0], confusion_weight=0).requires_grad_(False), range(case[1]), range(count)
    ac, vc, ai, vi = torch.randn(4, case[1], count, 8)
    content = fmean(pick(s(vc[i, r], ac[i, r]), [s(vc[i, r], ac[i, u]) for u in t]) for i in n for r in t)
    scores = [[s(vi[i, count // 2], ai[j].mean(0)) for j in n] for i in n]
    identity = fmean(pick(scores[i][i], scores[i]) for i in n)
    assert float(objective.losses((ac, vc), (ai, vi)).total) == near(content + identity)
    steady = [each[:, :1].expand_as(each) for each in (ac, vc)]
    assert float(objective.losses(steady, (ai, vi)).terms["content"]) == near(math.log(count))


@given(batches)
def test_confusion_is_least_for_an_even_guess(case):
    logits = torch.randn(3, case[1], generator=torch.Generator().manual_seed(case[0]))
    assert float(confusion(logits)) == near(fmean(-math.log(p) for p in logits.softmax(1).flatten().tolist()))
    assert confusion(logits) > math.log(case[1]) == near(float(confusion(torch.ones_like(logits))))


def test_probes_learn_with_the_vectors_fixed_and_the_vectors_with_the_probes_fixed():
    objective, vectors = disent(0), torch.randn(4, 3, 5, 8, requires_grad=True)
    terms = objective.losses(tuple(vectors[:2]), tuple(vectors[2:])).terms
    for name, moved in (("probes", [False, True, True]), ("confusion", [True, False, False])):
        inputs = [vectors, *(probe.voice.weight for probe in objective.probes)]
        gradients = torch.autograd.grad(terms[name], inputs, allow_unused=True, retain_graph=True)
        assert [each is not None for each in gradients] == moved
    steady = vectors[2:, :, :1].expand(-1, -1, 5, -1)  # identities that hold no content, and contents with no identity
    alike = vectors[:2, :1, :1].expand(-1, 3, 5, -1)
    assert objective.losses(tuple(alike), tuple(steady)).terms["confusion"].item() == near(math.log(5) + math.log(3))


def test_the_embedding_is_the_mean_of_the_identity_vectors_and_each_hears_eight_frames_around():
    encoder, features = disent(0).network.encoder.eval(), torch.randn(2, 41, 40)
    torch.testing.assert_close(encoder.positions(features)[1].mean(1), encoder(features).embedding)
    encoder.normalise = lambda same: same
    (gradient,) = torch.autograd.grad(encoder.positions(features.requires_grad_())[0][:, 5].sum(), features)
    heard = gradient.abs().sum((0, 2)).nonzero()
    assert (heard.min(), heard.max()) == (20 - 8, 20 + 8)
