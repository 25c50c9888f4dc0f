"""DINO and SDPN against their equations, written as loops over plain numbers."""

import math
from itertools import product
from statistics import fmean

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bese.objectives.dino import entropies
from bese.objectives.objective import Batch
from bese.objectives.sdpn import memax_loss
from bese.objectives.sinkhorn import sinkhorn
from bese.objectives.uniformity import diversity_loss
from tests.objectives.by_hand import D, batches, build, cos, dot, loss_of, pick, unit


def diversity(views):
    def nearest(view, i):
        return min(math.dist(unit(view[i]), unit(view[j])) for j in range(len(view)) if j != i)

    return sum(-fmean(math.log(nearest(view, i) + 1e-8) for i in range(len(view))) for view in views)


def balanced(weights):
    """Sinkhorn's three rounds."""
    q = weights / weights.sum(1, keepdims=True)
    for _ in range(3):
        q /= q.sum(0)
        q /= q.sum(1, keepdims=True)
    return q


@given(batches, st.sampled_from([0, 0.3]), st.sampled_from(["mean", "sinkhorn"]))
def test_dino_and_its_centre(case, weight, centring):
    head = {"hidden_dim": 16, "projection_dim": 3, "prototypes": 5}
    objective, views = build("dino", case, **head, local_crops=2, diversity_weight=weight, centring=centring)
    objective.teacher_head.prototypes.add_(0.3 * torch.randn(5, 3))
    centre = objective.centre.normal_(0, 0.1).numpy().copy()

    def logits(head, view):
        return np.array([[cos(row, each) for each in head.prototypes] for row in head.projector(view)])

    teacher, student = (
        [logits(objective.teacher_head, v) for v in views[:2]],
        [logits(objective.head, v) for v in views],
    )
    terms, rows = [], np.concatenate(teacher)
    targets = (rows - centre) / 0.04 if centring == "mean" else np.log(balanced(np.exp(rows / 0.04)))
    for i, j, row in product(range(2), range(4), range(case[1])):
        taught, guessed = targets[i * case[1] + row], student[j][row] / 0.1
        if i != j:
            terms.append(sum(math.exp(-pick(taught[k], taught)) * pick(guessed[k], guessed) for k in range(5)))
    assert fmean(terms) + weight * diversity(views) == loss_of(objective, views)
    objective.after_step(0)
    np.testing.assert_allclose(objective.centre, 0.9 * centre + 0.1 * np.concatenate(teacher).mean(0), atol=1e-5)


def test_the_teachers_entropies_tell_both_collapses_from_learning():
    def both(targets):
        return pytest.approx([float(each) for each in entropies(targets).values()], abs=1e-6)

    assert both(torch.full((4, 8), 1 / 8)) == [math.log(8), 0]
    assert both(torch.eye(8)[[2, 2, 2, 2]]) == [0, 0]
    assert both(torch.eye(8)[:4]) == [0, math.log(4)]


@given(batches)
def test_sdpn(case):
    objective, (long, *short) = build("sdpn", case, hidden_dim=16, projection_dim=3, prototypes=5, local_crops=3)
    objective.teacher_head[-1].weight.normal_()

    def probabilities(head, view):
        rows = np.exp([[cos(row, each) / 0.1 for each in objective.prototypes.view(5, 3)] for row in head(view)])
        return rows / rows.sum(1, keepdims=True)

    q = balanced(probabilities(objective.teacher_head, long) ** 4)
    p = [probabilities(objective.head, view) for view in short]
    cross_entropy = fmean(-dot(q[row], np.log(crop[row])) for crop in p for row in range(case[1]))
    mean = np.concatenate(p).mean(0)
    memax = math.log(5) + dot(mean, np.log(mean))
    assert cross_entropy + memax + 0.1 * diversity(short) == loss_of(objective, [long, *short])


def test_sdpns_teacher_hears_one_clean_crop_and_only_follows_the_student():
    objective, views = build("sdpn", (0, 4), hidden_dim=8, projection_dim=3, prototypes=5, tau=0.75)
    assert [(view.channel, view.seconds) for view in objective.views] == [(None, None), *product(range(1, 5), [2])]
    objective(Batch([view.requires_grad_() for view in views]), 0).total.backward()
    assert [view.grad is None for view in views] == [True, False, False, False, False]
    objective.head[-1].bias.fill_(1)
    objective.after_step(0)
    assert objective.teacher_head[-1].bias.tolist() == [0.25] * 3


@given(batches)
def test_sinkhorn_and_memax(case):
    torch.manual_seed(case[0])
    logits = 40 * (2 * torch.rand(case[1], 7) - 1)
    torch.testing.assert_close(sinkhorn(logits).exp().sum(1), torch.ones(case[1]))
    torch.testing.assert_close(sinkhorn(logits[[0] * case[1]]).exp(), torch.full_like(logits, 1 / 7))
    assert memax_loss(logits.log_softmax(1)) >= 0
    each_used_alike = torch.stack([logits[0].roll(shift) for shift in range(7)])
    assert float(memax_loss(each_used_alike.log_softmax(1))) == pytest.approx(0, abs=1e-5)


def test_equal_embeddings_leave_the_diversity_gradient_finite():
    rows = torch.ones(3, D, requires_grad=True)
    diversity_loss([rows]).backward()
    assert rows.grad.isfinite().all()
