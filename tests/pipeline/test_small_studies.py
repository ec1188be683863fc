"""Known bad channels, trials without events, covariates, and what a first recipe offers."""

import re
import tomllib

import mne
import numpy as np
import pandas as pd
import pytest

from study import Study, StudyError, StudyWarning
from study.io._init import draft_recipe
from study.io._load import wrap_recording
from study.io._params import DataParams
from study.sources._sensors import head_positions
from tests import tiny

QUIET = {"jobs": 1, "progress": False, "components": {"remove": []}}
PLAIN = {"line_freq": False, "highpass": False, "bad_channels": False, "reference": False}
REST = {"state": {"rest": {"every": 2.0}}}


def rest(seed=0):
    return tiny.recording(seed, n_trials=8).set_annotations(None)  # 10 s


def test_known_bad_channels_count_as_marked_in_the_file():
    def cz(recordings, **keys):
        study = Study.from_mne(recordings, REST, preprocess=PLAIN | keys, **QUIET)
        return [study.get_epochs(name).get_data("Cz") for name in recordings]

    marked = rest(1)
    marked.info["bads"] = ["Cz"]
    recordings = {"s1": rest(1), "s2": rest(2)}
    listed = cz(recordings, bads={"s1": ["CZ"]})
    np.testing.assert_array_equal(listed, cz({"s1": marked, "s2": rest(2)}))
    assert not np.allclose(listed[0].ravel(), recordings["s1"].get_data("Cz"), atol=1e-7)
    assert not recordings["s1"].info["bads"]
    with pytest.raises(StudyError, match='no recording has a channel "Czz"'):
        cz(recordings, bads=["Czz"])


def averages():
    info = mne.create_info(tiny.CHANNELS, 100.0, "eeg").set_montage("colin27_1020")
    waves = np.random.default_rng(0).normal(size=(2, len(tiny.CHANNELS), 50)) * 1e-6
    return [mne.EvokedArray(wave, info, 0.0, name) for wave, name in zip(waves, "ab", strict=True)]


@pytest.mark.parametrize("reference", [False, "average"])
def test_averages_in_memory_are_changed_by_cleaning_only_if_that_is_asked(reference):
    given, preprocess = averages(), {"reference": reference}
    study = Study.from_mne({"s": given}, {"type": "event"}, preprocess=preprocess, **QUIET)
    waves = np.array([evoked.data for evoked in given])
    waves -= waves.mean(axis=1, keepdims=True) * bool(reference)
    np.testing.assert_allclose(study.get_epochs("s").get_data(), waves, atol=1e-12)
    stored = {path.read_bytes() for path in study.out.rglob("*-ave.fif")}
    assert len(stored) == 1 + bool(reference)


@pytest.mark.parametrize("in_mm", [[0], [1], [0, 1]])
def test_the_cap_of_each_average_is_put_right(in_mm):
    given = averages()
    places = head_positions(given[0].info)
    for number in in_mm:
        for channel in given[number].info["chs"]:
            channel["loc"][:3] *= 1000
    for evoked in wrap_recording(given, DataParams()).inst:
        np.testing.assert_allclose(head_positions(evoked.info), places, atol=1e-9)


def test_trials_without_events_tile_the_recording():
    study = Study.from_mne({"s": rest()}, REST, preprocess=PLAIN, **QUIET)
    epochs = study.get_epochs("s")
    assert epochs.baseline is None
    np.testing.assert_allclose(np.hstack(list(epochs.get_data())), rest().get_data(), atol=1e-12)


def test_the_last_such_trial_is_not_lost_for_one_sample():
    study = Study.from_mne(
        {"s": rest()}, REST, preprocess=PLAIN, epochs={"window": [0, 2]}, **QUIET
    )
    trials = study.get_epochs("s").get_data()
    assert len(trials) == 5
    np.testing.assert_allclose(trials[-1], rest().get_data()[:, -201:], atol=1e-12)


def test_a_subjects_epochs_come_with_the_warnings_of_their_cleaning():
    raw = rest().apply_function(lambda signal: 0 * signal, picks=["Fp1", "F4", "P3", "O2"])
    study = Study.from_mne({"s": raw}, REST, preprocess=PLAIN, **QUIET)
    with pytest.warns(StudyWarning, match="s: 4 of 13 channels are bad"):
        study.get_epochs("s")


def test_a_covariate_is_found_in_any_letter_case():
    recordings = {f"s{n}": tiny.recording(n, n_trials=4) for n in range(6)}
    people = pd.DataFrame({"Age": [20, 31, 25, 44, 52, 38]}, list(recordings))
    design = {"kind": {"a": {"event": "a"}, "b": {"event": "b"}}}
    options = {"preprocess": PLAIN, "epochs": {"window": [-0.2, 0.6]}, **QUIET}
    study = Study.from_mne(recordings, design, participants=people, **options)
    effects = [
        study.erp(f"(b - a):{name}", sources="sensors", nodes=["Pz"], average=True).data["effect"]
        for name in ("Age", "age", '"AGE"')
    ]
    assert effects[0].item() == effects[1].item() == effects[2].item() != 0


def test_a_first_recipe_shows_how_files_become_conditions(tmp_path):
    for subject in range(2):
        for part in (1, 2):
            rest().save(tmp_path / f"Subject0{subject}_{part}_raw.fif")
    text = draft_recipe(tmp_path, tmp_path)
    edited = re.sub(r"(?m)^# (?=.*every)", "", re.sub(r"(?m)^rest = .*\n", "", text))
    assert len(tomllib.loads(edited)["design"]["state"]) == 2
    (tmp_path / "study.toml").write_text(edited)
    epochs = Study.from_recipe(tmp_path / "study.toml", jobs=1, progress=False).get_epochs(
        "Subject00"
    )
    assert isinstance(epochs, mne.BaseEpochs)
    assert epochs.metadata["state"].value_counts().tolist() == [3, 3]
