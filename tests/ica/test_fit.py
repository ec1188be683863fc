import sys
import warnings

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from study import StudyError, StudyWarning
from study import preprocess as pre
from study.ica import fit_ica, ica_matrices
from study.ica._quality import entropy, information_reduction, sampled_sources
from tests.preprocess._synthetic import recording, rms


def mixture(count=6000, seed=0):
    """Three super-Gaussian and three sub-Gaussian sources, one of them mains."""
    rng = np.random.default_rng(seed)
    sources = np.stack(
        [
            rng.laplace(size=count),
            rng.standard_t(3, count),
            rng.exponential(size=count),
            rng.uniform(-1, 1, count),
            np.sin(2 * np.pi * 50 / 128 * np.arange(count) + 0.3),
            rng.choice([-1, 1], count) + 0.2 * rng.standard_normal(count),
        ]
    )
    # A mixture that is all but singular would be measured as having rank 5.
    left, _, right = np.linalg.svd(rng.standard_normal((6, 6)))
    mixing = left * np.geomspace(1, 0.02, 6) @ right
    info = mne.create_info(6, 128.0, "eeg")
    return mne.io.RawArray(1e-5 * mixing @ sources, info), sources


def matches(ica, raw, sources):
    found = ica_matrices(ica)[1] @ raw.get_data(ica.ch_names)
    return np.abs(np.corrcoef(sources, found)[: len(sources), len(sources) :]).max(axis=1)


@pytest.mark.parametrize("method", ["fast-picard", "picard", "infomax", "fastica", "amica"])
def test_sub_and_super_gaussian_sources_are_separated(method):
    if method == "amica":
        pytest.importorskip("jamica")
    raw, sources = mixture()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if method == "amica" else "error", StudyWarning)
        ica = fit_ica(raw, method=method, max_iter=200 if method == "amica" else None)
    assert matches(ica, raw, sources).min() > 0.99


@given(seed=st.integers(0, 10**6), order=st.permutations(range(6)), gain=st.floats(-4, 4))
def test_separation_holds_for_any_mixture_order_and_unit(seed, order, gain):
    raw, sources = mixture(seed=seed)
    raw.reorder_channels([raw.ch_names[index] for index in order])
    raw._data *= 10**gain
    assert matches(fit_ica(raw, seed=seed), raw, sources).min() > 0.99


def test_a_seed_fixes_the_result():
    raw = mixture()[0]
    first, second = (fit_ica(raw, seed=3).unmixing_matrix_ for _ in range(2))
    np.testing.assert_array_equal(first, second)


def test_the_result_is_a_working_mne_ica(tmp_path):
    raw = pre.rereference(recording())
    fit_ica(raw).save(tmp_path / "s-ica.fif")
    ica = mne.preprocessing.read_ica(tmp_path / "s-ica.fif")
    maps, filters = ica_matrices(ica)
    data = raw.get_data() - raw.get_data().mean(axis=1, keepdims=True)
    np.testing.assert_allclose(ica.get_components(), maps, atol=1e-9)
    np.testing.assert_allclose(ica.get_sources(raw).get_data(), 1e6 * filters @ data, atol=1e-7)
    removed = raw.get_data() - ica.apply(raw.copy(), exclude=[0, 4]).get_data()
    np.testing.assert_allclose(removed, maps[:, [0, 4]] @ filters[[0, 4]] @ data, atol=1e-14)
    assert (np.diff((filters @ data).var(axis=1)) <= 0).all()
    assert ica.get_explained_variance_ratio(raw)["eeg"] == pytest.approx(1)


@pytest.mark.parametrize(("history", "rank"), [("interpolated", 27), ("ics", 25), ("flat", 29)])
def test_no_more_ics_than_the_rank_are_fitted(tmp_path, history, rank):
    raw = recording(20)
    if history == "interpolated":
        raw = pre.rereference(pre.interpolate_channels(raw, ["C3", "P8"]))
    elif history == "ics":
        fit_ica(raw, max_iter=3).apply(raw, exclude=range(5))
    else:
        raw._data[7] = 0
    raw.save(tmp_path / "raw.fif")
    raw = mne.io.read_raw(tmp_path / "raw.fif")
    with pytest.warns(StudyWarning) as caught:
        ica = fit_ica(raw, n_components=30, max_iter=5)
    assert any(f"rank {rank}" in str(warning.message) for warning in caught)
    maps, filters = ica_matrices(ica)
    assert ica.n_components_ == rank
    assert rms(maps @ filters @ raw.get_data() - raw.get_data()) < 1e-2 * rms(raw.get_data())


