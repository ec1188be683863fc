"""Atomic writes, and exact round trips of records, tables and Datasets without pickle."""

import json
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from study._platform import rename

PARTIAL = ".partial-"
"""The start of the name of a file or folder that is still being written."""
_GROUP = "study"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which becomes ``path`` only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield partial
        rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(content: bytes | memoryview, path: Path) -> None:
    """Write a file atomically."""
    with atomic(path) as partial:
        partial.write_bytes(content)


def _encode(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        flat = value.index.names == [None]
        frame = value if flat else value.reset_index()
        columns = [[name, str(column.dtype), column.tolist()] for name, column in frame.items()]
        index = [] if flat else list(value.index.names)
        return {"__table__": columns, "index": index, "attrs": value.attrs}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is pd.NA:
        return None
    raise TypeError(f"{type(value).__name__} cannot be stored")


def _decode(value: dict[str, Any]) -> Any:
    if "__table__" not in value:
        return value
    frame = pd.DataFrame({name: _column(cells, kind) for name, kind, cells in value["__table__"]})
    frame = frame.set_index(value["index"]) if value["index"] else frame
    frame.attrs = value["attrs"]
    return frame


def _column(cells: list[Any], dtype: str) -> Any:
    if dtype in ("float64", "int64", "bool"):  # A Series takes far longer to make.
        return np.array(cells, dtype)
    return pd.Series(cells, dtype=dtype)


def to_json(value: Any, indent: int | None = None) -> str:
    """Serialise plain values, NumPy values and DataFrames."""
    return json.dumps(value, default=_encode, indent=indent)


def from_json(text: str) -> Any:
    """Undo `to_json`."""
    return json.loads(text, object_hook=_decode)


def write_json(value: Any, path: Path, indent: int | None = None) -> None:
    """Write a record atomically."""
    write_bytes(to_json(value, indent).encode(), path)


def read_json(path: Path) -> Any:
    """Read what `write_json` wrote."""
    return from_json(path.read_text(encoding="utf-8"))


def write_dataset(data: xr.Dataset, path: Path, extra: dict[str, Any] | None = None) -> None:
    """Write NetCDF atomically, with ``extra`` and the exact attributes as JSON in a group."""
    root = netcdf_attributes(data)
    record = xr.Dataset({"record": to_json({"attrs": data.attrs, "extra": extra or {}})})
    # HDF5 does not survive a full disk, so the file is built in memory.
    tree = xr.DataTree.from_dict({"/": root, _GROUP: record})
    # Beside a Dask client xarray would ask the scheduler for a lock, which a buffer cannot have.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        content = tree.to_netcdf(engine="h5netcdf")
    write_bytes(content, path)


def netcdf_attributes(data: xr.Dataset) -> xr.Dataset:
    """Return a shallow copy in which the attributes that NetCDF cannot hold are JSON."""
    data = data.drop_encoding()
    data.attrs = {key: _attribute(value) for key, value in data.attrs.items()}
    for variable in data.variables.values():
        variable.attrs = {key: _attribute(value) for key, value in variable.attrs.items()}
    return data


def _attribute(value: Any) -> Any:
    plain = isinstance(value, str | int | float | np.number) and not isinstance(value, bool)
    return value if plain else to_json(value)


def read_dataset(path: Path) -> tuple[xr.Dataset, dict[str, Any]]:
    """Read what `write_dataset` wrote."""
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    data = xr.load_dataset(path, engine="h5netcdf", **options).drop_encoding()
    record = read_record(path)
    data.attrs = record["attrs"]
    return data, record["extra"]


def read_record(path: Path) -> dict[str, Any]:
    """Read only the ``attrs`` and the ``extra`` of what `write_dataset` wrote."""
    import h5py

    with h5py.File(path) as file:
        return from_json(file[f"{_GROUP}/record"].asstr()[()])
