"""The threshold, on embeddings drawn from a known model and judged on other speakers."""

import numpy as np
import pytest

from bese.adaptation.crops import CropPairs
from bese.adaptation.fit import fit_adapter
from bese.adaptation.strangers import embedded, impostors_between, operating_point_for
from bese.adaptation.voices import Voices
from bese.model.adapter import Encoded

DIM = 48
SHIFT = np.random.default_rng(0).normal(0, 1, DIM)


def recordings(counts, seed, seconds=(2, 5)):
    """For each recording its two crops and the whole, and its speaker. A sitting adds noise that no length removes."""
    rng, speakers = np.random.default_rng(seed), np.repeat(range(len(counts)), counts)
    sittings = rng.normal(0, 1, (len(counts), DIM))[speakers] + rng.normal(0, 0.3, (len(speakers), DIM)) + SHIFT
    lengths = rng.uniform(*seconds, (len(speakers), 1, 1)).astype(np.float32) * np.ones((2, 2), np.float32)
    means = (sittings[:, None] + rng.normal(0, 1, (len(speakers), 2, DIM)) / lengths[:, :, :1] ** 0.5).astype("f")
    crops = [Encoded(mean, None, length) for mean, length in zip(means, lengths, strict=True)]
    return crops, Encoded(means.mean(1), None, lengths.sum(1)), speakers


def fitted(crops):
    pairs = CropPairs.of(crops, "drawn")
    adapter = fit_adapter(voices := Voices.found_in(pairs.crops), None)[0]
    return adapter, operating_point_for(adapter, voices, pairs, lambda some: fit_adapter(some, None)[0], 0.01)


def false_accepts(adapter, point, seconds=(2, 5)):
    test = embedded(adapter, recordings([1] * 150, 9, seconds)[1])
    return np.mean(point.impostors.paired(test, test, *np.triu_indices(150, 1)) > point.impostors.threshold(0.01))


@pytest.mark.parametrize(("counts", "copies"), [([4] * 50, 1), ([3] * 49 + [147], 1), ([3] * 50, 3), ([1] * 80, 1)])
def test_one_in_a_hundred_holds_with_a_host_with_copies_and_with_no_speaker_twice(counts, copies):
    assert 0.004 < false_accepts(*fitted(recordings(counts, 1)[0] * copies)) < 0.025


def test_it_holds_for_recordings_of_other_lengths():
    adapter, point = fitted(recordings([4] * 50, 1)[0])
    assert all(0.003 < false_accepts(adapter, point, seconds) < 0.03 for seconds in [(0.4, 0.6), (20, 30)])


def test_a_host_who_was_split_into_many_clusters_is_no_stranger_to_himself():
    speakers = np.r_[np.arange(50), np.full(50, 50)]
    scores = np.triu(np.random.default_rng(0).normal(size=(100, 100)) + 5 * (speakers[:, None] == speakers), 1)
    impostors = impostors_between(scores + scores.T, np.arange(100), np.arange(100), "mls")
    assert impostors.threshold(0.01) == pytest.approx(2.33, abs=0.3)


def test_men_and_women_are_not_taken_for_two_speakers():
    crops, _, speakers = recordings([3] * 40, 1)
    sex = np.random.default_rng(2).normal(0, 1.2, DIM).astype("f")
    crops = [each._replace(mean=each.mean + sex * (-1) ** int(n)) for each, n in zip(crops, speakers, strict=True)]
    assert Voices.found_in(CropPairs.of(crops, "drawn").crops).clusters.max() + 1 >= 30


def test_few_speakers_are_reported_and_two_set_no_threshold():
    impostors = fitted(recordings([4] * 12, 1)[0])[1].impostors
    assert "too few to measure 1 %" in impostors.shortage(0.01) and impostors.shortage(0.2) is None
    assert fitted(recordings([30, 30], 1)[0])[1] is None
