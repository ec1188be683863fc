import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from study import StudyError
from study.pipeline._epochs import EpochParams, Grid, common_grid, cut, lock_onsets, regrid
from tests import tiny


def test_trials_equal_mnes():
    raw = tiny.recording(0, sfreq=160.0).crop(0.4375)
    events, _ = mne.events_from_annotations(raw)
    expected = mne.Epochs(raw, events, tmin=-0.33, tmax=0.71, baseline=None)
    grid = common_grid(EpochParams(window=(-0.33, 0.71)), 160.0, {})
    onsets = pd.DataFrame({"onset": raw.annotations.onset - raw.first_time})
    data, reasons = zip(*cut(raw, onsets, grid, tiny.CHANNELS[::-1]), strict=True)
    np.testing.assert_array_equal(data, expected.get_data()[:, ::-1])
    np.testing.assert_allclose(grid.times, expected.times)
    assert not any(reasons)


@pytest.mark.parametrize(
    ("gap", "spoilt"), [(0.9, False), (0.91, True), (1.2, True), (1.21, False)]
)
def test_a_join_spoils_only_trials_with_samples_on_both_sides(gap, spoilt):
    raw = tiny.recording(0).set_annotations(mne.Annotations([gap], 0, "BAD_boundary"))
    [(_, reason)] = cut(raw, pd.DataFrame({"onset": [1.0]}), Grid(100.0, -10, 20, None), ["Cz"])
    assert bool(reason) == spoilt


@given(st.sampled_from([128.0, 160.0, 250.0, 1000.0]), st.floats(1, 30), st.floats(0, 6))
def test_regridding_keeps_amplitude_and_phase(sfreq, freq, phase):
    times, grid = np.arange(-sfreq, 3 * sfreq + 1) / sfreq, Grid(100.0, -80, 280, None)
    wave = regrid(np.cos(2 * np.pi * freq * times + phase), times, grid)
    np.testing.assert_allclose(wave, np.cos(2 * np.pi * freq * grid.times + phase), atol=2e-3)


def test_regridding_does_not_alias():
    times = np.arange(-500, 1001) / 500
    assert (
        np.abs(regrid(np.sin(2 * np.pi * 60 * times), times, Grid(100.0, -50, 150, None))).max()
        < 5e-3
    )


def test_grid_is_what_all_epochs_share():
    grid = common_grid(EpochParams(), 100.0, {"a": (-0.2, 1.0), "b": (-0.5, 0.805)})
    assert (grid.window, grid.baseline) == ((-0.2, 0.8), (-0.2, 0.0))
    assert common_grid(EpochParams(window=(0, 1)), 256.0, {"a": (0, 255 / 256)}) == Grid(
        256, 0, 255, None
    )
    with pytest.raises(StudyError, match=r"b: its trials run from -0.5 to 0.805"):
        common_grid(EpochParams(window=(0, 1)), 100.0, {"a": (-0.2, 1.0), "b": (-0.5, 0.805)})


def test_locking_takes_the_first_timely_response():
    found = lock_onsets(np.array([0.0, 2, 4, 10]), np.array([0.4, 0.6, 4.5, 13]), 2.0)
    np.testing.assert_array_equal(found, [0.4, np.nan, 4.5, np.nan])


def test_response_locked_trials(make, recipe):
    for number in range(4):
        raw = tiny.recording(number)
        raw.annotations.append(np.arange(1.2, 21), 0, "press")
        raw.save(recipe.parent / "data" / f"s{number}_raw.fif", overwrite=True)
    epochs = make(epochs={"window": [-0.2, 0.4], "baseline": False, "lock": "press"}).get_epochs(
        "s0"
    )
    wave = epochs["b"].average().pick("Pz")
    np.testing.assert_allclose(wave.times[wave.data[0] > tiny.EFFECT / 2][[0, -1]], [0, 0.19])


def test_subjects_of_other_rates_and_channels_join(make, recipe):
    tiny.add_subject(recipe.parent, 1, sfreq=250.0)
    tiny.recording(2).drop_channels("O1").save(
        recipe.parent / "data" / "s2_raw.fif", overwrite=True
    )
    erp = make().erp(sources="sensors").data["erp"]
    plateau = erp.sel(channel="Pz", kind="b", time=slice(0.24, 0.36)).mean("time")
    np.testing.assert_allclose(plateau, tiny.EFFECT, atol=4e-7)
    assert erp.sel(channel="O1").isnull().all(["kind", "time"]).values.tolist() == [0, 0, 1, 0]
