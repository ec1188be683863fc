import json

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from study import StudyError
from study import preprocess as pre
from study.ica import fit_ica, ica_matrices
from study.ica._decompose import decompose
from study.ica._iclabel import CLASSES
from study.ica._params import ICAParams
from study.ica._training import without_bursts, working_copy
from study.preprocess._clean import clean
from study.preprocess._params import PreprocessParams
from tests.preprocess._synthetic import recording, smooth_map, wrap

P = [f"p_{name}" for name in CLASSES]


def run(runs, ica=None, labels=None, rank=None, **keys):
    record = {"rank": rank} if rank else {}
    return decompose(runs, record, ICAParams.parse(keys), seed=0, ica=ica, labels=labels)


@pytest.fixture(scope="module")
def fitted():
    raw = pre.rereference(pre.band_filter(recording(), 1.0))
    return raw, fit_ica(raw, n_components=6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("epoched", [False, True])
def test_labels_agree_with_mne_icalabel(fitted, epoched):
    from mne_icalabel.iclabel import iclabel_label_components

    raw, ica = fitted
    inst = mne.make_fixed_length_epochs(raw, 2, preload=True) if epoched else raw
    theirs = iclabel_label_components(pre.band_filter(inst, 1.0), ica, False, backend="onnx")
    np.testing.assert_allclose(run([inst], ica).labels[P], theirs, atol=2e-3)


def test_labels_do_not_depend_on_the_reference(fitted):
    raw, ica = fitted
    change = np.eye(30) - np.isin(raw.ch_names, ["T7", "T8"]) / 2
    maps, filters = ica_matrices(ica)
    other = ica.copy()
    # The same sources, seen against the ears: neither matrix is the other's pseudoinverse.
    other.n_components_, other.pca_components_ = 30, np.eye(30)
    other.mixing_matrix_, other.unmixing_matrix_ = change @ maps, filters
    ears = run([pre.rereference(raw, ["T7", "T8"])], other)
    expected = run([raw], ica)
    np.testing.assert_allclose(ears.labels[P], expected.labels[P], atol=1e-4)
    np.testing.assert_allclose(ears.spectra, expected.spectra, atol=1e-2)


@settings(max_examples=4)
@given(order=st.permutations(range(6)), channels=st.permutations(range(30)), seed=st.integers(0, 9))
def test_labels_follow_the_order_and_ignore_sign_and_scale(fitted, order, channels, seed):
    raw, ica = fitted
    scales = np.random.default_rng(seed).choice([-300, -1, 0.01, 7], 6)
    other = ica.copy()
    other.mixing_matrix_ = ica.mixing_matrix_[:, order] * scales
    other.unmixing_matrix_ = ica.unmixing_matrix_[order] / scales[:, None]
    shuffled = raw.copy().reorder_channels([raw.ch_names[index] for index in channels])
    result, expected = run([shuffled], other), run([raw], ica)
    np.testing.assert_allclose(result.labels[P], expected.labels[P].iloc[order], atol=1e-4)
    assert result.record["mir"] == pytest.approx(expected.record["mir"], rel=1e-3)


def planted(sfreq, seconds=60):
    """A 10 Hz rhythm and two sparse sources among Gaussian ones, at rank 8."""
    rng = np.random.default_rng(0)
    times = np.arange(round(seconds * sfreq)) / sfreq
    sources = rng.standard_normal((8, len(times)))
    sources[0] = 20 * np.sqrt(2) * np.sin(2 * np.pi * 10 * times)
    sources[1:3] *= 10 * rng.exponential(size=(2, seconds * 4)).repeat(round(sfreq / 4), axis=1)
    centres = ["Oz", "C3", "F4", "Fp1", "T8", "P7", "Cz", "P4"]
    maps = np.column_stack([smooth_map(name) for name in centres])
    maps -= maps.mean(axis=0)
    maps /= np.sqrt(np.mean(maps**2, axis=0))
    return wrap(1e-6 * maps @ sources, sfreq), maps


@pytest.mark.parametrize("sfreq", [128.0, 1000.0])
def test_planted_maps_and_power_come_back_from_unloaded_runs(tmp_path, sfreq):
    raw, truth = planted(sfreq, 40)
    raw.save(tmp_path / "raw.fif")
    unloaded = mne.io.read_raw(tmp_path / "raw.fif")
    result = run([unloaded])
    similarity = np.abs(truth.T @ ica_matrices(result.ica)[0]) / 30
    assert similarity[:3].max(axis=1).min() > 0.99
    rhythm = result.spectra.isel(ic=similarity[0].argmax())
    assert rhythm.idxmax() == 10
    assert float((10 ** (rhythm / 10)).sum()) == pytest.approx(20**2, rel=0.02)
    assert json.loads(json.dumps(result.record))["rank"] == 8
    assert result.ica.n_samples_ == 40 * min(sfreq, 250)
    assert not unloaded.preload


def test_only_real_sources_are_reliable():
    raw, truth = planted(128.0)
    result = run([raw], reliability=5)
    real = np.abs(truth[:, :3].T @ ica_matrices(result.ica)[0]).argmax(axis=1)
    scores = result.labels["reliability"]
    assert scores[real].min() > 0.99
    # A Gaussian component's score is a matter of chance, between 0.6 and 0.95.
    assert scores.drop(real).mean() < 0.9


def test_bad_spans_do_not_reach_the_fit():
    raw = planted(128.0, 30)[0].set_annotations(mne.Annotations(10, 2, "BAD_pause"))
    wild = raw.copy()
    wild._data[:, 1280:1536] = np.random.default_rng(0).standard_normal((30, 256))
    first, second = run([raw]), run([wild])
    np.testing.assert_array_equal(first.ica.unmixing_matrix_, second.ica.unmixing_matrix_)
    np.testing.assert_array_equal(first.labels[P], second.labels[P])


def test_rare_bursts_are_left_out_and_recurring_ones_are_not():
    rng = np.random.default_rng(0)
    raw = recording(120)
    blink = smooth_map("Fp1", 0.03) + smooth_map("Fp2", 0.03)
    for start in range(64, raw.n_times, 640):
        raw._data[:, start : start + 40] += 300e-6 * np.outer(blink, np.hanning(40))
    pieces, sfreq = working_copy([raw], raw.ch_names)
    assert [p.shape for p in without_bursts(pieces, sfreq, 4.0, True)] == [(30, raw.n_times)]
    for start in (1024, 8192):
        raw._data[:, start : start + 64] += 1e-4 * rng.standard_normal((30, 64))
    kept = without_bursts(working_copy([raw], raw.ch_names)[0], sfreq, 4.0, True)
    assert 128 <= raw.n_times - sum(piece.shape[1] for piece in kept) <= 384
    assert max(np.abs(piece[-1]).max() for piece in kept) < 150e-6


def test_bad_trials_are_left_out():
    epochs = mne.make_fixed_length_epochs(planted(128.0, 40)[0], 2, preload=True)
    epochs._data[3, 0, 0] = np.nan
    epochs._data[5] *= 30
    assert run([epochs]).ica.n_samples_ == 18 * 256


def test_the_recorded_rank_is_never_exceeded():
    assert run([planted(128.0, 20)[0]], rank=5).ica.n_components_ == 5


def test_a_brought_ica_may_hold_eye_channels_and_labels(fitted):
    raw, ica = fitted
    result = run([raw.copy().set_channel_types({"Fp1": "eog"})], ica)
    assert (result.ica is ica, result.record["converged"]) == (True, None)
    np.testing.assert_allclose(result.labels[P].sum(axis=1), 1, atol=1e-5)
    given = result.labels.assign(label="heart")
    assert set(run([raw.copy().set_montage(None)], ica, given).labels["label"]) == {"heart"}


def test_bad_input_is_explained(fitted):
    raw, ica = fitted
    for call, message in [
        (lambda: run([raw.copy().drop_channels("Cz")], ica), "lacks: Cz"),
        (lambda: run([raw.copy().set_montage(None)], max_iter=1), "Give a montage"),
        (lambda: run([raw.copy().crop(0, 0.5)]), "No data are left"),
        (lambda: run([mne.make_fixed_length_epochs(raw).average()]), "averages"),
        (lambda: run([raw], highpass=70), "half the sampling rate"),
    ]:
        with pytest.raises(StudyError, match=message):
            call()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_eeglabs_decomposition_rebuilds_its_data(shared):
    path = shared / "data/eeglab/sample/eeglab_data_epochs_ica.set"
    maps, filters = ica_matrices(mne.preprocessing.read_ica_eeglab(path))
    data = mne.read_epochs_eeglab(path).get_data()
    np.testing.assert_allclose(maps @ filters @ data, data, atol=1e-12)
    assert 1e-7 < (filters @ data).std() < 1e-4


@pytest.mark.slow
def test_real_recordings_yield_enough_brain_components(shared):
    from study.dipfit import fit_dipoles
    from study.io import read_recording

    counts = []
    for folder in sorted((shared / "data/eegmmidb").glob("S*")):
        runs = [read_recording(folder / f"{folder.name}R{n}.edf") for n in ("03", "07", "11")]
        cleaned = clean(runs, PreprocessParams(line_freq=60))
        result = decompose(cleaned.runs, cleaned.record, ICAParams(), seed=0)
        measured = np.flatnonzero(~np.isin(result.ica.ch_names, cleaned.record["interpolated"]))
        maps = ica_matrices(result.ica)[0][measured][:, result.labels["p_brain"] > 0.5]
        counts.append((fit_dipoles(maps, mne.pick_info(result.ica.info, measured)).rv < 0.15).sum())
        assert len(cleaned.record["dropped"]) <= 64 / 5
    assert sum(counts) >= 150
    assert min(counts) >= 4
