"""The fit, on embeddings drawn from a known model."""

import numpy as np
import pytest

from bese.adaptation.fit import expected_eers, fit_adapter
from bese.adaptation.voices import Voices
from bese.model.adapter import Encoded
from bese.scoring.methods import cosine, mls
from bese.scoring.metrics import eer_and_min_dcf

DIM = 64
SHIFT = np.random.default_rng(0).normal(0, 1, DIM)


def drawn(speakers, crops, seed, strange=True):
    """Strange audio has an offset, and a few directions of strong noise. Noise falls with duration."""
    rng = np.random.default_rng(seed)
    labels, seconds = np.arange(speakers).repeat(crops), np.exp(rng.uniform(0, 2, speakers * crops))
    noise = (
        rng.normal(0, np.where(strange & (np.arange(DIM) < 4), 4, 1.4), (len(labels), DIM)) / seconds[:, None] ** 0.5
    )
    means = rng.normal(0, 1, (speakers, DIM))[labels] + noise + strange * SHIFT
    return Encoded(means.astype(np.float32), None, seconds.astype(np.float32)[:, None].repeat(2, 1)), labels


def eers(speakers, crops, strange=True):
    adapter, domain = fit_adapter(Voices.found_in(drawn(speakers, crops, 1, strange)[0]), None)
    test, labels = drawn(30, 6, 2, strange)
    a, b = np.triu_indices(len(labels), 1)
    raw, (means, variances) = test.mean, adapter(test)
    scores = cosine(raw[a], raw[b]), mls(means[a], variances[a], means[b], variances[b], adapter.prior)
    return *(eer_and_min_dcf(each, labels[a] == labels[b])[0] for each in scores), adapter, domain


def test_strange_audio_gains_and_the_gain_is_foreseen():
    before, after, adapter, domain = eers(45, 12)
    assert after < 0.5 * before and domain.need == 1
    assert -1 < adapter.weights[:2].sum() < -0.4
    foreseen = expected_eers(Voices.found_in(drawn(45, 12, 1)[0]), None)
    assert foreseen[1] < 0.7 * foreseen[0]


@pytest.mark.parametrize(
    ("speakers", "crops", "strange"), [(1, 4, True), (1, 200, True), (3, 4, True), (45, 12, False)]
)
def test_little_or_familiar_audio_does_no_harm(speakers, crops, strange):
    before, after, _, domain = eers(speakers, crops, strange)
    assert after < 1.1 * before and domain.need * domain.trust < 0.2


def test_one_speaker_on_every_call_does_not_become_the_domain():
    many, one = drawn(40, 8, 1)[0], drawn(1, 600, 3)[0]
    both = Encoded(np.concatenate([many.mean, one.mean]), None, np.concatenate([many.durations, one.durations]))
    centre = fit_adapter(Voices.found_in(both), None)[0].centre
    assert cosine(centre, SHIFT) > 0.95


def test_own_variances_are_kept_when_there_is_nothing_to_adapt():
    crops = drawn(45, 12, 1, strange=False)[0]
    crops = crops._replace(variance=2 / crops.durations[:, :1] * np.ones(DIM, np.float32))
    adapter = fit_adapter(Voices.found_in(crops), np.ones(DIM))[0]
    assert all(
        map(np.array_equal, (*adapter(crops), adapter.prior), (crops.mean, crops.variance, np.ones(DIM, np.float32)))
    )


@pytest.mark.parametrize("strange", [False, True])
def test_a_final_relu_is_not_taken_for_strange_audio(strange):
    crops = drawn(45, 12, 1, strange)[0]
    assert fit_adapter(Voices.found_in(crops._replace(mean=crops.mean.clip(min=0))), None)[1].need == strange
