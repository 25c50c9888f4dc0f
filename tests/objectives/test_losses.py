"""Losses against their equations, written as loops over plain numbers."""

import copy
import math
from itertools import combinations, product
from statistics import fmean

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bese.objectives.bootstrap import whiten
from bese.objectives.gcl import affinities, generalised_contrastive_loss
from bese.objectives.mls import constraint_loss, mls_loss
from bese.objectives.objective import Batch
from tests.objectives.by_hand import D, batches, build, cos, dot, loss_of, pick, unit


def uniformity(first, second, t):
    return math.log(fmean(math.exp(-t * dot(unit(a) - unit(b), unit(a) - unit(b))) for a, b in product(first, second)))


def prototypical(first, second, similarity):
    return fmean(pick(similarity(a, second[i]), [similarity(a, b) for b in second]) for i, a in enumerate(first))


def aprot(first, second):
    return prototypical(first, second, lambda a, b: 10 * cos(a, b) - 5)


@given(batches, st.sampled_from([0, 0.5, 5]), st.sampled_from(["auto", "literal", "centred"]))
def test_bootstrap(case, weight, targets):
    objective, views = build(
        "bootstrap", case, hidden_dim=16, projection_dim=3, targets=targets, t=3, **{"lambda": weight}
    )
    for parameter in objective.target_projector.parameters():
        parameter.add_(0.1 * torch.randn_like(parameter))
    q, z = [objective.predictor(objective.projector(v)) for v in views], [objective.target_projector(v) for v in views]
    if targets == "centred" or (targets == "auto" and weight > 0):
        z = [rows - sum(rows) / len(rows) for rows in z]
    expected = sum(
        fmean(2 - 2 * cos(a, b) for a, b in zip(q[i], z[1 - i], strict=True)) + weight * uniformity(q[i], z[1 - i], 3)
        for i in (0, 1)
    )
    assert expected == loss_of(objective, views)


def test_whitened_targets_have_equal_variance_everywhere():
    rows = torch.randn(200, 5, generator=torch.Generator().manual_seed(0)) @ (torch.eye(5) + 0.5)
    white = whiten(rows - rows.mean(0))
    torch.testing.assert_close(torch.corrcoef(white.T), torch.eye(5), atol=0.01, rtol=0)
    assert white.std(0).max() / white.std(0).min() < 1.01


@pytest.mark.parametrize(("progress", "tau"), [(0, 0.9), (0.5, 0.95), (1, 1)])
def test_the_target_follows_on_a_cosine_schedule(progress, tau):
    objective, _ = build("bootstrap", (0, 2), hidden_dim=4, projection_dim=3, tau=0.9)
    online, target = objective.projector[0].weight.fill_(1), objective.target_projector[0].weight.fill_(0)
    assert objective.after_step(progress) == {"tau": pytest.approx(tau)}
    torch.testing.assert_close(target, (1 - tau) * online)


@pytest.mark.parametrize(
    ("prediction", "uniform", "advice"),
    [
        (7.1, -14, "point away from every target"),
        (0.02, -0.05, "mapped to one point"),
        (2.7, -7.8, None),
        (4, -8, None),
    ],
)
def test_both_collapses_are_named(prediction, uniform, advice):
    objective, _ = build("bootstrap", (0, 2), hidden_dim=4, projection_dim=3)
    message = objective.diagnose({"prediction": prediction, "uniformity": uniform, "spread": 0.3})
    assert message is None if advice is None else advice in message and "objective.targets" in message


@given(batches, st.sampled_from([0, 1]), st.sampled_from(["aprot", "supervised", "acont"]))
def test_angular_losses(case, weight, name):
    objective, (a, b) = build(name, case, **{"lambda": weight})
    contrastive = (aprot(a, b) + aprot(b, a)) / 2 if name == "acont" else aprot(a, b)
    assert contrastive + weight * (uniformity(a, b, 2) + uniformity(b, a, 2)) == loss_of(objective, [a, b])


