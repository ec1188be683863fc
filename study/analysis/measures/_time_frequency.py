"""The kinds "ersp" and "itc"."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from study._bibliography import cited
from study._errors import StudyError
from study._messages import warn
from study._params import Span
from study.analysis._base import Outline
from study.analysis._group import Group, Pooling
from study.analysis._result import Result
from study.analysis._trials import Trials
from study.analysis.measures._baselines import (
    check_baselines,
    session_levels,
    successions,
    within_subjects,
)
from study.analysis.measures._counts import POWER_REMEDY, note_unequal, used_counts
from study.analysis.measures._nodes import SumsIcs, with_methods
from study.analysis.measures._regressors import Coefficients, Regressed
from study.analysis.measures._spectral import SpectralAnalysis, TrialMeasure, describe_trial_mean
from study.measures import ersp, itc
from study.measures._signals import between
from study.measures._time_frequency import baseline_mean, baseline_points, ersp_sums
from study.measures._transform import default_cycles

MAX_TIMES = 2000


class Wavelets(TrialMeasure):
    """Each cell's power in dB, with no baseline subtracted, or its ITC."""

    version: ClassVar[int] = 2

    name: str
    n_cycles: tuple[float, ...]
    times: tuple[float, ...]
    matched: int | None = None
    """A subset size that all subjects have, for the twin of a score that is correlated."""

    def compute(self, trials: Trials) -> xr.Dataset:
        """Return the variable ``name`` (cell, node, freq, time)."""
        function: Any = ersp if self.name == "ersp" else itc
        options: dict[str, Any] = {
            "tmin": trials.times[0],
            "n_cycles": self.n_cycles,
            "times": self.times,
        }
        if self.name == "ersp":
            options["trial_mean"] = self.trial_mean

        def one(rows: np.ndarray, **subsets: Any) -> xr.DataArray:
            return function(trials.data[rows], trials.sfreq, self.freqs, **options, **subsets)

        data = self.per_cell(trials, one).assign(successions=successions(trials))
        if self.name == "ersp" and (levels := session_levels(trials, one)) is not None:
            data["session_level"] = levels
        if self.matched:
            data["matched"] = self.model_copy(update={"most": self.matched}).per_cell(trials, one)[
                self.name
            ]
        return data


class PowerModel(Coefficients):
    """Each cell's adjusted mean of the single trials' power in dB, and the slopes."""

    wavelets: Wavelets

    def weighted(self, trials: Trials, rows: np.ndarray, weights: np.ndarray) -> xr.DataArray:
        """Return ``ersp`` (sum, node, freq, time)."""
        options: dict[str, Any] = self.wavelets.model_dump(include={"freqs", "n_cycles", "times"})
        data, tmin = trials.data[rows], trials.times[0]
        return ersp_sums(data, trials.sfreq, weights=weights, tmin=tmin, **options).astype("f4")

    def compute(self, trials: Trials) -> xr.Dataset:
        """Add what the baselines need."""
        data = super().compute(trials).assign(successions=successions(trials))
        known = trials.fields.notna().all(axis=1).to_numpy()
        modelled = replace(trials, cells={c: rows[known[rows]] for c, rows in trials.cells.items()})

        def mean(rows: np.ndarray) -> xr.DataArray:
            return self.weighted(trials, rows, np.full((1, len(rows)), 1 / len(rows)))[0]

        levels = session_levels(modelled, mean)
        return data if levels is None else data.assign(session_level=levels)


