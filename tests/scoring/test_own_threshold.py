"""Naming and grouping by a model's own threshold, on voices drawn from a known distribution."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from bese.embeddings.many import Embeddings, groups_of
from bese.errors import BeseError
from bese.scoring import clusters, grouping
from bese.scoring.identification import Voices, identify
from bese.scoring.impostors import Impostors, OperatingPoint, guessed_impostors
from bese.scoring.methods import cosine
from bese.tasks.enrolment import doubts_about

VOICES = np.random.default_rng(0).normal(size=(6000, 64))


def vectors(speakers, seed, shift=0.3):
    return (VOICES[speakers] + np.random.default_rng(seed).normal(shift, 0.5, (len(speakers), 64))).astype(np.float32)


A, B = np.random.default_rng(0).integers([[5000], [5500]], [[5500], [6000]], (2, 30_000))
POINT = OperatingPoint(Impostors.fit(cosine(vectors(A, 1), vectors(B, 2)), A, B, method="cosine")).to_dict()


def drawn(speakers, seed=3, shift=0.3, point=POINT):
    ids = [str(row) for row in range(len(speakers))]
    spk2utt = groups_of({key: f"s{speaker}" for key, speaker in zip(ids, speakers, strict=True)})
    return Embeddings("drawn", ids, vectors(speakers, seed, shift), spk2utt=spk2utt, model="m", operating_point=point)


@pytest.mark.parametrize("size", [1, 3, 10, 100, 2000])
def test_the_share_of_strangers_named_does_not_grow_with_the_gallery(size):
    voices = Voices(drawn(np.arange(size).repeat(2)))
    assert 0.01 < identify(voices, drawn(np.arange(2000, 5000), 4), false_accepts=0.05).named.mean() < 0.1
    known = np.arange(200) % size
    assert np.mean([each.name == f"s{known[row]}" for row, each in enumerate(identify(voices, drawn(known, 5)))]) > 0.95


def test_the_enrolled_raise_a_threshold_that_is_too_low_for_their_audio():
    voices, strangers = Voices(drawn(np.arange(40).repeat(2), shift=0.7)), drawn(np.arange(2000, 3000), 4, shift=0.7)
    found = identify(voices, strangers)
    assert (
        found.named.mean()
        < 0.05
        < 0.3
        < (found.scores >= OperatingPoint.from_dict(POINT).impostors.threshold(0.01 / 40)).mean()
    )


def test_with_no_threshold_nobody_is_named():
    (match,) = identify(Voices(drawn([0, 1, 2], point=None)), drawn([1], 4, point=None))
    assert match.name is None and match.candidates[0][0] == "s1" and "no threshold" in match.caution


def test_a_guessed_threshold_names_a_few_people_only_when_a_rate_is_asked_for():
    guess = OperatingPoint(guessed_impostors()).to_dict()
    voices, test = Voices(drawn([0, 1], point=guess)), drawn([0, 5], 4, point=guess)
    assert [each.name for each in identify(voices, test)] == [None, None]
    asked = list(identify(voices, test, false_accepts=0.01))
    assert [each.name for each in asked] == ["s0", None] and "guess" in asked[0].caution


def test_enrolment_doubts_a_misfiled_recording_and_no_other():
    everyone = drawn([0, 0, 1, 1, 0, 1, 2])
    everyone.spk2utt = {"ada": ["0", "1", "4", "5", "6"], "ben": ["2", "3"]}
    like_ben, stranger = doubts_about(everyone, ["right.wav", "bens.wav", "stranger.wav"])
    assert like_ben.startswith("bens.wav: is unlike") and "sounds like 'ben'" in like_ben
    assert stranger.startswith("stranger.wav: is unlike") and "sounds like" not in stranger


@pytest.mark.parametrize("sizes", [[1], [2], [1, 1], [6], [1] * 8, [8, 1, 1, 1, 1], [3, 3, 2]])
@pytest.mark.parametrize("copies", [1, 2])
def test_small_folders_of_any_shape_are_grouped(sizes, copies):
    speakers = np.repeat(range(len(sizes)), sizes)
    rows = np.arange(len(speakers)).repeat(copies)
    assert grouping.group_voices(drawn(speakers).rows(rows)).labels.tolist() == speakers[rows].tolist()


@pytest.mark.parametrize("sizes", [[400], [1] * 400, [200] + [1] * 200, [5] * 80])
@pytest.mark.parametrize("most", [1000, 200])
def test_large_folders_of_any_shape_are_grouped(monkeypatch, sizes, most):
    monkeypatch.setattr(grouping, "MOST_SCORED", most)
    monkeypatch.setattr(clusters, "MOST_FOR_THRESHOLD", most)
    speakers = np.repeat(range(len(sizes)), sizes)
    found = grouping.group_voices(drawn(speakers))
    assert abs(found.count - len(sizes)) <= 0.05 * len(sizes)
    assert len(sizes) == 400 or adjusted_rand_score(speakers, found.labels) > 0.97


def test_vectors_of_an_unknown_model_are_grouped_about_their_centre():
    unknown = drawn(np.arange(30) % 5, shift=5, point=None)
    unknown.model = ""
    assert grouping.group_voices(unknown).labels.tolist() == [0, 1, 2, 3, 4] * 6
    with pytest.raises(BeseError, match="no threshold"):
        grouping.group_voices(unknown, false_accepts=0.01)
