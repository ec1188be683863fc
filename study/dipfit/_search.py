"""Find dipoles in any head: scan a grid, then refine on the exact leadfield."""

from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from study.anatomy._surface import Surface

MIRROR = np.array([-1.0, 1.0, 1.0])
_STEP = 8.0  # of the grid, mm
_UNIT = 30.0  # mm: residual variance has a curvature near 1 on this scale, as SLSQP first assumes
_NUDGE = 1e-3 * np.eye(4, 3, -1)  # the point itself, and a step along each axis, mm

# A symmetric pair replaces a single dipole only if all of these hold.
PAIR_RV = 0.15  # it leaves less than this,
PAIR_RATIO = 0.5  # and less than this share of what the single dipole leaves,
PAIR_GAIN = 0.02  # which is at least this much better;
PAIR_APART = 30.0  # its dipoles are this many mm apart;
PAIR_BALANCE = 1 / 3  # and the weaker one's scalp map has this share of the stronger one's RMS.


class Head(Hashable, Protocol):
    """A volume conductor with electrodes, addressed in MNI152 mm."""

    margin: float

    def gain(self, positions: np.ndarray, dtype: DTypeLike = ...) -> np.ndarray:
        """Return the average-referenced leadfield (position, 3, channel)."""

    def depth(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the depth inside the brain compartment (position) and its gradient."""


class Fit(NamedTuple):
    """One dipole, or a symmetric pair with the stronger first."""

    positions: np.ndarray
    moments: np.ndarray
    strengths: np.ndarray  # the norm of each dipole's scalp map
    rv: float


def search(head: Head, maps: np.ndarray, *, pairs: bool) -> list[Fit]:
    """Fit each row of ``maps`` (map, channel), which has zero mean and unit norm."""
    grid, (inside, gain) = _grid(), _on_grid(head)
    starts = grid[inside][_scan(gain, maps)]
    fits = [_refine(head, row, start, 1) for row, start in zip(maps, starts, strict=True)]
    if not pairs:
        return fits

    number = np.cumsum(inside).reshape(inside.shape) - 1
    right = inside & inside[::-1] & (grid[..., 0] > PAIR_APART / 4)
    both = np.concatenate([gain[number[right]], gain[number[::-1][right]]], axis=1)
    for i, start in enumerate(grid[right][_scan(both, maps)]):
        if fits[i].rv > PAIR_GAIN and _earned(pair := _refine(head, maps[i], start, 2), fits[i]):
            fits[i] = pair
    return fits


def _grid() -> np.ndarray:
    axes = np.arange(-76, 77, _STEP), np.arange(-116, 85, _STEP), np.arange(-76, 93, _STEP)
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


@lru_cache(maxsize=4)
def _on_grid(head: Head) -> tuple[np.ndarray, np.ndarray]:
    """Return which points of the grid lie in the brain, and the leadfield of those."""
    grid, skull = _grid(), getattr(head, "inner_skull", None)
    depths = head.depth(grid.reshape(-1, 3))[0] if skull is None else _depths_in(skull)
    inside = (depths >= head.margin).reshape(grid.shape[:3])
    return inside, head.gain(grid[inside], np.float32)


@lru_cache(maxsize=1)
def _depths_in(skull: Surface) -> np.ndarray:
    """Return the grid's depths, which are the same for all who are fitted in the template."""
    return skull.depth(_grid().reshape(-1, 3))[0]


def _earned(pair: Fit, single: Fit) -> bool:
    return bool(
        pair.rv < min(PAIR_RV, PAIR_RATIO * single.rv, single.rv - PAIR_GAIN)
        and 2 * abs(pair.positions[0, 0]) >= PAIR_APART
        and pair.strengths[1] >= PAIR_BALANCE * pair.strengths[0]
    )


def _scan(gain: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Return, for each map, the point whose columns explain most of it."""
    basis = np.linalg.qr(gain.transpose(0, 2, 1))[0].transpose(0, 2, 1).reshape(-1, gain.shape[2])
    best = [
        ((basis @ block.T.astype(basis.dtype)) ** 2).reshape(*gain.shape[:2], -1).sum(1).argmax(0)
        for block in np.array_split(maps, -(-len(maps) // 256))
    ]
    return np.concatenate(best)


def _refine(head: Head, target: np.ndarray, start: np.ndarray, count: int) -> Fit:
    """Minimise the residual variance over position, with the moments solved linearly."""
    from scipy.optimize import minimize

    sides = np.array([np.ones(3), MIRROR])[:count]
    depths: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def residual_variance(x: np.ndarray) -> tuple[float, np.ndarray]:
        points = (_UNIT * x + _NUDGE)[:, None] * sides
        gain = head.gain(points.reshape(-1, 3)).reshape(4, 3 * count, -1)
        models = np.linalg.lstsq(gain[0].T, target)[0] @ gain
        residual = target - models[0]
        return residual @ residual, -2 * _UNIT * (models[1:] - models[0]) @ residual / _NUDGE.max()

    def clearance(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (key := x.tobytes()) not in depths:
            depth, gradient = head.depth(_UNIT * x * sides)
            depths[key] = (depth - head.margin) / _UNIT, gradient * sides
        return depths[key]

    # A line search may step out of the brain, where the leadfield means nothing: so the answer
    # is the best point visited inside it, which need not be the last.
    best = [np.inf, start / _UNIT]

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = residual_variance(x)
        if value < best[0] and clearance(x)[0].min() > -0.05 / _UNIT:
            best[:] = value, x.copy()
        return value, gradient

    minimize(
        objective,
        start / _UNIT,
        jac=True,
        method="SLSQP",
        bounds=[(x - 1, x + 1) for x in start / _UNIT],
        constraints={
            "type": "ineq",
            "fun": lambda x: clearance(x)[0],
            "jac": lambda x: clearance(x)[1],
        },
        options={"ftol": 1e-7, "maxiter": 30},
    )
    positions = _UNIT * best[1] * sides
    gain = head.gain(positions)
    moments = np.linalg.lstsq(gain.reshape(3 * count, -1).T, target)[0].reshape(count, 3)
    parts = np.einsum("dj,djc->dc", moments, gain)
    strengths = np.linalg.norm(parts, axis=1)
    order = np.argsort(-strengths)
    rv = float(((target - parts.sum(0)) ** 2).sum())
    return Fit(positions[order], moments[order], strengths[order], rv)
