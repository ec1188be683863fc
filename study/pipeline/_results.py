"""Results in the cache. A small one is kept as plain arrays until a run publishes it."""

from pathlib import Path

import pandas as pd
import xarray as xr

from study._files import netcdf_attributes, read_record
from study.analysis._result import Result, read_result, result_from, without_data, write_result
from study.pipeline._arrays import read_arrays, write_arrays
from study.pipeline._store import Entry, Store

_NETCDF, _ARRAYS = "result.nc", "result.arrays"
_SMALL = 32e6
"""Bytes. A larger result is written as NetCDF at once, so that the cache holds it only once."""


def store_result(result: Result, folder: Path) -> None:
    """Write a result into a cache entry."""
    if result.data.nbytes > _SMALL or not all(map(_is_plain, result.data.variables.values())):
        write_result(result, folder / _NETCDF)
        return
    data = netcdf_attributes(result.data)
    data.attrs = {"attrs": result.data.attrs, "extra": without_data(result)}
    write_arrays(data, folder / _ARRAYS)


def _is_plain(variable: xr.Variable) -> bool:
    values = variable.values
    return values.dtype.kind in "biufU" or all(isinstance(value, str) for value in values.flat)


def stored_result(folder: Path) -> Result:
    """Read what `store_result` wrote."""
    if (folder / _NETCDF).exists():
        return read_result(folder / _NETCDF)
    data = read_arrays(folder / _ARRAYS, hold=False)
    extra, data.attrs = data.attrs["extra"], data.attrs["attrs"]
    return result_from(data, extra)


def stored_table(folder: Path) -> pd.DataFrame:
    """Read only the table of what `store_result` wrote."""
    if (folder / _NETCDF).exists():
        return read_record(folder / _NETCDF)["extra"]["table"]
    return stored_result(folder).table


def as_netcdf(store: Store, entry: Entry) -> Path:
    """Return the file under which a stored result is published."""

    def convert(folder: Path) -> None:
        write_result(stored_result(entry.folder), folder / _NETCDF)

    whole = entry if _NETCDF in entry.files() else store.get("netcdf", entry.digest, convert)
    return whole / _NETCDF
