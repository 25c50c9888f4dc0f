import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from bese.augment.corpus import Corpus, Sources
from bese.conf_files import merged
from bese.features.options import FbankOptions
from bese.networks.estimator import Estimator
from bese.objectives.aat import Aat
from bese.objectives.objective import Objective
from bese.training import crops as crops_module
from bese.training.conf import FrontConf
from bese.training.crops import Crops, place_pair
from bese.training.groups import Groups
from tests import tiny
from tests.corpus_trees import write_audio, write_tables


@pytest.fixture(scope="module")
def numbered(tmp_path_factory):
    """Every sample of utterance n is n / 64, so a crop tells where it came from. Speakers have three each."""
    folder = tmp_path_factory.mktemp("numbered")
    paths = [write_audio(folder / f"{n:02}.wav", np.full(16000, n / 64)) for n in range(13)]
    return write_tables(
        folder,
        wav_scp="".join(f"{path.stem} {path}\n" for path in paths),
        utt2spk="".join(f"{path.stem} s{n // 3}\n" for n, path in enumerate(paths)),
    )


def crops_of(data, positions=range(4), views=Objective.views, by_speaker=False, **changes):
    conf = FrontConf.model_validate(merged(tiny.FRONT, changes))
    return Crops(Corpus(Sources(data), FbankOptions(), conf.augment), conf, views, positions, by_speaker)


def sources(batch):
    return [(view.speech[:, 0] * 64).round().int().tolist() for view in batch.views]


@given(st.integers(1, 60), st.integers(1, 20), st.integers(1, 20), st.integers(0, 99))
def test_two_crops_overlap_no_more_than_they_must(length, first, second, seed):
    a, b = place_pair(length, first, second, np.random.default_rng(seed))
    assert 0 <= a < length and 0 <= b < length
    if length >= max(first, second):
        assert a + first <= length and b + second <= length
        assert len(set(range(a, a + first)) & set(range(b, b + second))) == max(0, first + second - length)


def test_an_epoch_uses_each_utterance_once_in_a_new_order(numbered):
    crops = crops_of(numbered)
    epochs = [[n for step in range(first, first + 3) for n in sources(crops[step])[0]] for first in (0, 3)]
    assert [len(set(epoch)) for epoch in epochs] == [12, 12] and epochs[0] != epochs[1]


def test_ranks_share_one_global_batch_and_no_two_crops_share_a_draw(speech):
    whole, halves = crops_of(speech)[5], [crops_of(speech, range(first, first + 2))[5] for first in (0, 2)]
    for field in ("speech", "noises", "normal"):
        assert torch.equal(
            getattr(whole.views[1], field), torch.cat([getattr(half.views[1], field) for half in halves])
        )
    noises = torch.cat([view.noises for step in (0, 1, 3) for view in crops_of(speech)[step].views])
    assert len(noises.unique(dim=0)) == 24


def test_views_share_speech_and_channels_as_they_ask(speech):
    first, second, third = crops_of(speech, views=Aat.views)[0].views
    assert torch.equal(second.speech, third.speech) and not torch.equal(first.speech, second.speech)
    assert torch.equal(first.noises, third.noises) and first.rooms == third.rooms
    assert not torch.equal(first.noises, second.noises)


@pytest.mark.parametrize("by_speaker", [True, False])
def test_positives_come_from_the_same_group(numbered, by_speaker):
    crops = crops_of(numbered, by_speaker=by_speaker)
    if not by_speaker:
        crops.groups = Groups(np.arange(13) // 3)
    first, second = np.array([sources(crops[step]) for step in range(10)]).transpose(1, 0, 2)
    assert (first // 3 == second // 3).all() and (first != second).mean() > 0.3
    assert all(len(set(row // 3)) == 4 for row in first) == by_speaker


def test_the_back_end_centres_on_crops_at_their_own_speed(cli, speech, front_model, tmp_path, monkeypatch):
    seen, drawn, initialise, stack = [], [], Estimator.initialise, crops_module.stack_view
    monkeypatch.setattr(Estimator, "initialise", lambda self, *given: seen.extend(given) or initialise(self, *given))
    monkeypatch.setattr(crops_module, "stack_view", lambda *given: drawn.append(given[2]) or stack(*given))
    estimator = {**tiny.TUNED_ESTIMATOR, "centre_on": "natural"}
    changes = {"estimator": estimator, "augment": {"speeds": [0.8, 1]}, "train": {"steps": 0}, "run": {"checks": False}}
    cli("train-back", front_model, speech, tmp_path, "--conf", tiny.conf(tmp_path / "b.yaml", tiny.BACK, **changes))
    natural = np.concatenate(drawn[::2]) == 1
    assert 0 < natural.mean() < 1
    pooled = np.concatenate([rows[natural, -9:-1] for rows in seen[:2]])
    np.testing.assert_allclose(tiny.weights(tmp_path / "final.pt")["estimator.centre"], pooled.mean(0), atol=1e-5)
