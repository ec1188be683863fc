"""Sums over all pairs of many ICs, in memory that grows only with the number of ICs."""

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

_TILE = 512  # rows whose pairs stay in the processor's cache


def pairwise_times(
    left: NDArray, right: NDArray, function: Callable[..., NDArray], vectors: NDArray
) -> NDArray:
    """Return ``function(left @ right.T) @ vectors``, where the first factor is symmetric.

    ``function`` may overwrite its argument. Each tile is computed in single precision.
    """
    left, right, vectors = (a.astype(np.float32, copy=False) for a in (left, right, vectors))
    result = np.zeros(vectors.shape)
    tiles = [slice(start, start + _TILE) for start in range(0, len(left), _TILE)]
    for some, others in combinations_with_replacement(tiles, 2):
        values = function(left[some] @ right[others].T)
        result[some] += values @ vectors[others]
        if some != others:
            result[others] += values.T @ vectors[some]
    return result


def silhouettes(points: NDArray, labellings: Sequence[NDArray]) -> list[NDArray]:
    """Return every point's silhouette under each labelling, from one pass over the distances."""
    points = points - points.mean(axis=0)
    squares, ones = (points**2).sum(axis=1), np.ones(len(points))
    memberships = [labels[:, None] == np.unique(labels) for labels in labellings]
    sums = pairwise_times(
        np.column_stack([points, squares, ones]),
        np.column_stack([-2 * points, ones, squares]),
        lambda squared: np.sqrt(np.abs(squared, out=squared), out=squared),
        np.hstack(memberships),
    )
    widths, ends = [], np.cumsum([inside.shape[1] for inside in memberships])
    for inside, total in zip(memberships, np.hsplit(sums, ends[:-1]), strict=True):
        sizes = inside.sum(axis=0)
        fellows = inside @ sizes - 1
        own = total[inside] / np.maximum(fellows, 1)
        other = np.where(inside, np.inf, total / sizes).min(axis=1)
        widths.append(np.where(fellows > 0, (other - own) / np.maximum(own, other), 0))
    return widths
