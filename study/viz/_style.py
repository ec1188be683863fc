"""The look of all figures, and their layout in inches."""

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from study._platform import rare_collections

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

P = ParamSpec("P")
T = TypeVar("T")

SIGNED, UNSIGNED = "RdBu_r", "viridis"
INK, MUTED, FAINT, MARK = "#1d2733", "#5d6b7a", "#c9d0d8", "#f6d77a"
MISSING = "#e9ecef"
RISE, FALL = "#b2182b", "#2166ac"
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#332288", "#999933", "#882255", "#44aa99", "#aa4499", "#117733"),
)
"""Okabe and Ito's colours, then Tol's: both sets are safe for colour-blind readers."""

_RC: dict[Any, Any] = {
    "text.parse_math": False,  # names come from users, and "$" in them is no formula
    "text.usetex": False,
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "axes.titley": 1.0,
    "axes.labelsize": 8.5,
    "axes.labelpad": 2.5,
    "axes.linewidth": 0.6,
    "axes.grid": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 6),
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), MUTED),
    **dict.fromkeys(("axes.facecolor", "figure.facecolor"), "white"),
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {"labelsize": 7.5, "major.size": 2.5, "major.pad": 2}.items()
    },
}
_detached = ContextVar("detached", default=False)


@contextmanager
def detached() -> Iterator[None]:
    """Make figures that pyplot does not know, and so neither shows nor keeps."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def styled(draw: Callable[P, T]) -> Callable[P, T]:
    """Run a drawing function in the package's style, and leave the user's own as it was."""

    @wraps(draw)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        import matplotlib

        # Unlike rc_context, this keeps what pyplot sets when a notebook makes its first figure.
        before = {key: matplotlib.rcParams[key] for key in _RC}
        matplotlib.rcParams.update(_RC)
        try:
            with rare_collections():
                drawn = draw(*args, **kwargs)
            for ax in getattr(drawn, "axes", ()):
                ax.xaxis.get_major_ticks(1), ax.yaxis.get_major_ticks(1)  # later ticks copy these
            return drawn
        finally:
            matplotlib.rcParams.update(before)

    return wrapper


class Sheet:
    """A figure whose parts are placed in inches from its top left corner.

    Automatic layout would measure every label twice, which takes most of the time of a large grid.
    """

    def __init__(self, width: float, height: float) -> None:
        from matplotlib.figure import Figure

        self.width, self.height = width, height
        if _detached.get():
            self.figure = Figure(figsize=(width, height))
        else:
            from matplotlib import pyplot

            self.figure = pyplot.figure(figsize=(width, height))

    def axes(self, left: float, top: float, width: float, height: float) -> "Axes":
        """Add a panel."""
        from study.viz._axis import lighten

        x, y = left / self.width, 1 - (top + height) / self.height
        return lighten(self.figure.add_axes((x, y, width / self.width, height / self.height)))

    def text(self, left: float, top: float, text: str, **style: Any) -> None:
        """Write a text that hangs from a point."""
        self.figure.text(left / self.width, 1 - top / self.height, text, va="top", **style)

    def heading(self, title: str, note: str = "", top: float = 0.0) -> None:
        """Write a title and a remark, 0.5 inches high."""
        self.text(
            0.15, top + 0.08, shorten(title, int(self.width * 10.5)), size=10.5, weight="bold"
        )
        self.text(0.15, top + 0.29, shorten(note, int(self.width * 16.5)), size=8, color=MUTED)

    def scale(
        self, left: float, top: float, width: float, of: "ScalarMappable", label: str
    ) -> None:
        """Add a horizontal colour bar, 0.45 inches high with its label."""
        bar = self.figure.colorbar(
            of, cax=self.axes(left, top, width, 0.08), orientation="horizontal", label=label
        )
        _tidy_bar(bar)

    def part(self, name: str, left: float, top: float, width: float, height: float) -> None:
        """Name a rectangle that the report may cut out and show elsewhere."""
        from matplotlib.patches import Rectangle

        corner, size = (
            (left / self.width, top / self.height),
            (width / self.width, height / self.height),
        )
        self.figure.add_artist(Rectangle(corner, *size, label=name, visible=False))

    def legend(self, top: float, entries: dict[str, Any], columns: int) -> None:
        """Add a key, centred, from labels and their artists."""
        self.figure.legend(
            entries.values(),
            [shorten(label, 40) for label in entries],
            loc="upper center",
            bbox_to_anchor=(0.5, 1 - top / self.height),
            ncols=columns,
            borderpad=0,
            borderaxespad=0,
        )


def _tidy_bar(bar: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    bar.outline.set_visible(False)
    bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10], symmetric=bar.vmin == -bar.vmax)


def side_scale(ax: "Axes", of: "ScalarMappable", label: str, cax: "Axes | None" = None) -> None:
    """Add an upright colour bar: in ``cax``, or else to the right of a panel."""
    from study.viz._axis import lighten

    if cax is None:
        width, height = ax.get_position().size * figure_of(ax).get_size_inches()
        tall = min(0.8, 2.4 / height)
        cax = lighten(ax.inset_axes((1 + 0.12 / width, 0.5 - tall / 2, 0.09 / width, tall)))
    _tidy_bar(ax.figure.colorbar(of, cax=cax, label=label))


def panel(ax: "Axes | None", width: float, height: float, *margins: float) -> "Axes":
    """Return the user's axes, or else new ones with margins: left, top, right, bottom."""
    if ax is not None:
        return ax
    left, top, right, bottom = margins or (0.1, 0.1, 0.1, 0.1)
    return Sheet(left + width + right, top + height + bottom).axes(left, top, width, height)


