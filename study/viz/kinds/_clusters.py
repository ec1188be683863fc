"""Figures of the IC clusters."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from study._messages import counted
from study._sessions import session_names
from study.cluster._run import _UNSTABLE
from study.viz._brain import ORIGINS, XYZ, draw_brain, draw_dipoles, draw_points, project
from study.viz._data import View, locate, number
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
    panel,
    set_ticks,
    shorten,
    spread,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from study.analysis._result import Result

_CRITERIA = {
    "silhouette": "Silhouette ± SE",
    "calinski_harabasz": "Calinski-Harabasz",
    "davies_bouldin": "Davies-Bouldin",
}


@views_of("clusters")
def views(result: "Result") -> dict[str, View]:
    """List the figures."""
    curve = (
        " The curves show how well each number of clusters fits: higher is better, except for "
        "Davies-Bouldin. The chosen number is ringed on the criterion that chose it."
    )
    return {
        "overview": View(
            overview,
            "Dipoles and mean scalp maps",
            "Dots are ICs and numbered discs the centres of clusters; grey dots are in no cluster. "
            "Each subject counts once in a mean map.",
        ),
        "dipoles": View(dipoles),
        "members": View(members),
        "quality": View(
            quality,
            "Stability",
            "Stability is 1 for a cluster that is always found again in halves of the subjects, "
            "and 0 for one that is found no better than clusters of noise. Below the dashed "
            "line, a cluster's borders are arbitrary." + (curve if "k" in result.data.dims else ""),
        ),
    }


def member_table(data: xr.Dataset) -> pd.DataFrame:
    """Return the members' numbers and dipoles."""
    members = {str(key): v.values for key, v in data.data_vars.items() if v.dims == ("member",)}
    return pd.DataFrame({key.removeprefix("member_"): values for key, values in members.items()})


def facts(cluster: xr.Dataset) -> str:
    """Say how large a cluster is."""
    return (
        f"{counted(int(cluster['n_subjects']), 'subject')}, {counted(int(cluster['n_ics']), 'IC')}"
    )


def dipoles(result: "Result", *, ax: "Axes | None" = None) -> "Figure":
    """Draw all members and the numbered centres in the template brain."""
    data, table = result.data, member_table(result.data)
    ax = panel(ax, 9.8, 3.3)
    draw_brain(ax)
    colours = [colour(n - 1) if n else FAINT for n in table["cluster"]]
    draw_points(ax, table[XYZ], c=colours, s=min(20, 9000 / len(table) + 2), lw=0, alpha=0.75)
    centres = np.column_stack([data[axis] for axis in XYZ])
    placed = np.isfinite(centres).all(axis=1)
    numbers = data["cluster"].values[placed]
    for view in ORIGINS if placed.any() else ():
        true = project(centres[placed], view)
        moved = spread(true, 12.5)
        ax.plot(*np.stack([true, moved]).transpose(2, 0, 1), color=INK, lw=0.6, zorder=4)
        ax.scatter(
            moved[:, 0],
            moved[:, 1],
            s=165,
            c=[colour(n - 1) for n in numbers],
            ec="white",
            zorder=5,
        )
        for (x, y), n in zip(moved, numbers, strict=True):
            style: dict[str, Any] = {
                "ha": "center",
                "va": "center_baseline",
                "weight": "bold",
                "zorder": 6,
            }
            ax.text(x, y, str(n), color="white", size=7, **style)
    return figure_of(ax)


