"""Where an effect lies: on the scalp, on the cortex, or at the places of nodes."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from study.viz._brain import XYZ, draw_brain, draw_points
from study.viz._cortex import STRIP, draw_cortex, name_sides, parcel_values
from study.viz._data import (
    View,
    arrows,
    cells,
    is_signed,
    is_tested,
    mean_over,
    node_dim,
    number,
    readable,
    with_unit,
)
from study.viz._planes import draw_plane, paint
from study.viz._scalp import draw_map, images, mappable, mark_electrodes, places
from study.viz._style import INK, Sheet, canvas, figure_of, panel, shades, shorten, side_scale, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

    from study.analysis._result import Result

_UNITS = {"time": "s", "freq": "Hz"}
_STEPS = 7


def views(result: "Result", values: xr.DataArray) -> dict[str, View]:
    """List the figures of all nodes at once, if they are too many to show each."""
    data, dim, found = result.data, node_dim(values), {}
    if dim == "cluster" or data.sizes[dim] <= 12:
        return {}
    tested = is_tested(data) and len(result.table) > 0
    if dim == "channel" and mappable(places(values)):
        rings = " White electrodes are significant somewhere in their span." if tested else ""
        if tested and {"time", "freq"} <= set(data["effect"].dims):
            rings += " The frequencies are those of the table's first row, chosen for their effect."
        found["scalp"] = View(scalp, "On the scalp", "Each map is the mean over its span." + rings)
    elif tested and dim != "channel" and data["x"].notnull().any():
        found["brain"] = View(
            brain,
            "In the brain",
            "The effect, averaged over the extent of the first row of the table. That extent was "
            "chosen for its effect, so the picture describes and does not test.",
        )
    if tested and data["effect"].ndim == 2 and data["effect"].dims[1] in _UNITS:
        order = "From front (top) to back" if data["y"].notnull().all() else "In their own order"
        found["raster"] = View(
            raster, f"All {dim}s", f"{order}. What is significant is outlined, and the rest paler."
        )
    return found


def span_text(low: float, high: float, dim: str) -> str:
    """Write a span of times or frequencies."""
    link = " to " if low < 0 else "–"
    return f"{link.join(dict.fromkeys((number(low), number(high))))} {_UNITS[dim]}"


def _extent(result: "Result", dims: set[str]) -> tuple[dict[str, np.ndarray], str]:
    """Return the positions along ``dims`` that the table's first row covers, and their name."""
    row, data, index, names = result.table.iloc[0], result.data, {}, []
    for dim, ends in (("freq", ("freq_low", "freq_high")), ("time", ("time_start", "time_end"))):
        if dim in dims:
            low, high = (row[end] for end in ends) if ends[0] in row else data[dim].values[[0, -1]]
            index[dim] = np.flatnonzero((data[dim] >= low - 1e-9) & (data[dim] <= high + 1e-9))
            names.append(span_text(low, high, dim))
    if "band" in dims and "band" in row:
        index["band"] = np.flatnonzero(data["band"] == row["band"])
        names.append(str(row["band"]))
    return index, ", ".join(names)


def _columns(result: "Result", like: xr.DataArray) -> tuple[dict[str, dict], str]:
    """Cut the analysed times, or else frequencies or bands, into a few spans."""
    from matplotlib.ticker import MaxNLocator

    data, dims = result.data, {str(dim) for dim in like.dims}
    along = next((dim for dim in ("time", "freq", "band") if dim in dims), None)
    fixed, note = _extent(result, dims - {along})
    if along is None:
        start, end = data.attrs["window"]
        return {span_text(start, end, "time"): {}}, note
    at = data[along].values
    if along == "band":
        return {shorten(name, 16): {"band": [i]} for i, name in enumerate(at[:8])}, note
    used = like.notnull().any([dim for dim in like.dims if dim != along]).values
    if along == "time":
        used = (
            used & (at >= data.attrs["window"][0] - 1e-9) & (at <= data.attrs["window"][1] + 1e-9)
        )
    first, last = at[used][[0, -1]]
    if along == "freq":
        cuts = np.array([0, 4, 8, 13, 20, 30, 45, np.inf])
    else:
        locator = MaxNLocator(_STEPS, steps=[1, 1.5, 2, 2.5, 5, 10])
        cuts = np.array(locator.tick_values(first, last + 1e-9))
    bins = np.searchsorted(cuts, np.minimum(at + 1e-9, last - 1e-9), "right")
    columns = {}
    for bin_number in np.unique(bins[used]):
        name = span_text(
            max(first, cuts[max(bin_number - 1, 0)]), min(last, cuts[bin_number]), along
        )
        columns[name] = fixed | {along: np.flatnonzero(used & (bins == bin_number))}
    return columns, note


def _mean(values: xr.DataArray, index: dict) -> np.ndarray:
    return mean_over(values.variable.isel(index).values, values.get_axis_num(list(index)))