@given(batches, st.sampled_from(["aprot", "acont"]))
def test_uniformity_within_each_view(case, name):
    objective, (a, b) = build(name, case, uniformity="within", **{"lambda": 1})
    contrastive = (aprot(a, b) + aprot(b, a)) / 2 if name == "acont" else aprot(a, b)
    potentials = [[math.exp(-2 * math.dist(unit(x), unit(y)) ** 2) for x, y in combinations(v, 2)] for v in (a, b)]
    assert contrastive + fmean(math.log(fmean(each)) for each in potentials) == loss_of(objective, [a, b])


@given(batches)
def test_prot(case):
    objective, views = build("prot", case)
    assert prototypical(*views, lambda a, b: -dot(a - b, a - b)) == loss_of(objective, views)


@given(batches, st.sampled_from(["cosine", "mse"]))
def test_chnl(case, distance):
    objective, views = build("chnl", case, distance=distance, channel_weight=0.7)
    pairs = zip(views[0], views[2], strict=True)
    channel = fmean(1 - cos(a, b) if distance == "cosine" else dot(a - b, a - b) / D for a, b in pairs)
    assert aprot(*views[:2]) + 0.7 * channel == loss_of(objective, views)


@given(batches)
def test_aat_and_its_reversed_gradient(case):
    objective, views = build("aat", case, hidden_dim=8, adversarial_weight=3)
    first, other, same = views[0], views[1], views[2].requires_grad_()

    def chance(a, b):
        return torch.sigmoid(objective.classifier(torch.cat([a / a.norm(), b / b.norm()])))[0]

    terms = [-(chance(a, s).log() + (1 - chance(a, o)).log()) / 2 for a, o, s in zip(first, other, same, strict=True)]
    adversarial, total = sum(terms) / len(terms), objective(Batch(views), 0).total
    assert total.item() == pytest.approx(aprot(first, other) + adversarial.item(), abs=1e-4)
    torch.testing.assert_close(torch.autograd.grad(total, same)[0], -3 * torch.autograd.grad(adversarial, same)[0])


def channel_cross_entropy(classifier, first, other, same):
    """AAT's classifier layer by layer: raw pairs, batch norm, ReLU, linear, twice over, then two classes."""
    rows = torch.stack([torch.cat(pair) for partners in (same, other) for pair in zip(first, partners, strict=True)])
    for norm, linear in ((classifier[0], classifier[2]), (classifier[3], classifier[5])):
        rows = (rows - rows.mean(0)) / (rows.var(0, correction=0) + 1e-5).sqrt() * norm.weight + norm.bias
        rows = rows.clamp(min=0) @ linear.weight.T + linear.bias
    return sum(-row.log_softmax(0)[int(i < len(first))] for i, row in enumerate(rows)) / len(rows)


@pytest.mark.parametrize("seed", range(3))
def test_aat_steps_its_classifier_first_with_an_adam_of_its_own(seed):
    objective, _ = build("aat", (seed, 5), hidden_dim=8, classifier="batch_norm", update="alternating")
    classifier = copy.deepcopy(objective.classifier).requires_grad_()
    adam = torch.optim.Adam(classifier.parameters(), 1e-3)
    for _ in range(3):
        first, other, same = torch.randn(3, 5, D)
        adam.zero_grad()
        channel_cross_entropy(classifier, first, other, same).backward()
        adam.step()
        adversarial = channel_cross_entropy(classifier, first, other, same.requires_grad_())
        objective(Batch([first * torch.nan, other, same]), 0)  # a step that is skipped leaves no trace
        total = objective(Batch([first, other, same]), 0).total
        objective.after_step(0)
        assert total.item() == pytest.approx(aprot(first, other) + adversarial.item(), abs=1e-4)
        found, wanted = (torch.autograd.grad(loss, same)[0] for loss in (total, -3 * adversarial))
        torch.testing.assert_close(found, wanted, atol=1e-5, rtol=1e-3)
    torch.testing.assert_close(objective.classifier[5].weight, classifier[5].weight, atol=1e-5, rtol=0)


