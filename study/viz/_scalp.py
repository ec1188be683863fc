"""Scalp maps, seen from above with the nose up."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from study._errors import StudyError
from study.cluster._grid import SHRINK, flatten, spline
from study.viz._style import (
    INK,
    canvas,
    colours_of,
    figure_of,
    panel,
    shades,
    shorten,
    styled,
)

if TYPE_CHECKING:
    import mne
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

RIM, HEAD = 0.5, 0.5 * SHRINK
_REACH = 0.25 * SHRINK  # nothing is painted more than 45 degrees from every electrode


def places(data: xr.Dataset | xr.DataArray) -> np.ndarray:
    """Return the flat positions (point, 2) that an array's coordinates give; NaN if unknown."""
    if "grid_x" in data.coords:
        return np.column_stack([data["grid_x"], data["grid_y"]])
    prefix = "head_" if "head_x" in data.coords else ""
    return flat(np.column_stack([data[prefix + axis] for axis in "xyz"]))


def flat(positions: np.ndarray) -> np.ndarray:
    """Project head-frame positions (channel, 3), some of them unknown, onto the map's plane."""
    located = np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    points = np.full((len(positions), 2), np.nan)
    if located.any():
        points[located] = flatten(positions[located])
    return points


def mappable(points: np.ndarray) -> bool:
    """Tell whether enough electrodes have a position for a map."""
    return np.isfinite(points).all(axis=1).sum() >= 4


@lru_cache(maxsize=8)
def _painter(points: bytes, size: int) -> np.ndarray:
    from scipy.spatial.distance import cdist

    known = np.frombuffer(points).reshape(-1, 2)
    axis = (np.arange(size) + 0.5) / size - 0.5
    pixels = np.stack(np.meshgrid(axis, -axis), axis=-1).reshape(-1, 2)
    pixels *= np.minimum(1, RIM / np.maximum(np.linalg.norm(pixels, axis=1), 1e-9))[:, None]
    matrix = spline(known, pixels)
    matrix += (1 - matrix.sum(axis=1, keepdims=True)) / len(known)  # a constant stays constant
    matrix[cdist(pixels, known).min(axis=1) > _REACH] = np.nan
    return matrix


def images(maps: ArrayLike, points: np.ndarray, size: int = 48) -> np.ndarray:
    """Interpolate (point, map) values to (map, row, column). The first row is at the nose."""
    values = np.asarray(maps, float).reshape(len(points), -1)
    used = np.isfinite(points).all(axis=1) & np.isfinite(values).any(axis=1)
    if used.sum() < 4:
        return np.full((values.shape[1], size, size), np.nan)
    matrix = _painter(np.ascontiguousarray(points[used], float).tobytes(), size)
    low, high = values[used].min(axis=0), values[used].max(axis=0)
    slack = 0.1 * (high - low)  # beyond the outer electrodes a spline invents large values
    return np.clip(matrix @ values[used], low - slack, high + slack).T.reshape(-1, size, size)


def outline() -> list[np.ndarray]:
    """Return the lines of the head, the nose and the ears."""
    turn, arc = np.linspace(0, 2 * np.pi, 73), np.linspace(-1.75, 1.75, 13)
    ear = np.column_stack([HEAD + 0.012 + 0.05 * np.cos(arc), 0.1 * np.sin(arc)])
    nose = np.array([[-0.085, HEAD - 0.008], [0, HEAD + 0.105], [0.085, HEAD - 0.008]])
    return [HEAD * np.column_stack([np.cos(turn), np.sin(turn)]), nose, ear, ear * [-1, 1]]


@cache
def _head() -> np.ndarray:
    return _joined(outline())


