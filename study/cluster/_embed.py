"""The space in which components are clustered."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from study._messages import note
from study.cluster._grid import unit_rows
from study.cluster._pairs import pairwise_times
from study.cluster._partition import SAMPLE

_SIGNLESS = ("orientation", "map", "erp")
_SPARE = 30  # dimensions beyond those that are kept, which speed the iteration up
_TOLERANCE = 0.02
_PASSES = 50


def _principal(products: NDArray, n_dims: int) -> NDArray:
    """Return the leading coordinates of points whose inner products are given."""
    from scipy.linalg import eigh

    n = len(products)
    products = products - products.mean(axis=0) - products.mean(axis=1)[:, None] + products.mean()
    values, vectors = eigh(products, subset_by_index=(max(n - n_dims, 0), n - 1))
    return vectors * np.sqrt(np.clip(values, 0, None))


def _centred(values: NDArray) -> NDArray:
    return values - values.mean(axis=0)


def _many_unsigned(rows: NDArray, n_dims: int) -> NDArray:
    """Return `_principal` of ``|rows @ rows.T|`` for unit rows, without holding that matrix.

    The iteration (LOBPCG) starts from the answer for some rows, and mostly needs two or three
    passes over all pairs. Unlike SciPy's, it does not wait for the spare dimensions to converge.
    """
    from scipy.linalg import qr

    powers, axes = np.linalg.eigh(rows.T @ rows)  # maps span no more than their electrodes do
    rows = (rows @ axes[:, powers > 1e-12 * powers[-1]]).astype(np.float32)
    rounding, width = 1e-6 * len(rows), n_dims + _SPARE
    # The rows are sorted by position, so even steps through them cover the whole brain.
    anchors = rows[np.linspace(0, len(rows) - 1, SAMPLE // 2).round().astype(int)]
    known = _principal(np.abs(anchors @ anchors.T), width)
    blocks = np.array_split(rows, -(-len(rows) // SAMPLE))
    new = _centred(np.vstack([np.abs(block @ anchors.T) @ known for block in blocks]))
    basis = images = np.zeros((len(rows), 0))
    for _ in range(_PASSES):
        new = qr(np.hstack([basis, new]), mode="economic")[0][:, basis.shape[1] :]
        image = pairwise_times(rows, rows, lambda r: np.abs(r, out=r), _centred(new))
        basis, images = np.hstack([basis, new]), np.hstack([images, _centred(image)])
        values, turn = np.linalg.eigh(basis.T @ images)
        values, turn = values[::-1][:width], turn[:, ::-1][:, :width]
        turn = np.linalg.qr(np.hstack([turn, np.eye(*turn.shape)]))[0]  # these axes, and the last
        basis, images = basis @ turn, images @ turn
        new = images[:, :width] - basis[:, :width] * values
        # An axis is off by at most its residual over its gap to the dimensions that are left out.
        gaps = values[:n_dims] - values[: n_dims + 1][-1]
        if (np.linalg.norm(new[:, :n_dims], axis=0) <= _TOLERANCE * gaps + rounding).all():
            break
    else:
        note(
            "A feature of the ICs is so like noise that its principal dimensions were found only "
            "roughly. Consider giving it no weight."
        )
    values = values[:n_dims]
    return images[:, :n_dims] / np.sqrt(np.where(values > rounding, values, np.inf))


def _coordinates(rows: NDArray, n_dims: int, *, signless: bool) -> NDArray:
    """Return the rows' leading principal coordinates."""
    if len(rows) <= SAMPLE:
        return _principal(np.abs(rows @ rows.T) if signless else rows @ rows.T, n_dims)
    if signless:
        return _many_unsigned(rows, n_dims)
    rows = _centred(rows)
    return rows @ np.linalg.eigh(rows.T @ rows)[1][:, -n_dims:]


def _block(name: str, rows: NDArray, n_dims: int) -> NDArray:
    """Return one feature's coordinates, with mean square distance 1 from their centre."""
    if name in _SIGNLESS:
        # 2 - 2|r| is the squared distance of two unit rows once their signs agree. Aligning each
        # pair needs no common reference, which would cut through the clusters orthogonal to it.
        rows = unit_rows(rows, centre=name != "orientation")
        block = _coordinates(rows, n_dims, signless=True)
    elif name == "dipole":
        block = _centred(rows)
    else:
        if name == "spectrum":
            rows = rows - rows.mean(axis=1, keepdims=True)
        block = _coordinates(rows, n_dims, signless=False)
    spread = np.linalg.norm(block)
    # A feature that is the same in all ICs must not have its rounding errors magnified.
    if spread <= 1e-6 * np.linalg.norm(rows):
        return np.zeros_like(block)
    return block * np.sqrt(len(block)) / spread


def embed(rows: Mapping[str, NDArray], weights: Mapping[str, float], n_dims: int) -> NDArray:
    """Join the weighted features, each given as (ic, value), into (ic, dimension) points."""
    return np.hstack([w * _block(name, rows[name], n_dims) for name, w in weights.items()])
