from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

from study import StudyError, StudyWarning
from study._files import read_dataset, write_dataset
from study.cluster._features import trial_features
from study.cluster._params import ClusterParams
from study.cluster._partition import best_k
from study.cluster._run import _describe

NONE = {"dipole": 0, "map": 0, "spectrum": 0}


def agreement(study, found):
    return adjusted_rand_score(study.table.truth, found.members.cluster)


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"criterion": "calinski-harabasz"},
        {"criterion": "davies-bouldin"},
        {"method": "affinity"},
    ],
)
def test_sources_that_vary_by_10_mm_are_recovered(planted, params):
    found = planted().run(params)
    assert len(found.clusters) == 8
    assert agreement(planted(), found) > 0.9
    assert ("silhouette" in found.data) == ("method" not in params)


@pytest.mark.slow
def test_recovery_over_many_studies(planted):
    assert np.mean([agreement(planted(s), planted(s).run()) for s in range(20)]) > 0.9


def test_clusters_are_numbered_and_named_by_place(planted, tmp_path):
    found = planted().run({"k": 8})
    clusters = found.clusters
    assert list(np.sign(clusters.x) * (clusters.x.abs() > 15)) == [-1, -1, -1, 0, 0, 1, 1, 1]
    assert clusters.y[2] < -70 < clusters.y[3] > clusters.y[4]
    assert clusters.name.is_unique
    assert {"Postcentral_L", "Precentral_L"} & set(clusters.region[:3])
    write_dataset(found.data, tmp_path / "clusters.nc", {})
    xr.testing.assert_equal(read_dataset(tmp_path / "clusters.nc")[0], found.data)


def test_signs_align_the_maps(planted):
    data = planted().run({"k": 8}).data
    inside = data.isel(member=data.member_cluster > 0)
    r = xr.corr(inside.member_map, data["map"].sel(cluster=inside.member_cluster), "position")
    assert r.min() > 0
    assert r.mean() > 0.8


@settings(max_examples=3)
@given(seed=st.integers(0, 999))
def test_names_order_sign_and_scale_do_not_matter(planted, seed):
    study, rng = planted(1, 6, n_noise=5), np.random.default_rng(seed)
    params = {"k": 9, "n_resamples": 2, "weights": {"orientation": 0.3}}
    names = dict(zip(study.maps, rng.permutation(list("abcdef")).tolist(), strict=True))
    tables, maps, spectra = [], {}, {}
    for old, rows in study.table.groupby("subject"):
        numbers, flips = rng.permutation(len(rows)), rng.choice([-1, 1], len(rows))
        changed = (study.maps[old] * flips * rng.uniform(1, 9, len(rows))).assign_coords(ic=numbers)
        maps[names[old]] = changed.isel(channel=rng.permutation(32))
        spectra[names[old]] = study.spectra[old].assign_coords(ic=numbers) + 7
        turned = {q: rows[q] * flips for q in ("qx", "qy", "qz")}
        tables.append(rows.assign(subject=names[old], ic=numbers, flip=flips, **turned))
    table = pd.concat(tables)
    before = study.run(params)
    after = replace(
        study, table=table.sample(frac=1, random_state=seed), maps=maps, spectra=spectra
    )
    after = after.run(params)
    members = table.merge(after.members)
    assert list(members.cluster) == list(before.members.cluster)
    assert list(members.sign * members.flip) == list(before.members.sign)
    pd.testing.assert_frame_equal(before.clusters, after.clusters)


def test_montages_may_differ(planted):
    study = planted()
    maps = {
        s: maps[i % 3 :: 1 + i % 2] if i % 4 else maps
        for i, (s, maps) in enumerate(study.maps.items())
    }
    params = {"k": 8, "weights": {**NONE, "map": 1}}
    full, mixed = study.run(params), replace(study, maps=maps).run(params)
    assert adjusted_rand_score(full.members.cluster, mixed.members.cluster) > 0.8


def test_stability_tells_sources_from_noise(planted):
    params = {"k": 8, "n_resamples": 20}
    assert planted().run(params).clusters.stability.mean() > 0.8
    with pytest.warns(StudyWarning, match="their borders are arbitrary"):
        noise = planted(n_noise=8, prevalence=0).run(params)
    assert noise.clusters.stability.mean() < 0.3


