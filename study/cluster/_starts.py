"""The starts of k-means, drawn many at a time.

They are those of ``sklearn.cluster.kmeans_plusplus``, whose time on few points goes to checking
its arguments. Rounding decides between equally good candidates, so the sums here keep its order.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

_BATCH = 2**14  # points times starts


def _draw(points: NDArray, k: int, count: int, state: np.random.RandomState) -> NDArray:
    """Return the (start, k) rows that greedy k-means++ picks."""
    n, tries, starts = len(points), 2 + int(np.log(k)), np.arange(count)
    chance = state.random_sample((count, 1 + (k - 1) * tries))
    squares, steps = np.einsum("ij,ij->i", points, points), np.full(n, 1 / n).cumsum()
    candidates = (steps / steps[-1]).searchsorted(chance[:, :1], side="right")
    nearest, picked = np.full((count, n), np.inf), np.empty((count, k), int)
    for centre in range(k):
        squared = -2 * (points[candidates] @ points.T)
        squared += squares[candidates][..., None]
        squared += squares
        np.minimum(np.maximum(squared, 0, out=squared), nearest[:, None], out=squared)
        totals = (squared @ np.ones((n, 1)))[..., 0]
        best = starts, totals.argmin(axis=1)
        picked[:, centre], nearest = candidates[best], squared[best]
        levels = chance[:, 1 + centre * tries :][:, :tries] * totals[best][:, None]
        candidates = (nearest.cumsum(axis=1)[:, None, :-1] < levels[..., None]).sum(axis=2)
    return picked


def plus_plus(count: int) -> Callable[..., NDArray]:
    """Return the ``init`` for one fit of scikit-learn's ``KMeans`` with ``count`` starts."""
    ready: list[NDArray] = []

    def init(points: NDArray, k: int, random_state: np.random.RandomState) -> NDArray:
        if not ready:
            ready.extend(_draw(points, k, min(count, -(-_BATCH // len(points))), random_state))
        return points[ready.pop(0)]

    return init
