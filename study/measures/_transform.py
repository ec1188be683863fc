"""Amplitude and phase by complex kernels: Morlet wavelets and analytic band-pass filters.

A kernel is a function of continuous time, and the convolution is a matrix product that yields
only the times asked for. Those need not be samples, so recordings of different rates share one
grid without being resampled.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from study._errors import StudyError
from study.measures._signals import TOLERANCE, as_freqs, between, sample_times

BLOCK = 2**18
"""Coefficients computed at one time."""


@dataclass(frozen=True)
class Kernel:
    """A filter within ``support`` s, which is sound from ``reach`` s inside the data.

    It is ``envelope(lag) * (exp(2πi freq lag) - offset)``.
    """

    envelope: Callable[[np.ndarray], np.ndarray]
    freq: float
    offset: float
    support: float
    reach: float


def morlet(freq: float, n_cycles: float) -> Kernel:
    """Return the zero-mean Morlet wavelet whose squared output is a one-sided density per Hz."""
    sigma = n_cycles / (2 * np.pi * freq)
    gain = np.sqrt(2 / (sigma * np.sqrt(np.pi)))

    def envelope(lag: np.ndarray) -> np.ndarray:
        return gain * np.exp(-(lag**2) / (2 * sigma**2))

    return Kernel(envelope, freq, np.exp(-(n_cycles**2) / 2), support=5 * sigma, reach=3 * sigma)


def default_cycles(freqs: np.ndarray) -> np.ndarray:
    """Return sqrt(2 f), and at least 3."""
    return np.sqrt(np.maximum(2 * freqs, 9))


def morlets(freqs: np.ndarray, n_cycles: ArrayLike | None) -> list[Kernel]:
    """Return a wavelet per frequency."""
    cycles = default_cycles(freqs) if n_cycles is None else np.asarray(n_cycles, float)
    if cycles.shape not in ((), freqs.shape) or not ((cycles >= 1) & (cycles < np.inf)).all():
        raise StudyError(
            f"n_cycles must be at least 1, and one number or one for each of the {len(freqs)} "
            f"frequencies, not {n_cycles!r}."
        )
    return [morlet(*pair) for pair in zip(freqs, np.broadcast_to(cycles, freqs.shape), strict=True)]


def analytic_band(low: float, high: float, sfreq: float) -> Kernel:
    """Return a Hamming-windowed band-pass and the Hilbert transform as one filter.

    The gain is a half at ``low`` and ``high``. The transitions are half as wide as the band, or
    narrower where they would otherwise cross 0 Hz or the Nyquist frequency.
    """
    as_freqs([low, high], sfreq)
    width = high - low
    half = 1.65 / min(width / 2, 2 * low, sfreq - 2 * high)

    def envelope(lag: np.ndarray) -> np.ndarray:
        return 2 * width * np.sinc(width * lag) * (0.54 + 0.46 * np.cos(np.pi * lag / half))

    return Kernel(envelope, (low + high) / 2, 0.0, support=half, reach=half)


class Transform:
    """Trials laid out for filtering with many kernels.

    Each node is divided by its entry of ``scale``, which keeps single precision in range.
    """

    def __init__(self, data: np.ndarray, sfreq: float, tmin: float) -> None:
        self.n_trials, self.n_nodes, n_samples = data.shape
        self.sfreq = sfreq
        self.times = sample_times(n_samples, sfreq, tmin)
        largest = np.maximum(data.max((0, 2)), -data.min((0, 2))).astype(float)
        self.scale = np.where(largest > 0, largest, 1.0)
        self._columns = np.empty((n_samples, self.n_nodes, self.n_trials), np.float32)
        for node in range(self.n_nodes):
            self._columns[:, node] = data[:, node].T / self.scale[node]

    def grid(self, times: ArrayLike | None) -> np.ndarray:
        """Return ``times`` checked, or the times of the samples."""
        if times is None:
            return self.times
        grid = np.atleast_1d(np.asarray(times, float))
        if grid.ndim != 1 or not grid.size or not (np.diff(grid) > 0).all():
            raise StudyError("times must be a list of seconds in rising order.")
        step = 1 / self.sfreq
        if not between(grid, self.times[0] - step, self.times[-1] + step).all():
            raise StudyError(
                f"times from {grid[0]:g} to {grid[-1]:g} s reach beyond the trials, which run "
                f"from {self.times[0]:g} to {self.times[-1]:g} s."
            )
        return grid

    def valid(self, kernel: Kernel, times: np.ndarray) -> np.ndarray:
        """Return which ``times`` are far enough from both ends of the trials."""
        return between(times, self.times[0] + kernel.reach, self.times[-1] - kernel.reach)

    def too_short(self, reach: float, what: str) -> StudyError:
        """Return the error for a kernel that leaves no valid time."""
        return StudyError(
            f"The trials run from {self.times[0]:g} to {self.times[-1]:g} s, and {what} needs "
            f"{reach:.2f} s of data on both sides of each time that is measured. Lengthen the "
            "epochs, raise the frequencies or use fewer cycles."
        )

    def blocks(self, kernel: Kernel, times: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield a slice of ``times`` and its complex64 (time, node, trial) coefficients."""
        columns = self._columns.reshape(len(self.times), -1)
        most = int(np.clip(BLOCK // columns.shape[1], 16, 64))
        start = 0
        while start < len(times):
            # A block that spanned much more than the kernel would mostly multiply zeros.
            end = times[start] + 2 * kernel.support
            stop = min(start + most, int(np.searchsorted(times, end, "right")))
            centres = times[start:stop]
            first, last = np.searchsorted(
                self.times, [centres[0] - kernel.support, centres[-1] + kernel.support]
            )
            lag = centres[:, None] - self.times[first:last]
            inside = np.abs(lag) < kernel.support - TOLERANCE**2
            turn = 2j * np.pi * kernel.freq  # A complex exponential of every lag would be slow.
            weights = np.outer(np.exp(turn * centres), np.exp(-turn * self.times[first:last]))
            weights -= kernel.offset
            weights *= kernel.envelope(lag) * inside / self.sfreq
            stacked = np.concatenate([weights.real, weights.imag], dtype=np.float32)
            parts = (stacked @ columns[first:last]).reshape(2, len(centres), self.n_nodes, -1)
            block = np.empty(parts.shape[1:], np.complex64)
            block.real, block.imag = parts
            yield slice(start, stop), block
            start = stop


def phasors(coefficients: np.ndarray) -> np.ndarray:
    """Return coefficients of modulus 1; NaN for 0, since a flat signal has no phase."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return coefficients * (1 / np.abs(coefficients))
