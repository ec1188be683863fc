"""Checked signals, cut into sliding windows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from study._errors import StudyError, did_you_mean
from study.sift._sums import Moments, window_moments

TAPERS = ("hamming", "hann", "blackmanharris")
_MOST_HELD = 64e6  # bytes


def as_trials(data: ArrayLike, names: Sequence[Any] | None = None) -> np.ndarray:
    """Return finite float64 signals (trial, node, time); a node x time array is one trial."""
    trials = np.asarray(data)
    if trials.ndim not in (2, 3) or trials.size == 0 or trials.dtype.kind not in "fiu":
        raise StudyError(
            "data must be real numbers, trial x node x time or node x time, not "
            f"{trials.dtype} of shape {trials.shape}."
        )
    trials = trials.astype(float, copy=False).reshape(-1, *trials.shape[-2:])
    if names is not None and len(names) != trials.shape[1]:
        raise StudyError(f"There are {len(names)} names for {trials.shape[1]} signals.")
    if not np.isfinite(trials).all():
        trial, node, sample = np.argwhere(~np.isfinite(trials))[0]
        raise StudyError(
            f"Signal {node if names is None else names[node]} is NaN or infinite in trial {trial}"
            f" at sample {sample}. Leave out or repair such trials."
        )
    return trials


def check_independent(power: np.ndarray, times: np.ndarray | None = None) -> None:
    """Refuse signals whose sums of products (window, node, node) are not of full rank."""
    rms = np.sqrt(np.diagonal(power, axis1=1, axis2=2))
    ranks = (np.linalg.eigvalsh(power / (rms[:, :, None] * rms[:, None])) > 1e-10).sum(axis=1)
    if ranks.min() < power.shape[1]:
        place = "" if times is None else f" in the window at {times[ranks.argmin()]:g} s"
        raise StudyError(
            f"The {power.shape[1]} signals are rank-deficient (rank {ranks.min()}{place}): some "
            "are sums of others, as after an average reference, interpolation or an inverse "
            "solution. An MVAR model needs linearly independent signals: choose fewer nodes."
        )


def n_samples(seconds: float, sfreq: float, name: str) -> int:
    """Round a duration down to whole samples, of which there must be at least one."""
    if not (np.isfinite(seconds) and seconds * sfreq + 1e-6 >= 1):
        raise StudyError(f"{name} = {seconds} s is less than one sample at {sfreq:g} Hz.")
    return int(seconds * sfreq + 1e-6)


@dataclass(frozen=True, eq=False)
class Windows:
    """Signals ``x`` (sample, trial, node), divided by ``scale``, and where their windows lie."""

    x: np.ndarray
    scale: np.ndarray
    starts: np.ndarray
    length: int
    taper: np.ndarray | None
    times: np.ndarray
    names: list[Any]
    held: tuple[int, list[Moments]] | None = field(default=None, repr=False)
    """An order and its moments, if they are at hand."""

    @classmethod
    def cut(
        cls,
        data: ArrayLike,
        sfreq: float,
        window: float | None,
        step: float | None,
        taper: str | None = None,
        tmin: float = 0.0,
        names: Sequence[Any] | None = None,
    ) -> Self:
        """Check the signals and lay out the windows. Arguments are those of ``fit_mvar``."""
        trials = as_trials(data, names)
        labels = list(range(trials.shape[1]) if names is None else names)
        total = trials.shape[2]
        if not (np.isfinite(sfreq) and sfreq > 0):
            raise StudyError(f"sfreq must be a positive number of hertz, not {sfreq}.")
        if window is None and step is not None:
            raise StudyError("step has no effect without window. Give both or neither.")
        length = total if window is None else n_samples(window, sfreq, "window")
        if length < 2:
            raise StudyError("A window needs at least two samples.")
        if length > total:
            raise StudyError(
                f"window = {window} s is longer than the data ({total / sfreq:g} s). "
                "It is given in seconds, not samples."
            )
        stride = length // 2 if step is None else n_samples(step, sfreq, "step")
        starts = np.arange(0, total - length + 1, stride)
        times = tmin + (starts + length / 2) / sfreq
        moved = np.cumsum((trials != np.roll(trials, 1, axis=2)).any(axis=0), axis=1)
        if (flat := moved[:, starts + length - 1] == moved[:, starts]).any():
            node, index = np.argwhere(flat)[0]
            place = "" if flat[node].all() else f" in the window at {times[index]:g} s"
            raise StudyError(f"Signal {labels[node]} is constant{place}. Leave it out.")
        scale = np.sqrt(np.einsum("rmt,rmt->m", trials, trials) / (len(trials) * total))
        x = np.divide(trials.transpose(2, 0, 1), scale, order="C")
        return cls(x, scale, starts, length, _taper(taper, length), times, labels)

    @property
    def free_trials(self) -> int:
        """The number of independent trials: one fewer once their mean has been removed."""
        return self.x.shape[1] - int(np.abs(self.x.mean(axis=1)).max() < 1e-6)

    def moments(self, order: int) -> Iterator[Moments]:
        """Yield the lagged sums of consecutive groups of windows."""
        if self.held is not None and self.held[0] == order:
            return iter(self.held[1])
        return window_moments(self.x, self.starts, self.length, order, self.taper)

    def holding(self, order: int) -> Self:
        """Return these windows with their moments at hand for several uses, unless too many."""
        size = 16 * len(self.starts) * ((order + 1) * self.x.shape[2]) ** 2
        return replace(self, held=(order, list(self.moments(order)))) if size < _MOST_HELD else self

    def signals(self, index: int) -> np.ndarray:
        """Return one window, untapered and in the data's units: (sample, trial, node)."""
        return self.x[self.starts[index] : self.starts[index] + self.length] * self.scale


def _taper(name: str | None, length: int) -> np.ndarray | None:
    if name is None:
        return None
    if name not in TAPERS:
        raise StudyError(
            f'taper must be one of {", ".join(TAPERS)}, not "{name}".{did_you_mean(name, TAPERS)}'
        )
    from scipy.signal import get_window

    return get_window(name, length, fftbins=False)
