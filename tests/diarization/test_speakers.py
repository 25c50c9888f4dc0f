"""On made-up embeddings: a voice, what the room adds to everybody's, and noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from bese.diarization.channels import chunk_powers, own_sound
from bese.diarization.likeness import Voices
from bese.diarization.speakers import ALIKE, find_speakers, find_speakers_by_channel
from bese.diarization.turns import turns_of
from bese.diarization.windows import bridged, windows_over


def conversation(turns_each, noise=1.2, room=0.5):
    random = np.random.default_rng(0)
    truth = random.permutation(np.repeat(np.arange(len(turns_each)), turns_each)).repeat(4)
    voices = random.normal(size=(len(turns_each), 128)) + room * random.normal(size=128)
    windows = 0.75 * np.arange(len(truth))[:, None] + np.array([0, 1.5])
    return Voices(voices[truth] + noise * random.normal(size=(len(truth), 128)), windows), truth


@pytest.mark.parametrize("turns_each", [[1], [5], [300], [40, 2], [30, 20, 10, 5, 3, 3, 2, 2], [200, 100, 4]])
@pytest.mark.parametrize(("noise", "room"), [(0.7, 0), (1.4, 0.7), (1, 6)], ids=["clean", "noisy room", "offset"])
def test_speakers_are_counted_at_any_length_and_share(turns_each, noise, room):
    voices, truth = conversation(turns_each, noise, room)
    labels = find_speakers(voices)
    assert labels.max() + 1 == len(turns_each)
    assert adjusted_rand_score(truth, labels) > 0.97


@pytest.mark.parametrize(("fewest", "most", "count"), [(1, 1, 1), (1, 2, 2), (2, 5, 3), (5, None, 5), (99, 99, 88)])
def test_limits_are_obeyed(fewest, most, count):
    voices, truth = conversation([10, 10, 2])
    labels = find_speakers(voices, fewest, most)
    assert len(set(labels)) == count
    if 1 < count < 10:  # the two who talk most are neither joined nor halved
        assert adjusted_rand_score(truth[truth < 2], labels[truth < 2]) > 0.8


@pytest.mark.parametrize(("likeness", "count"), [(0.7, 1), (0.3, 2)], ids=["odd moments", "a guest"])
def test_a_few_seconds_in_a_long_talk_are_a_speaker_only_if_clearly_another(likeness, count):
    random = np.random.default_rng(0)
    host, other = random.normal(size=(2, 128))
    vectors = np.tile(host, (1000, 1))
    vectors[500:514] = likeness * host + (1 - likeness**2) ** 0.5 * other
    voices = Voices(vectors + random.normal(size=vectors.shape), 0.75 * np.arange(1000)[:, None] + np.array([0, 1.5]))
    assert find_speakers(voices, strictness=ALIKE).max() + 1 == count


def test_a_channel_is_one_speaker_unless_it_clearly_holds_two():
    voices, truth = conversation([10, 10, 10])
    assert adjusted_rand_score(truth, find_speakers_by_channel(voices, np.minimum(truth, 1))) == 1
    assert np.array_equal(find_speakers_by_channel(voices, np.minimum(truth, 1), 2, 2), np.minimum(truth, 1))


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 600)), min_size=1, max_size=5), st.integers(1, 4))
def test_turns_cover_just_the_speech_and_lose_no_speaker(gaps_and_lengths, count):
    speech = bridged(np.cumsum(gaps_and_lengths).reshape(-1, 2) / 100)
    windows = windows_over(speech)
    voices = Voices(np.random.default_rng(0).normal(size=(len(windows), 3)), windows)
    labels = find_speakers(voices, count, count)
    turns = np.array(turns_of(windows, labels, voices.scores(labels), 0))
    assert len(set(turns[:, 2])) == min(count, len(windows))
    assert (turns[:, 0] < turns[:, 1]).all() and (turns[1:, 0] >= turns[:-1, 1]).all()
    np.testing.assert_allclose(bridged(turns[:, :2], 1e-3), bridged(speech, 1e-3), atol=1e-3)


@pytest.mark.parametrize(("leak", "apart"), [(0, True), (0.1, True), (0.7, False), (1, False)])
def test_channels_are_apart_unless_both_hear_everybody(leak, apart):
    sound = np.random.default_rng(0).normal(size=4 * 44100)
    first = np.arange(len(sound)) < 2 * 44100
    stereo = sound[:, None] * np.where(first[:, None], [1, leak], [leak, 1])
    powers = chunk_powers(np.array_split(stereo, 7), 44100)
    assert len(powers) == 125
    own = own_sound(powers)
    assert bool(own) == apart
    assert not apart or (own[0][:60].all() and own[1][65:].all() and not own[0][65:].any())


@pytest.mark.parametrize("at_once", [False, True], ids=["a third person in the middle", "both at once"])
def test_one_sound_in_two_channels_is_heard_once(at_once):
    sounds = np.exp(np.random.default_rng(0).normal(size=(300, 2)))
    powers = sounds[:, :1] * np.repeat([[1, 0.001], [0.001, 1], [0.5, 0.5]], 100, 0)
    if at_once:
        powers[200:] = sounds[200:]
    own = own_sound(powers)
    heard = [own[0][220:].mean(), own[1][110:190].mean(), own[1][220:].mean()]
    assert heard == pytest.approx([1, 1, float(at_once)], abs=0.15)
