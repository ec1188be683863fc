"""The number of dimensions that a recording really has."""

from collections.abc import Sequence

import numpy as np

from study.preprocess._stretches import blocks

_FLOOR = 1e-10
_LOW = 1e-6
_CLIFF = 100.0
_OVER_ROUNDING = (1.25, 5.0, 150.0)
_PROBED_SAMPLES = 20_000
_PROBED_STEPS = 20


def covariance(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Return the channel covariance in double precision, each piece about its own mean."""
    total = np.zeros((len(pieces[0]),) * 2)
    for piece in pieces:
        mean = piece.mean(axis=1, keepdims=True, dtype=float)
        for span in blocks(piece.shape[1], len(piece)):
            block = piece[:, span] - mean
            total += block @ block.T
    return total / sum(piece.shape[1] for piece in pieces)


def rounding_variance(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """Return each channel's variance of rounding: step²/12 if its values come in steps, or 0."""
    ends = np.cumsum([piece.shape[1] for piece in pieces])
    enough = int(np.searchsorted(ends, _PROBED_SAMPLES)) + 1
    variances = np.zeros(len(pieces[0]))
    for row in range(len(variances)):
        changes = np.abs(np.hstack([np.diff(p[row, :_PROBED_SAMPLES]) for p in pieces[:enough]]))
        changes = changes.compress(changes > 1e-6 * changes.mean()) if changes.size else changes
        if changes.size:
            step = changes.min()
            steps = changes.compress(changes < _PROBED_STEPS * step) / step
            whole = np.rint(steps)
            # Few values, by chance or as in a square wave, are no sign of rounding.
            different = np.count_nonzero(np.bincount(whole.astype(int)))
            if len(steps) > _PROBED_STEPS and different > 3 and np.abs(steps - whole).max() < 0.2:
                variances[row] = step**2 / 12
    return variances


def measured_rank(pieces: Sequence[np.ndarray]) -> int:
    """Return `rank_of` samples that may still lie on the steps of their file."""
    return rank_of(covariance(pieces), np.diag(rounding_variance(pieces))) if pieces else 0


def rank_of(cov: np.ndarray, rounding: np.ndarray | None = None) -> int:
    """Count the dimensions of a covariance that hold more than rounding error.

    Eigenvalues are those of the correlation matrix, so that one loud channel hides nothing. One
    is void if it is under 1e-10 of the largest, or under 1e-6 of it and beyond a hundredfold
    drop, which is what rounding to float32 or to 16 bits leaves of an empty dimension. Given
    the covariance of the ``rounding`` error, one is also void if it holds under 1.25 times as
    much; or under 5 times, as truncation leaves, provided that all others hold over 150 times.
    """
    sd = np.sqrt(np.diag(cov))
    live = sd > 1e-7 * sd.max()
    if not live.any():
        return 0
    rows, scale = np.ix_(live, live), np.outer(sd[live], sd[live])
    values = np.linalg.eigvalsh(cov[rows] / scale)[::-1]
    values = values[values > _FLOOR * values[0]]
    if rounding is not None:
        excess = np.linalg.eigvalsh([(cov - k * rounding)[rows] / scale for k in _OVER_ROUNDING])
        rounded, truncated, clear = np.sum(excess > _FLOOR * values[0], axis=1)
        values = values[: clear if 0 < clear == truncated else max(rounded, 1)]
    cliffs = (values[1:] < _LOW * values[0]) & (values[:-1] > _CLIFF * values[1:])
    # Mains on every channel of an unreferenced recording makes a drop near the top.
    cliffs[:3] = False
    return int(np.argmax(cliffs)) + 1 if cliffs.any() else len(values)


def principal_axes(cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances, largest first, and the axes as rows, each with a positive peak."""
    values, vectors = np.linalg.eigh(cov)
    axes = vectors[:, ::-1].T
    peaks = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return np.maximum(values[::-1], 0.0), axes * np.sign(peaks)[:, None]
