"""The sources' densities, and their means over float32 blocks that fit in the cache.

A source's negative log density per sample, ``f``, is one of three:

- peaked: ``log cosh y``;
- flat: ``y^2 / 2 - log cosh y``, for a sub-Gaussian source;
- modulated: ``(1 + r) / 2 * log(1 + m / r)``, where ``m`` is the mean of ``y^2`` in the sample's
  window. This is Gaussian noise whose variance is drawn anew for each window, from an inverse gamma
  distribution with ``r`` degrees of freedom per sample: a multivariate Student density.
"""

from dataclasses import dataclass
from math import lgamma, log, pi

import numpy as np

# Four products of 240 samples: up to 64 ICs, OpenBLAS then uses its faster small-matrix kernels.
_BLOCK = (4, 240)
_SIZE = _BLOCK[0] * _BLOCK[1]
_FREEDOM = 0.25
_SCALE_ROUNDS = 50


@dataclass(frozen=True)
class Moments:
    """Means over the samples, for ``y = unmixing @ x``.

    ``g`` is a source's modulated density if it has that, and else ``log cosh``, which serves for
    the other two. ``flat`` says, per source, which of those is meant.
    """

    unmixing: np.ndarray
    log_det: float
    g: np.ndarray  # E g(y_i)
    ty: np.ndarray  # E g'(y_i) y_j
    yy: np.ndarray  # E y_i y_j
    slope: np.ndarray  # E g''(y_i)
    slope_yy: np.ndarray | None  # E g''(y_i) y_j^2

    def loss(self, flat: np.ndarray) -> float:
        """Return the negative log likelihood per sample, but for a constant."""
        gauss, sign = weights_of(flat)
        return float(gauss @ np.diag(self.yy) / 2 + sign @ self.g - self.log_det)

    def gradient(self, flat: np.ndarray) -> np.ndarray:
        """Return the loss's slope along D, for the step ``W <- (I + D) W``."""
        gauss, sign = weights_of(flat)
        return gauss[:, None] * self.yy + sign[:, None] * self.ty - np.eye(len(flat))

    def peakedness(self) -> np.ndarray:
        """Return Lee's criterion: positive for a super-Gaussian source, negative for a flat one."""
        return self.slope * np.diag(self.yy) - np.diag(self.ty)