def scalp(result: "Result") -> "Figure":
    """Draw scalp maps of each cell and of the effect, over time, frequency or band."""
    data = result.data
    name = data.attrs.get("metric", "average" if "average" in data else data.attrs["measure"])
    values, points, tested = readable(data[name]), places(data), is_tested(data)
    rows = {key: cell.mean for key, cell in list(cells(values, data).items())[:8]}
    effect = readable(data["effect"]) if tested else None
    columns, note = _columns(result, next(iter(rows.values())) if effect is None else effect)
    means = np.array([[_mean(row, index) for index in columns.values()] for row in rows.values()])
    change = data.attrs.get("baseline_mode", "none") != "none"
    change = change or "regressor" in data.attrs or data.attrs["measure"] == "periodic"
    signed = change or (result.kind in ("erp", "peak") and not name.endswith("latency"))
    blocks = [(list(rows), means, shades(means, signed=signed), "Mean")]
    if effect is not None:
        effects = np.array([[_mean(effect, index) for index in columns.values()]])
        colours = shades(effects, signed=is_signed(data))
        blocks.append(([arrows(data.attrs["contrast"])], effects, colours, "Effect"))
    count, width = len(rows) + tested, 1.3 + 1.12 * len(columns)
    sheet = Sheet(width + 0.85, 0.5 + 1.16 * count)
    ax, level = sheet.axes(0, 0.45, width, 1.16 * count), 0
    for names, maps, scale, label in blocks:
        bar = sheet.axes(width + 0.08, 0.58 + 1.16 * level, 0.08, 1.16 * min(len(names), 2) - 0.26)
        side_scale(ax, scale, with_unit(label, values), bar)
        for title, row in zip(names, maps, strict=True):
            y, level = -0.6 - 1.16 * level, level + 1
            ax.text(
                1.2,
                y,
                wrap(title, 13, 5),
                ha="right",
                va="center",
                weight="bold" if label == "Effect" else None,
            )
            for place, (column_title, index) in enumerate(zip(row, columns.values(), strict=True)):
                at = (1.86 + 1.12 * place, y)
                draw_map(ax, images(column_title, points)[0], at, 0.96, scale=scale)
                if label == "Effect":
                    marked = data["significant"].variable.isel(index).any(list(index))
                    mark_electrodes(ax, points, marked, at, 0.96)
    for place, text in enumerate(columns):
        sheet.text(1.86 + 1.12 * place, 0.3, text, ha="center", size=7.5)
    sheet.text(0.15, 0.08, note, weight="bold")
    canvas(ax, (0, width), (-1.16 * count, 0))
    return sheet.figure


def draw_nodes(
    ax: "Axes", values: xr.DataArray, scale: "ScalarMappable", marked: xr.DataArray | None
) -> None:
    """Paint a value per node: parcels on the cortex, and other nodes as discs in the brain."""
    dim = str(values.dims[0])
    surface = parcel_values([str(name) for name in values[dim].values], values.values)
    if surface is not None:
        draw_cortex(ax, surface, scale)
        name_sides(ax, -88)
        canvas(ax, STRIP[:2], STRIP[2:])
        return
    draw_brain(ax, scalp=dim == "channel" or "head_x" in values.coords)
    size = np.abs(values.values) / (np.abs(values).max().item() or 1)
    order = np.argsort(size)[: np.isfinite(size).sum()]
    rings = np.zeros(len(size), bool) if marked is None else marked.values
    draw_points(
        ax,
        np.column_stack([values[axis] for axis in XYZ])[order],
        c=scale.to_rgba(values.values[order]),
        s=10 + 130 * size[order],
        ec=np.where(rings[order], INK, "white"),
        lw=np.where(rings[order], 1.4, 0.4),
    )


def brain(result: "Result", *, ax: "Axes | None" = None) -> "Figure":
    """Draw the effect of each parcel or region, over the extent of the best finding."""
    data, effect = result.data, readable(result.data["effect"])
    index, note = _extent(result, {str(dim) for dim in effect.dims})
    mean = effect.isel(dict.fromkeys(index, 0), drop=True).copy(data=_mean(effect, index))
    marked = data["significant"].isel(index).any(list(index))
    ax = panel(ax, 8.9, 2.0 if "parcel" in effect.dims else 3.0, 0.1, 0.4, 1, 0.25)
    scale = shades(mean, signed=is_signed(data))
    draw_nodes(ax, mean, scale, marked)
    side_scale(ax, scale, with_unit("Effect", effect))
    where = f"significant in {int(marked.sum())} of {marked.size} {mean.dims[0]}s"
    ax.set_title(
        "; ".join(filter(None, (shorten(arrows(data.attrs["contrast"]), 60), note, where)))
    )
    return figure_of(ax)


def raster(result: "Result", *, ax: "Axes | None" = None) -> "Figure":
    """Draw the effect of every node along time or frequency."""
    from matplotlib.colors import ListedColormap

    data = result.data[["effect", "significant"]]
    dim, along = data["effect"].dims
    data = data.sortby("y") if data["y"].notnull().all() else data
    data = data.dropna(along, how="all", subset=["effect"])
    effect, rows = readable(data["effect"]), min(data.sizes[dim], 150)
    left = 0.3 + 0.058 * max(len(shorten(name, 24)) for name in data[dim].values)
    ax = panel(ax, 8.9 - left, max(2.5, 0.095 * rows), left, 0.3, 1.1, 0.5)
    scale = shades(effect, signed=is_signed(result.data), quantile=0.999)
    draw_plane(ax, effect, scale, data["significant"], most_rows=rows)
    if data["significant"].any():
        veil = shades([0, 1], signed=False)
        veil.set_cmap(ListedColormap([(1, 1, 1, 0.5)]))
        paint(ax, effect.where(~data["significant"]), veil)
    ax.tick_params("y", labelsize=6.3, length=0)
    ax.set_title(shorten(arrows(result.data.attrs["contrast"]), 90))
    side_scale(ax, scale, with_unit("Effect", effect))
    return figure_of(ax)
