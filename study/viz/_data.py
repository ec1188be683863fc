"""Reading a result for display: units, names, cell means and numbers as text."""

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from study._errors import StudyError, did_you_mean
from study.viz._style import shorten

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from study.analysis._result import Result

NODES = ("cluster", "channel", "parcel", "region", "edge", "node", "comparison")
_AXES = ("subject", *NODES, "freq", "band", "quantile", "time")
_SMALLER = {"V": (1e6, "µV"), "V²": (1e12, "µV²"), "A·m": (1e12, "pA·m")}


class View(NamedTuple):
    """A figure of a result. The report shows those that have a title."""

    draw: Callable[..., "Figure"]
    title: str = ""
    caption: str = ""


class Cell(NamedTuple):
    """The values of a design's cell: the subjects' own, and their mean."""

    values: xr.DataArray
    mean: xr.DataArray

    @property
    def error(self) -> xr.DataArray:
        """The standard error of the mean; NaN with one subject."""
        n = self.values.count("subject")
        return (((self.values - self.mean) ** 2).sum("subject") / (n * (n - 1)).where(n > 1)) ** 0.5


def unit_of(values: xr.DataArray) -> tuple[float, str]:
    """Return the factor that brings values to a readable unit, and that unit."""
    unit = str(values.attrs.get("units", ""))
    unit, per, regressor = unit.partition(" per ")
    factor, unit = _SMALLER.get(unit, (1.0, "" if unit == "1" else unit))
    return factor, f"{unit}{per}{regressor}".strip()


def readable(values: xr.DataArray) -> xr.DataArray:
    """Return values in a readable unit, such as µV."""
    factor, unit = unit_of(values)
    return values if factor == 1 else (values * factor).assign_attrs(values.attrs, units=unit)


def with_unit(text: str, values: xr.DataArray) -> str:
    """Return an axis label."""
    unit = unit_of(values)[1]
    return f"{text} ({unit})" if unit else text


def node_dim(values: xr.DataArray) -> str:
    """Return the dimension of an array's nodes."""
    return next(dim for dim in NODES if dim in values.dims)


def node_title(values: xr.DataArray | xr.Dataset, dim: str, width: int = 34) -> str:
    """Name the one node that was selected from ``dim``."""
    label = values[dim].item()
    if dim == "cluster" and "cluster_name" in values.coords:
        name = values["cluster_name"].item()
        label = name if name == f"Cluster {label}" else f"{label} · {name}"
    return shorten(arrows(label) if dim == "edge" else label, width)


def locate(labels: Sequence[Any] | np.ndarray, wanted: Any, what: str) -> int:
    """Return the position of a label that the user gave."""
    known = [str(label) for label in labels]
    if str(wanted) not in known:
        listed = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
        raise StudyError(
            f'There is no {what} "{wanted}". There are: {listed}.{did_you_mean(wanted, known)}'
        )
    return known.index(str(wanted))


