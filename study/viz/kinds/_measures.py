"""Figures of ERPs, spectra, ERSP and ITC: a panel or a row of panels for each node."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from study._errors import StudyError
from study.viz import _space
from study.viz._data import (
    View,
    around_window,
    arrows,
    cells,
    is_signed,
    is_tested,
    locate,
    node_dim,
    node_title,
    ranked,
    readable,
    verdict,
    with_unit,
)
from study.viz._dispatch import views_of
from study.viz._planes import draw_curve, draw_plane, finish_curves, logarithmic
from study.viz._style import (
    INK,
    MARK,
    MISSING,
    MUTED,
    Sheet,
    colour,
    figure_of,
    panel,
    shades,
    shorten,
    side_scale,
)
from study.viz.kinds import _erp_image, _scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from study.analysis._result import Result

_NAMES = {"erp": "Amplitude", "spectrum": "Power", "ersp": "Power", "itc": "ITC"}
_CLIP = 0.995


@views_of("erp", "spectrum", "ersp", "itc")
def views(result: "Result") -> dict[str, View]:
    """List the figures."""
    data, values = result.data, _values(result)
    dim, tested = node_dim(values), is_tested(data)
    planar = {"freq", "time"} <= set(values.dims)
    shown, total = len(_chosen(result, None)), data.sizes[dim]
    order = "by p" if tested else "by size"
    which = (
        f"The first {shown} of {total}, {order}."
        if shown < total
        else ("In order of p." if tested else "")
    )
    how = (
        f"Means over subjects, on scales that end at the {100 * _CLIP:g}th percentile. Grey was "
        "not measured or not tested."
        if planar
        else "Means over subjects, in bands of ± 1 standard error."
    )
    if tested:
        how += " What is significant is marked." if planar else ""
        how += " Each p is the smallest in its panel, and is corrected as in the table."
    if "regressor" in data.attrs:
        how = f"Slopes on {data.attrs['regressor']}. {how}"
    found = {}
    if "image" in data:
        found["image"] = View(_erp_image.image, "ERP images", _erp_image.CAPTION)
    found |= _space.views(result, values)
    if "metric" not in data.attrs:
        found["nodes"] = View(planes if planar else curves, f"Each {dim}", f"{which} {how}".strip())
    if "metric" in data.attrs or (
        "average" in data and not {"freq", "time"} & set(data["average"].dims)
    ):
        found |= _scores.views(result)
    if "exponent" in data:
        caption = f"{which} Mean spectra, with the mean of the subjects' aperiodic fits dashed."
        found["fits"] = View(fits, "The fits", caption.strip())
    return found | {"node": View(node)}


def _label(result: "Result") -> str:
    if "regressor" in result.data.attrs:
        return "Slope"
    if result.data.attrs["measure"] == "periodic":
        return "Above the fit"
    return result.data.attrs.get("custom") or _NAMES.get(result.kind, "Amplitude")


def _values(result: "Result") -> xr.DataArray:
    return result.data[result.data.attrs["measure"]]


def _chosen(result: "Result", nodes: Sequence[Any] | None) -> list[int]:
    values = _values(result)
    dim = node_dim(values)
    if nodes is not None:
        wanted = [nodes] if isinstance(nodes, str | int) else list(nodes)
        if not wanted:
            raise StudyError("nodes is empty. Name at least one, or leave it out.")
        return [locate(values[dim].values, name, dim) for name in wanted]
    count, order = values.sizes[dim], ranked(result, dim)
    if count <= (60 if dim == "cluster" else 12):
        return order if is_tested(result.data) else list(range(count))
    return order[: 6 if {"freq", "time"} <= set(values.dims) else 9]


def _marked(of_node: xr.Dataset, along: str) -> xr.DataArray | None:
    """Return where along an axis a node is significant, if it was tested along it."""
    return (
        of_node["significant"]
        if is_tested(of_node) and of_node["significant"].dims == (along,)
        else None
    )


def _titles(of_node: xr.Dataset, dim: str, width: int) -> tuple[str, str, str]:
    values = of_node[of_node.attrs["measure"]]
    n = int(values.notnull().any([d for d in values.dims if d != "subject"]).sum())
    weight = "bold" if is_tested(of_node) and of_node["significant"].any() else "normal"
    return node_title(of_node, dim, width), verdict(of_node) or f"n = {n}", weight


def _windowed(data: xr.Dataset) -> bool:
    """Tell whether something was tested or measured within the window."""
    return is_tested(data) or "average" in data


def draw_cells(ax: "Axes", of_node: xr.Dataset, label: str, names: list[str]) -> None:
    """Draw one node's curves. A cell's colour follows its place in ``names``."""
    values = readable(of_node[of_node.attrs["measure"]])
    along = str(values.dims[-1])
    for name, cell in cells(values, of_node).items():
        draw_curve(ax, cell.mean, cell.error, colour(names.index(name)))
    if along == "time" and _windowed(of_node):
        (first, last), (start, end) = values["time"].values[[0, -1]], of_node.attrs["window"]
        for span in ((min(first, start), start), (end, max(end, last))):
            ax.axvspan(*span, fc=MISSING, alpha=0.6, lw=0, zorder=0)
    zero = along == "time" or "regressor" in of_node.attrs or values.name == "periodic"
    finish_curves(ax, values[along], with_unit(label, values), _marked(of_node, along), zero=zero)
    if values.name == "spectrum" and "periodic" in of_node:
        _draw_fits(ax, of_node, names)


def _draw_fits(ax: "Axes", of_node: xr.Dataset, names: list[str]) -> None:
    """Add each cell's aperiodic fit, on a logarithmic axis where it is a straight line."""
    freqs = of_node["freq"].values
    for name, cell in cells(of_node["spectrum"] - of_node["periodic"], of_node).items():
        ax.plot(freqs, cell.mean.values, color=colour(names.index(name)), lw=0.9, ls=(0, (3, 2)))
    logarithmic(ax.xaxis, freqs[0], freqs[-1])
    ax.set_xlim(freqs[0], freqs[-1])


