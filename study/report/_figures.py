"""The slow part of a report: each result's and each subject's pictures, in a folder of its own."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from study._files import write_json

if TYPE_CHECKING:
    from study.analysis._result import Result

VERSION = 7
"""Raise this when a figure, a panel or the page changes, so that stored ones are made anew."""
PANEL = "panel.json"
"""All that the page needs of a folder. Its figures are beside it as VIEW.png and VIEW.svg."""
_DRAWING = threading.Lock()  # a cluster's workers may be threads, and Matplotlib's style is global


def _figures(result: "Result", folder: Path) -> list[dict[str, Any]]:
    import matplotlib.style

    from study.report._images import save_figure
    from study.viz._dispatch import views
    from study.viz._style import detached, styled

    figures = []
    for name, view in views(result).items():
        if view.title:
            with _DRAWING, matplotlib.style.context("default"), detached():
                saved = save_figure(styled(view.draw)(result), folder / name)
            figures.append({"view": name, "title": view.title, "caption": view.caption} | saved)
    return figures


def draw_result(result: "Result", folder: Path) -> None:
    """Write an analysis's findings, table, figures and, for a network, its explorer."""
    from study.report._explorer import explorer
    from study.report._findings import describe

    panel = describe(result) | {"figures": _figures(result, folder)}
    write_json(
        panel | {"explorer": explorer(result) if result.kind == "network" else None}, folder / PANEL
    )


def draw_clusters(result: "Result", folder: Path) -> None:
    """Write the clusters' figures, and their members' maps, dipoles and spectra."""
    from study.report._components import cluster_browser

    write_json(
        {"figures": _figures(result, folder), "browser": cluster_browser(result.data)},
        folder / PANEL,
    )


def draw_subject(
    table: pd.DataFrame,
    data: xr.Dataset,
    record: Mapping[str, Any],
    activity: xr.DataArray | None,
    folder: Path,
) -> None:
    """Write a subject's ICs and co-registration.

    Parameters
    ----------
    table : DataFrame
        The subject's rows of the components table, with ``doubt`` and ``why``.
    data : Dataset
        ``map`` (channel, ic), with head-frame x, y, z in metres, and ``spectrum`` (ic, freq) in dB.
    record : mapping
        The attributes of the subject's table of dipoles.
    activity : DataArray or None
        The (trial, ic, time) microvolts of the ICs whose single trials are to be shown.
    folder : Path
        Empty.
    """
    from study.report._components import subject_browser

    write_json(subject_browser(table, data, record, activity), folder / PANEL)
