"""Naming and grouping by a model's threshold, on voices drawn from a known model."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from bese.embeddings.many import Embeddings, groups_of
from bese.scoring.grouping import group_voices
from bese.scoring.identification import Voices, identify
from bese.scoring.impostors import Impostors, OperatingPoint, guessed_impostors
from bese.scoring.linkage import in_order
from bese.scoring.methods import cosine

DIM = 96
VOICES = np.random.default_rng(0).normal(size=(14_000, DIM))


def drawn(speakers, point, seed=1):
    means = VOICES[speakers] + np.random.default_rng(seed).normal(0, 0.6, (len(speakers), DIM))
    owners = {f"{speaker}-{at}": str(speaker) for at, speaker in enumerate(speakers)}
    stored = None if point is None else point.to_dict()
    return Embeddings(
        "drawn", [*owners], means.astype("f"), spk2utt=groups_of(owners), model="m", operating_point=stored
    )


@pytest.fixture(scope="module")
def point():
    means, (a, b) = drawn(np.arange(13_940, 14_000), None).means, np.triu_indices(60, 1)
    return OperatingPoint(Impostors.fit(cosine(means[a], means[b]), a, b, method="cosine"))


@pytest.mark.parametrize(("size", "takes"), [(1, 1), (1, 8), (3, 3), (100, 3), (10_000, 1)])
def test_the_share_of_strangers_who_are_named_does_not_follow_the_gallerys_size(point, size, takes):
    voices = Voices(drawn(np.arange(size).repeat(takes), point))
    strangers = identify(voices, drawn(np.arange(10_000, 11_000), point, 2), false_accepts=0.02)
    assert 0.002 < strangers.named.mean() < 0.04
    matches = list(identify(voices, drawn(np.arange(100) % size, point, 3)))
    assert np.mean([each.name == each.id.split("-")[0] for each in matches]) > 0.95


def test_a_guessed_threshold_names_a_few_people_only_when_a_rate_is_asked_for():
    guess = OperatingPoint(guessed_impostors())
    voices, test = Voices(drawn([0, 1], guess)), drawn([0, 5], guess, 2)
    assert [each.name for each in identify(voices, test)] == [None, None]
    asked = list(identify(voices, test, false_accepts=0.01))
    assert [each.name for each in asked] == ["0", None] and "guess" in asked[0].caution


@pytest.mark.parametrize("sizes", [[2], [1, 1], [5], [1, 1, 1], [1] * 8, [12, 1, 1, 1, 1], [3] * 6], ids=len)
@pytest.mark.parametrize("guessed", [False, True])
def test_folders_of_every_shape_are_grouped_with_or_without_copies(point, sizes, guessed):
    speakers = np.arange(len(sizes)).repeat(sizes)
    folder = drawn(speakers, OperatingPoint(guessed_impostors()) if guessed else point)
    rows = np.r_[: len(speakers), : len(speakers) : 2]
    for chosen in (rows[: len(speakers)], rows):
        assert (group_voices(folder.rows(chosen)).labels == in_order(speakers[chosen])).all()


def test_a_set_too_large_to_score_in_full_keeps_the_threshold(point):
    speakers = np.arange(600).repeat(2)
    assert adjusted_rand_score(speakers, group_voices(drawn(speakers, point)).labels) > 0.98
