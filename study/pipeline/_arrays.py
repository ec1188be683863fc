"""Datasets that only the cache holds, as a line of JSON followed by NumPy's arrays.

NetCDF takes some 50 ms for the smallest Dataset, which is more than most measures take.
"""

from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import xarray as xr

from study._files import from_json, to_json
from study.pipeline._recent import recent
from study.pipeline._store import file_digest

_SMALL, _OVERHEAD = 1_000_000, 20_000
"""Bytes: the file below which making a Dataset is slower than reading, and a Dataset itself."""


def write_arrays(data: xr.Dataset, path: Path) -> None:
    """Store a Dataset of numbers and texts. Equal Datasets give equal files."""
    layout = [[name, v.dims, v.attrs, name in data.coords] for name, v in data.variables.items()]
    with path.open("wb") as file:
        file.write(to_json({"variables": layout, "attrs": data.attrs}).encode() + b"\n")
        for variable in data.variables.values():
            values = variable.values
            if values.dtype.kind in "OT":
                values = np.array(values.tolist(), None if values.size else str)
            values = np.asarray(values.reshape(variable.shape), order="C")
            # Given the file itself, NumPy would report a full disk without the error's number.
            np.save(SimpleNamespace(write=file.write), values, allow_pickle=False)


def read_arrays(path: Path, *, hold: bool = True) -> xr.Dataset:
    """Read what `write_arrays` stored. With ``hold``, a small file is read only once."""
    if not hold or (size := path.stat().st_size) > _SMALL:
        return _read(path)
    return recent(file_digest(path), partial(_read, path), lambda _: size + _OVERHEAD).copy(True)


def _read(path: Path) -> xr.Dataset:
    variables: dict[str, tuple] = {}
    coords: dict[str, tuple] = {}
    with path.open("rb") as file:
        header = from_json(file.readline().decode())
        for name, dims, attrs, is_coord in header["variables"]:
            (coords if is_coord else variables)[name] = (dims, np.load(file), attrs)
    return xr.Dataset(variables, coords, header["attrs"])