def test_a_stray_ic_is_an_outlier(planted):
    table = planted().table.copy()
    table.loc[0, ["x", "y", "z"]] = [0, -10, -20]
    study = replace(planted(), table=table)
    members = study.run({"k": 8}).members
    assert members.cluster[0] == 0
    assert (members.cluster == 0).mean() < 0.05
    assert study.run({"k": 8, "outliers": False}).members.cluster.min() == 1


@pytest.mark.parametrize("params", [{"k": 8}, {"method": "affinity", "outliers": False}])
def test_one_ic_per_subject(planted, params):
    study = planted(n_noise=3)
    found = study.run({**params, "one_per_subject": True})
    assert found.clusters.n_ics.equals(found.clusters.n_subjects)
    assert (found.members.cluster[study.table.truth >= 0] > 0).mean() > 0.9


@pytest.mark.parametrize("feature", ["erp", "ersp", "itc"])
def test_features_of_trials_separate_what_they_measure(planted, feature):
    study, rng = planted(0, 4), np.random.default_rng(0)
    options = {"k": 2, "outliers": False, "weights": {**NONE, feature: 1}}
    times, features = np.arange(-80, 160) / 80, {}
    for subject, rows in study.table.groupby("subject"):
        late = rows.truth.to_numpy()[:, None] % 2
        phase = rng.uniform(0, 7, (30, len(rows), 1)) * (feature == "ersp")
        burst = np.exp(-(((times - 0.4 - 0.6 * late) / 0.15) ** 2)) * np.cos(60 * times + phase)
        data = 4 * burst * rng.choice([-1, 1], late.shape) + rng.standard_normal(burst.shape)
        computed = trial_features(data, 80, times, ClusterParams.parse(options))
        features[subject] = computed.assign_coords(ic=rows.ic.to_numpy())
    found = study.run(options, features=features)
    assert adjusted_rand_score(study.table.truth % 2, found.members.cluster) == 1


def test_imported_clusters_are_kept(planted):
    study = planted()
    numbers = study.table.assign(cluster=2 * study.table.truth)[3:]
    assert list(study.run(given=numbers).members.cluster) == [0, 0, 0, *numbers.cluster]
    names = numbers.assign(cluster=numbers.cluster.map({0: "Outliers 2", 2: "mu", 4: "theta"}))
    assert sorted(study.run(given=names).clusters.name) == ["mu", "theta"]


@pytest.mark.parametrize("rows", [[0], [0, 1, 2], [0, -1], [0, 1, -1]])
@pytest.mark.parametrize("method", ["kmeans", "affinity"])
def test_tiny_studies(planted, rows, method):
    found = replace(planted(), table=planted().table.iloc[rows]).run({"method": method})
    assert found.clusters.n_ics.sum() == len(rows)
    assert found.clusters.stability.isna().all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"k": 500}, "more than the"),
        ({"k": 1}, "at least 2"),
        ({"k_range": [2, 500]}, "allow at most"),
        ({"k": 5, "criterion": "davies-bouldin"}, "no effect"),
        ({"method": "affinity", "k": 5}, "no effect"),
        ({"window": [0, 1]}, "no effect"),
        ({"weights": NONE}, "at least one weight"),
        ({"weights": {"dipoles": 1}}, 'Did you mean "dipole"'),
        ({"freqs": [60, 80]}, "span 1 to 45 Hz"),
        ({"weights": {"erp": 1}}, "no trials"),
    ],
)
def test_bad_parameters(planted, params, message):
    with pytest.raises(StudyError, match=message):
        planted().run(params)


def test_ties_of_the_silhouette_go_to_the_ic_count_per_subject():
    curve = pd.DataFrame({"silhouette": [0.3, 0.295, 0.2, 0.292]}, [6, 7, 8, 9])
    curve["silhouette_se"] = 0.01
    assert [best_k(curve, "silhouette", mean) for mean in (5, 7.8, 12)] == [6, 7, 9]


def test_a_cluster_outside_every_region_is_not_named_as_one():
    places = pd.DataFrame([[-38, -22, 52], [17, -65, -54]], columns=["x", "y", "z"])
    table = _describe(places.assign(subject="s", cluster=[1, 2]), {})
    assert table["name"].tolist() == ["Postcentral_L", "Cerebellum_R"]


def test_more_ics_than_the_memory_holds_are_refused(planted, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=1000))
    with pytest.raises(StudyError, match=r"Affinity propagation on \d+ ICs would need about"):
        planted().run({"method": "affinity"})