def overview(result: "Result") -> "Figure":
    """Draw the dipoles above each cluster's mean map."""
    data, count = result.data, result.data.sizes["cluster"]
    rows = -(-count // 7)
    columns = -(-count // rows)
    sheet = Sheet(10, 3.55 + 1.78 * rows)
    dipoles(result, ax=sheet.axes(0.1, 0.1, 9.8, 3.3))
    ax = sheet.axes(0.1, 3.45, 9.8, 1.78 * rows)
    pictures = images(data["map"].transpose("position", "cluster"), places(data))
    for index, picture in enumerate(pictures):
        cluster, step = data.isel(cluster=index), min(9.8 / columns, 1.8)
        n = int(cluster["cluster"])
        x, y = 4.9 + step * (index % columns - (columns - 1) / 2), -0.68 - 1.78 * (index // columns)
        draw_map(ax, picture, (x, y), 1.05)
        ax.scatter(x - 0.53, y + 0.48, s=190, c=colour(n - 1), lw=0)
        ax.text(
            x - 0.53,
            y + 0.48,
            str(n),
            c="white",
            size=7.5,
            weight="bold",
            ha="center",
            va="center_baseline",
        )
        ax.text(
            x,
            y - 0.6,
            shorten(cluster["name"].item(), int(15.5 * step)),
            ha="center",
            va="top",
            size=8,
        )
        stable = (
            f"\nstability {float(cluster['stability']):.2f}"
            if cluster["stability"].notnull()
            else ""
        )
        ax.text(x, y - 0.76, facts(cluster) + stable, ha="center", va="top", size=7, color=MUTED)
    canvas(ax, (0, 9.8), (-1.78 * rows, 0))
    return sheet.figure


def members(result: "Result", *, cluster: int | None = None) -> "Figure":
    """Draw one cluster, by default the first: its map, dipoles, spectra and members' maps."""
    data = result.data
    of_cluster = data.isel(
        cluster=0 if cluster is None else locate(data["cluster"].values, cluster, "cluster")
    )
    of_cluster = of_cluster.isel(
        member=(of_cluster["member_cluster"] == of_cluster["cluster"]).values
    )
    table, n = member_table(of_cluster), int(of_cluster["cluster"])
    rows = -(-len(table) // 12)
    sheet = Sheet(10, 2.75 + 1.05 * rows)
    sheet.heading(f"Cluster {n}: {of_cluster['name'].item()}", facts(of_cluster))
    ax = sheet.axes(0.15, 0.65, 1.75, 1.75)
    draw_map(ax, images(of_cluster["map"], places(data))[0])
    canvas(ax, (-0.6, 0.6), (-0.6, 0.6))
    ax = sheet.axes(2.0, 0.6, 5.3, 1.9)
    draw_brain(ax)
    draw_dipoles(ax, table, [colour(n - 1)] * len(table), 18)
    ax = sheet.axes(7.9, 0.65, 1.95, 1.5)
    ax.plot(
        of_cluster["freq"],
        of_cluster["member_spectrum"].transpose("freq", "member"),
        color=FAINT,
        lw=0.6,
    )
    ax.plot(of_cluster["freq"], of_cluster["spectrum"], color=colour(n - 1))
    finish_curves(ax, of_cluster["freq"], "Power (dB)", None, zero=False)
    ax = sheet.axes(0.2, 2.65, 9.6, 1.05 * rows)
    for index, picture in enumerate(
        images(of_cluster["member_map"].transpose("position", ...), places(data))
    ):
        x, y = 0.4 + 0.8 * (index % 12), -0.4 - 1.05 * (index // 12)
        draw_map(ax, picture, (x, y), 0.66)
        name = f"{shorten(session_names(table)[index], 14)}\nIC {table['ic'][index]}"
        ax.text(x, y - 0.36, name, ha="center", va="top", size=7)
    canvas(ax, (0, 9.6), (-1.05 * rows, 0))
    return sheet.figure


def quality(result: "Result") -> "Figure":
    """Draw each cluster's stability, and the criteria for the number of clusters."""
    from matplotlib.ticker import MaxNLocator

    data, count = result.data, result.data.sizes["cluster"]
    criteria = {name: label for name, label in _CRITERIA.items() if name in data}
    sheet = Sheet(10, 1.9 + 1.85 * bool(criteria))
    ax = sheet.axes(0.7, 0.15, 9.1, 1.3)
    numbers = data["cluster"].values
    ax.bar(range(count), data["stability"], 0.6, color=[colour(n - 1) for n in numbers])
    for place, value in enumerate(data["stability"].values if count <= 30 else ()):
        ax.text(place, np.fmax(value, 0) + 0.02, number(round(value, 2)), ha="center", size=7)
    ax.axhline(_UNSTABLE, color=MUTED, lw=0.6, ls=(0, (3, 2)))
    set_ticks(ax.xaxis, range(count), numbers)
    ax.tick_params("x", labelsize=min(7.5, 380 / count))
    set_ticks(ax.yaxis, [0, 0.5, 1])
    low = min(0.0, float(data["stability"].fillna(0).min()))
    ax.set(xlabel="Cluster", ylabel="Stability", ylim=(low, 1.12), xlim=(-0.7, count - 0.3))
    for index, (name, label) in enumerate(criteria.items()):
        ax, k = sheet.axes(0.7 + 3.3 * index, 2.05, 2.5, 1.25), data.attrs["chosen_k"]
        ax.errorbar(
            data["k"],
            data[name],
            data.get(f"{name}_se"),
            fmt="o-",
            ms=3,
            c=colour(0),
            elinewidth=0.6,
        )
        ax.axvline(k, color=FAINT, lw=0.8, zorder=0)
        if name == data.attrs["criterion"].replace("-", "_"):
            ax.plot(k, data[name].sel(k=k), "o", ms=11, mfc="none", mec=colour(1), mew=1.5)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.set(xlabel="Number of clusters", ylabel=label)
    return sheet.figure
