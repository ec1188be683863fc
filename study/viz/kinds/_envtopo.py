"""Envelopes with linked scalp maps, and the statistics of the clusters' shares."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from study._errors import StudyError
from study.viz._data import View, around_window, arrows, locate, node_title, number, p_value
from study.viz._dispatch import views_of
from study.viz._planes import finish_curves
from study.viz._scalp import draw_map, images, places
from study.viz._style import (
    FAINT,
    INK,
    MUTED,
    Sheet,
    canvas,
    colour,
    figure_of,
    limit,
    panel,
    set_ticks,
    styled,
    wrap,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from study.analysis._result import Result

_MOST_MAPS = 12
_READING = (
    "The black lines bound the sum of all clusters over the scalp, and the blue area the sum of "
    "the top ones. Each coloured pair bounds one cluster, and leads to its map (on its own scale) "
    "at its peak within the framed window."
)


@views_of("envtopo")
def views(result: "Result") -> dict[str, View]:
    """List the figures."""
    each = View(every_wave, "Each cell", "All panels share one scale. ")
    if "contrast_wave" not in result.data.attrs:
        return {"cells": each._replace(caption=each.caption + _READING), "envelope": View(envelope)}
    star = " A star marks a significant cluster."
    return {
        "envelope": View(envelope, "The contrast", _READING + star),
        "statistics": View(
            statistics,
            "Each cluster's share and test",
            "Dots are what was observed, lines their bootstrap intervals, and grey histograms "
            "each cluster's own distribution without an effect. The p-values are those of the "
            f"table, for {result.data.attrs['family']}; filled dots are significant. A cluster "
            "can hold much of a contrast that is only noise.",
        ),
        "cells": each,
    }


def _share(of_cluster: xr.Dataset, prefix: str = "") -> str:
    name = of_cluster.attrs["rank_by"]
    value = float(of_cluster[prefix + name])
    return (
        f"{number(1e12 * value)} µV²" if name == "max_power" else f"{value:.1f}%".replace("-", "−")
    )


def _draw(ax: "Axes", wave: xr.Dataset, top: float, title: str, starred: bool = False) -> None:
    """Draw the envelopes in the lower part of a panel, and the maps in its upper part."""
    from matplotlib.patches import ConnectionPatch

    dim, times = str(wave["rank"].dims[0]), wave["time"].values
    best = wave.isel({dim: (wave["rank"] <= min(wave.attrs["top"], _MOST_MAPS)).values})
    best = best.sortby("peak_time")
    width, height = ax.get_position().size * figure_of(ax).get_size_inches()
    count = best.sizes[dim]
    step = width / count
    size = min(0.82 * step, 0.85, 0.2 * height)
    row = 1.12 * size + 0.42
    heads = ax.inset_axes((0, 1 - row / height, 1, row / height))
    ax.fill_between(times, *1e6 * wave["top_envelope"].values, fc="#dfe7ef", lw=0)
    ax.plot(times, 1e6 * wave["total_envelope"].values.T, color="black", lw=1.5, zorder=3)
    pictures = images(best["peak_map"].transpose(..., dim), places(wave))
    for index, picture in enumerate(pictures):
        of_cluster, x = best.isel({dim: index}), step * (index + 0.5)
        tint = colour(int(of_cluster[dim]) - 1 if dim == "cluster" else int(of_cluster["rank"]) - 1)
        bounds, peak = 1e6 * of_cluster["envelope"].values, float(of_cluster["peak_time"])
        ax.plot(times, bounds.T, color=tint, lw=1.0)
        draw_map(heads, picture, (x, size / 2), size, colour=tint)
        name = (
            f"IC {int(of_cluster[dim])}"
            if dim == "ic"
            else node_title(of_cluster, dim, int(16 * step))
        )
        if dim == "cluster" and step < 1:
            name = str(int(of_cluster[dim]))
        name += " *" if starred and of_cluster["significant"] else ""
        heads.text(
            x, 1.12 * size, f"{name}\n{_share(of_cluster)}", ha="center", va="bottom", size=7.5
        )
        tip = (peak, float(np.interp(peak, times, bounds[1])))
        ax.plot(*tip, "o", ms=3.5, color=tint, zorder=4)
        ax.add_artist(
            ConnectionPatch((x, 0), tip, heads.transData, ax.transData, color=tint, lw=0.7)
        )
    canvas(heads, (0, width), (0, row))
    finish_curves(ax, wave["time"], "Potential (µV)", None, zero=False)
    part = 1 - (row + 0.12) / height
    start, end = wave.attrs["window"]
    ax.axvspan(start, end, ymax=part, fc="#f3f5f7", ec=FAINT, lw=0.6, zorder=0)
    for line in ax.lines[-1:] if times[0] < 0 < times[-1] else ():
        line.set_ydata([0, part])
    top *= 1.05e6
    ticks = ax.yaxis.get_major_locator().tick_values(-top, top)
    set_ticks(ax.yaxis, [tick for tick in ticks if abs(tick) <= top])
    ax.set_ylim(-top, top * (2 / part - 1))
    ax.spines["left"].set_bounds(-top, top)
    ax.yaxis.label.set_y(part / 2)
    together = f"{wave.attrs['rank_by'].replace('_', ' ')} of top {wave.attrs['top']}"
    ax.set_title(wrap(arrows(title), int(width * 11.5) - 18), loc="left", weight="bold", pad=0)
    ax.set_title(f"{together}: {_share(wave, 'top_')}", loc="right", size=8, color=MUTED, pad=0)


def _top(data: xr.Dataset) -> float:
    return max(limit(data[name]) for name in ("total_envelope", "top_envelope", "envelope"))


def envelope(
    result: "Result",
    *,
    wave: str | None = None,
    times: tuple[float, float] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw one wave: by default the contrast, or else the first cell."""
    data, names = around_window(result.data, times), result.data["wave"].values
    contrast = data.attrs.get("contrast_wave")
    name = wave or contrast or names[0]
    of_wave = data.isel(wave=locate(names, name, "wave"))
    ax = panel(ax, 9.2, 4.4, 0.65, 0.3, 0.15, 0.45)
    _draw(ax, of_wave, _top(of_wave), name, starred=name == contrast)
    return figure_of(ax)


