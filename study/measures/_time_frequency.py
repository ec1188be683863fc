"""Event-related spectral perturbation and inter-trial coherence."""

from collections.abc import Callable
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from study._errors import StudyError
from study._messages import warn
from study.measures._regression import decibel_sums
from study.measures._signals import (
    TOLERANCE,
    as_freqs,
    as_trials,
    between,
    centred,
    mean_decibels,
    trial_weights,
    within,
)
from study.measures._transform import Transform, morlets, phasors


def ersp(
    data: ArrayLike,
    sfreq: float,
    freqs: ArrayLike,
    *,
    tmin: float = 0.0,
    baseline: tuple[float, float] | None = None,
    n_cycles: ArrayLike | None = None,
    times: ArrayLike | None = None,
    n_trials: int | None = None,
    seed: int = 0,
    trial_mean: Literal["power", "db"] = "power",
) -> xr.DataArray:
    """Compute the trial-mean Morlet power in dB, less its mean dB over a baseline.

    The logarithm is taken before the mean over the baseline, so that a stationary signal has an
    expected ERSP of exactly 0 with any number of trials.

    Parameters
    ----------
    data : array, shape (trial, node, time)
        Signals. Each trial's mean is removed.
    sfreq : float
        Sampling rate in Hz.
    freqs : array, shape (freq,)
        Frequencies in Hz.
    tmin : float
        Time of the first sample in seconds; the event is at 0.
    baseline : (float, float) or None
        Start and end in seconds. None gives the density itself, in dB of 1 unit²/Hz.
    n_cycles : float, array of shape (freq,) or None
        A wavelet's envelope has the SD n_cycles / (2π f). Default: sqrt(2 f), at least 3.
    times : array or None
        Times to measure at, in seconds; they need not be samples. Default: every sample.
    n_trials : int or None
        Average the measure over random subsets of this size that together use all trials, so
        that it has the bias of a cell of that size.
    seed : int
        Seed of those subsets.
    trial_mean : "power" or "db"
        Average the trials' power, or their dB values. The mean of dB values needs no subsets, as
        it has the same expectation for any number of trials; for Gaussian noise that is 2.5 dB
        below the density.

    Returns
    -------
    DataArray, shape (node, freq, time)
        NaN within 3 SD of the wavelet from either end of the trials, at frequencies that have
        no baseline for that reason, and for flat nodes. The coordinate ``sigma`` is that SD.
    """
    trials = as_trials(data, sfreq)
    transform = Transform(centred(trials), sfreq, tmin)

    def power(block: np.ndarray) -> np.ndarray:
        return mean_decibels(block.real**2 + block.imag**2, trial_mean, n_trials, seed)

    values = _measure(transform, power, as_freqs(freqs, sfreq), n_cycles, times)
    values += 20 * np.log10(transform.scale)[:, None, None]
    if baseline is not None:
        within(transform.times, baseline, "baseline")
        values -= baseline_mean(values, baseline)
    return values.rename("ersp").assign_attrs(units="dB")


def ersp_sums(
    data: np.ndarray,
    sfreq: float,
    freqs: ArrayLike,
    weights: np.ndarray,
    *,
    tmin: float,
    n_cycles: ArrayLike,
    times: ArrayLike,
) -> xr.DataArray:
    """Return (sum, node, freq, time): single trials' Morlet power in dB, under weights.

    ``weights`` is (sum, trial). The other parameters are those of :func:`ersp`.
    """
    transform = Transform(centred(as_trials(data, sfreq)), sfreq, tmin)

    def sums(block: np.ndarray) -> np.ndarray:
        return decibel_sums(block.real**2 + block.imag**2, weights)

    values = _measure(transform, sums, as_freqs(freqs, sfreq), n_cycles, times, sum=len(weights))
    values += np.outer(weights.sum(axis=1), 20 * np.log10(transform.scale))[..., None, None]
    return values.rename("ersp").assign_attrs(units="dB")


