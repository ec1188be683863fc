"""How good a decomposition is: mutual information reduction, and reliability."""

from collections.abc import Sequence

import numpy as np

from study._seeds import derive_seed
from study.ica._fit import Fit, project, solve
from study.ica._params import ICAParams
from study.preprocess._rank import covariance, principal_axes

_BLOCK_SECONDS = 2.0
_MAX_SAMPLES = 250_000
_INDEPENDENT_RATE = 60  # samples per second, as in a band of 30 Hz


def entropy(signals: np.ndarray) -> np.ndarray:
    """Estimate each row's differential entropy in nats, from the spacings of its sorted values.

    Groups of about the root of the count hold equal shares, so outliers cost no resolution.
    """
    count = signals.shape[1]
    size = max(int(np.sqrt(count) / 4), 1)
    tail = np.unique(np.geomspace(1, size, 8).astype(int))
    lower = np.array([*range(0, (count - size + 1) // 2, size), 0, *tail])
    ranks = np.unique([lower, count - 1 - lower])  # the same for either sign
    shares = np.diff(ranks) / (count - 1)
    widths = np.diff(np.sort(signals, axis=1)[:, ranks].astype(float))
    return np.log(np.maximum(widths, 1e-12 * widths.sum(axis=1, keepdims=True)) / shares) @ shares


def sampled_sources(pieces: Sequence[np.ndarray], filters: np.ndarray) -> np.ndarray:
    """Return enough of the ICs' samples to judge them by, (ic, sample)."""
    stride = -(-sum(piece.shape[1] for piece in pieces) // _MAX_SAMPLES)
    return project([piece[:, ::stride] for piece in pieces], filters)


def information_reduction(sources: np.ndarray, maps: np.ndarray, cov: np.ndarray) -> float:
    """Return the bits per sample of mutual information that ICA removes (Delorme et al., 2012).

    It is ``sum h(x) - sum h(y) - log|det A|`` for ``x = A y``. To make ``A`` square, x is as many
    channels as there are ICs, chosen from their covariance alone so that solvers can be compared.
    """
    from scipy.linalg import qr

    axes = principal_axes(cov)[1][: len(sources)]
    # Average-referenced channels tie for the first pivot: the ramp decides, not rounding.
    mixing = maps[qr(axes * np.linspace(1.001, 1, len(maps)), mode="r", pivoting=True)[1]]
    mixing = mixing[: len(sources)]
    channels = mixing.astype(np.float32) @ sources
    nats = entropy(channels).sum() - entropy(sources).sum() - np.linalg.slogdet(mixing)[1]
    return float(nats / np.log(2))


def is_distinct(sources: np.ndarray, seconds: float) -> np.ndarray:
    """Tell which ICs are more peaked than any that ICA could find in ``seconds`` of Gaussian noise.

    The direction of a Gaussian IC is arbitrary, and so is its label. The excess kurtosis of noise
    has a variance of 24 over the number of samples, and a search in n dimensions reaches about the
    root of n standard deviations. Twice that is asked for.
    """
    squares = (np.square(source, dtype=float) for source in sources)
    kurtosis = np.array([len(row) * (row @ row) / row.sum() ** 2 - 3 for row in squares])
    independent = min(sources.shape[1], seconds * _INDEPENDENT_RATE)
    return kurtosis > 2 * np.sqrt(24 * len(sources) / independent)


def reliability(fit: Fit, sfreq: float, params: ICAParams, seed: int) -> np.ndarray:
    """Return each IC's mean absolute correlation with its match in bootstrap fits.

    Each fit draws 2 s blocks with replacement and starts from a random rotation. Components are
    matched one to one, by the correlation of their activations on the whole of the data.
    """
    from scipy.optimize import linear_sum_assignment

    n, count = fit.white.shape
    size = max(min(round(_BLOCK_SECONDS * sfreq), count // 10), 1)
    total = np.zeros(n)
    for repeat in range(params.reliability):
        own_seed = derive_seed(seed, "reliability", str(repeat))
        rng = np.random.default_rng(own_seed)
        starts = rng.integers(count - size + 1, size=count // size)
        sample = [fit.white[:, (starts[:, None] + np.arange(size)).ravel()]]
        variances, axes = principal_axes(covariance(sample))
        whitener = axes / np.sqrt(np.maximum(variances, 1e-12))[:, None]
        start = np.linalg.qr(rng.standard_normal((n, n)))[0]
        other = solve(project(sample, whitener), start, params, own_seed, sfreq).unmixing @ whitener
        similarity = np.abs(fit.unmixing @ other.T) / np.linalg.norm(other, axis=1)
        total += similarity[linear_sum_assignment(similarity, maximize=True)]
    return total / params.reliability