@given(batches, st.sampled_from(["simclr", "bootstrap"]))
def test_a_stored_positive_stands_in_where_its_cluster_has_one(case, name):
    settings = {"temperature": 0.2} if name == "simclr" else {"hidden_dim": 16, "projection_dim": 3}
    objective, (first, second) = build(name, case, **settings)
    objective.store_positives(4)
    earlier, clusters = torch.randn(2, 6, D), torch.tensor([0, 1, 2, 3, 2, 4])
    for rows in (slice(3, 6), slice(0, 3)):  # the queue ends up with rows 0 to 3
        objective(Batch(list(earlier[:, rows]), clusters[rows], torch.full((3,), -1)), 0)
        objective.stored.push()
    mates = torch.randint(-1, 5, (case[1],))
    taken = [
        torch.stack([earlier[v, m] if 0 <= m < 4 else view[i] for i, m in enumerate(mates)])
        for v, view in enumerate((first, second))
    ]
    if name == "simclr":
        expected = nt_xent(first, taken[1])
    else:
        q = [objective.predictor(objective.projector(view)) for view in (first, second)]
        z = [rows - rows.mean(0) for rows in map(objective.target_projector, taken)]
        if min(rows.norm(dim=1).min() for rows in z) < 1e-4:  # equal targets have no direction once centred
            return
        expected = sum(
            fmean(2 - 2 * cos(a, b) for a, b in zip(q[i], z[1 - i], strict=True)) + 2 * uniformity(q[i], z[1 - i], 2)
            for i in (0, 1)
        )
    total, terms = objective(Batch([first, second], mates.abs(), mates), 0)
    assert float(total) == pytest.approx(expected, rel=1e-3, abs=1e-4)
    assert float(terms["stored_positives"]) == pytest.approx(fmean(0 <= m < 4 for m in mates.tolist()))
    objective.stored.forget()
    assert objective(Batch([first, second], mates.abs(), mates), 0).terms["stored_positives"] == 0


@given(batches)
def test_simclr(case):
    objective, views = build("simclr", case, temperature=0.2)
    assert nt_xent(*views) == loss_of(objective, views)


def nt_xent(first, second):
    crops, n = [*first, *second], len(first)
    return fmean(
        pick(cos(a, crops[(i + n) % (2 * n)]) / 0.2, [cos(a, b) / 0.2 for j, b in enumerate(crops) if j != i])
        for i, a in enumerate(crops)
    )


def info_nce(objective, views):
    pairs = zip(*views, strict=True)
    return fmean(pick(cos(q, k) / 0.2, [cos(q, each) / 0.2 for each in [k, *objective.queue]]) for q, k in pairs)


@given(batches)
def test_moco_and_its_queue(case):
    objective, views = build("moco", case, temperature=0.2, queue_size=7)
    before = objective.queue.clone()
    assert info_nce(objective, views) == loss_of(objective, views)
    objective.after_step(0)
    torch.testing.assert_close(objective.queue, torch.stack([*map(unit, views[1]), *before])[:7])


@given(batches)
def test_pronce(case):
    objective, views = build("pronce", case, temperature=0.2, queue_size=7, prototype_weight=0.25)
    keys, labels = torch.stack([unit(row) for row in torch.randn(10, D)]), torch.arange(10) % 3
    objective.use_clusters(keys, labels)
    clusters = [keys[labels == label] for label in range(3)]
    centres = [unit(sum(members)) for members in clusters]
    widths = [
        sum(math.dist(key, centre) for key in members) / (len(members) * math.log(len(members) + 10))
        for members, centre in zip(clusters, centres, strict=True)
    ]
    widths = np.clip(widths, *np.percentile(widths, [10, 90]))
    widths, groups = 0.2 * widths / widths.mean(), torch.arange(case[1]) % 3
    logits = [[cos(q, centre) / width for centre, width in zip(centres, widths, strict=True)] for q in views[0]]
    prototype = fmean(pick(row[group], row) for row, group in zip(logits, groups, strict=True))
    assert info_nce(objective, views) + 0.25 * prototype == loss_of(objective, views, groups)