def itc(
    data: ArrayLike,
    sfreq: float,
    freqs: ArrayLike,
    *,
    tmin: float = 0.0,
    n_cycles: ArrayLike | None = None,
    times: ArrayLike | None = None,
    n_trials: int | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Compute the modulus of the trial mean of unit phasors (Tallon-Baudry et al., 1996).

    Noise gives about sqrt(π / 4n) with n trials: compare cells only at equal ``n_trials``.
    The parameters are those of :func:`ersp`, except that ``n_trials`` draws only one subset. ITC
    is skewed and a mean over subsets less so, which would make a null difference asymmetric.

    Returns
    -------
    DataArray, shape (node, freq, time)
        From 0 to 1. NaN near the ends of the trials, and for a node that is flat in any trial.
    """
    trials = as_trials(data, sfreq)
    if (len(trials) if n_trials is None else n_trials) < 2:
        raise StudyError("ITC needs at least 2 trials: that of one trial is always 1.")
    weights = trial_weights(len(trials), n_trials, seed)[:, 0].astype(np.complex64)

    def locking(block: np.ndarray) -> np.ndarray:
        return np.minimum(np.abs(phasors(block) @ weights), 1)

    transform = Transform(centred(trials), sfreq, tmin)
    return _measure(transform, locking, as_freqs(freqs, sfreq), n_cycles, times).rename("itc")


def baseline_mean(values: xr.DataArray, baseline: tuple[float, float]) -> xr.DataArray:
    """Return the mean of a wavelet measure over its `baseline_points`."""
    sound = values.notnull().any([dim for dim in values.dims if dim not in ("freq", "time")])
    axes = (values[name].values for name in ("freq", "time", "sigma"))
    usable = baseline_points(sound.transpose("freq", "time").values, *axes, baseline=baseline)
    return values.where(xr.DataArray(usable, dims=("freq", "time"))).mean("time")


def baseline_points(
    sound: np.ndarray,
    freqs: np.ndarray,
    times: np.ndarray,
    sigma: np.ndarray,
    *,
    baseline: tuple[float, float],
) -> np.ndarray:
    """Return which of the ``sound`` points (freq, time) serve as the baseline.

    If the baseline precedes the event, they stop 2 SD of the wavelet (``sigma``) before it, so
    that the response does not leak into them.
    """
    usable = sound & between(times, *baseline)
    missing = ~usable.any(1)
    where = f"the baseline ({baseline[0]:g} to {baseline[1]:g} s)"
    remedy = f"Epochs that start {5 * sigma.max():.2f} s before the event, and a "
    remedy += "baseline that does too, would serve every frequency."
    if missing.all():
        raise StudyError(
            f"At every frequency, {where} has no measured time that is clear of the ends of the "
            f"epochs. {remedy}"
        )
    notes = []
    if missing.any():
        notes.append(f"Up to {freqs[missing].max():.3g} Hz there is none: no values are given.")
    if baseline[1] <= TOLERANCE:
        early = usable & (times <= -2 * sigma[:, None])
        leaky = ~early.any(1) & ~missing
        early[leaky, usable[leaky].argmax(1)] = True
        usable = early
        if leaky.any():
            notes.append(
                f"Up to {freqs[leaky].max():.3g} Hz it is one point, whose wavelet overlaps the "
                "event, so that changes look smaller than they are."
            )
    if notes:
        text = f"The wavelets leave little of {where}. {' '.join(notes)} {remedy}"
        warn(text)
    return usable


def _measure(
    transform: Transform,
    reduce: Callable[[np.ndarray], np.ndarray],
    freqs: np.ndarray,
    n_cycles: ArrayLike | None,
    times: ArrayLike | None,
    **leading: int,
) -> xr.DataArray:
    """``reduce`` turns (time, node, trial) into (time, node), and then any ``leading`` size."""
    kernels = morlets(freqs, n_cycles)
    grid = transform.grid(times)
    valid = np.array([transform.valid(kernel, grid) for kernel in kernels])
    reach = np.array([kernel.reach for kernel in kernels])
    if not valid.any():
        raise transform.too_short(reach.min(), f"even the wavelet of {freqs[reach.argmin()]:g} Hz")
    values = np.full((*leading.values(), transform.n_nodes, len(freqs), len(grid)), np.nan)
    for row, kernel in enumerate(kernels):
        columns = np.flatnonzero(valid[row])
        for part, block in transform.blocks(kernel, grid[columns]):
            values[..., row, columns[part]] = reduce(block).T
    coords = {"freq": freqs, "time": grid, "sigma": ("freq", reach / 3)}
    return xr.DataArray(values, dims=(*leading, "node", "freq", "time"), coords=coords)
