"""Dipoles as Gaussian densities, summed over the regions of an atlas."""

from functools import lru_cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from study._errors import StudyError
from study._messages import warn
from study.anatomy import Atlas, load_atlas
from study.anatomy._frames import apply, as_positions

_LOW, _HIGH = (-88, -121, -77), (88, 87, 99)
_FWHM_PER_SIGMA = 2.355
_FARTHEST = 50.0  # mm from the brain; a dipole beyond this is in another frame or unit


def region_weights(
    positions: ArrayLike,
    fwhm: float,
    *,
    atlas: Atlas | None = None,
    spacing: float = 8.0,
    cutoff: float | None = 3.0,
) -> xr.DataArray:
    """Spread each dipole as a Gaussian over a grid in the brain, and sum it in each region.

    A dipole's weights sum to 1 over the grid, and to at most 1 over the regions, since some
    nodes have no label. If no node is within the cut-off, the nearest gets everything.

    Parameters
    ----------
    positions : array, (dipole, 3)
        MNI152 millimetres.
    fwhm : float
        Full width at half maximum in mm.
    atlas : Atlas, optional
        From :func:`study.anatomy.load_atlas`; by default AAL in 76 regions. The grid fills the
        whole brain even if the atlas labels only a part.
    spacing : float
        Distance between the grid's nodes in mm, from 2 to 16.
    cutoff : float or None
        The density is 0 beyond this many standard deviations.

    Returns
    -------
    DataArray, (dipole, region)
        ``region`` has the coordinates x, y, z of its centroid.
    """
    points = as_positions(positions)
    if not 0 < fwhm < np.inf:
        raise StudyError(f"fwhm must be a positive number of millimetres, not {fwhm}.")
    if not 2 <= spacing <= 16:
        raise StudyError(f"spacing must be from 2 to 16 mm, not {spacing}.")
    if cutoff is not None and not cutoff > 0:
        raise StudyError(f"cutoff must be a positive number of standard deviations, not {cutoff}.")
    atlas = atlas or load_atlas()
    nodes, labels, centroids = _grid(atlas, float(spacing))
    sigma, size = fwhm / _FWHM_PER_SIGMA, len(atlas.names) + 1
    weights = np.empty((len(points), size))
    for row, point in zip(weights, points, strict=True):
        squared = ((nodes - point) ** 2).sum(axis=1)
        nearest = squared.argmin()
        if squared[nearest] > _FARTHEST**2:
            raise StudyError(
                f"The dipole at {point.round(1).tolist()} is {np.sqrt(squared[nearest]):.0f} mm "
                "from the brain. Positions must be MNI152 millimetres."
            )
        density = np.exp((squared[nearest] - squared) / (2 * sigma**2))
        if cutoff is not None:
            density[squared > (cutoff * sigma) ** 2] = 0
            density[nearest] = 1
        row[:] = np.bincount(labels, density, size) / density.sum()
    if missed := [name for i, name in enumerate(atlas.names, 1) if i not in labels]:
        warn(
            f"No node of the {spacing:g} mm grid lies in {', '.join(missed[:8])}"
            f"{', ...' * (len(missed) > 8)} ({len(missed)} regions), so they get no density. "
            "Lower the spacing."
        )
    places = {axis: ("region", centroids[:, i].copy()) for i, axis in enumerate("xyz")}
    coords = {"region": list(atlas.names), **places}
    return xr.DataArray(weights[:, 1:], coords, ("dipole", "region"), "weight")


@lru_cache(maxsize=4)
def _grid(atlas: Atlas, spacing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes in the brain, the label of each, and the regions' centroids."""
    axes = [np.arange(low, high + 1e-6, spacing) for low, high in zip(_LOW, _HIGH, strict=True)]
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    labels = _look_up(atlas.volume, _voxels(atlas, nodes))
    inside = (labels > 0) | _near(load_atlas(), nodes, spacing / 2)
    voxels = np.nonzero(atlas.volume)
    owners, size = atlas.volume[voxels], len(atlas.names) + 1
    counts = np.bincount(owners, minlength=size)[1:, None]
    sums = np.column_stack([np.bincount(owners, axis, size)[1:] for axis in voxels])
    centroids = apply(atlas.affine, sums / np.where(counts, counts, np.nan))
    return nodes[inside], labels[inside], centroids


def _voxels(atlas: Atlas, points: np.ndarray) -> np.ndarray:
    return np.floor(apply(np.linalg.inv(atlas.affine), points) + 0.5).astype(int)


def _look_up(volume: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    within = ((voxels >= 0) & (voxels < volume.shape)).all(axis=1)
    values = np.zeros(len(voxels), volume.dtype)
    values[within] = volume[tuple(voxels[within].T)]
    return values


def _near(brain: Atlas, nodes: np.ndarray, radius: float) -> np.ndarray:
    """Tell which nodes are within ``radius`` of the bundled atlas, whose voxels are 1 mm."""
    voxels, reach = _voxels(brain, nodes), int(radius)
    offsets = np.argwhere(np.ones((2 * reach + 1,) * 3)) - reach
    # With this margin, a node that is far outside can stand on the rim and see only zeros.
    mask, rim = np.pad(brain.mask, 2 * reach + 1), np.array(brain.mask.shape) + 3 * reach + 1
    steps = np.array([mask[0].size, mask.shape[2], 1])
    flat, places = mask.ravel(), np.clip(voxels + 2 * reach + 1, reach, rim) @ steps
    near = np.zeros(len(nodes), bool)
    for offset in offsets[(offsets**2).sum(axis=1) <= radius**2] @ steps:
        near |= flat[places + offset]
    return near
