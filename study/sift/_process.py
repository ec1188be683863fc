"""Properties of the process that one model (lag, receiver, sender) describes."""

import numpy as np

_LEADING, _SQUARINGS = 16, 18


def companion(lags: np.ndarray) -> np.ndarray:
    """Return the matrix that advances the state [x(t - 1); ...; x(t - p)] by one sample."""
    order, m, _ = lags.shape
    matrix = np.eye(order * m, k=-m)
    matrix[:m] = np.hstack(tuple(lags))
    return matrix


def stability_index(lags: np.ndarray) -> float:
    """Return the log of the largest root's modulus; the process is stable below 0."""
    matrix = companion(lags)
    if len(matrix) > 4 * _LEADING:
        matrix = _leading_part(matrix)
    return float(np.log(np.abs(np.linalg.eigvals(matrix)).max()))


def _leading_part(matrix: np.ndarray) -> np.ndarray:
    """Return a small matrix that has the largest eigenvalue of ``matrix``, or else that itself.

    A high power keeps only the directions of the largest eigenvalues, and is far quicker to find
    than all the eigenvalues are.
    """
    from scipy.linalg import matrix_balance

    power = balanced = matrix_balance(matrix, permute=False)[0]
    for _ in range(_SQUARINGS):
        power = power @ power
        power /= np.abs(power).max() or 1.0
    probes = np.random.default_rng(0).standard_normal((len(power), _LEADING))
    basis, sizes, _ = np.linalg.svd(power @ probes, full_matrices=False)
    basis = basis[:, sizes > 1e-4 * sizes[0]]
    moved = balanced @ basis
    small = basis.T @ moved
    # Each direction that was kept must be an exact one, and none may have found no room.
    exact = 0 < len(small) < _LEADING and np.abs(moved - basis @ small).max() < 1e-10
    return small if exact else matrix


def lag_covariance(lags: np.ndarray, noise: np.ndarray) -> np.ndarray | None:
    """Return the stationary covariance of the state, or None if the process is unstable.

    It is the sum of F^k E F'^k over all k; each round doubles the number of terms.
    """
    scale = np.tile(np.sqrt(np.diag(noise)), len(lags))
    power = companion(lags) * np.outer(1 / scale, scale)
    m = len(noise)
    total = np.zeros_like(power)
    total[:m, :m] = noise / np.outer(scale[:m], scale[:m])
    for _ in range(40):
        total += power @ total @ power.T
        power = power @ power
        largest = np.abs(power).max()
        if largest < 1e-9:  # The next term would have its square.
            return total * np.outer(scale, scale)
        if largest > 1e30:
            break
    return None


def autocovariances(lags: np.ndarray, noise: np.ndarray, n_lags: int) -> np.ndarray | None:
    """Return E[x(t + k) x(t)'] for k = 0..n_lags, or None if the process is unstable."""
    state = lag_covariance(lags, noise)
    if state is None:
        return None
    m, advance = len(noise), companion(lags)
    columns = [state[:, :m]]
    for _ in range(n_lags):
        columns.append(advance @ columns[-1])
    return np.array(columns)[:, :m]
