import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.mixture import GaussianMixture

from bese.objectives.aam import aam_losses, dynamic_gate, gated_mean


@given(st.integers(0, 1000), st.floats(0, 1))
def test_the_loss_is_its_equation(seed, margin):
    rng = np.random.default_rng(seed)
    angles, labels = rng.uniform(0.01, math.pi - 0.01, (6, 4)), rng.integers(4, size=6)
    expected = []
    for row, own in zip(angles, labels, strict=True):
        logits = np.cos(row)
        past_pi = row[own] + margin > math.pi
        logits[own] = logits[own] - margin * math.sin(margin) if past_pi else math.cos(row[own] + margin)
        expected.append(math.log(np.exp(30 * logits).sum()) - 30 * logits[own])
    found = aam_losses(torch.tensor(np.cos(angles)), torch.tensor(labels), margin, 30)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("gate", "mean", "gradient"), [(math.inf, 3, [1 / 3] * 3), (2.5, 1.5, [0.5, 0.5, 0]), (0.5, 0, [0, 0, 0])]
)
def test_what_the_gate_rejects_has_no_gradient(gate, mean, gradient):
    losses = torch.tensor([1.0, 2, 6], requires_grad=True)
    loss = gated_mean(losses, torch.tensor(gate))
    loss.backward()
    assert (loss.item(), losses.grad.tolist()) == (mean, pytest.approx(gradient))


def test_the_gate_of_two_like_modes_is_midway():
    mode = 0.5 * torch.randn(500, generator=torch.Generator().manual_seed(0))
    assert dynamic_gate(torch.cat([mode - 3, 1 - mode]).exp()).log() == pytest.approx(-1, abs=0.03)


def test_the_gate_is_where_a_librarys_mixture_changes_its_mind():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(-2, 1, 3000), rng.normal(2, 0.4, 600)])
    gate = dynamic_gate(torch.tensor(values).float().exp()).log().item()
    mixture = GaussianMixture(2, tol=1e-6, random_state=0).fit(values[:, None])
    assert mixture.predict([[gate - 0.1], [gate + 0.1]]).tolist() == mixture.means_[:, 0].argsort().tolist()


@pytest.mark.parametrize("loss", [0, 2])
def test_equal_losses_all_pass(loss):
    assert dynamic_gate(torch.full((50,), float(loss))) >= loss