def weights_of(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of y^2 / 2 and of g in each source's negative log density."""
    return flat.astype(float), np.where(flat, -1.0, 1.0)


def window_size(samples: float) -> int:
    """Return the nearest length of a window that tiles a block."""
    sizes = [size for size in range(2, _SIZE + 1) if _SIZE % size == 0]
    return min(sizes, key=lambda size: abs(log(size / samples)))


class Samples:
    """Whitened data in blocks, and passes over them. ``window`` is from `window_size`."""

    def __init__(self, data: np.ndarray, window: int = _SIZE) -> None:
        n, self.count = data.shape
        self.window = window
        self.blocks = np.zeros((-(-self.count // _SIZE), *_BLOCK, n), np.float32)
        self.cov = np.zeros((n, n))
        # The zeros that fill the last block add nothing to any of the sums.
        for block, start in zip(self.blocks, range(0, self.count, _SIZE), strict=True):
            part = data[:, start : start + _SIZE]
            rows = block.reshape(_SIZE, n)
            rows[: part.shape[1]] = part.T
            self.cov += rows.T @ rows
        self.cov /= self.count

    def moments(self, unmixing: np.ndarray, hessian: bool, modulated: int = 0) -> Moments:
        """Pass over the data once. The first ``modulated`` sources have that density."""
        n, k = len(unmixing), modulated
        weights = np.ascontiguousarray(unmixing.T, np.float32)
        y = np.empty((*_BLOCK, n), np.float32)
        t, work = np.empty((2, *_BLOCK, n - k), np.float32)
        ones = np.ones(_SIZE, np.float32)
        g, tt = np.zeros((2, n))
        ty, ttyy = np.zeros((2, n, n))
        windows = y.reshape(-1, self.window, n)
        scaled = np.empty_like(y) if k else y
        power = np.empty((len(self.blocks), len(windows), n), np.float32)
        for number, block in enumerate(self.blocks):
            np.matmul(block, weights, out=y)
            if k:
                power[number] = _mean_square(windows)
                np.multiply(
                    windows, _gain(power[number])[:, None], out=scaled.reshape(windows.shape)
                )
                ty[:k] += (scaled.mT @ y).sum(axis=0)[:k]
            if k == n:
                continue
            rest = np.ascontiguousarray(y[..., k:])
            np.tanh(rest, out=t)
            ty[k:] += (t.mT @ y).sum(axis=0)
            # log cosh y = |y| - log(1 + |tanh y|)
            size = np.abs(rest, out=rest)  # Only the squares of y are needed from here on.
            np.abs(t, out=t)
            np.add(t, 1, out=work)
            np.log(work, out=work)
            g[k:] += ones @ np.subtract(size, work, out=work).reshape(_SIZE, -1)
            tt[k:] += ones @ np.square(t, out=t).reshape(_SIZE, -1)
            if hessian:
                ttyy[k:] += (t.mT @ np.square(y, out=y)).sum(axis=0)
        unmixing = weights.T.astype(float)
        yy = unmixing @ self.cov @ unmixing.T
        g, slope, slope_yy = g / self.count, 1 - tt / self.count, np.diag(yy) - ttyy / self.count
        if k:
            m, share = power.reshape(-1, n).astype(float), self.window / self.count
            g[:k], slope[:k] = share * _modulated(m[:, :k]).sum(axis=0), np.nan
        if k and hessian:
            gain = _gain(m[:, :k])
            # Between two sources the gain's own slope adds a term of the order 1 / window.
            slope_yy[:k] = share * gain.T @ m
            term = share * (gain * m[:, :k]) * (_FREEDOM - m[:, :k]) / (_FREEDOM + m[:, :k])
            slope_yy[range(k), range(k)] = term.sum(axis=0)
        log_det = float(np.linalg.slogdet(unmixing)[1])
        return Moments(
            unmixing, log_det, g, ty / self.count, yy, slope, slope_yy if hessian else None
        )

    def modulation(self, now: Moments, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how much better the modulated density fits each source, and at which scale.

        The first is the gain in log likelihood per sample, in nats, over the density in ``now``.
        """
        n, size = len(flat), self.window
        weights = np.ascontiguousarray(now.unmixing.T, np.float32)
        parts = [_mean_square((block @ weights).reshape(-1, size, n)) for block in self.blocks]
        m = np.concatenate(parts, dtype=float)[: self.count // size]
        square = 1 / m.mean(axis=0)
        for _ in range(_SCALE_ROUNDS):
            square /= np.mean(_gain(square * m) * square * m, axis=0)
        nu = _FREEDOM * size
        constant = (lgamma(nu / 2) - lgamma((nu + size) / 2)) / size + log(nu * pi) / 2
        theirs = _modulated(square * m).mean(axis=0) - np.log(square) / 2 + constant
        gauss, sign = weights_of(flat)
        ours = gauss * np.diag(now.yy) / 2 + sign * now.g
        return ours + np.where(flat, (log(2 * pi) + 1) / 2, log(pi)) - theirs, np.sqrt(square)


def _mean_square(windows: np.ndarray) -> np.ndarray:
    return np.einsum("wti,wti->wi", windows, windows) / windows.shape[1]


def _modulated(m: np.ndarray) -> np.ndarray:
    return (1 + _FREEDOM) / 2 * np.log1p(m / _FREEDOM)


def _gain(m: np.ndarray) -> np.ndarray:
    """Return g'(y) / y for the modulated density: a loud window counts for less."""
    return (1 + _FREEDOM) / (_FREEDOM + m)
