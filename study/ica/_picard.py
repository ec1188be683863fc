"""Extended Picard (Ablin et al., 2018), with a density for modulated sources.

It minimises ``-log|det W| + sum_i mean(f_i(y_i))`` for ``y = W x`` by L-BFGS on relative updates
``W <- (I + D) W``, preconditioned by a block-diagonal approximation of the Hessian. At first each
source is peaked or flat, by the criterion of Lee et al. (1999). Once they are
apart, those that are likelier to be modulated take that density, and the search goes on.
"""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from study.ica._densities import Moments, Samples, weights_of, window_size

_MEMORY = 15
_MIN_CURVATURE = 0.01
_HESSIAN_EVERY = 8
_HALVINGS = 8
_WARM_SAMPLES_PER_WEIGHT = 3
_WARM_TOLERANCE = 5e-3
_TOLERANCE = 5e-4


@dataclass(frozen=True)
class Solution:
    """An unmixing matrix, and how the search for it ended."""

    unmixing: np.ndarray
    n_iter: int
    converged: bool
    moments: Moments | None = None
    """Those at ``unmixing``, if this module's search found it."""


def picard(
    data: np.ndarray, start: np.ndarray, *, seed: int, max_iter: int, window: float = 0
) -> Solution:
    """Unmix whitened ``data`` (dimension, time), beginning at the matrix ``start``.

    ``seed`` draws the subsets of samples on which a rough solution is found first. ``window`` is
    the number of samples over which a modulated source keeps its variance; with 0 none is taken as
    modulated. The count that is returned is of the iterations on all samples, which end when no
    entry of the relative gradient exceeds 5e-4.
    """
    n, count = data.shape
    order = np.random.default_rng(seed).permutation(count)
    for share in (64, 16, 4):
        if count // share >= max(_WARM_SAMPLES_PER_WEIGHT * n**2, 1000):
            subset = Samples(data[:, np.sort(order[: count // share])])
            start = _descend(subset, start, max_iter, _WARM_TOLERANCE).unmixing
    if not window or count < window_size(window):
        return _descend(Samples(data), start, max_iter, _TOLERANCE)
    samples = Samples(data, window_size(window))
    rough = _descend(samples, start, max_iter, _WARM_TOLERANCE)
    now = rough.moments
    assert now is not None
    gain, scale = samples.modulation(now, now.peakedness() < 0)
    modulated = gain > 0
    start = np.vstack([(now.unmixing * scale[:, None])[modulated], now.unmixing[~modulated]])
    last = _descend(samples, start, max_iter - rough.n_iter, _TOLERANCE, int(modulated.sum()))
    return replace(last, n_iter=rough.n_iter + last.n_iter)


def _descend(
    samples: Samples, start: np.ndarray, max_iter: int, tol: float, modulated: int = 0
) -> Solution:
    now = samples.moments(start, True, modulated)
    flat = np.zeros(len(start), bool)
    switches = np.zeros(len(start))
    memory: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
    for iteration in range(max_iter):
        if now.slope_yy is not None:
            slope_yy = now.slope_yy
        # A source that is all but Gaussian could switch for ever: each switch raises its bar.
        wrong = np.where(flat, 1, -1) * now.peakedness() > 0.1 * switches / np.sqrt(samples.count)
        wrong[:modulated] = False
        if wrong.any():
            flat = flat ^ wrong
            switches += wrong
            memory.clear()
        gradient = now.gradient(flat)
        if np.abs(gradient).max() < tol:
            return Solution(now.unmixing, iteration, True, now)
        direction = _direction(gradient, _curvature(now, slope_yy, flat), memory)
        refresh = iteration < _HESSIAN_EVERY or iteration % _HESSIAN_EVERY == 0
        for _ in range(_HALVINGS):
            trial = samples.moments(now.unmixing + direction @ now.unmixing, refresh, modulated)
            change = trial.gradient(flat) - gradient
            rise = trial.loss(flat) - now.loss(flat)
            # Near the end float32 hides the fall in the loss, but the slopes still show it.
            if rise < 0 or (rise < 1e-6 and np.vdot(direction, gradient + change / 2) < 0):
                break
            direction /= 2
        else:
            if not memory:
                return Solution(now.unmixing, iteration, False, now)
            memory.clear()
            continue
        if (bend := np.vdot(direction, change)) > 0:
            memory.append((direction, change, 1 / float(bend)))
        now = trial
    return Solution(now.unmixing, max_iter, bool(np.abs(now.gradient(flat)).max() < tol), now)


def _curvature(now: Moments, slope_yy: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return h such that the pair (i, j) has the positive Hessian [[h_ij, 1], [1, h_ji]]."""
    gauss, sign = weights_of(flat)
    h = gauss[:, None] * np.diag(now.yy) + sign[:, None] * slope_yy
    least = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
    shift = np.maximum(_MIN_CURVATURE - least, 0.0)
    np.fill_diagonal(shift, 0.0)
    return h + shift


def _direction(
    gradient: np.ndarray, h: np.ndarray, memory: deque[tuple[np.ndarray, np.ndarray, float]]
) -> np.ndarray:
    """Run the two loops of L-BFGS, with the pairwise Hessian in the middle."""
    q = gradient.copy()
    alphas = []
    for step, change, rho in reversed(memory):
        alphas.append(rho * np.vdot(step, q))
        q -= alphas[-1] * change
    determinant = h * h.T - 1
    np.fill_diagonal(determinant, 1.0)
    z = (h.T * q - q.T) / determinant
    np.fill_diagonal(z, np.diag(q) / (1 + np.maximum(np.diag(h), 0.0)))
    for (step, change, rho), alpha in zip(memory, reversed(alphas), strict=True):
        z += (alpha - rho * np.vdot(change, z)) * step
    return -z
