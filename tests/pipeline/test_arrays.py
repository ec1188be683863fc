"""What the cache hands from one stage to the next."""

from functools import partial

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from study.analysis._result import Result, read_result
from study.pipeline import _fif, _recent, _results
from study.pipeline._arrays import read_arrays, write_arrays
from study.pipeline._store import Store

TYPES = st.sampled_from(["f4", "f8", "c8", "i2", "i8", "?", "U3"])
SHAPES = arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(values=arrays.arrays(TYPES, SHAPES))
def test_a_dataset_comes_back_as_it_was(tmp_path_factory, values):
    folder, dims = tmp_path_factory.mktemp("arrays"), "abc"[: values.ndim]
    data = xr.Dataset(
        {"value": (tuple(dims), values, {"units": "µV\n"})},
        {"node": np.array(["Cz", "ü/2"], object), "x": ("node", [np.nan, 1.0]), "order": 3},
        {"band": [1.0, 40.0], "exact": True},
    )
    write_arrays(data, folder / "one")
    found = read_arrays(folder / "one")
    xr.testing.assert_identical(found, data)
    assert found["value"].dtype == values.dtype
    found["x"].values[:], found["value"].attrs["units"] = 0, "V"
    found.attrs["band"].clear()
    xr.testing.assert_identical(read_arrays(folder / "one"), data)
    write_arrays(data.copy(data={"value": values.copy("F")}), folder / "other")
    assert (folder / "one").read_bytes() == (folder / "other").read_bytes()


@pytest.mark.parametrize("limit", [0, 1e6])
def test_a_result_is_the_same_from_the_cache_and_as_published(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(_results, "_SMALL", limit)
    data = xr.Dataset(
        {"p": ("node", [0.5, np.nan], {"band": [1, 4]}), "significant": ("node", [True, False])},
        {"node": np.array(["Cz", "ü"], object)},
        {"window": [0.0, 1.0], "baseline": None},
    )
    given = Result(data, pd.DataFrame({"p": [0.5]}), "Text.", ("A",), warnings=("B",), kind="erp")
    store = Store(tmp_path)
    entry = store.get("analyses", 0, partial(_results.store_result, given))
    found = _results.stored_result(entry.folder)
    published = read_result(_results.as_netcdf(store, entry))
    xr.testing.assert_identical(found.data, published.data)
    xr.testing.assert_equal(found.data, data)
    for result in (found, published):
        assert result.data.attrs == data.attrs and result.table.equals(given.table)
        assert (result.methods, result.references, result.warnings) == ("Text.", ("A",), ("B",))
    assert len(list(tmp_path.rglob("result.*"))) == (2 if limit else 1)


def test_open_runs_are_bounded_and_follow_the_content(tmp_path, monkeypatch):
    monkeypatch.setattr(_recent, "MOST_BYTES", 30_000)
    monkeypatch.setattr(_recent, "_held", {})
    monkeypatch.setattr(_recent, "_total", 0)
    info, store = mne.create_info(2, 100.0, "eeg"), Store(tmp_path)
    for level in range(5):
        run = [mne.EvokedArray(np.full((2, 400), float(level)), info)]
        entry = store.get("clean", level, lambda to, run=run: _fif.write_run(run, to, 0))
        assert _fif.shared_run(entry, 0) is _fif.shared_run(entry, 0)
        assert (_fif.shared_run(entry, 0)[0].data == level).all()
    assert len(_recent._held) == 2
