"""The grid of senders and receivers, each box a map over time and frequency."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from study._errors import StudyError
from study.viz._planes import is_geometric, mask_outline
from study.viz._space import span_text
from study.viz._style import (
    FAINT,
    INK,
    colour,
    colours_of,
    figure_of,
    panel,
    set_ticks,
    shades,
    shorten,
    side_scale,
    styled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_INSET = 0.04
_MOST = 20


def _frame(ax: "Axes", names: Sequence[str], directed: bool) -> None:
    count = len(names)
    step, size = -(-count // 76), min(7.5, 430 / min(count, 76))
    labels = [shorten(name, 22) for name in names[::step]]
    slanted = {"rotation": 90 if count > _MOST else 35, "ha": "left", "rotation_mode": "anchor"}
    short = max(map(len, labels)) * count <= 60
    ax.set_xticks(np.arange(0, count, step) + 0.5, labels)
    set_ticks(ax.yaxis, np.arange(0, count, step) + 0.5, labels)
    ax.tick_params(length=0, labelsize=size, labeltop=True, labelbottom=False)
    for text in () if short else ax.get_xticklabels():
        text.set(**slanted)
    ax.spines[:].set_visible(False)
    ax.set(xlim=(0, count), ylim=(count, 0), aspect="auto", ylabel="Receiver" if directed else "")


def _axes_text(values: xr.DataArray, directed: bool, ways: Sequence[str]) -> str:
    parts = []
    for dim, way in zip(values.dims[1:], ways, strict=False):
        at = values[dim].values
        span = ", ".join(map(str, at)) if dim == "band" else span_text(at[0], at[-1], str(dim))
        parts.append(
            f"{shorten(span, 50)}{' (log)' if dim == 'freq' and is_geometric(at) else ''} {way}"
        )
    sides = "Columns send, and rows receive. " if directed else ""
    return f"{sides}In each box: {'; '.join(parts)}."


def draw_grid(
    ax: "Axes",
    values: xr.DataArray,
    places: Sequence[tuple[int, int]],
    names: Sequence[str],
    scale: "ScalarMappable",
    label: str,
    significant: xr.DataArray | None = None,
    directed: bool = True,
) -> None:
    """Draw (edge, row, time) maps, or (edge, point) curves, at their (sender, receiver) places."""
    from matplotlib.collections import LineCollection, PolyCollection

    count, size, lines, zeros = len(names), 1 - 2 * _INSET, [], []
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * size + _INSET
    boxes = [corners + place for place in np.ndindex(count, count) if place[0] != place[1]]
    ax.add_collection(PolyCollection(boxes, fc="none", ec=FAINT, lw=0.5, zorder=2))
    ax.set_autoscale_on(False)
    last = values[values.dims[-1]].values
    for index, place in enumerate(places):
        for x, y in np.array([place] if directed else [place, place[::-1]]) + _INSET:
            box = values.values[index]
            if box.ndim == 1:
                heights = y + size * (1 - np.ma.filled(scale.norm(box), np.nan))
                lines.append(np.column_stack([np.linspace(x, x + size, len(box)), heights]))
                continue
            extent = (x, x + size, y + size, y)
            ax.imshow(box, **colours_of(scale), extent=extent, origin="lower", interpolation="none")
            if significant is not None and significant.values[index].any():
                across, up = (
                    np.linspace(x, x + size, len(last) + 1),
                    np.linspace(y + size, y, len(box) + 1),
                )
                ax.plot(
                    *mask_outline(significant.values[index], across, up).T, color="black", lw=0.7
                )
            if last[0] < 0 < last[-1]:
                at = x + size * (np.interp(0, last, np.arange(len(last))) + 0.5) / len(last)
                zeros.append([(at, y), (at, y + size)])
    ax.add_collection(LineCollection(zeros, colors=INK, lw=0.4, ls="dashed"))
    ax.add_collection(LineCollection(lines, colors=colour(0), lw=1.1))
    _frame(ax, names, directed)
    if values.ndim == 2:
        heights = "{} from {:.3g} to {:.3g} upwards.".format(label, *scale.get_clim())
        ax.set_xlabel(f"{_axes_text(values, directed, ['across'])}\n{heights}", size=8)
    else:
        ax.set_xlabel(
            _axes_text(values, directed, ["upwards", "across"]).replace(". In", ".\nIn"), size=8
        )
        side_scale(ax, scale, label)


@styled
def plot_connectivity(
    connectivity: xr.DataArray,
    *,
    names: Sequence[str] | None = None,
    significant: xr.DataArray | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw one dataset's connectivity as a grid in which columns send and rows receive.

    Each box is a time-frequency map, a curve or one colour, as the dimensions that are left
    allow. The diagonal stays empty, and does not count for the scale.

    Parameters
    ----------
    connectivity : xarray.DataArray
        With the dimensions ``sender`` and ``receiver``, and any of ``freq`` (or ``band``) and
        ``time``. Maps and curves are drawn for at most 20 nodes.
    names : sequence of str, optional
        The nodes' names. By default their coordinate.
    significant : xarray.DataArray of bool, optional
        The points of the maps, or the single values, to outline.
    ax : matplotlib.axes.Axes, optional
        Where to draw the whole grid.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(connectivity, xr.DataArray) or not {"sender", "receiver"} <= set(
        connectivity.dims
    ):
        raise StudyError(
            "connectivity must be a DataArray with the dimensions sender and receiver."
        )
    count = connectivity.sizes["sender"]
    if count < 2 or not np.array_equal(connectivity["sender"], connectivity["receiver"]):
        raise StudyError("sender and receiver must be the same two or more nodes.")
    rest = [
        dim for dim, n in connectivity.sizes.items() if n > 1 and dim not in ("sender", "receiver")
    ]
    if set(rest) - {"freq", "band", "time"} or len(rest) > 2 or (rest and count > _MOST):
        raise StudyError(
            f"{count} nodes over {', '.join(map(str, rest))} do not fit in a grid. Average or "
            f"select until only freq and time are left, and these too above {_MOST} nodes."
        )
    labels = [str(name) for name in (connectivity["sender"].values if names is None else names)]
    if len(labels) != count:
        raise StudyError(f"There are {count} nodes but {len(labels)} names.")
    if significant is not None and len(rest) == 1:
        raise StudyError("significant outlines maps and single values, not curves.")
    senders, receivers = np.nonzero(~np.eye(count, dtype=bool))
    pairs = {"sender": xr.Variable("edge", senders), "receiver": xr.Variable("edge", receivers)}

    def by_edge(full: xr.DataArray) -> xr.DataArray:
        order = sorted(rest, key=lambda dim: dim == "time")
        return full.broadcast_like(connectivity).squeeze().isel(pairs).transpose("edge", *order)

    values, marked = by_edge(connectivity), None if significant is None else by_edge(significant)
    signed, label = bool(values.min() < 0 < values.max()), str(connectivity.name or "Connectivity")
    scale = shades(
        values if signed or values.min() < 0 else [0, float(values.max())], signed=signed
    )
    margin = 0.55 + 0.062 * min(22, max(map(len, labels)))
    width = min(8.0, max(4.4, (1.0 if rest else 0.3) * count))
    ax = panel(ax, width, width * (0.75 if rest else 1), margin, margin - 0.2, 1, 0.5)
    if rest:
        draw_grid(
            ax, values, list(zip(senders, receivers, strict=True)), labels, scale, label, marked
        )
        return figure_of(ax)
    matrix, mask = np.full((count, count), np.nan), np.zeros((count, count), bool)
    matrix[receivers, senders], mask[receivers, senders] = (
        values,
        False if marked is None else marked,
    )
    ax.imshow(matrix, **colours_of(scale), extent=(0, count, count, 0), interpolation="none")
    ax.plot(
        *mask_outline(mask, np.arange(count + 1.0), np.arange(count + 1.0)).T, color="black", lw=1
    )
    _frame(ax, labels, True)
    ax.set_xlabel("Sender")
    side_scale(ax, scale, label)
    return figure_of(ax)
