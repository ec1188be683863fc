"""What one layer knows, and the next must not lose."""

import gc
import tomllib
from datetime import UTC, datetime

import mne
import numpy as np
import pandas as pd
import pytest

from study import Study, StudyWarning
from study.ica._matrices import ica_matrices
from study.io import read_recording
from study.io._eeglab_ica import _as_mne
from study.pipeline._components import component_table
from study.pipeline._epochs import Grid, cut, regrid
from study.pipeline._fif import read_ica
from study.pipeline._recipe import ComponentParams
from tests import tiny

TABLES = {key: tomllib.loads(tiny.RECIPE)[key] for key in ("preprocess", "epochs", "design")}
QUIET = {"jobs": 1, "progress": False}
ANY_IC = {"min_brain": 0, "max_rv": 1}


def from_mne(raws, **options):
    return Study.from_mne({f"s{n}": raw for n, raw in enumerate(raws)}, **TABLES | QUIET | options)


def fitted(raw, count=4):
    return mne.preprocessing.ICA(count, method="fastica", rng=0, max_iter=20).fit(raw)


@pytest.fixture
def all_brain(monkeypatch):
    def classify(maps, *rest):
        others = dict.fromkeys(["p_eye", "p_muscle", "p_heart"], 0.0)
        return pd.DataFrame({"label": "brain", "p_brain": np.ones(maps.shape[1]), **others})

    monkeypatch.setattr("study.ica._decompose.classify", classify)


@pytest.mark.parametrize(
    "keys", [{"contrast": "Reaction Time"}, {"contrast": "b - a", "covariates": ["reaction_time"]}]
)
def test_a_changed_covariate_is_seen_however_it_is_spelt(tmp_path, keys):
    def stat(values, out):
        people = pd.DataFrame({"Reaction Time": values}, [f"s{n}" for n in range(5)])
        study = from_mne(map(tiny.recording, range(5)), participants=people, out=out)
        return study.erp(sources="sensors", correction="none", **keys).data["stat"].values

    first, second = stat([1, 2, 3, 4, 5], tmp_path), stat([5, 1, 4, 2, 9], tmp_path)
    assert not np.allclose(first, second, equal_nan=True)
    np.testing.assert_array_equal(second, stat([5, 1, 4, 2, 9], None))


def test_ics_that_a_brought_ica_excludes_are_not_kept(all_brain):
    ica = fitted(raw := tiny.recording(0))
    ica.exclude = [2]
    study = from_mne([raw], ica={"s0": ica}, components=ANY_IC)
    with pytest.warns(StudyWarning, match="s0: .* excludes IC 2"):
        table = study.components
    assert table["kept"].tolist() == [True, True, False, True]
    np.testing.assert_allclose(study.get_ica("s0").get_components(), ica.get_components())
    assert study.erp("b - a").data.sizes["subject"] == 1


@pytest.mark.parametrize("epoched", [False, True])
def test_a_bad_channel_outside_a_brought_ica_is_not_analysed(epoched):
    inst = tiny.recording(0)
    inst._data[4] *= 1000
    inst.info["bads"] = ["C3"]
    ica = fitted(inst)
    if epoched:
        inst = mne.Epochs(inst, *mne.events_from_annotations(inst), -0.2, 0.6)
    rules = TABLES["preprocess"] | {"reject_microvolts": 100}
    study = from_mne([inst], ica={"s0": ica}, preprocess=rules)
    epochs = study.get_epochs("s0")
    assert len(epochs) == 20 and epochs.ch_names == ica.ch_names
    assert study.subjects["channels_dropped"].tolist() == ["C3"]


def test_subjects_of_different_references_are_named():
    raws = [tiny.recording(n) for n in range(2)]
    rules = TABLES["preprocess"] | {"reference": "average"}
    result = from_mne(raws, ica={"s0": fitted(raws[0])}, preprocess=rules).erp(sources="sensors")
    assert any("as recorded (s0); average (s1)" in text for text in result.warnings)


def test_filters_of_a_subset_of_ics_survive_storage(tmp_path):
    mixing = np.random.default_rng(0).normal(size=(13, 13))
    maps, filters = mixing[:, :4], np.linalg.inv(mixing)[:4]
    ica = _as_mne(maps, np.linalg.pinv(maps), maps @ filters, tiny.recording(0).info, np.arange(13))
    ica.save(tmp_path / "own-ica.fif")
    found = ica_matrices(read_ica(tmp_path / "own-ica.fif"))
    size = np.sqrt(np.mean(maps**2, axis=0))
    np.testing.assert_allclose(found[0], maps / size, atol=1e-9)
    np.testing.assert_allclose(found[1], filters * size[:, None], atol=1e-9)


@pytest.mark.parametrize("on_disk", [True, False])
def test_a_wrong_unit_and_unapplied_projectors_reach_the_report(tmp_path, on_disk):
    raw = tiny.recording(0, noise=10.0)
    raw.add_proj(mne.compute_proj_raw(raw, n_eeg=1))
    raw.save(tmp_path / "s0.fif")
    study = Study.from_files(tmp_path / "s0.fif", **TABLES, **QUIET) if on_disk else from_mne([raw])
    texts = "\n".join(study.check().warnings)
    assert "s0: The EEG varies by about" in texts and "s0: Projectors" in texts


def test_lost_trials_are_told_without_a_whole_run():
    raw = tiny.recording(0)
    raw.annotations.append(0, 10.5, "BAD_noise")
    with pytest.warns(StudyWarning, match=r"10 of 20 trials were dropped"):
        from_mne([raw]).erp(sources="sensors")


