"""Cutting trials from cleaned recordings, on a time grid that all subjects share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, field_validator, model_validator

from study._errors import StudyError
from study._params import Params, Span

if TYPE_CHECKING:
    import mne

_DEFAULT_WINDOW = (-1.0, 2.0)
_LOBES = 16
_LONGEST_SHIFT = 10
MAX_SAMPLES = 1_000_000


class EpochParams(Params):
    """How trials are cut."""

    window: Span | None = None
    """The start and the end of a trial, in seconds from its event. The default is [-1, 2] for
    continuous recordings, and for files of epochs it is the span that they all share. If all trials
    are cut by `every`, each lasts until the next begins."""
    baseline: Span | Literal[False] | None = None
    """The start and the end of the baseline in seconds, whose mean is subtracted from each trial.
    The default is all of the trial before time 0. With false nothing is subtracted."""
    shift: float | dict[str, float] = 0.0
    """Seconds that are added to the time of every event, such as the delay of a screen; they may
    be negative. A table shifts only the events that it names: `{ target = 0.026 }`."""
    lock: str | None = None
    """Move time 0 to another event, such as the response. The first such event after the trial's
    own is used."""
    lock_within: float = Field(default=2.0, gt=0)
    """The longest wait for the event of `lock`, in seconds. It must also come before the next
    trial."""

    @model_validator(mode="after")
    def _lock_in_use(self) -> Self:
        if self.lock is None:
            self.refuse_unused("lock_within", because='without "lock"')
        return self

    @field_validator("shift", mode="before")
    @classmethod
    def _in_seconds(cls, shift: Any) -> Any:
        for value in shift.values() if isinstance(shift, Mapping) else [shift]:
            if isinstance(value, bool) or (
                isinstance(value, int | float) and abs(value) >= _LONGEST_SHIFT
            ):
                raise ValueError(
                    f"takes seconds below {_LONGEST_SHIFT}, not {value!r}. Write 26 ms as 0.026."
                )
        return shift

    def describe_shift(self) -> str:
        """State the shift of the events for a methods paragraph; "" if there is none."""
        if isinstance(self.shift, dict):
            parts = [f'"{name}" by {1000 * value:+g} ms' for name, value in self.shift.items()]
            return f"Events were shifted in time: {', '.join(parts)}." if parts else ""
        return f"All events were shifted by {1000 * self.shift:+g} ms." if self.shift else ""


@dataclass(frozen=True)
class Grid:
    """The samples of a trial: ``first`` to ``last``, both included, counted from the event."""

    sfreq: float
    first: int
    last: int
    baseline: tuple[float, float] | None

    @property
    def times(self) -> np.ndarray:
        """The samples' times in seconds."""
        return np.arange(self.first, self.last + 1) / self.sfreq

    @property
    def window(self) -> tuple[float, float]:
        """The first and the last time."""
        return self.first / self.sfreq, self.last / self.sfreq

    def describe(self) -> str:
        """State the trials for a methods paragraph."""
        text = "Trials ran from {:.3g} to {:.3g} s".format(*self.window) + f" at {self.sfreq:g} Hz"
        if self.baseline is None:
            return f"{text}, with no baseline subtracted."
        return text + ", less their mean from {:.3g} to {:.3g} s.".format(*self.baseline)


def common_grid(
    params: EpochParams,
    sfreq: float,
    spans: dict[str, Sequence[float]],
    spacing: float | None = None,
) -> Grid:
    """Choose the grid; ``spans`` has the first and last time of each epoched file, by name.

    ``spacing`` is the least time between trials, if no trial is made by an event.
    """
    if params.window is not None:
        start, end = params.window
    elif spans:
        start, end = -np.inf, np.inf
    elif spacing and not params.baseline and params.lock is None:
        start, end = 0.0, max(np.floor(spacing * sfreq + 1e-3) - 1, 1) / sfreq
    else:
        start, end = _DEFAULT_WINDOW
    slack = 1.001 / sfreq  # People call 256 samples from 0 at 256 Hz "0 to 1 s".
    for name, (low, high) in spans.items():
        if params.window is not None and (start < low - slack or end > high + slack):
            raise StudyError(
                f"{name}: its trials run from {low:.4g} to {high:.4g} s, which does not cover "
                f"epochs.window = [{start:g}, {end:g}]. Shorten the window, or leave it out."
            )
    first = [int(np.ceil(low * sfreq - 1e-3)) for low, _ in spans.values()]
    last = [int(np.floor(high * sfreq + 1e-3)) for _, high in spans.values()]
    if np.isfinite(start):
        first.append(round(start * sfreq))
        last.append(round(end * sfreq))
    if min(last) - max(first) < 1:
        raise StudyError("The trials have fewer than two samples in common. Check epochs.window.")
    if (count := min(last) - max(first) + 1) > MAX_SAMPLES:
        raise StudyError(
            f"A trial would have {count:,} samples, and the limit is {MAX_SAMPLES:,}. "
            "Shorten epochs.window, which is in seconds."
        )
    start, end = max(first) / sfreq, min(last) / sfreq
    baseline = params.baseline or None
    if params.baseline is None and start < 0 <= end:
        baseline = (start, 0.0)
    if baseline is not None:
        if baseline[0] < start - slack or baseline[1] > end + slack:
            raise StudyError(
                f"epochs.baseline = {list(baseline)} is not within the trials, which run from "
                f"{start:.4g} to {end:.4g} s. Change it, or set it to false."
            )
        baseline = (
            float(np.clip(baseline[0], start, end)),
            float(np.clip(baseline[1], start, end)),
        )
    return Grid(sfreq, max(first), min(last), baseline)