class TimeFrequency(SpectralAnalysis):
    """An analysis by Morlet wavelets. Values within 3 SD of an epoch's end are missing."""

    freqs: Span | None = None
    """The lowest and the highest frequency in hertz. Default: 3 to 40 Hz, or to 0.4 of the
    sampling rate if that is less, and wide enough for `bands`."""
    n_freqs: int = Field(24, ge=2, le=200)
    """The number of frequencies, evenly spaced on a logarithmic scale."""
    n_cycles: float | tuple[float, float] | None = None
    """The cycles in each wavelet. More cycles resolve frequency better and time worse. Give one
    number, or those at the lowest and the highest frequency. The default is the square root of
    twice the frequency, and at least 3."""
    step: float | None = Field(None, gt=0)
    """The seconds between time points, of which there can be at most 2,000. The default is the
    smallest multiple of 0.01 that gives at most 120."""
    average: bool = False
    """Whether to test the mean over `window` in place of each time in it. That mean is stored as
    the variable `average`."""

    @model_validator(mode="after")
    def _enough_cycles(self) -> Self:
        if self.n_cycles is not None and np.min(self.n_cycles) < 1:
            raise ValueError(f"n_cycles must be at least 1, not {self.n_cycles}.")
        return self

    def frequencies(self, outline: Outline) -> np.ndarray:
        """Return the wavelets' centres."""
        low, high = self.limits(outline, 3.0)
        return np.geomspace(low, high, self.n_freqs)

    def _cycles(self, freqs: np.ndarray) -> np.ndarray:
        if self.n_cycles is None:
            return default_cycles(freqs)
        low, high = np.broadcast_to(self.n_cycles, 2)
        return np.geomspace(low, high, len(freqs))

    def _times(self, outline: Outline) -> np.ndarray:
        start, end = outline.window
        step = self.step or np.ceil((end - start) / 1.2 - 1e-6) / 100
        if (end - start) / step > MAX_TIMES:
            raise StudyError(f"step = {step:g} gives more than {MAX_TIMES} time points. Raise it.")
        return np.round(step * np.arange(np.ceil(start / step), end // step + 1), 9)

    @abstractmethod
    def _uses_baseline(self, outline: Outline) -> bool: ...

    def check(self, outline: Outline) -> None:
        """Check that the wavelets leave something of the window, each band and the baseline."""
        super().check(outline)
        freqs, times, span = self.frequencies(outline), self._times(outline), self.span(outline)
        sigma = self._cycles(freqs) / (2 * np.pi * freqs)
        (start, end), reach = outline.window, 3 * sigma
        valid = np.array([between(times, start + margin, end - margin) for margin in reach])
        if valid.any() and self._uses_baseline(outline):
            assert outline.baseline is not None
            points = baseline_points(valid, freqs, times, sigma, baseline=outline.baseline)
            valid &= points.any(axis=1, keepdims=True)
        valid &= between(times, *span)
        found = {
            f'the band "{name}"': valid[between(freqs, *band)].all(axis=0).any()
            for name, band in (self.bands or {}).items()
        } or {"any frequency": valid.any()}
        for what in (name for name, measured in found.items() if not measured):
            raise StudyError(
                f"From {span[0]:.3g} to {span[1]:.3g} s no time can be measured for {what}. The "
                f"wavelets need {reach.min():.2f} to {reach.max():.2f} s of data on both sides, "
                f"and the trials run from {outline.window[0]:g} to {outline.window[1]:g} s. "
                "Lengthen the epochs, or change window, step, freqs or n_cycles."
            )

    def wavelets(self, outline: Outline, **subsets: Any) -> Wavelets:
        """Return the per-subject step."""
        freqs = self.frequencies(outline)
        return Wavelets(
            name=self.kind,
            freqs=tuple(freqs),
            n_cycles=tuple(self._cycles(freqs).round(9)),
            times=tuple(self._times(outline)),
            **subsets,
        )

    def finish(
        self,
        group: Group,
        data: xr.Dataset,
        values: xr.DataArray,
        text: str,
        how: Pooling = "mean",
    ) -> Result:
        """Store ``data``, and test the window of ``values``."""
        measure, span = self.per_subject(group.outline), self.span(group.outline)
        assert measure is not None
        freqs = self.frequencies(group.outline)
        values = values.isel(time=between(values["time"].values, *span))
        if self.average:
            self._report_short_means(values, span)
            values = values.mean("time", keep_attrs=True)
        values = self.band_means(values)
        if self.average or self.bands:
            data["average"] = values
        cycles = " to ".join(dict.fromkeys(f"{n:.3g}" for n in self._cycles(freqs)[[0, -1]]))
        text = (
            f"Morlet wavelets of {cycles} "
            f"cycles were applied at {self.n_freqs} frequencies from {freqs[0]:.3g} to "
            f"{freqs[-1]:.3g} Hz; times within 3 SD of a wavelet from an epoch's end were "
            f"left out. {text}{self.survey(group, measure)}{self.describe_nodes(how)}"
            + self.describe_bands()
        )
        if self.average or self.contrast is not None:
            what = "mean" if self.average else "course"
            text += f" The {what} from {span[0]:.3g} to {span[1]:.3g} s was analysed."
        return with_methods(*self.tested(data, values, group), text, *cited(text))

    def _report_short_means(self, values: xr.DataArray, span: tuple[float, float]) -> None:
        short = self.band_means(values).notnull()
        short = ~short.any(short.dims[:-2]).all("time")
        if self.window is not None and short.any():
            warn(
                f"The window ({span[0]:g} to {span[1]:g} s) comes too near an epoch's end for the "
                "longer wavelets, whose means cover only part of it. Lengthen the epochs, or "
                "narrow the window."
            )


class Ersp(Regressed, SumsIcs, TimeFrequency):
    """Event-related spectral perturbation: the change of power after an event, in decibels."""

    kind: ClassVar[str] = "ersp"

    baseline_mode: Literal["auto", "own", "common", False] = "auto"
    """What is subtracted: "own" is each cell's mean dB over `epochs.baseline`, "common" is the mean
    of that over a subject's cells, and false is nothing. "auto" is "common" for a contrast within
    subjects, where own baselines would carry what is left of the previous trial into the result,
    and "own" otherwise. For the slope on a regressor it is "common", which leaves the slope as
    it is; "own" gives the slope of each trial's change from its own baseline."""
    trial_mean: Literal["db", "power"] = "db"
    """Average each trial's decibels, which has no bias by the number of trials; or average the
    trials' power and then take decibels, which gives loud trials more weight."""

    def _uses_baseline(self, outline: Outline) -> bool:
        return bool(self.baseline_mode) and outline.baseline is not None

    def _mode(self, outline: Outline) -> str:
        """Return the baseline that is subtracted: "own", "common" or "none"."""
        if not self._uses_baseline(outline):
            return "none"
        if self.baseline_mode == "auto":
            within = within_subjects(self.planned_contrast(outline.design))
            return "common" if within or self.tested_regressor(outline) else "own"
        return str(self.baseline_mode)

    def check(self, outline: Outline) -> None:
        """Check the choice of baseline too."""
        super().check(outline)
        contrast = self.planned_contrast(outline.design)
        if outline.baseline is None and self.baseline_mode == "common":
            self.refuse_unused("baseline_mode", because="when the trials have no baseline")
        if contrast is not None and contrast.baseline and self._mode(outline) != "own":
            raise StudyError(f'"{contrast.label}" needs baseline_mode = "own".')
        if self._uses_baseline(outline):
            because = "with a baseline, since the ICs' changes from it are averaged"
            self.refuse_unused("combine_ics", because=because)
        if self.regressors:
            self.refuse_unused("trial_mean", "equalize", "n_trials", because="with regressors")
        # Recipes of 0.1.0 could have the key beside the other modes, and must still run.
        if self.trial_mean == "db" and outline.baseline and self.baseline_mode in ("auto", "own"):
            self.refuse_unused("equalize", because='with trial_mean = "db"')

    def per_subject(self, outline: Outline) -> Wavelets | PowerModel:
        """Compute the power, or model that of the single trials."""
        subsets = self.subsets(outline, biased=self.trial_mean == "power")
        wavelets = self.wavelets(outline, trial_mean=self.trial_mean, **subsets)
        return PowerModel(wavelets=wavelets, **self.model(outline)) if self.regressors else wavelets

    def analyse(self, group: Group) -> Result:
        """Subtract the baseline from the gathered power, and test it."""
        group, regressor = self.modelled(group), self.tested_regressor(group.outline)
        span, mode = group.outline.baseline, self._mode(group.outline)
        how = self.pooling("power") if mode == "none" else "mean"
        maps = self.gather(group, "ersp", how=how)
        text = f"Power was {describe_trial_mean(self.trial_mean)}"
        if span is None or mode == "none":
            text += " (Makeig, 1993), with no baseline subtracted."
        else:
            apart = all("session_level" in part for part in group.parts.values())
            if apart:
                maps -= self.gather(group, "session_level")
            level, common = baseline_mean(maps, span), mode == "common"
            if within_subjects(self.planned_contrast(group.design)) and not regressor:
                check_baselines(level, group, self.resolved_contrast(group), mode)
            if not (common and apart):
                maps -= level.mean(list(group.design.within)) if common else level
            owner = "session" if apart else "subject"
            whose = f"all of a {owner}'s cells'" if common else "each cell's"
            text += f", less {whose} mean dB from {span[0]:.3g} to {span[1]:.3g} s (Makeig, 1993)."

        def slopes(name: str) -> xr.DataArray:
            values = self.gather(group, name)
            if span is not None and mode == "own":
                values -= baseline_mean(values, span)
            return values

        data = self.with_slopes(group, maps, slopes)
        text += self.describe_model(group.outline, "power in dB")
        if regressor and mode != "none":
            done = "was subtracted from them" if mode == "own" else "was not subtracted"
            text += f" The slopes' mean over the baseline {done}."
        values = next(iter(data.values()))
        result = self.finish(group, data, values, text, "mean" if regressor else how)
        if self.trial_mean == "power" and "average" in result.data:
            result.data["average"].attrs["count_bias"] = POWER_REMEDY
            result.data["n_used"] = used_counts(group)
        result.data.attrs["baseline_mode"] = mode
        return result


class Itc(TimeFrequency):
    """Inter-trial coherence: how alike the phase of a rhythm is across trials."""

    kind: ClassVar[str] = "itc"

    def _uses_baseline(self, outline: Outline) -> bool:
        contrast = self.planned_contrast(outline.design)
        return contrast is not None and contrast.baseline

    def per_subject(self, outline: Outline) -> Wavelets:
        """Compute the ITC."""
        subsets, counts = self.subsets(outline, fewest=2), outline.design.counts.to_numpy()
        counts = counts[counts >= 2]
        if self.average and self.equalize and subsets["most"] is None and len(set(counts)) > 1:
            subsets["matched"] = int(counts.min())
        return self.wavelets(outline, **subsets)

    def _scores(self, maps: xr.DataArray, outline: Outline) -> xr.DataArray:
        """Return the ITC or, for a contrast with the baseline, its rise."""
        if not self._uses_baseline(outline):
            return maps
        assert outline.baseline is not None
        # The ITC of noise is skewed, and its root nearly symmetric, as sign flips need.
        values = maps**0.5
        return (values - baseline_mean(values, outline.baseline)).assign_attrs(units="√ITC")

    def analyse(self, group: Group) -> Result:
        """Gather the ITC, and test it or its rise over the baseline."""
        maps, outline = self.gather(group, "itc"), group.outline
        text = "ITC was the length of the trials' mean unit phasor (Tallon-Baudry et al., 1996)."
        if not self.equalize and self.contrast is not None:
            warn(
                "Trial counts were not equalised, and a cell with fewer trials has a higher ITC. "
                "Remove equalize = false."
            )
        if self._uses_baseline(outline):
            text += " Its square root, less the mean of that over the baseline, was tested."
        result = self.finish(group, maps.to_dataset(), self._scores(maps, outline), text)
        data, used = result.data, used_counts(group)
        if self.contrast is None:
            note_unequal(used, "ITC is higher with fewer trials")
        if self.average:
            data["n_used"] = used
            data["average"].attrs["count_bias"] = 'Set "n_trials" in that analysis.'
        if size := self.per_subject(outline).matched:
            values = self._scores(self.gather(group, "matched"), outline)
            values = values.isel(time=between(values["time"].values, *self.span(outline)))
            data["average_matched"] = self.band_means(values.mean("time")).assign_attrs(
                long_name=f"the ITC in a random subset of {size} trials"
            )
        return result