def _joined(lines: Sequence[Any]) -> np.ndarray:
    """Return (point, 2) lines as one, broken by NaN."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for line in lines for part in (line, gap)])


def _line(ax: "Axes", points: np.ndarray, **style: Any) -> None:
    """Add a line without fitting the panel to it, which a `canvas` does not need."""
    from matplotlib.lines import Line2D

    ax.add_artist(Line2D(points[:, 0], points[:, 1], **style))


def draw_head(ax: "Axes", at: ArrayLike = (0, 0), size: float = 1.0, colour: str = INK) -> None:
    """Draw the outline of a head."""
    _line(ax, _head() * size + np.asarray(at), color=colour, lw=0.8, clip_on=False, zorder=3)


def draw_map(
    ax: "Axes",
    image: np.ndarray,
    at: tuple[float, float] = (0, 0),
    size: float = 1.0,
    *,
    scale: "ScalarMappable | None" = None,
    colour: str = INK,
) -> None:
    """Draw one of `images` with its contours; on its own symmetric scale unless one is given."""
    from contourpy import contour_generator
    from matplotlib.patches import Circle

    (x, y), half = at, size / 2
    colours = colours_of(shades(image, signed=True) if scale is None else scale)
    extent = (x - half, x + half, y - half, y + half)
    ax.set_autoscale_on(False)
    shown = ax.imshow(image, extent=extent, origin="upper", interpolation="bilinear", **colours)
    shown.set_clip_path(Circle(at, half, transform=ax.transData))
    axis = size * ((np.arange(len(image)) + 0.5) / len(image) - 0.5)
    contours = contour_generator(x + axis, y - axis, image)
    levels = np.linspace(*shown.get_clim(), 9)[1:-1]
    if lines := [line for level in levels for line in contours.lines(level)]:
        _line(ax, _joined(lines), color=INK, lw=0.3, alpha=0.4, clip_path=shown.get_clip_path())
    draw_head(ax, at, size, colour)


def mark_electrodes(
    ax: "Axes", points: np.ndarray, marked: ArrayLike, at: ArrayLike = (0, 0), size: float = 1.0
) -> None:
    """Dot the electrodes, and ring those that are ``marked``."""
    spots, rings = points * size + np.asarray(at), np.asarray(marked, bool)
    style: dict[str, Any] = {"ls": "", "clip_on": False, "zorder": 4}
    _line(ax, spots[~rings], marker=".", color=INK, ms=1.2, mew=0, **style)
    _line(ax, spots[rings], marker="o", mfc="white", mec=INK, ms=2.8, mew=0.5, **style)


@styled
def plot_maps(
    maps: ArrayLike,
    info: "mne.Info | None" = None,
    *,
    titles: Sequence[str] | None = None,
    columns: int = 8,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw scalp maps side by side, each on its own scale, which is centred on zero.

    Parameters
    ----------
    maps : array, shape (channel, map) or (channel,)
        Such as ``ica.get_components()``. Red is positive.
    info : mne.Info, optional
        The channels, with positions. A DataArray from ``study.cluster.grid_maps`` needs none.
    titles : sequence of str, optional
        One for each map. By default they are numbered from 0.
    columns : int
        The most maps in a row.
    ax : matplotlib.axes.Axes, optional
        Where to draw all of them.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if info is not None:
        points = flat(np.array([channel["loc"][:3] for channel in info["chs"]]))
        points[np.array(info.get_channel_types()) != "eeg"] = np.nan
    elif isinstance(maps, xr.DataArray) and "grid_x" in maps.coords:
        maps = maps.transpose(maps["grid_x"].dims[0], ...)
        points = places(maps)
    else:
        raise StudyError("plot_maps needs info, the channels that the rows of maps belong to.")
    values = np.asarray(maps, float)
    if values.ndim not in (1, 2) or len(values) != len(points) or not values.size:
        raise StudyError(f"maps must be channel × map with {len(points)} rows, not {values.shape}.")
    if not mappable(points):
        raise StudyError("Scalp maps need at least 4 EEG channels with a position. Set a montage.")
    pictures = images(values, points)
    if titles is None:
        titles = [str(index) if values.ndim == 2 else "" for index in range(len(pictures))]
    if len(titles) != len(pictures):
        raise StudyError(f"There are {len(pictures)} maps but {len(titles)} titles.")
    columns = max(1, min(columns, len(pictures)))
    rows = -(-len(pictures) // columns)
    ax = panel(ax, 1.2 * columns, 1.4 * rows)
    for index, (picture, title) in enumerate(zip(pictures, titles, strict=True)):
        x, y = 1.2 * (index % columns), -1.4 * (index // columns)
        draw_map(ax, picture, (x, y))
        ax.text(x, y + 0.6, shorten(title, 18), ha="center", va="bottom")
    canvas(ax, (-0.6, 1.2 * columns - 0.6), (0.82 - 1.4 * rows, 0.82))
    return figure_of(ax)
