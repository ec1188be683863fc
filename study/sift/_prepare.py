"""Downsampling, detrending and normalisation ahead of an MVAR fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from study._errors import StudyError
from study.sift._windows import as_trials, check_independent


def prepare(
    data: ArrayLike,
    *,
    detrend: bool = True,
    normalize: Sequence[str] = ("time", "ensemble"),
    names: Sequence[Any] | None = None,
) -> np.ndarray:
    """Detrend and normalise whole epochs, so that a fit does not depend on its window step.

    Parameters
    ----------
    data : array, (trial, node, time) or (node, time)
        Linearly independent signals. They are not changed.
    detrend : bool
        Subtract the least-squares line from each signal in each trial.
    normalize : sequence of "time" and "ensemble"
        "time" z-scores each signal in each trial. "ensemble" then z-scores each sample across
        the trials, which also removes the ERP; it needs three trials.
    names : sequence, optional
        Labels of the nodes, for messages.

    Returns
    -------
    array
        Of the shape of ``data``.
    """
    steps = {normalize} if isinstance(normalize, str) else set(normalize)
    if not steps <= {"time", "ensemble"}:
        raise StudyError(f'normalize may hold "time" and "ensemble", not {normalize!r}.')
    trials = as_trials(data, names).copy()
    size = np.abs(trials).max(axis=2, keepdims=True)
    if detrend:
        ramp = np.arange(trials.shape[2]) - (trials.shape[2] - 1) / 2
        trials -= trials.mean(axis=2, keepdims=True)
        trials -= (trials @ ramp / (ramp @ ramp or 1))[..., None] * ramp
    if steps:
        _check_rank(trials)
    if "time" in steps:
        trials -= trials.mean(axis=2, keepdims=True)
        if (flat := np.abs(trials).max(axis=2, keepdims=True) <= 1e-12 * size).any():
            trial, node, _ = np.argwhere(flat)[0]
            raise StudyError(
                f"Signal {node if names is None else names[node]} is constant or a straight line "
                f"in trial {trial}. Leave out the signal or the trial."
            )
        trials /= trials.std(axis=2, ddof=1, keepdims=True)
    if "ensemble" in steps:
        if len(trials) < 3:
            raise StudyError(
                f"Normalising over the ensemble needs at least 3 trials, not {len(trials)}. "
                'For continuous data use normalize=["time"].'
            )
        spread = trials.std(axis=0, ddof=1)
        if (same := spread <= 1e-12 * np.abs(trials).max(axis=(0, 2))[:, None]).any():
            node, sample = np.argwhere(same)[0]
            raise StudyError(
                f"Signal {node if names is None else names[node]} is the same in all trials at "
                f"sample {sample}, so it cannot be normalised over them. Are the trials copies?"
            )
        trials = (trials - trials.mean(axis=0)) / spread
    return trials.reshape(np.shape(data))


def _check_rank(trials: np.ndarray) -> None:
    """Refuse dependent signals now: scaled trial by trial, they would only seem independent."""
    centred = trials - trials.mean(axis=2, keepdims=True)
    power = (centred @ centred.mT).sum(axis=0)
    varying = np.diag(power) > 0
    check_independent(power[None, varying][:, :, varying])


def rate_for(fmax: float) -> float:
    """Return the rate that suits frequencies up to ``fmax``: 2.5 times it, in steps of 10 Hz."""
    return 10.0 * float(np.ceil(fmax / 4 - 1e-9))


def downsample(data: ArrayLike, sfreq: float, fmax: float) -> tuple[np.ndarray, float]:
    """Lower the sampling rate to suit a band, so that a model of low order spans its rhythms.

    The spectrum is cut at the new Nyquist frequency. An ordinary anti-aliasing filter would
    leave an empty band below it, on which the model would spend its coefficients.

    Parameters
    ----------
    data : array, (trial, node, time) or (node, time)
        The signals.
    sfreq, fmax : float
        Their sampling rate and the highest frequency of interest, in Hz.

    Returns
    -------
    data : array
        The signals; the first sample keeps its time.
    sfreq : float
        2.5 times ``fmax``, rounded up to a multiple of 10 Hz, or the old rate if that is lower.
    """
    trials = as_trials(data)
    if not 0 < fmax <= sfreq / 2:
        raise StudyError(
            f"fmax = {fmax:g} Hz must lie between 0 and the Nyquist frequency, {sfreq / 2:g} Hz."
        )
    rate = min(rate_for(fmax), float(sfreq))
    return resample(trials, sfreq, rate).reshape(*np.shape(data)[:-1], -1), rate


def resample(trials: np.ndarray, sfreq: float, rate: float) -> np.ndarray:
    """Sample the last axis at a lower ``rate``, without what lies above half of it."""
    from scipy.fft import dct
    from scipy.signal import czt

    span = trials.shape[-1] - 1
    if rate >= sfreq or not span:
        return trials.copy()
    # A cosine series mirrors the ends, and can be summed at any times: the rates need no
    # simple ratio.
    series = dct(trials, type=1)[..., : int(np.ceil(span * rate / sfreq))] / span
    series[..., 0] /= 2
    count = resampled_length(span + 1, sfreq, rate)
    if (count - 1) * sfreq == span * rate == series.shape[-1] * sfreq:  # The ends meet.
        series[..., 1:] /= 2
        return dct(series, type=1, n=count)
    return czt(series, count, np.exp(-1j * np.pi * sfreq / (rate * span))).real


def resampled_length(n_times: int, sfreq: float, rate: float) -> int:
    """Return the number of samples that :func:`resample` leaves."""
    return int((n_times - 1) * rate / sfreq + 1e-9) + 1
