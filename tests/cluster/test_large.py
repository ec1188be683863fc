"""The steps that many ICs take give what the exact ones give. The threshold is mocked down."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, silhouette_samples

from study import StudyWarning
from study.cluster._embed import embed
from study.cluster._pairs import silhouettes
from study.cluster._params import ClusterParams
from study.cluster._partition import kmeans
from study.cluster._run import cluster_components


@pytest.fixture
def lower_threshold(monkeypatch):
    def lower():
        monkeypatch.setattr("study.cluster._partition.SAMPLE", 150)
        monkeypatch.setattr("study.cluster._embed.SAMPLE", 150)
        monkeypatch.setattr("study.cluster._pairs._TILE", 128)

    return lower


@pytest.mark.parametrize(
    ("sd", "n_noise", "keys"),
    [
        pytest.param(6.0, 0, {}, id="apart"),
        pytest.param(25.0, 3, {}, id="overlapping"),
        pytest.param(25.0, 3, {"k": 14}, id="more clusters than sources"),
        pytest.param(12.0, 2, {"k": 5, "weights": {"orientation": 1}}, id="fewer"),
    ],
)
def test_many_ics_get_the_clusters_of_the_exact_method(planted, lower_threshold, sd, n_noise, keys):
    study = planted(n_subjects=50, sd=sd, n_noise=n_noise)
    params = ClusterParams.parse({"n_resamples": 0, **keys})

    def runs():
        inputs = study.table, study.maps, study.spectra, params
        return [cluster_components(*inputs, seed=seed).members.cluster for seed in range(3)]

    exact = runs()
    lower_threshold()
    large = runs()
    assert len(study.table) > 300
    assert [labels.max() for labels in large] == [labels.max() for labels in exact]
    between_seeds = np.mean([adjusted_rand_score(*pair) for pair in combinations(exact, 2)])
    assert min(map(adjusted_rand_score, large, exact)) >= between_seeds


def test_many_ics_are_as_stable_as_by_the_exact_method(planted, lower_threshold):
    study, keys = planted(n_subjects=50, sd=6.0), {"k": 8, "n_resamples": 10}
    exact = study.run(keys).clusters.stability
    lower_threshold()
    np.testing.assert_allclose(study.run(keys).clusters.stability, exact, atol=0.05)


def rows_of(kind):
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((8, 40))[rng.integers(8, size=600)]
    noise = rng.standard_normal(sources.shape)
    return {
        "sources": sources + 0.3 * noise,
        "noise": noise,
        "axes": noise[:, :3],
        "few": np.tile(noise[:3], (200, 1)),
        "same": np.tile(noise[0], (600, 1)),
    }[kind]


@pytest.mark.parametrize(
    ("name", "kind", "n_dims", "tolerance"),
    [
        ("spectrum", "sources", 7, 1e-9),
        ("spectrum", "axes", 7, 1e-6),
        ("map", "sources", 7, 1e-3),
        ("map", "sources", 700, 0.01),
        ("map", "few", 7, 1e-5),
        ("map", "same", 7, 1e-12),
        ("orientation", "axes", 10, 1e-3),
        ("erp", "noise", 10, 0.01),
    ],
)
def test_many_ics_lie_as_far_apart_as_by_the_exact_method(
    lower_threshold, name, kind, n_dims, tolerance
):
    rows = {name: rows_of(kind)}
    exact = pdist(embed(rows, {name: 1.0}, n_dims))
    lower_threshold()
    assert np.abs(pdist(embed(rows, {name: 1.0}, n_dims)) - exact).max() < tolerance


def test_dimensions_that_do_not_converge_are_pointed_out(lower_threshold, monkeypatch):
    lower_threshold()
    monkeypatch.setattr("study.cluster._embed._PASSES", 1)
    with pytest.warns(StudyWarning, match="found only roughly"):
        embed({"erp": rows_of("noise")}, {"erp": 1.0}, 10)


def test_silhouettes_are_those_of_scikit_learn(lower_threshold):
    lower_threshold()
    points = rows_of("sources") + 100
    labellings = [kmeans(points, k, 0, 1) for k in (2, 8)]
    labellings[1][0] = 11  # a cluster of one, after a gap in the numbers
    for labels, widths in zip(labellings, silhouettes(points, labellings), strict=True):
        np.testing.assert_allclose(widths, silhouette_samples(points, labels), atol=1e-4)


@pytest.mark.parametrize(("n", "k"), [(5, 1), (9, 8), (40, 13), (155, 13), (600, 25)])
def test_starts_are_those_of_scikit_learn(n, k):
    points = rows_of("noise")[:n, :23]
    for seed in range(3):
        expected = KMeans(k, n_init=40, random_state=seed).fit(points).labels_
        np.testing.assert_array_equal(kmeans(points, k, seed, 40), expected)
