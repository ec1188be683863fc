"""How well each subject's MVAR models fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from study.sift._fit import MIN_RATIO
from study.sift._validate import MAX_MISSED
from study.viz._data import View
from study.viz._style import FAINT, MUTED, Sheet, colour, set_ticks, shorten

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from study.analysis._result import Result

_CHECKS = {
    "n_signals": ("Signals", None),
    "order": ("Model order", None),
    "ratio": ("Data points\nper coefficient", MIN_RATIO),
    "missed": ("Residual variance\nmissed (%, median)", MAX_MISSED),
    "consistency": ("Consistency\n(%, median)", None),
    "stability": ("Stability index\n(worst window)", 0),
}
"""Each check's label, and its limit."""
_MOST_NAMED = 60
"""Of more subjects all are drawn, but only some are named."""


def views(result: "Result") -> dict[str, View]:
    """List the figure, if the network is of MVAR models."""
    caption = (
        "Each subject's models over all cells and the windows that were checked. Orange crosses "
        f"are past the dashed limits: under {MIN_RATIO} data points per coefficient, over "
        f"{MAX_MISSED:g}% of residual variance that a longer model would remove, or an unstable "
        "model. Consistency is the share of the "
        "data's correlations that the model reproduces."
    )
    return (
        {"validation": View(validation, "MVAR validation", caption)}
        if "order" in result.data
        else {}
    )


def checks(result: "Result") -> pd.DataFrame:
    """Return a row of `_CHECKS` for each subject."""
    subjects = result.data["subject"].values

    def rows(name: str) -> pd.DataFrame:
        return pd.DataFrame(result.data[name].values.reshape(len(subjects), -1), subjects)

    return pd.DataFrame(
        {
            **{name: rows(name).min(axis=1) for name in ("n_signals", "order", "ratio")},
            "missed": rows("missed").median(axis=1) if "missed" in result.data else np.nan,
            "consistency": rows("consistency").median(axis=1),
            "stability": rows("stability").max(axis=1),
        }
    )


def validation(result: "Result") -> "Figure":
    """Draw the checks of each subject's models."""
    from matplotlib.ticker import MaxNLocator

    table = checks(result)
    rows, step = np.arange(len(table)), -(-len(table) // _MOST_NAMED)
    height = 0.2 + len(rows[::step]) * (0.18 if len(table) < 30 else 0.115)
    names, size = [shorten(subject, 15) for subject in table.index[::step]], max(4 / step**0.5, 1.5)
    sheet = Sheet(10, height + 0.75)
    for index, (name, (label, bound)) in enumerate(_CHECKS.items()):
        ax, values = sheet.axes(1.15 + 1.48 * index, 0.1, 1.24, height), table[name].to_numpy()
        failed = np.zeros(len(rows), bool)
        if bound is not None:
            failed = values < bound if name == "ratio" else values >= bound
            ax.axvline(bound, color=MUTED, lw=0.7, ls=(0, (3, 2)))
        ax.hlines(rows[::step], 0, 1, color=FAINT, lw=0.3, transform=ax.get_yaxis_transform())
        ax.plot(values[~failed], rows[~failed], "o", ms=size, color=colour(0), clip_on=False)
        ax.plot(values[failed], rows[failed], "X", ms=5.5, mew=0, color=colour(1), clip_on=False)
        ax.update_datalim([(0, 0), (100 * (name == "consistency"), 0)])
        ax.margins(x=0.08)
        set_ticks(ax.yaxis, *(([],) if index else (rows[::step], names)))
        ax.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10], integer=name != "stability"))
        ax.set(xlabel=label, ylim=(len(rows) - 0.4, -0.6))
    return sheet.figure
