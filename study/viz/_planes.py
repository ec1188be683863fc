"""Time-frequency maps and curves, with what is significant marked."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from study.viz._style import FAINT, INK, MARK, MISSING, MUTED, colours_of, set_ticks, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

AXIS_LABELS = {"time": "Time (s)", "freq": "Frequency (Hz)"}


def borders(centres: ArrayLike) -> np.ndarray:
    """Return the n + 1 borders of the bins around n rising centres."""
    at = np.asarray(centres, float)
    if len(at) == 1:
        return at + np.array([-0.5, 0.5]) * (0.1 * abs(at[0]) or 0.1)
    return np.concatenate(
        [[1.5 * at[0] - at[1] / 2], (at[1:] + at[:-1]) / 2, [1.5 * at[-1] - at[-2] / 2]]
    )


def is_geometric(values: np.ndarray) -> bool:
    """Tell whether an axis is spaced more evenly on a logarithmic scale than on a linear one."""
    if len(values) < 3 or values.dtype.kind not in "fiu" or values.min() <= 0:
        return False
    linear, log = np.diff(values), np.diff(np.log(values))
    return bool(log.std() / log.mean() < linear.std() / linear.mean())


def round_ticks(low: float, high: float) -> list[float]:
    """Return a few round frequencies for a logarithmic axis."""
    for steps in ((1, 2, 5), (1, 1.5, 2, 3, 4, 6, 8)):
        ticks = [s * 10.0**e for e in range(-2, 4) for s in steps if low <= s * 10.0**e <= high]
        if len(ticks) >= 3:
            break
    return ticks


def logarithmic(axis: Any, low: float, high: float) -> None:
    """Give an axis of frequencies a logarithmic scale and round ticks."""
    from matplotlib.ticker import NullLocator

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    set_ticks(axis, round_ticks(low, high))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def mask_outline(mask: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return a line, broken by NaN, along the borders ``x`` and ``y`` of the marked bins."""
    padded = np.pad(mask, 1)
    row, column = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
    upright = [x[column], y[row], x[column], y[row + 1]]
    row, column = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
    level = [x[column], y[row], x[column + 1], y[row]]
    pieces = np.concatenate([upright, level], axis=1).T
    return np.pad(pieces, ((0, 0), (0, 2)), constant_values=np.nan).reshape(-1, 2)


def _bins(values: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the borders of a coordinate's bins: on its axis's scale, and in data units."""
    at = values.values
    if values.name not in ("time", "freq"):
        return (np.arange(len(at) + 1) - 0.5,) * 2
    if values.name == "freq" and is_geometric(at):
        return borders(np.log10(at)), 10 ** borders(np.log10(at))
    return (borders(at),) * 2


def _axis(axis: Any, values: xr.DataArray, most: int = 12) -> np.ndarray:
    """Give an axis its scale and ticks, and return the borders of its bins."""
    from matplotlib.ticker import MaxNLocator

    at = values.values
    if values.name not in ("time", "freq"):
        step = -(-len(at) // most)
        set_ticks(axis, range(0, len(at), step), [shorten(label, 24) for label in at[::step]])
    elif values.name == "freq" and is_geometric(at):
        logarithmic(axis, at[0], at[-1])
    else:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    return _bins(values)[1]


def _evenly(edges: np.ndarray) -> np.ndarray:
    """Return the bin under each of some evenly spaced pixels."""
    widths = np.diff(edges)
    if np.ptp(widths) < 0.02 * widths.min():
        return np.arange(len(widths))
    centres = borders(np.linspace(edges[0], edges[-1], 8 * len(widths) + 1))[1:-1]
    return np.searchsorted(edges, centres) - 1


def paint(ax: "Axes", values: xr.DataArray, scale: "ScalarMappable") -> None:
    """Colour the bins of a (row, column) array, on axes that `draw_plane` has set up."""
    y, x = (_bins(values[dim])[0] for dim in values.dims)
    ax.imshow(
        values.values[np.ix_(_evenly(y), _evenly(x))],
        extent=(x[0], x[-1], y[0], y[-1]),
        transform=ax.transLimits + ax.transAxes,  # an image is straight only after any log scale
        origin="lower",
        aspect="auto",
        interpolation="none",
        **colours_of(scale),
    )


def draw_plane(
    ax: "Axes",
    values: xr.DataArray,
    scale: "ScalarMappable",
    significant: xr.DataArray | None = None,
    *,
    most_rows: int = 12,
) -> None:
    """Draw a (row, column) array bin by bin, and outline the significant bins. Grey is missing."""
    from matplotlib.lines import Line2D

    rows, columns = values.dims
    ax.set_autoscale_on(False)
    y, x = _axis(ax.yaxis, values[rows], most_rows), _axis(ax.xaxis, values[columns])
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]], facecolor=MISSING)
    paint(ax, values, scale)
    if significant is not None and significant.any():
        line = mask_outline(significant.transpose(rows, columns).values.astype(bool), x, y)
        ax.plot(
            *line.T,
            color="black",
            lw=1.0,
            solid_capstyle="projecting",
            label="_significant",
        )
    if columns == "time" and values["time"].values[0] < 0 < x[-1]:
        style: dict[str, Any] = {"color": INK, "lw": 0.6, "ls": (0, (3, 2))}
        ax.add_artist(Line2D([0, 0], [0, 1], transform=ax.get_xaxis_transform(), **style))
    ax.set(xlabel=AXIS_LABELS.get(str(columns), ""), ylabel=AXIS_LABELS.get(str(rows), ""))


def draw_curve(ax: "Axes", mean: xr.DataArray, error: xr.DataArray | None, colour: str) -> None:
    """Draw a mean along its one dimension, in a band of ± ``error``."""
    x = mean[mean.dims[0]].values
    if error is not None:
        ax.fill_between(
            x, (mean - error).values, (mean + error).values, fc=colour, alpha=0.16, lw=0
        )
    ax.plot(
        x,
        mean.values,
        color=colour,
        marker="o" if len(x) == 1 else "",
        lw=1.3 if len(x) < 400 else 0.9,
    )


def finish_curves(
    ax: "Axes", along: xr.DataArray, label: str, significant: xr.DataArray | None, *, zero: bool
) -> None:
    """Label a panel of curves, and shade its significant stretches."""
    from matplotlib.ticker import MaxNLocator

    x = _axis(ax.xaxis, along)
    if significant is not None:
        changes = np.flatnonzero(np.diff(np.pad(significant.values.astype(int), 1)))
        for start, stop in x[changes].reshape(-1, 2):
            ax.axvspan(start, stop, fc=MARK, alpha=0.45, lw=0, zorder=0, label="_significant")
    if zero:
        ax.axhline(0, color=FAINT, lw=0.7, zorder=0.5)
    if along.name == "time" and along.values[0] < 0 < along.values[-1]:
        ax.axvline(0, color=MUTED, lw=0.6, ls=(0, (3, 2)), zorder=0.5)
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set(xlim=x[[0, -1]], xlabel=AXIS_LABELS[str(along.name)], ylabel=label)
