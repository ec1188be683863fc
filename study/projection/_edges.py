"""Networks of ICs as networks of regions."""

import numpy as np
import xarray as xr

from study._errors import StudyError


def pair_density(weights: xr.DataArray, *, self_pairs: bool = False) -> xr.DataArray:
    """Sum w_ia w_jb over a subject's pairs of ICs i, j, for all regions a, b.

    Parameters
    ----------
    weights : DataArray, (dipole, region)
        From :func:`region_weights`.
    self_pairs : bool
        Count the pairs i = j, as groupSIFT does. They carry no connectivity.

    Returns
    -------
    DataArray, (sender, receiver)
    """
    w, names = weights.transpose("dipole", "region").values, weights["region"].values
    counted = np.ones((len(w), len(w))) - (not self_pairs) * np.eye(len(w))
    return xr.DataArray(w.T @ counted @ w, {"sender": names, "receiver": names}, name="density")


def project(
    connectivity: xr.DataArray, weights: xr.DataArray, *, self_pairs: bool = False
) -> xr.DataArray:
    """Average one subject's links between ICs into links between regions.

    C(a, b) = sum_ij w_ia w_jb C_ij / D(a, b), with C_ii = 0 and D the :func:`pair_density`.

    Parameters
    ----------
    connectivity : DataArray, (sender, receiver, ...)
        Between ICs, in the order of the dipoles.
    weights, self_pairs
        As for :func:`pair_density`. Select regions there to keep the result small.

    Returns
    -------
    DataArray, (sender, receiver, ...)
        Between regions; NaN where D is 0, and from a region to itself.
    """
    links = connectivity.transpose("sender", "receiver", ...)
    w = weights.transpose("dipole", "region").values
    if links.shape[:2] != (len(w), len(w)):
        raise StudyError(
            f"There are {len(w)} dipoles for a network of {links.shape[0]} x {links.shape[1]} ICs."
        )
    density = pair_density(weights, self_pairs=self_pairs)
    values = links.values.astype(float).reshape(len(w), len(w), -1)
    values[np.diag_indices(len(w))] = 0
    divisor = np.where((density.values > 0) & ~np.eye(w.shape[1], dtype=bool), density, np.nan)
    summed = np.einsum("ia,jb,ijk->abk", w, w, values, optimize=True)
    summed /= divisor[..., None]
    kept = links.isel(sender=0, receiver=0, drop=True).coords
    return xr.DataArray(
        summed.reshape(*density.shape, *links.shape[2:]),
        {**kept, **density.coords},
        links.dims,
        links.name,
    )


def pair_weights(
    weights: np.ndarray, pairs: np.ndarray, edges: np.ndarray, directed: bool
) -> np.ndarray:
    """Return (edge, pair) weights; ``pairs`` and ``edges`` are rows of (sender, receiver).

    An undirected pair is listed once and counts in both directions.
    """
    first, second = weights[pairs[:, 0]].T, weights[pairs[:, 1]].T
    products = first[edges[:, 0]] * second[edges[:, 1]]
    return products if directed else products + second[edges[:, 0]] * first[edges[:, 1]]


def has_edge(density: np.ndarray, min_density: float) -> np.ndarray:
    """Tell where a subject's pair density is enough for an edge."""
    return (density > 0) & (density >= min_density)


def keep_edges(density: np.ndarray, min_density: float, min_share: float) -> np.ndarray:
    """Tell which edges enough subjects have; ``density`` is (subject, ...)."""
    count = has_edge(density, min_density).sum(axis=0)
    return count >= max(1, min_share * len(density) - 1e-9)


def convergence(maps: np.ndarray, density: np.ndarray) -> np.ndarray:
    """Return each edge's mean correlation between two subjects' maps, weighted by density.

    ``maps`` is (subject, edge, point), with NaN for what is missing, and ``density`` is
    (subject, edge).
    """
    known = np.isfinite(maps)
    counts = np.maximum(np.count_nonzero(known, axis=2, keepdims=True), 1)
    maps = np.where(known, maps, 0)
    centred = maps - maps.sum(axis=2, keepdims=True) / counts
    centred *= known
    norms = np.sqrt(np.vecdot(centred, centred))
    weight = np.where(norms > 0, density, 0)
    total = np.einsum("se,sep->ep", weight / np.where(norms > 0, norms, 1), centred)
    squares = (weight**2).sum(axis=0)
    pairs = np.where((weight > 0).sum(axis=0) > 1, weight.sum(axis=0) ** 2 - squares, np.nan)
    return ((total**2).sum(axis=1) - squares) / pairs
