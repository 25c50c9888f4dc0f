"""Linkage and neighbours on arrays, against scikit-learn."""

import numpy as np
import pytest
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.neighbors import NearestNeighbors

from bese.errors import BeseError
from bese.scoring import clusters, linkage, neighbours
from bese.scoring.methods import unit

VOICES = np.random.default_rng(0).normal(size=(400, 96))


def drawn(speakers, shift=0.5):
    return VOICES[speakers] + np.random.default_rng(1).normal(shift, 0.6, (len(speakers), 96))


@pytest.mark.parametrize("sizes", [[20, 5], [6] * 40, [300] + [3] * 20 + [1] * 20, [1] * 90 + [2] * 5])
def test_clusters_are_the_speakers_however_they_are_shared_out(sizes):
    speakers = np.repeat(range(len(sizes)), sizes)
    assert adjusted_rand_score(speakers, clusters.find_clusters(drawn(speakers)).labels) > 0.85


def test_copies_do_not_pass_for_speakers():
    speakers = np.repeat(range(6), 8)
    rows = np.r_[0:48, 0:48:2, 0:48:2]
    vectors = drawn(speakers) + np.random.default_rng(2).normal(0, 0.8, (48, 96))
    assert clusters.find_clusters(vectors[rows]).labels.tolist() == speakers[rows].tolist()


def test_a_guess_comes_with_a_warning():
    assert "no distinct groups" in clusters.find_clusters(drawn(np.arange(50))).warning
    assert clusters.find_clusters(drawn(np.arange(50) % 5)).warning is None


@pytest.mark.parametrize("stop", [{"threshold": 0.1}, {"count": 7}])
def test_linkage_and_silhouette_agree_with_scikit_learn(stop):
    points = unit(np.random.default_rng(0).normal(size=(80, 8)))
    distance = 0.9 if "threshold" in stop else None
    theirs = AgglomerativeClustering(stop.get("count"), metric="cosine", linkage="average", distance_threshold=distance)
    labels = linkage.link(points, **stop)
    assert adjusted_rand_score(labels, theirs.fit_predict(points)) == 1
    assert clusters._silhouette(points, labels) == pytest.approx(silhouette_score(points, labels, metric="cosine"))


@pytest.mark.parametrize("most_exact", [10_000, 100])
def test_a_set_too_large_for_one_linkage_gives_the_same_clusters(monkeypatch, most_exact):
    vectors = drawn(np.r_[np.random.default_rng(0).integers(60, size=600), 60:160])
    whole = clusters.find_clusters(vectors, 0.45)
    monkeypatch.setattr(linkage, "MOST_AT_ONCE", 50)
    monkeypatch.setattr(neighbours, "MOST_EXACT", most_exact)
    monkeypatch.setattr(clusters, "MOST_FOR_THRESHOLD", 200)
    assert whole.count == 160 and (clusters.find_clusters(vectors, 0.45).labels == whole.labels).all()
    assert (clusters.find_clusters(vectors, count=160).labels == whole.labels).all()


@pytest.mark.parametrize("most_at_once", [4000, 20])
@pytest.mark.parametrize("count", [1, 3, 40, 150, 200])
def test_a_count_is_met_exactly_even_among_copies(monkeypatch, most_at_once, count):
    monkeypatch.setattr(linkage, "MOST_AT_ONCE", most_at_once)
    assert clusters.find_clusters(drawn(np.arange(100) % 50).repeat(2, axis=0), count=count).count == count


def test_more_speakers_than_recordings_is_an_error():
    with pytest.raises(BeseError, match="Ask for 1 to 3"):
        clusters.find_clusters(drawn([0, 1, 2]), count=4)


@pytest.mark.parametrize(("count", "dim", "most_exact"), [(2, 96, 1000), (9, 96, 1000), (1, 95, 100)])
def test_neighbours_agree_with_scikit_learn(monkeypatch, count, dim, most_exact):
    monkeypatch.setattr(neighbours, "MOST_EXACT", most_exact)
    queries, among = drawn(np.arange(200))[:, :dim], VOICES[:, :dim]
    truth = NearestNeighbors(n_neighbors=count, metric="cosine").fit(among).kneighbors(queries)[1]
    assert (neighbours.nearest(queries, among, count) == truth).mean() > 0.98


def test_a_large_set_is_not_split_into_sittings(monkeypatch):
    monkeypatch.setattr(clusters, "MOST_FOR_THRESHOLD", 64)
    speakers, sittings = np.arange(1600) // 80, np.arange(1600) // 8
    vectors = drawn(speakers) + np.random.default_rng(2).normal(0, 0.5, (200, 96))[sittings]
    assert clusters.find_clusters(vectors).labels.tolist() == speakers.tolist()
