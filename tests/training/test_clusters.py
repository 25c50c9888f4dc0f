import numpy as np
import pytest
import torch
from sklearn.cluster import KMeans

from bese.augment.corpus import Sources
from bese.experiments.training import TrainingJob
from bese.storage.model_file import ModelFile
from bese.training import kmeans as module
from bese.training.conf import ClusterSettings
from bese.training.groups import Groups, cluster
from bese.training.kmeans import kmeans, nearest_others, unguarded
from bese.training.world import World
from tests import tiny

ALONE = World(torch.device("cpu"))


@pytest.mark.parametrize(("own", "sources"), [(True, {0, 1}), (False, {1})])
def test_clustering_finds_separate_voices_and_their_neighbours(own, sources):
    angles = torch.tensor(np.repeat([0, 0.6, 3, 3.6], 20) + np.random.default_rng(0).normal(0, 0.02, 80)).float()
    settings = ClusterSettings(count=4, neighbours=1, own_cluster=own)
    groups = cluster(torch.stack([angles.cos(), angles.sin()], 1), settings, 0, ALONE)
    assert [len(set(row)) for row in groups.labels.reshape(4, 20)] == [1] * 4 and len(groups) == 4
    assert {groups.partner(0, np.random.default_rng(seed)) // 20 for seed in range(30)} == sources


@pytest.mark.parametrize("most_spread_seeds", [0, 100])
def test_kmeans_in_small_blocks_is_lloyds_algorithm(monkeypatch, most_spread_seeds):
    monkeypatch.setattr(module, "MOST_SPREAD_SEEDS", most_spread_seeds)
    monkeypatch.setattr(module, "VALUES_PER_BLOCK", 100)
    sizes, addmm = [], torch.addmm
    monkeypatch.setattr(torch, "addmm", lambda *args: sizes.append((result := addmm(*args)).numel()) or result)
    rows = torch.randn(150, 6, generator=torch.Generator().manual_seed(0))
    labels, centres = kmeans(rows, 12, 3, ALONE)
    expected = KMeans(12, init=module._seeds(rows, 12, 3, ALONE, unguarded).numpy(), tol=0).fit(rows.numpy())
    assert labels.tolist() == expected.labels_.tolist()
    np.testing.assert_allclose(centres, expected.cluster_centers_, atol=1e-5)
    assert nearest_others(centres, 3).tolist() == torch.cdist(centres, centres).argsort(1)[:, 1:4].tolist()
    assert max(sizes) <= 100


def test_identical_voices_make_one_cluster():
    groups = cluster(torch.ones(9, 4), ClusterSettings(count=3, neighbours=1, own_cluster=False), 0, ALONE)
    assert groups.labels.tolist() == [0] * 9 and groups.nearby.tolist() == [[0]]


def test_with_a_queue_both_crops_stay_the_utterances_own_and_mates_name_the_neighbour(speech, tmp_path):
    def batches(**clusters):
        conf = tiny.conf(tmp_path / "c.yaml", clusters={"count": 3, "start_epoch": 99, **clusters})
        made = TrainingJob(tmp_path, Sources(speech), conf).trainer(ALONE).batches
        made.crops.groups = Groups(np.arange(15) % 3, np.array([[1], [2], [0]]))
        return list(made.between(0, 6))

    for stored, plain in zip(batches(queue_size=8), batches(positives=0), strict=True):
        assert torch.equal(stored.views[1], plain.views[1]) and torch.equal(stored.mates, (stored.groups + 1) % 3)
    assert 4 < sum((batch.mates < 0).sum() for batch in batches(queue_size=8, positives=0.5)) < 20


def test_a_back_end_can_take_its_pairs_from_clusters(cli, speech, front_model, tmp_path):
    axes = []
    for name, count in (("own", 0), ("clusters", 2)):
        changes = {"estimator": tiny.TUNED_ESTIMATOR, "clusters": {"count": count}, "run": {"checks": False}}
        conf = tiny.conf(tmp_path / f"{name}.yaml", tiny.BACK, **changes)
        cli("train-back", front_model, speech, tmp_path / name, "--conf", conf)
        axes.append(ModelFile.load(tmp_path / name).network.estimator.axes)
    assert not torch.allclose(*axes)