def lock_onsets(onsets: np.ndarray, targets: np.ndarray, within: float) -> np.ndarray:
    """Move each onset to the first target after it; NaN if it is late or after the next onset."""
    ordered = np.append(np.sort(onsets), np.inf)
    following = ordered[np.searchsorted(ordered, onsets, side="right")]
    found = np.append(np.sort(targets), np.inf)
    found = found[np.searchsorted(found, onsets, side="right")]
    return np.where((found - onsets <= within) & (found <= following), found, np.nan)


def cut(
    run: Any, trials: pd.DataFrame, grid: Grid, names: list[str]
) -> Iterator[tuple[np.ndarray, str]]:
    """Yield a run's trials: (channel, time) volts, and why the trial is unusable ("" if it is not).

    ``run`` is a Raw, an Epochs or a list of Evoked, and ``trials`` has ``onset`` and ``epoch``.
    An unusable trial is all zeros.
    """
    import mne

    if isinstance(run, mne.io.BaseRaw):
        onsets, rate = trials["onset"].to_numpy(float), run.info["sfreq"]
        # A trial without an event moves by a sample, if that is all it lacks at the file's end.
        over = np.rint(onsets * rate) + np.ceil(grid.window[1] * rate - 1e-3) + 1 - run.n_times
        moved = (np.asarray(trials.get("epoch", 0)) < 0) & (over > 0) & (over <= 2)
        return _cut_raw(run, np.where(moved, onsets - over / rate, onsets), grid, names)
    rows = trials["epoch"].to_numpy(int)
    if isinstance(run, list):
        averages = (run[row] for row in rows)
        return ((regrid(e.data[_picks(e, names)], e.times, grid), "") for e in averages)
    data = run.get_data(copy=False)[np.ix_(rows, _picks(run, names))]
    return ((trial, "") for trial in regrid(data, run.times, grid))


def _picks(inst: Any, names: list[str]) -> list[int]:
    return [inst.ch_names.index(name) for name in names]


def _cut_raw(
    raw: "mne.io.BaseRaw", onsets: np.ndarray, grid: Grid, names: list[str]
) -> Iterator[tuple[np.ndarray, str]]:
    sfreq, picks = raw.info["sfreq"], _picks(raw, names)
    first = int(np.floor(grid.window[0] * sfreq + 1e-3))
    last = int(np.ceil(grid.window[1] * sfreq - 1e-3))
    times = np.arange(first, last + 1) / sfreq
    notes = raw.annotations
    bad = np.array([text.lower().startswith(("bad", "edge")) for text in notes.description], bool)
    # As in cleaning: a join lies on a sample or half a sample before it, give or take rounding.
    starts = np.ceil((notes.onset[bad] - raw.first_time) * sfreq - 0.25)
    ends = np.ceil((notes.onset[bad] + notes.duration[bad] - raw.first_time) * sfreq - 0.25)
    zeros, shared = np.zeros((len(names), len(grid.times))), _shared_samples(times, grid)
    for onset in onsets:
        if np.isnan(onset):
            yield zeros, "no locking event"
            continue
        low, high = round(onset * sfreq) + first, round(onset * sfreq) + last + 1
        # A gap of no length lies between two samples, and spoils only a trial that has both.
        spoilt = np.flatnonzero((starts < high) & (ends > low))
        if low < 0 or high > raw.n_times:
            yield zeros, "outside the recording"
        elif spoilt.size:
            yield zeros, str(notes.description[bad][spoilt[0]])
        else:
            trial = raw.get_data(picks, low, high)
            yield (trial[:, shared] if shared else regrid(trial, times, grid)), ""


def _places(times: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the grid's times, counted in samples of ``times``."""
    return (grid.times - times[0]) / ((times[-1] - times[0]) / (len(times) - 1))


def _shared_samples(times: np.ndarray, grid: Grid) -> slice | None:
    """Return the part of ``times`` that is the grid, if one is."""
    nearest = np.rint(place := _places(times, grid)).astype(int)
    inside = nearest[0] >= 0 and nearest[-1] < len(times)
    if inside and np.abs(place - nearest).max() < 1e-2 and (np.diff(nearest) == 1).all():
        return slice(nearest[0], nearest[-1] + 1)
    return None


def regrid(data: np.ndarray, times: np.ndarray, grid: Grid) -> np.ndarray:
    """Bring the last axis from ``times`` to the grid, by a windowed sinc if the samples differ."""
    if shared := _shared_samples(times, grid):
        return data[..., shared]
    step, place = (times[-1] - times[0]) / (len(times) - 1), _places(times, grid)
    ratio = max(1.0, 1 / (step * grid.sfreq))
    pad = int(np.ceil(_LOBES * ratio)) + 1
    padded = np.pad(data, [(0, 0)] * (data.ndim - 1) + [(pad, pad)], "reflect", reflect_type="odd")
    out = np.empty((*data.shape[:-1], len(place)))
    for start in range(0, len(place), 256):
        block = place[start : start + 256] + pad
        samples = np.arange(
            max(0, int(block[0]) - pad), min(padded.shape[-1], int(block[-1]) + pad)
        )
        lag = (samples[:, None] - block) / ratio
        kernel = (
            np.sinc(lag) * np.where(np.abs(lag) < _LOBES, np.cos(np.pi * lag / _LOBES / 2), 0) ** 2
        )
        out[..., start : start + 256] = padded[..., samples] @ (kernel / kernel.sum(axis=0))
    return out
