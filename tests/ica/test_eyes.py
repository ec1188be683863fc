"""Planted eye movements leave the brain ICs, and planted frontal sources stay in them."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from study.anatomy import leadfield
from study.anatomy._eyes import eye_fields
from study.ica import fit_ica, ica_matrices
from study.ica._decompose import decompose
from study.ica._eyes import Eye, cancel_eyes, find_eyes
from study.ica._params import ICAParams
from study.ica._quality import is_distinct, sampled_sources
from study.simulate import ERP, Rhythm, Saccade, Source, simulate_study
from study.simulate._study import template_info

CAP_19 = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]
FRONTAL = [
    Source("pole", (0, 50, 5)),
    Source("orbital", (15, 40, -10), orientation=(0, 1, 0), rhythms=()),
    Source("lateral", (-40, 35, 10), erps=[ERP(0.4, {"left": 60}, width=0.1)]),
    Source("midline", (0, 25, 40), rhythms=[Rhythm(6, 60)]),
    Source("visual", (10, -80, 10)),
]
LOOKS = [Saccade({"left": -10, "right": 10}), Saccade(vertical={"left": 12}, latency=0.5)]


def simulated(channels, seed=0, **options):
    shape = {"subjects": 1, "conditions": ["left", "right"], "sfreq": 100.0, "line_freq": None}
    return simulate_study(FRONTAL, channels=channels, seed=seed, **shape | options)


def difference(raw, window=(0.3, 0.9)):
    events, ids = mne.events_from_annotations(raw)
    epochs = mne.Epochs(raw, events, ids, -0.3, 1.0)
    left, right = (epochs[side].get_data(tmin=window[0], tmax=window[1]) for side in ids)
    return left.mean(axis=(0, 2)) - right.mean(axis=(0, 2))


def test_a_simulated_look_to_the_left_is_positive_at_the_left_temple():
    options = {"n_trials": 30, "blinks": 0}
    still = simulated(CAP_19, **options).raws["s01"]
    looks = [Saccade({"left": -10}, latency=0.1, duration=0.9, chance=1)]
    moving = simulated(CAP_19, saccades=looks, **options).raws["s01"]
    planted = difference(moving, (0.3, 0.5)) - difference(still, (0.3, 0.5))
    assert planted[CAP_19.index("F7")] > 0 > planted[CAP_19.index("F8")]
    assert np.abs(planted).max() == pytest.approx(10 * 4e-6, rel=0.1)


@pytest.mark.parametrize("channels", [CAP_19, pytest.param(None, marks=pytest.mark.slow)])
def test_brain_ics_lose_the_eyes_and_keep_their_sources(channels):
    simulation = simulated(channels, saccades=LOOKS)
    raw, still = simulation.raws["s01"], simulated(channels).raws["s01"]
    found = decompose([raw], {}, ICAParams(), seed=0)
    maps, filters = ica_matrices(found.ica)
    eyes = (found.labels["movement"] != "").to_numpy()
    assert set(found.labels["movement"]) == {"", "horizontal", "vertical"}
    assert (found.labels.loc[eyes, ["label", "p_brain"]] == ["eye", 0]).all(axis=None)

    saccade = difference(raw) - difference(still)
    left = maps[:, ~eyes] @ filters[~eyes] @ saccade
    assert np.linalg.norm(left) < 0.05 * np.linalg.norm(saccade)

    truth = simulation.truth["sources"]
    gain = leadfield(raw.info, truth[["x", "y", "z"]].to_numpy())
    planted = np.einsum("cpk,pk->cp", gain, truth[["qx", "qy", "qz"]].to_numpy())
    plain = ica_matrices(decompose([raw], {}, ICAParams(eyes=False), seed=0).ica)[0]
    with_step, without = (
        np.abs(np.corrcoef(planted.T, ics.T)[: len(truth), len(truth) :]).max(axis=1)
        for ics in (maps[:, ~eyes], plain)
    )
    assert (with_step > without - 0.02).all()

    cleaned = found.ica.apply(raw.copy(), exclude=np.flatnonzero(eyes)).get_data()
    data = raw.get_data()
    mean = found.ica.pca_mean_[:, None] * 1e-6
    expected = data - maps[:, eyes] @ filters[eyes] @ (data - mean)
    np.testing.assert_allclose(cleaned, expected, atol=1e-10)


@pytest.mark.parametrize("channels", [CAP_19, None], ids=["19", "32"])
def test_frontal_sources_are_not_taken_for_eyes(channels):
    for raw in simulated(channels, blinks=0, subjects=2).raws.values():
        assert find_eyes([[raw.get_data()]], 100.0, eye_fields(raw.info), 0) == []


def test_rare_blinks_are_found_though_training_leaves_them_out():
    raw = simulated(CAP_19, blinks=1, n_trials=50, seed=2).raws["s01"]
    assert "vertical" in set(decompose([raw], {}, ICAParams(), seed=0).labels["movement"])


def test_a_cap_far_from_the_eyes_has_no_eye_fields():
    assert (
        eye_fields(template_info(["C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "Oz", "O2"], 100.0))
        is None
    )
    assert eye_fields(mne.create_info(12, 100.0, "eeg")) is None


@settings(max_examples=5)
@given(seed=st.integers(0, 99), n_eyes=st.integers(1, 3))
def test_all_other_ics_cancel_the_eyes_and_brain_maps_stay(seed, n_eyes):
    rng = np.random.default_rng(seed)
    data = 1e-5 * rng.standard_normal((8, 8)) @ rng.laplace(size=(8, 2000))
    ica = fit_ica(mne.io.RawArray(data, mne.create_info(8, 100.0, "eeg")))
    before, brain = ica_matrices(ica)[0], np.arange(8) < 4
    eyes = [Eye(values, "vertical") for values in rng.standard_normal((n_eyes, 8))]
    replaced = list(cancel_eyes(ica, eyes, brain, np.cov(data), np.cov(data)))
    maps, filters = ica_matrices(ica)
    others = np.setdiff1d(np.arange(8), replaced)
    for ic, eye in zip(replaced, eyes, strict=True):
        np.testing.assert_allclose(filters[others] @ eye.map, 0, atol=1e-8)
        assert abs(np.corrcoef(maps[:, ic], eye.map)[0, 1]) == pytest.approx(1)
    kept = others[others < 4]
    np.testing.assert_allclose(maps[:, kept], before[:, kept], atol=1e-8)


@pytest.mark.parametrize("lowpass", [None, 30.0])
def test_only_a_planted_source_stands_out_from_gaussian_noise(lowpass):
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((16, 8000))
    sources[0] *= 1 + 4 * np.repeat(rng.random(80) < 0.15, 100)
    mixing = rng.standard_normal((16, 16))
    raw = mne.io.RawArray(1e-5 * mixing @ sources, mne.create_info(16, 128.0, "eeg"))
    raw.filter(4.0, lowpass)
    maps, filters = ica_matrices(fit_ica(raw))
    (ic,) = np.flatnonzero(
        is_distinct(sampled_sources([raw.get_data()], filters), raw.n_times / 128)
    )
    assert abs(np.corrcoef(maps[:, ic], mixing[:, 0])[0, 1]) > 0.98
