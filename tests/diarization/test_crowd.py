import numpy as np
import pytest

from bese.diarization.crowd import among_the_crowd


def test_strangers_pass_at_the_rate_in_calls_and_elsewhere():
    random, calls = np.random.default_rng(0), np.arange(20_000) < 8000
    scores = np.where(calls, random.normal(0, 0.06, len(calls)), random.normal(0.08, 0.1, len(calls)))
    scores[:2], scores[-1] = 0.3, 0.35
    lifted, threshold = among_the_crowd(scores, calls, 0.01, 0.45)
    assert [(lifted[band] > threshold).mean() for band in (calls, ~calls)] == pytest.approx([0.01] * 2, abs=0.003)
    assert lifted[0] > lifted[-1] > threshold


@pytest.mark.parametrize("scores", [[0.1] * 5, [0.7] * 30 + [0.1] * 30], ids=["few voices", "a host"])
def test_the_guess_stands_without_a_crowd_of_strangers(scores):
    lifted, threshold = among_the_crowd(np.array(scores), np.zeros(len(scores), bool), 0.01, 0.45)
    assert (lifted.tolist(), threshold) == (scores, 0.45)