def mean_over(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """Return the mean of the values that are not missing; NaN where all are."""
    known = ~np.isnan(values)
    count = known.sum(axis)
    return values.sum(axis, where=known) / np.where(count > 0, count, np.nan)


def cells(values: xr.DataArray, data: xr.Dataset) -> dict[str, Cell]:
    """Split (subject, ...) values by the design's factors. Cells without values are left out.

    Of a group that was tested only the tested subjects count, so that means and effect agree.
    """
    within = [str(dim) for dim in values.dims if dim not in _AXES]
    between = [str(key) for key, coord in data.coords.items() if coord.dims == ("subject",)]
    between.remove("subject")
    groups = [
        tuple(str(data[key].values[i]) for key in between) for i in range(values.sizes["subject"])
    ]
    found, tested = (
        {},
        np.isin(values["subject"].values.tolist(), data.attrs.get("tested_subjects", [])),
    )
    for group in sorted(set(groups)):
        rows = np.array([label == group for label in groups])
        rows = rows & tested if (rows & tested).any() else rows
        for levels in itertools.product(*(values[dim].values for dim in within)):
            in_cell = values.sel(dict(zip(within, levels, strict=True)), drop=True)
            in_cell = in_cell.isel(subject=rows)
            mean = in_cell.reduce(mean_over, "subject")
            if not np.isnan(mean.values).all():
                found["/".join(map(str, (*group, *levels))) or "all"] = Cell(in_cell, mean)
    return found


def number(value: float, digits: int = 3) -> str:
    """Write a number with a few significant digits and a true minus sign."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else "∞" if value > 0 else "−∞"
    whole = 10**digits <= abs(value) + 0.5 < 1e9
    return (f"{value:.0f}" if whole else f"{value + 0.0:.{digits}g}").replace("-", "−")


def p_value(p: float, alpha: float = 0.05) -> str:
    """Write a p-value with enough digits to show on which side of ``alpha`` it lies."""
    if np.isnan(p):
        return ""
    if p < min(1e-4, alpha):
        return f"{p:.1e}".replace("-", "−") if p > 0 else "< 1e−300"
    texts = (np.format_float_positional(p, n, fractional=False, trim="-") for n in range(2, 18))
    return next(text for text in texts if np.sign(float(text) - alpha) == np.sign(p - alpha))


def p_text(p: float, alpha: float = 0.05) -> str:
    """Write "p = ...", or that there was no test."""
    return "not tested" if np.isnan(p) else f"p = {p_value(p, alpha)}".replace("= <", "<")


def arrows(label: object) -> str:
    """Write an edge's label, or a contrast, with proper signs."""
    if label == "baseline":
        return "change from baseline"
    return str(label).replace(" -> ", " → ").replace(" -- ", " – ").replace(" - ", " − ")


def is_tested(data: xr.Dataset) -> bool:
    """Tell whether a result has the maps of a test."""
    return "effect" in data


def has_p(data: xr.Dataset) -> bool:
    """Tell whether a test gave any p-value. That of a single subject gives only effects."""
    return is_tested(data) and bool(data["p"].notnull().any())


def is_signed(data: xr.Dataset) -> bool:
    """Tell whether a test's effect has a direction, which that of an F test has not."""
    return data.attrs.get("statistic") != "F"


def ranked(result: "Result", dim: str) -> list[int]:
    """Return the positions of all nodes: the best tested first, or else the largest."""
    table, index = result.table, result.data[dim].to_index()
    if not is_tested(result.data) and (
        size := next((c for c in ("peak", "mean") if c in table), None)
    ):
        absolute = result.kind in ("erp", "ersp", "peak") or "change" in result.data
        table = table.sort_values(
            size, ascending=False, key=abs if absolute else None, kind="stable"
        )
    found = index.get_indexer(table[dim].unique()) if dim in table else []
    return [int(i) for i in dict.fromkeys([*found, *range(len(index))]) if i >= 0]


def verdict(data: xr.Dataset) -> str:
    """Give the number of subjects and the least p of one selected node's test."""
    if not is_tested(data):
        return ""
    p = data["p"].values
    least = float(str(np.nanmin(p))) if np.isfinite(p).any() else np.nan
    return f"n = {int(data['n'])}, {p_text(least, data.attrs['alpha'])}"


def around_window(data: xr.Dataset, times: tuple[float, float] | None) -> xr.Dataset:
    """Cut to ``times``; by default to the event, the window, and its length on either side."""
    if "time" not in data.dims:
        if times is not None:
            raise StudyError('"times" has no effect: this result has no time axis.')
        return data
    start, end = data.attrs["window"]
    margin = max(end - start, 0.4)
    low, high = times or (min(start, 0) - margin, max(end, 0) + margin)
    cut = data.sel(time=slice(low - 1e-9, high + 1e-9))
    if cut.sizes["time"] < min(2, data.sizes["time"]):
        first, last = data["time"].values[[0, -1]]
        raise StudyError(
            f"times = {times} must span some of the result's, {first:g} to {last:g} s."
        )
    return cut