def figure_of(ax: "Axes") -> "Figure":
    """Return the whole figure, also from within a subfigure."""
    return cast("Figure", ax.figure.figure)


def canvas(ax: "Axes", xlim: tuple[float, float], ylim: tuple[float, float]) -> None:
    """Make a panel a bare drawing surface with square units."""
    ax.set(xlim=xlim, ylim=ylim, aspect="equal", xticks=[], yticks=[])
    ax.set_axis_off()


def set_ticks(axis: "Axis", places: Any, names: Iterable[object] | None = None) -> None:
    """Fix an axis's ticks, without the artists that Matplotlib's method would make for each."""
    from matplotlib.ticker import FixedLocator

    axis.set_major_locator(FixedLocator(places))
    if names is not None:
        axis.set_major_formatter(partial(_name, dict(zip(places, map(str, names), strict=True))))


def _name(names: dict[float, str], place: float, _: int | None) -> str:
    return names.get(place, "")


def colour(index: int) -> str:
    """Return the colour of a condition, or of the cluster numbered ``index + 1``."""
    return COLOURS[index % len(COLOURS)]


def shorten(text: object, width: int) -> str:
    """Fit a text on a line. The middle goes, since names often differ at their ends."""
    line = " ".join(str(text).split())
    if len(line) <= width:
        return line
    tail = (width - 1) // 3
    return f"{line[: width - 1 - tail]}…{line[len(line) - tail :]}"


def wrap(text: object, width: int, lines: int = 2) -> str:
    """Fit a text on a few lines."""
    breakable = re.sub("([/:])", "\\1\t", " ".join(str(text).split()))
    options: dict[str, Any] = {"expand_tabs": False, "replace_whitespace": False}
    wrapped = textwrap.fill(breakable, width, max_lines=lines, placeholder="…", **options)
    return wrapped.replace("\t", "")


def limit(values: ArrayLike, quantile: float = 1.0) -> float:
    """Return a positive bound of the finite values' size."""
    size = np.abs(np.asarray(values, float))
    size = size[np.isfinite(size)]
    top = float(size.max(initial=0))
    return (float(np.quantile(size, quantile)) if top and quantile < 1 else 0) or top or 1.0


def shades(values: ArrayLike, *, signed: bool, quantile: float = 1.0) -> "ScalarMappable":
    """Return a colour scale for values. That of signed values is centred on zero."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    finite = np.asarray(values, float)
    finite = finite[np.isfinite(finite)]
    if signed or not finite.size:
        top = limit(finite, quantile)
        return ScalarMappable(Normalize(-top, top), SIGNED)
    low, high = np.quantile(finite, [1 - quantile, quantile])
    return ScalarMappable(Normalize(low, high if high > low else low + 1), UNSIGNED)


def colours_of(scale: "ScalarMappable") -> dict[str, Any]:
    """Return a colour scale as the keywords of an image."""
    return {"cmap": scale.cmap, "norm": scale.norm}


def spread(points: ArrayLike, distance: float) -> np.ndarray:
    """Move (point, 2) positions of labels apart until none is within ``distance`` of another."""
    moved = np.array(points, float)
    turn = 2.4 * np.arange(len(moved))  # parts points that coincide
    moved += 1e-3 * distance * np.column_stack([np.cos(turn), np.sin(turn)])
    for _ in range(300):
        offsets = moved[:, None] - moved
        gaps = np.linalg.norm(offsets, axis=2) + np.eye(len(moved)) * 2 * distance
        if (gaps >= distance).all():
            break
        moved += 0.4 * (offsets * (np.maximum(1.03 * distance - gaps, 0) / gaps)[..., None]).sum(1)
    return moved