@pytest.mark.parametrize("name", ["BAD-blink", "BADblink", "bad:eye", "Bad Interval/"])
def test_bad_spans_are_those_that_mne_rejects(name):
    raw = tiny.recording(0)
    raw.annotations.append(3.1, 1.0, name)
    expected = mne.Epochs(raw, mne.events_from_annotations(raw)[0], tmin=-0.2, tmax=0.6).get_data()
    np.testing.assert_allclose(from_mne([raw]).get_epochs("s0").get_data(), expected, atol=1e-11)


@pytest.mark.parametrize("after", [100, 101])
def test_a_join_between_two_samples_spoils_the_trials_with_both(after):
    raw = tiny.recording(0, sfreq=128.0)
    raw.set_annotations(mne.Annotations([(after + 0.5) / 128], 0, "BAD_boundary"))
    firsts = after + np.array([-10, -9, 0, 1])
    trials = cut(raw, pd.DataFrame({"onset": firsts / 128}), Grid(128.0, 0, 10, None), ["Cz"])
    assert [bool(reason) for _, reason in trials] == [False, True, True, False]


def test_a_grid_may_pass_the_samples_by_one():
    ramp = np.arange(50.0)
    found = regrid(ramp, ramp / 100, Grid(100.0, -1, 50, None))
    np.testing.assert_allclose(found, np.arange(-1, 51), atol=1e-9)


def test_a_date_that_fif_cannot_hold_stops_nothing():
    raw = tiny.recording(0).crop(0.5)
    expected = from_mne([raw]).get_epochs("s0").get_data()
    raw.set_meas_date(datetime(1900, 1, 1, tzinfo=UTC))
    np.testing.assert_array_equal(from_mne([raw]).get_epochs("s0").get_data(), expected)


def test_events_of_a_cropped_dated_recording_keep_their_place(tmp_path):
    raw = tiny.recording(0).set_meas_date(0).crop(2.37)
    raw.annotations.append(5.1, 0.2, "BAD_noise")
    raw.save(tmp_path / "s0.fif")
    expected = mne.Epochs(raw, mne.events_from_annotations(raw)[0], tmin=-0.2, tmax=0.6).get_data()
    for recording in (raw, read_recording(tmp_path / "s0.fif")):
        found = from_mne([recording]).get_epochs("s0").get_data()
        np.testing.assert_allclose(found, expected, atol=1e-11)


def test_results_outlive_a_temporary_study(make, tmp_path, monkeypatch):
    results = make(out=None).run().results
    gc.collect()
    monkeypatch.chdir(tmp_path)
    assert results["wave"].save().resolve() == tmp_path / "wave.nc"


def test_a_network_may_have_a_factors_name():
    study = from_mne(map(tiny.recording, range(2)), epochs={"window": (-0.5, 0.9)})
    study.network(sources="sensors", measure="plv", bands={"beta": (20, 24)}, name="kind")
    assert study.graph(network="kind").data.sizes["node"] == len(tiny.CHANNELS)


def test_a_score_finds_its_column_in_any_case():
    people = pd.DataFrame(
        {"age": range(7), "iq": [9, 8, 7, 6, 5, 4, 3]}, [f"s{n}" for n in range(7)]
    )
    study = from_mne(map(tiny.recording, range(7)), participants=people)
    np.testing.assert_allclose(study.correlation(x="IQ", y="Age").data["r"], -1)


def test_keep_boundary_has_an_effect_on_an_imported_study():
    labels = {"s": pd.DataFrame({"label": "brain", "p_brain": [1.0, 1.0]})}
    places = {"x": 0.0, "y": 0.0, "z": 0.0, "rv": 0.01, "region": "", "on_boundary": [True, False]}
    chosen = pd.DataFrame({"subject": "s", "ic": [0, 1], "kept": True})
    params = ComponentParams(keep_boundary=False)
    owners, dipoles = {"s": {"subject": "s"}}, {"s": pd.DataFrame(places)}
    table = component_table(owners, labels, dipoles, params, chosen, {"s": ()})
    assert table["kept"].tolist() == [False, True]


def test_a_cluster_has_one_value_per_subject_whatever_the_ics_sign_and_order(all_brain):
    raw = tiny.recording(0)
    maps = np.random.default_rng(0).normal(size=(13, 4))
    maps -= maps.mean(axis=0)
    maps /= np.sqrt(np.mean(maps**2, axis=0))
    sources = raw.get_data()[-4:]
    raw._data[:] = maps @ sources
    icas = {}
    for n, members in enumerate([maps, maps[:, ::-1] * [-2, 1, -1, 3], maps]):
        icas[f"s{n}"] = _as_mne(members, np.linalg.pinv(members), None, raw.info, np.arange(13))
    icas["s2"].exclude = [0, 1, 2, 3]
    study = from_mne([raw] * 3, ica=icas, components=ANY_IC, cluster={"k": 2})
    result, table = study.erp(), study.components.query("subject == 's0'")
    erp = result.data["erp"].sel(kind="b")
    trials = np.stack([sources[:, start - 20 : start + 61] for start in range(200, 2001, 200)])
    waves = trials.mean(axis=0) - trials[..., :21].mean(axis=(0, 2))[:, None]
    assert table["cluster"].value_counts().max() > 1
    for cluster, members in table.groupby("cluster"):
        expected = np.sum(members["sign"].to_numpy(float)[:, None] * waves[members["ic"]], axis=0)
        for subject in ("s0", "s1"):
            found = erp.sel(subject=subject, cluster=cluster)
            np.testing.assert_allclose(found, expected, atol=1e-11)
    assert erp.sel(subject="s2").isnull().all()
    assert "s2: left out: no IC was kept." in result.warnings
