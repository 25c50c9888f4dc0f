import json
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np
import pytest

from bese.errors import BeseError
from bese.scoring.impostors import Impostors, OperatingPoint, check_rate
from bese.scoring.methods import mls
from bese.scoring.pairs import standard_mls, strangers_mls


def fitted(draw, speakers=300, method="mls"):
    first, second = np.triu_indices(speakers, 1)
    return Impostors.fit(draw(len(first)), first, second, method=method)


def test_an_exponential_tail_is_followed_far_beyond_the_data():
    impostors = fitted(lambda count: np.random.default_rng(0).exponential(size=count))
    for rate in (0.1, 0.01, 1e-4, 1e-7):
        assert impostors.threshold(rate) == pytest.approx(-np.log(rate), rel=0.2)
        assert impostors.rate(impostors.threshold(rate)) == pytest.approx(rate)


def test_a_normal_tail_is_overestimated_rather_than_under():
    impostors = fitted(lambda count: np.random.default_rng(0).normal(size=count), speakers=50)
    assert 0.005 < NormalDist().cdf(-impostors.threshold(0.01)) < 0.02
    assert NormalDist().cdf(-impostors.threshold(1e-6)) < 1e-6


def test_no_threshold_passes_a_cosine_of_one():
    impostors = fitted(lambda count: np.tanh(np.random.default_rng(0).normal(1, 0.5, count)), method="cosine")
    assert impostors.threshold(0.01) < impostors.threshold(1e-7) < 1


def test_the_interval_covers_the_true_rate_when_speakers_differ():
    covered = []
    for seed in range(60):
        rng, (first, second) = np.random.default_rng(seed), np.triu_indices(50, 1)
        typical = rng.normal(0, 0.4, 50)
        scores = typical[first] + typical[second] + rng.normal(size=len(first))
        impostors = Impostors.fit(scores, first, second, method="mls")
        low, high = impostors.interval(0.01)
        covered.append(low < NormalDist(0, 1.32**0.5).cdf(-impostors.threshold(0.01)) < high)
        assert high / low < 30
    assert np.mean(covered) >= 0.9


def test_the_matrix_holds_each_pairs_mls():
    rng = np.random.default_rng(0)
    a, b = (
        SimpleNamespace(means=rng.normal(size=(n, 4)), variances=rng.uniform(1, 2, (n, 4)), prior_variance=np.ones(4))
        for n in (3, 5)
    )
    expected = mls(a.means[2], a.variances[2], b.means[1], b.variances[1], np.ones(4))
    assert fitted(rng.random, 10).matrix(a, b)[2, 1] == pytest.approx(expected, rel=1e-5)


def test_an_operating_point_survives_json_and_damage_is_named():
    point = OperatingPoint(fitted(np.random.default_rng(0).random, 20), 0.001)
    stored = json.loads(json.dumps(point.to_dict()))
    assert OperatingPoint.from_dict(stored) == point
    stored["impostors"]["scores"].pop()
    with pytest.raises(BeseError, match="damaged"):
        OperatingPoint.from_dict(stored)


@pytest.mark.parametrize("rate", [0, 1, 5, -0.01, float("nan")])
def test_a_rate_that_is_no_small_share_is_refused(rate):
    with pytest.raises(BeseError, match="For 1 %, give"):
        check_rate(rate)


@pytest.mark.parametrize("noise", [0.1, 1, 10])
def test_strangers_standardised_mls_has_mean_0_and_deviation_1_whatever_the_noise(noise):
    rng, prior = np.random.default_rng(0), np.geomspace(0.1, 5, 16)
    variances = noise * rng.uniform(0.5, 2, (2, 16))
    a, b = rng.normal(size=(2, 20000, 16)) * np.sqrt(prior + variances)[:, None]
    standard = standard_mls(a, variances[0], b, variances[1], prior)
    assert abs(standard.mean()) < 0.03 and abs(standard.std() - 1) < 0.03
    mean, deviation = strangers_mls(*variances, prior)
    np.testing.assert_allclose(mean + deviation * standard, mls(a, variances[0], b, variances[1], prior), atol=1e-8)