def test_bad_spans_and_channels_are_left_out_and_epochs_work():
    raw, sources = mixture(8000)
    spoiled = raw.copy().add_channels([mixture(8000, 1)[0].pick([0]).rename_channels({"0": "x"})])
    spoiled.info["bads"] = ["x"]
    spoiled._data[:, :640] = np.nan
    with pytest.raises(StudyError, match="NaN"):
        fit_ica(spoiled)
    ica = fit_ica(spoiled.set_annotations(mne.Annotations(0, 5, "BAD_pause")))
    assert (ica.ch_names, ica.n_samples_) == (raw.ch_names, 8000 - 640)
    assert matches(ica, raw, sources).min() > 0.99
    assert matches(fit_ica(mne.make_fixed_length_epochs(raw, 2)), raw, sources).min() > 0.99


@pytest.mark.parametrize("method", ["fast-picard", "picard", "infomax", "fastica"])
def test_non_convergence_is_reported(method):
    with pytest.warns(StudyWarning, match="did not converge"):
        fit_ica(mixture(2000)[0], method=method, max_iter=2)


def test_too_few_samples_are_reported():
    with pytest.warns(StudyWarning, match="5.0 samples per weight"):
        fit_ica(mixture(180)[0])


def test_bad_input_is_explained(monkeypatch):
    raw = mixture(1000)[0]
    monkeypatch.setitem(sys.modules, "jamica", None)
    for call, message in [
        (lambda: fit_ica(raw, method="amica"), r"eegstudy\[amica\]"),
        (lambda: fit_ica(raw, method="sobi"), "fast-picard"),
        (lambda: fit_ica(raw.copy().pick([0])), "at least 2"),
        (lambda: fit_ica(mne.io.RawArray(raw.get_data()[[0] * 6], raw.info)), "rank 1"),
        (lambda: fit_ica(mixture(6)[0]), "6 samples"),
        (lambda: fit_ica(mne.make_fixed_length_epochs(raw).average()), "average"),
        (lambda: ica_matrices(mne.preprocessing.ICA()), "not been fitted"),
    ]:
        with pytest.raises(StudyError, match=message):
            call()


@pytest.mark.parametrize("case", ["plain", "eog", "noise_cov", "projector"])
def test_matrices_of_mnes_own_ica(case):
    raw = recording(10)
    raw._data -= raw._data.mean(axis=1, keepdims=True)
    cov = mne.make_ad_hoc_cov(raw.info) if case == "noise_cov" else None
    if case == "eog":
        raw.set_channel_types({"Fp1": "eog"})._data[0] *= 10
    if case == "projector":
        raw.set_eeg_reference(projection=True).apply_proj()
    ica = mne.preprocessing.ICA(12, method="infomax", noise_cov=cov, max_iter=3, random_state=0)
    maps, filters = ica_matrices(ica.fit(raw, picks=["eeg", "eog"]))
    removed = raw.get_data() - ica.apply(raw.copy(), exclude=[1, 2]).get_data()
    np.testing.assert_allclose(maps[:, 1:3] @ filters[1:3] @ raw.get_data(), removed, atol=1e-13)
    np.testing.assert_allclose(np.mean(maps**2, axis=0), 1)


def test_entropy_equals_its_closed_forms():
    rng = np.random.default_rng(0)
    count = 60000
    signals = [rng.normal(0, 2, count), rng.laplace(0, 1, count), rng.standard_cauchy(count)]
    expected = [np.log(2 * np.sqrt(2 * np.pi * np.e)), 1 + np.log(2), np.log(4 * np.pi)]
    np.testing.assert_allclose(entropy(np.array(signals)), expected, atol=0.025)


@given(scales=st.tuples(st.floats(0.01, 100), st.floats(-100, -0.01)), swap=st.booleans())
def test_information_reduction_of_correlated_gaussians(scales, swap):
    mixing = np.linalg.cholesky([[1, 0.9], [0.9, 1]])
    data = mixing @ np.random.default_rng(0).standard_normal((2, 40000))
    maps = (mixing * scales)[:, :: -1 if swap else 1]
    bits = information_reduction(sampled_sources([data], np.linalg.inv(maps)), maps, np.cov(data))
    assert bits == pytest.approx(-np.log2(1 - 0.9**2) / 2, abs=0.02)
