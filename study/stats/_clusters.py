"""Clusters of the points beyond a threshold, in many maps at once.

Only those points are handled: they are joined into runs along the last axis, and the runs of
neighbouring rows are linked where they overlap.
"""

from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True)
class Grid:
    """The points of a map: node × layer × frequency × time. Layers never touch."""

    layers: int
    freqs: int
    times: int
    neighbours: "scipy.sparse.csr_array | None" = None
    """Node × node, upper triangle. Without it, a map has one node."""

    @property
    def node_size(self) -> int:
        """The points of one node."""
        return self.layers * self.freqs * self.times

    @property
    def size(self) -> int:
        """The points of one map."""
        return self.node_size * (1 if self.neighbours is None else self.neighbours.shape[0])


def label(
    points: np.ndarray, positive: np.ndarray, grid: Grid, *, diagonal: bool = False
) -> np.ndarray:
    """Number the connected sets of points of one sign from 0.

    ``points`` are ascending flat indices into a stack of maps. With ``diagonal``, points that
    touch at a corner in frequency and time are connected too.
    """
    from scipy.sparse.csgraph import connected_components

    if not len(points):
        return np.zeros(0, int)
    rows = points // grid.times
    keys, stride = points + rows, grid.times + 1  # a gap after each row ends its runs
    first = np.ones(len(points), bool)
    first[1:] = (keys[1:] - keys[:-1] != 1) | (positive[1:] != positive[:-1])
    heads = np.flatnonzero(first)
    lengths = np.diff(heads, append=len(points))
    starts, rows, positive = keys[heads], rows[heads], positive[heads]
    ends = starts + lengths - 1

    runs = np.flatnonzero(rows % grid.freqs < grid.freqs - 1)
    searches = [(runs, np.full(len(runs), stride), int(diagonal))]
    if grid.neighbours is not None:
        per_node = grid.layers * grid.freqs
        nodes = rows // per_node % grid.neighbours.shape[0]
        runs, entries = _expand(grid.neighbours.indptr[nodes], grid.neighbours.indptr[nodes + 1])
        steps = grid.neighbours.indices[entries] - nodes[runs]
        searches.append((runs, steps * (per_node * stride), 0))
    links = []
    for runs, shift, reach in searches:
        low = np.searchsorted(ends, starts[runs] + shift - reach)
        high = np.searchsorted(starts, ends[runs] + shift + reach, side="right")
        which, others = _expand(low, high)
        same = positive[runs[which]] == positive[others]
        links.append((runs[which[same]], others[same]))
    one, other = (np.concatenate(ends) for ends in zip(*links, strict=True))
    if not len(one):
        return np.repeat(np.arange(len(heads)), lengths)
    graph = scipy.sparse.csr_array((np.ones(len(one)), (one, other)), shape=(len(heads),) * 2)
    return np.repeat(connected_components(graph, directed=False)[1], lengths)


def _expand(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of the range, and the value, for each value of each range."""
    counts = high - low
    which = np.repeat(np.arange(len(low)), counts)
    return which, np.arange(len(which)) + (high - np.cumsum(counts))[which]


def masses(points: np.ndarray, heights: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return each point's cluster, and the sum of that cluster's absolute heights."""
    labels = label(points, heights > 0, grid)
    return labels, np.bincount(labels, np.abs(heights))[labels]


# Steps of 0.2 up to 10, then of 5%, so that a huge statistic costs few more.
STEPS = np.concatenate([np.arange(1, 50) * 0.2, 10 * 1.05 ** np.arange(200)])


def enhance(points: np.ndarray, heights: np.ndarray, grid: Grid) -> np.ndarray:
    """Return each point's TFCE: the sum over `STEPS` h below it of extent^0.5 · h² · Δh."""
    total = np.zeros(len(points))
    above, sizes, positive = np.arange(len(points)), np.abs(heights), heights > 0
    for step, width in zip(STEPS, np.diff(STEPS, prepend=0), strict=True):
        above = above[sizes[above] > step]
        if not len(above):
            break
        labels = label(points[above], positive[above], grid)
        total[above] += (np.sqrt(np.bincount(labels)) * (step**2 * width))[labels]
    return total