def every_wave(result: "Result", *, times: tuple[float, float] | None = None) -> "Figure":
    """Draw the cells, and the sides of an interaction, on one scale."""
    data = around_window(result.data, times).isel(wave=(result.data["role"] != "contrast").values)
    count = data.sizes["wave"]
    columns = min(count, 2)
    sheet = Sheet(10, 3.9 * -(-count // columns))
    for index, name in enumerate(data["wave"].values):
        left, top = 0.62 + 5 * (index % columns), 0.42 + 3.9 * (index // columns)
        _draw(
            sheet.axes(left, top, 10 / columns - 0.75, 3), data.isel(wave=index), _top(data), name
        )
    return sheet.figure


def statistics(result: "Result") -> "Figure":
    """Draw a row per cluster: its shares with their intervals, and its null distributions."""
    data = result.data.sel(wave=result.data.attrs["contrast_wave"]).sortby("rank")
    count, alpha = data.sizes["cluster"], data.attrs["alpha"]
    measures = [
        ("stat", "Its own contrast wave\n(variance over squared error)", "p"),
        ("pvaf", "pvaf of the contrast (%)", "p_pvaf"),
        ("delta_pvaf", "Difference in pvaf (points)", "p_delta_pvaf" if "stat" in data else "p"),
    ]
    measures = [measure_name for measure_name in measures if measure_name[0] in data]
    step, height = 8 / len(measures), max(0.9, 0.27 * count)
    sheet, rows = Sheet(10, height + 1), np.arange(count)
    titles = [node_title(data["cluster"][row], "cluster", 30) for row in range(count)]
    for index, (name, label, p_name) in enumerate(measures):
        ax = sheet.axes(2 + step * index, 0.3, step - 0.75, height)
        p = data[p_name].values if p_name in data else np.full(count, np.nan)
        if f"null_{name}" in data:
            _histograms(ax, data[f"null_{name}"].transpose("cluster", "draw").values)
        if f"{name}_low" in data:
            ax.hlines(rows, data[f"{name}_low"], data[f"{name}_high"], color=INK, lw=0.9)
        ax.scatter(data[name], rows, 24, np.where(p <= alpha, INK, "white"), ec=INK, zorder=3)
        for row in range(count):
            weight = "bold" if p[row] <= alpha else "normal"
            text = p_value(p[row], alpha)
            ax.text(
                1.03,
                row,
                text,
                transform=ax.get_yaxis_transform(),
                va="center",
                size=7.5,
                weight=weight,
            )
        ax.text(
            1.03,
            1.01,
            ("p" if p_name in data else ""),
            transform=ax.transAxes,
            style="italic",
            va="bottom",
        )
        ax.update_datalim([(0 if name == "stat" else -1, 0), (1, 0)])  # rounding errors are 0
        ax.axvline(0, color=FAINT, lw=0.7, zorder=0)
        ax.autoscale_view()
        set_ticks(ax.yaxis, *((rows, titles) if index == 0 else ([],)))
        ax.locator_params("x", nbins=5)
        ax.set(xlabel=label, ylim=(count - 0.5, -0.7))
    return sheet.figure


def _histograms(ax: "Axes", nulls: np.ndarray) -> None:
    from matplotlib.collections import PolyCollection

    shapes = []
    for row, draws in enumerate(nulls):
        draws = draws[np.isfinite(draws)]
        if draws.size and np.ptp(draws) > 1e-4:
            span = np.quantile(draws.astype(float), [0.001, 0.999])
            counts, edges = np.histogram(draws.astype(float), 24, (span[0], span[1]))
            heights = row + 0.3 - 0.8 * np.pad(counts.repeat(2), 1) / counts.max()
            shapes.append(np.column_stack([edges.repeat(2), heights]))
    ax.add_collection(PolyCollection(shapes, fc=FAINT, lw=0))


@styled
def plot_envtopo(data: xr.Dataset, *, title: str = "", ax: "Axes | None" = None) -> "Figure":
    """Draw one dataset's ERP envelope with those of its largest ICs, and their scalp maps.

    Parameters
    ----------
    data : xarray.Dataset
        As returned by ``study.envtopo.ic_envtopo``. For a study, use the result's ``plot``.
    title : str
        Written above the maps.
    ax : matplotlib.axes.Axes, optional
        Where to draw the envelopes and, above them, the maps.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(data, xr.Dataset) or "envelope" not in data or "wave" in data.dims:
        raise StudyError("plot_envtopo draws what ic_envtopo returns. A result has its own plot().")
    ax = panel(ax, 8.2, 4.4, 0.65, 0.3, 0.15, 0.45)
    _draw(ax, data, _top(data), title)
    return figure_of(ax)
