"""Scalp maps on one grid, so that subjects' montages may differ."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from study._errors import StudyError
from study._messages import note

if TYPE_CHECKING:
    import mne

SHRINK = 0.5 / 0.55
"""The grid's rim lies 99 degrees from the vertex."""
_TYPICAL_CENTRE = np.array([0.0, 0.015, 0.045])
_FARTHEST = 0.25 * SHRINK  # 45 degrees


def grid_points(step: int = 3) -> NDArray:
    """Return the (position, 2) points, right and front, of every ``step``-th row and column."""
    axis = np.linspace(-0.5, 0.5, 67)[::step]
    right, front = np.meshgrid(axis, axis)
    inside = np.hypot(right, front) <= 0.5
    return np.column_stack([right[inside], front[inside]])


def flatten(positions: NDArray) -> NDArray:
    """Project (channel, 3) head-frame metres onto the grid's plane, about their best sphere."""
    system = np.column_stack([2 * positions, np.ones(len(positions))])
    solution, _, rank, _ = np.linalg.lstsq(system, np.sum(positions**2, axis=1), rcond=1e-3)
    centre = solution[:3]
    if rank < 4 or not 0.04**2 < solution[3] + centre @ centre < 0.14**2:
        centre = _TYPICAL_CENTRE  # a strip or patch of electrodes defines no head
    x, y, z = (positions - centre).T
    radius = SHRINK * np.arctan2(np.hypot(x, y), z) / np.pi
    azimuth = np.arctan2(x, y)
    return np.column_stack([radius * np.sin(azimuth), radius * np.cos(azimuth)])


def _distances(a: NDArray, b: NDArray) -> NDArray:
    return np.linalg.norm(a[:, None] - b[None], axis=-1)


def spline(electrodes: NDArray, points: NDArray) -> NDArray:
    """Return the (point, electrode) matrix of the biharmonic spline, g(d) = d^2 (ln d - 1)."""

    def green(d: NDArray) -> NDArray:
        return d**2 * (np.log(np.where(d > 0, d, 1.0)) - 1)

    inverse = np.linalg.pinv(green(_distances(electrodes, electrodes)), 1e-12, hermitian=True)
    return green(_distances(points, electrodes)) @ inverse


@lru_cache(maxsize=16)
def _to_grid(coordinates: tuple[float, ...]) -> tuple[NDArray, bool]:
    """Return a cap's spline, and whether it leaves gaps. Subjects often share a cap."""
    electrodes, points = flatten(np.reshape(coordinates, (-1, 3))), grid_points()
    uncovered = bool(_distances(points, electrodes).min(axis=1).max() > _FARTHEST)
    return spline(electrodes, points), uncovered


def _interpolate(maps: NDArray, positions: NDArray) -> tuple[xr.DataArray, bool]:
    """Return the grid maps, and whether the cap leaves part of the grid uncovered."""
    located = np.isfinite(positions).all(axis=1) & (positions != 0).any(axis=1)
    if located.sum() < 4:
        raise StudyError(
            f"scalp maps need at least 4 EEG channels with a position, not {located.sum()}. "
            "Set a montage."
        )
    if not np.isfinite(maps[located]).all():
        raise StudyError("the scalp maps hold values that are not finite.")
    (matrix, uncovered), points = _to_grid(tuple(positions[located].flat)), grid_points()
    grid = xr.DataArray(
        matrix @ maps[located],
        dims=("position", "ic"),
        coords={"grid_x": ("position", points[:, 0]), "grid_y": ("position", points[:, 1])},
    )
    return grid, uncovered


def _warn_uncovered(whose: str) -> None:
    note(
        f"The electrodes{whose} leave part of the scalp more than 45 degrees from any of them. "
        "Scalp maps are extrapolated there, and so is what is computed from them."
    )


def grid_maps(maps: ArrayLike, info: "mne.Info") -> xr.DataArray:
    """Interpolate scalp maps onto the 377-point grid that clusters and envtopo use.

    Parameters
    ----------
    maps : array, shape (channel, ic)
        One row for each channel of ``info``.
    info : mne.Info
        Channels with head-frame positions. Only EEG channels that have one are used.

    Returns
    -------
    xarray.DataArray, shape (position, ic)
        In the unit of ``maps``. The coordinates ``grid_x`` (to the right) and ``grid_y`` (to the
        nose) fill a disc of radius 0.5, whose rim is 99 degrees from the vertex.
    """
    values = np.asarray(maps, float)
    if values.ndim != 2 or len(values) != len(info["chs"]):
        raise StudyError(
            f"maps must be channel x IC with {len(info['chs'])} rows, one for each channel of "
            f"info, not of shape {values.shape}."
        )
    eeg = np.array(info.get_channel_types()) == "eeg"
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    grid, uncovered = _interpolate(values[eeg], positions[eeg])
    if uncovered:
        _warn_uncovered("")
    return grid


def subject_grids(maps: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """Turn each subject's (channel, ic) maps, with x, y, z on channel, into (position, ic)."""
    grids, partial = {}, []
    for subject, subject_maps in maps.items():
        positions = np.column_stack([subject_maps[axis].values for axis in "xyz"])
        try:
            grid, uncovered = _interpolate(
                subject_maps.transpose("channel", "ic").values, positions
            )
        except StudyError as error:
            raise StudyError(f"{subject}: {error}") from None
        grids[subject] = grid.assign_coords(ic=subject_maps["ic"].values)
        if uncovered:
            partial.append(subject)
    if partial:
        _warn_uncovered(f" of {', '.join(sorted(partial))}")
    return grids


def unit_rows(rows: NDArray, centre: bool = True) -> NDArray:
    """Scale rows to length 1, so that their products are correlations (or cosines)."""
    if centre:
        rows = rows - rows.mean(axis=1, keepdims=True)
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(length > 0, length, 1.0)


def align_to_mean(maps: NDArray, signs: NDArray) -> NDArray:
    """Return the signs of (ic, position) maps after three passes of turning each to their mean."""
    for _ in range(3):
        signs = np.where(unit_rows(maps) @ (signs @ maps) * signs < 0, -signs, signs)
    return signs


def polarity(maps: NDArray) -> NDArray:
    """Return signs that align (ic, position) maps, whatever signs and scales they came with.

    The alignment starts from the first principal axis and ends with a positive mean peak.
    """
    unit = unit_rows(maps)
    axis = np.linalg.svd(unit, full_matrices=False)[2][0]
    signs = align_to_mean(unit, np.where(unit @ axis < 0, -1, 1))
    mean = signs @ unit
    return signs if mean[np.abs(mean).argmax()] > 0 else -signs