def _key(names: list[str], of_node: xr.Dataset, along: str) -> dict[str, Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    key: dict[str, Any] = {name: Line2D([], [], color=colour(i)) for i, name in enumerate(names)}
    if (marked := _marked(of_node, along)) is not None and marked.any():
        key[f"{arrows(of_node.attrs['contrast'])}: significant"] = Patch(fc=MARK, alpha=0.45)
    if along == "time" and _windowed(of_node):
        key["outside the window"] = Patch(fc=MISSING, alpha=0.6)
    return key


def _across(labels: list[str], width: float) -> int:
    """Return the most columns in which a legend fits."""
    for count in range(len(labels), 1, -1):
        columns = np.array_split([len(label) for label in labels], count)
        if sum(0.56 + 0.066 * column.max() for column in columns) < width:
            return count
    return 1


def curves(
    result: "Result",
    *,
    nodes: Sequence[Any] | None = None,
    times: tuple[float, float] | None = None,
) -> "Figure":
    """Draw each node's mean curves."""
    dim, along = node_dim(_values(result)), str(_values(result).dims[-1])
    data = around_window(result.data.isel({dim: _chosen(result, nodes)}), times)
    names, count = list(cells(data[data.attrs["measure"]], data)), data.sizes[dim]
    columns = min(3, count) if count != 4 else 2
    width, height = (10 / 3, 2.1) if columns == 3 else (5, 2.7)
    key = _key(names, data.isel({dim: 0}), along)
    across = _across([shorten(label, 40) for label in key], width * columns)
    head = 0.17 + 0.19 * -(-len(key) // across)
    sheet = Sheet(width * columns, head + height * -(-count // columns))
    sheet.legend(0.08, key, across)
    for index in range(count):
        of_node = data.isel({dim: index})
        left, top = width * (index % columns), head + height * (index // columns)
        ax = sheet.axes(left + 0.62, top + 0.25, width - 0.78, height - 0.7)
        draw_cells(ax, of_node, _label(result), names)
        title, remark, weight = _titles(of_node, dim, int(9 * width) - 6)
        sheet.text(left + 0.15, top + 0.07, title, weight=weight)
        sheet.text(left + width - 0.16, top + 0.08, remark, ha="right", size=7.5, color=MUTED)
        sheet.part(f"{dim} {of_node[dim].item()}", left, top, width, height)
    sheet.part("key", 0, 0, sheet.width, head)
    return sheet.figure


def fits(result: "Result", *, nodes: Sequence[Any] | None = None) -> "Figure":
    """Draw each node's mean spectra with their aperiodic fits."""
    return curves(replace(result, data=result.data.assign_attrs(measure="spectrum")), nodes=nodes)


def _is_change(result: "Result") -> bool:
    """Tell whether time-frequency values are changes or slopes, and so have a sign."""
    attrs = result.data.attrs
    return attrs.get("baseline_mode", "none") != "none" or "regressor" in attrs


def _effect(of_node: xr.Dataset) -> xr.DataArray | None:
    """Return a node's effect if it is a map."""
    return (
        of_node["effect"].transpose(..., "time")
        if is_tested(of_node) and "time" in of_node["effect"].dims
        else None
    )


def planes(result: "Result", *, nodes: Sequence[Any] | None = None) -> "Figure":
    """Draw each node's mean time-frequency maps, and its effect with what is significant."""
    dim = node_dim(_values(result))
    data = result.data.isel({dim: _chosen(result, nodes)})
    values, count = data[data.attrs["measure"]], data.sizes[dim]
    means = {name: cell.mean for name, cell in cells(values, data).items()}
    scale = shades(list(means.values()), signed=_is_change(result), quantile=_CLIP)
    effect = _effect(data)
    curve = is_tested(data) and data["effect"].dims == (dim, "freq")  # of means over the window
    panels = len(means) + (effect is not None or curve)
    across = panels if panels <= 5 else 4
    columns = min(count, max(1, 4 // across if across > 1 else 3))
    width, height = (
        (10 / columns if columns * across > 2 else 3.6 * across),
        0.22 + 1.68 * -(-panels // across),
    )
    sheet = Sheet(width * columns, 0.62 + height * -(-count // columns))
    step = (width - 0.62) / across
    sheet.scale(0.6, 0.1, min(2.2, step - 0.3), scale, with_unit(_label(result), values))
    if effect is not None:
        contrast = arrows(data.attrs["contrast"])
        effects = shades(effect, signed=is_signed(data), quantile=_CLIP)
        label = with_unit("Effect", effect)
        if data["significant"].any():
            label += f"; outline: p ≤ {data.attrs['alpha']:g}"
        sheet.scale(0.6 + step * (across - 1), 0.1, min(2.2, step - 0.3), effects, label)
    for index in range(count):
        of_node = data.isel({dim: index})
        left, top = width * (index % columns), 0.62 + height * (index // columns)
        maps: list[Any] = [
            (name, mean.isel({dim: index}), scale, None) for name, mean in means.items()
        ]
        if effect is not None:
            maps.append((contrast, effect.isel({dim: index}), effects, of_node["significant"]))
        for place, (name, plane, colours, marked) in enumerate(maps):
            x, y = left + 0.6 + step * (place % across), top + 0.42 + 1.68 * (place // across)
            ax = sheet.axes(x, y, step - 0.14, 1.07)
            draw_plane(ax, plane, colours, marked)
            ax.set_title(shorten(name, int(15 * step)), size=8, pad=2.5)
            if place % across and "band" in plane.dims:
                ax.set(ylabel="")
                ax.tick_params("y", labelleft=False, labelright=True, pad=-3, length=0)
                for text in ax.get_yticklabels():
                    text.set(ha="right", bbox={"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1})
            elif place % across:
                ax.set(ylabel="", yticks=[])
        if curve:
            x, y = (
                left + 0.6 + step * (len(maps) % across),
                top + 0.42 + 1.68 * (len(maps) // across),
            )
            ax = sheet.axes(x + 0.5, y, step - 0.64, 1.07)
            draw_curve(ax, of_node["effect"], of_node["se"], INK)
            finish_curves(
                ax, of_node["freq"], with_unit("Effect", values), of_node["significant"], zero=True
            )
            ax.set_title(shorten(arrows(data.attrs["contrast"]), int(12 * step)), size=8, pad=2.5)
        title, remark, weight = _titles(of_node, dim, int(9 * width) - 6)
        sheet.text(left + 0.15, top + 0.07, title, weight=weight, size=9.5)
        sheet.text(
            left + width - 0.16, top + 0.08, remark, ha="right", size=8, color=MUTED, weight=weight
        )
        sheet.part(f"{dim} {of_node[dim].item()}", left, top, width, height)
    sheet.part("key", 0, 0, width, 0.62)
    return sheet.figure


def node(
    result: "Result", *, node: Any = None, cell: str | None = None, ax: "Axes | None" = None
) -> "Figure":
    """Draw one node, by default the best: its curves, or the map of its effect or of a cell."""
    dim = node_dim(_values(result))
    index = ranked(result, dim)[0] if node is None else _chosen(result, [node])[0]
    of_node = result.data.isel({dim: index})
    values = of_node[of_node.attrs["measure"]]
    found, (title, remark, _) = cells(values, of_node), _titles(of_node, dim, 40)
    if not found:
        raise StudyError(f"No subject has values for {dim} {of_node[dim].item()}.")
    names, label = list(found), _label(result)
    if not {"freq", "time"} <= set(values.dims):
        if cell is not None:
            raise StudyError('"cell" has no effect on curves, which show all cells.')
        ax = panel(ax, 5.2, 3, 0.7, 0.35, 0.2, 0.5)
        draw_cells(ax, of_node, label, names)
        key = _key(names, of_node, str(values.dims[-1]))
        ax.legend(key.values(), [shorten(name, 40) for name in key])
    else:
        plane, marked, signed = _effect(of_node), of_node.get("significant"), is_signed(of_node)
        name = arrows(of_node.attrs.get("contrast"))
        if plane is None or cell is not None:
            name = names[0 if cell is None else locate(names, cell, "cell")]
            plane, marked, signed = found[name].mean, None, _is_change(result)
        ax, scale = panel(ax, 4.8, 3, 0.7, 0.35, 0.95, 0.5), shades(plane, signed=signed)
        draw_plane(ax, plane, scale, marked)
        side_scale(ax, scale, with_unit(shorten(name, 30), values))
    ax.set_title(f"{title} ({remark})")
    return figure_of(ax)