@given(batches)
def test_back_end_losses(case):
    torch.manual_seed(case[0])
    n = case[1]
    (mean_a, mean_b), (var_a, var_b) = torch.randn(2, n, D), torch.randn(2, n, D).exp()
    mls = constraint = 0
    for i, d in product(range(n), range(D)):
        variance = var_a[i, d] + var_b[i, d]
        mls += 0.5 * ((mean_a[i, d] - mean_b[i, d]) ** 2 / variance + math.log(variance)) / n
        constraint += (1 - var_a[i, d] / fmean(var_a[:, d])) ** 2 / n
    torch.testing.assert_close(mls_loss(mean_a, var_a, mean_b, var_b), mls, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(constraint_loss(var_a), constraint, atol=1e-4, rtol=1e-4)


@given(batches)
def test_npc(case):
    objective, (first, second) = build("npc", case)
    rows = list(zip(objective.classifier.weight, objective.classifier.bias.tolist(), strict=True))

    def wrong(a, b, answer):
        logits = [dot(weight, abs(a - b)) + bias for weight, bias in rows]
        return pick(logits[answer], logits)

    pairs = [(wrong(a, second[i], 0), wrong(a, second[i - 1], 1)) for i, a in enumerate(first)]
    assert fmean(each for pair in pairs for each in pair) == loss_of(objective, [first, second])
    # Reversed, so that each crop keeps its negative.
    assert fmean(map(fmean, pairs)) == loss_of(objective, [second.flip(0), first.flip(0)])
    for each in objective.classifier.parameters():
        each.zero_()
    assert math.log(2) == loss_of(objective, [first, second])


def gcl_by_hand(crops, affinity, w, c):
    rows = []
    for a, row in zip(crops, affinity.tolist(), strict=True):
        s = [math.exp(w * cos(a, b) + c) for b in crops]
        if max(row) > 0:
            rows.append(-math.log(dot([max(each, 0) for each in row], s) / dot([abs(each) for each in row], s)))
    return fmean(rows)


@given(batches, st.floats(-5, 5))
def test_gcl_follows_its_equation_whatever_the_bias(case, c):
    objective, views = build("gcl", case, labels=True, scale=3)
    crops, speakers = torch.cat(views), torch.randint(3, (case[1],))
    both = speakers.tolist() * 2
    affinity = torch.tensor(
        [[(i != j) * (1 if a == b else -1) for j, b in enumerate(both)] for i, a in enumerate(both)]
    )
    assert gcl_by_hand(crops, affinity, 3, c) == loss_of(objective, views, speakers)
    graded = 2 * torch.rand(len(crops), len(crops)) - 1
    graded[0], graded[1, 0] = 0, 0.5
    loss = generalised_contrastive_loss(crops.requires_grad_(), graded, torch.tensor(3.0))
    assert loss.item() == pytest.approx(gcl_by_hand(crops.detach(), graded, 3, c), rel=1e-3, abs=1e-4)
    assert torch.autograd.grad(loss, crops)[0].isfinite().all()


@given(batches)
def test_gcl_without_labels_is_simclr_and_holds_aprot(case):
    (gcl, views), count = build("gcl", case, scale=4), case[1]
    clusters = torch.zeros(count)  # which are no labels
    assert float(build("simclr", case, temperature=1 / 4)[0](Batch(views), 0).total) == loss_of(gcl, views, clusters)
    first_to_second = torch.zeros(2 * count, 2 * count)
    first_to_second[:count, count:] = affinities(torch.arange(count).repeat(2))[:count, count:]
    loss = generalised_contrastive_loss(torch.cat(views), first_to_second, torch.tensor(4.0))
    assert float(loss) == loss_of(build("aprot", case, scale=4)[0], views)
