"""One subject's links: a measure for each pair of its nodes."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from study._errors import StudyError, did_you_mean
from study._messages import warn
from study.analysis._base import Measure
from study.analysis._trials import Cell, Excluded, NotCompared, Trials
from study.connectivity._dispatch import undirected
from study.connectivity._estimators import LAGGED, estimate
from study.sift._confounds import reversal_difference, window_spectra
from study.sift._fit import data_ratio, fit_windows
from study.sift._measures import NEEDS_PRECISION
from study.sift._order import compare_orders
from study.sift._prepare import prepare, resample
from study.sift._validate import spread, validate
from study.sift._windows import Windows

MAX_SUBJECT_BYTES = 1e9
MAX_MVAR_NODES = 40
MAX_ORDER = 20
CHECKS = ("whiteness_p", "missed", "consistency", "stability")
_ORDER_WINDOWS = 10
_LEAKAGE_TRIALS = 60
_LOADING = 0.01  # of the check by time reversal, if a ridge penalty is cross-validated
COUNTERPARTS = LAGGED | dict.fromkeys(("Coh", "pCoh", "S", "Sinv"), "lagged coherence")
"""For the undirected measures that mixing raises: the measure that checks their findings."""


class Links(Measure):
    """What MVAR and undirected measures share: the choice of nodes and of trials.

    The result has ``links`` (pair, selection, cell, freq or band, time), ``pair_sender`` and
    ``pair_receiver`` (positions in ``trials.nodes``), and ``n_trials`` (cell). For the checks of
    findings it also has ``log_power`` (node, cell, freq or band, time) and, unless the measure is
    blind to zero lag itself, ``lagged`` (pair, cell, freq or band, time): the difference under
    time reversal for a directed measure, and otherwise the measure's entry in `COUNTERPARTS`. Nodes
    that are not ICs have their ``leakage`` (node, other_node).
    """

    version: ClassVar[int] = 3

    measure: str
    directed: bool
    over: str
    freqs: tuple[float, ...]
    bands: tuple[tuple[str, float, float], ...]
    window: tuple[float, float] | None
    """The part of a trial that is averaged over time."""
    n_times: int
    squared: bool
    components: bool
    nodes: tuple[str, ...] | None
    cells: tuple[Cell, ...]
    equalize: bool
    limit: int | None
    least: int
    """A subject with fewer trials in a cell is left out."""
    n_selections: int
    tested: bool
    """Whether there will be findings to check."""

    @property
    def has_lagged(self) -> bool:
        """Whether findings are checked against mixing."""
        return self.tested and (self.directed or self.measure in COUNTERPARTS)

    def compute(self, trials: Trials) -> xr.Dataset:
        """Measure all pairs in each cell and each selection of trials."""
        picks = self._picks(trials)
        first, second = np.triu_indices(len(picks), 1)
        if self.directed:
            first, second = np.nonzero(~np.eye(len(picks), dtype=bool))
        dim, labels = ("band", [b[0] for b in self.bands]) if self.bands else ("freq", self.freqs)
        shape = (len(first), self.n_selections, len(trials.cells), len(labels), self.n_times)
        self._check_size(shape, trials)
        selections = [self._select(trials, draw) for draw in range(self.n_selections)]
        links = np.full(shape, np.nan, np.float32)
        sizes = {"log_power": len(trials.nodes)} if self.tested else {}
        sizes |= {"lagged": len(first)} if self.has_lagged else {}
        means = {name: np.zeros((size, *shape[2:]), np.float32) for name, size in sizes.items()}
        for mean in means.values():
            mean[:, [cell not in selections[0] for cell in trials.cells]] = np.nan

        def store(
            draw: int, cell: Cell, values: np.ndarray, log_power: Any = None, lagged: Any = None
        ) -> None:
            index = list(trials.cells).index(cell)
            links[:, draw, index] = values[first, second]
            if self.tested:
                means["log_power"][picks, index] += log_power / self.n_selections
            if self.has_lagged:
                means["lagged"][:, index] += lagged[first, second] / self.n_selections

        times, extra = self._measure(trials, picks, selections, store)
        for name, mean in means.items():
            extra[name] = ("pair" if name == "lagged" else "node", "cell", dim, "time"), mean
        if self.tested and not self.components:
            extra["leakage"] = ("node", "other_node"), self._leakage(trials)
        return xr.Dataset(
            {
                "links": (("pair", "selection", "cell", dim, "time"), links),
                "pair_sender": ("pair", picks[first]),
                "pair_receiver": ("pair", picks[second]),
                "n_trials": ("cell", [len(selections[0].get(cell, ())) for cell in trials.cells]),
                "n_signals": len(picks),
                **extra,
            },
            {dim: list(labels), "time": times},
        )

    @abstractmethod
    def _measure(
        self,
        trials: Trials,
        picks: np.ndarray,
        selections: list[dict[Cell, np.ndarray]],
        store: Any,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Store each (sender, receiver, freq, time) array; return the times and other variables."""

    def _leakage(self, trials: Trials) -> np.ndarray:
        """Return how far each two nodes see the same sources: their correlation at zero lag.

        It is taken over the frequencies of the analysis, which all get the same weight.
        """
        from scipy.fft import rfft, rfftfreq

        ends = [*self.freqs, *(end for band in self.bands for end in band[1:])]
        freqs = rfftfreq(len(trials.times), 1 / trials.sfreq)
        low, high = (int(np.abs(freqs - end).argmin()) for end in (min(ends), max(ends)))
        some = trials.data[spread(len(trials.data), _LEAKAGE_TRIALS)]
        tapered = (some - some.mean(axis=2, keepdims=True)) * np.hanning(len(trials.times))
        z = rfft(tapered)[..., low : high + 1]
        z /= np.sqrt(np.maximum((np.abs(z) ** 2).mean(axis=(0, 1)), 1e-300))
        parts = np.ascontiguousarray(z.swapaxes(0, 1)).view(float).reshape(len(trials.nodes), -1)
        parts /= np.maximum(np.linalg.norm(parts, axis=1, keepdims=True), 1e-300)
        return np.abs(parts @ parts.T).astype(np.float32)

    def _picks(self, trials: Trials) -> np.ndarray:
        if self.nodes is None:
            if len(trials.nodes) < 2:
                what = "one IC" if self.components else "one node"
                raise Excluded(f"it has only {what}, and a network needs two")
            return np.arange(len(trials.nodes))
        return find_nodes(self.nodes, trials.nodes, Excluded)

    def _select(self, trials: Trials, draw: int) -> dict[Cell, np.ndarray]:
        enough = [cell for cell in self.cells if len(trials.cells[cell]) >= self.least]
        for cell in self.cells:
            if 0 < (count := len(trials.cells[cell])) < self.least:
                raise Excluded(
                    f"it has {count} trial{'s' if count > 1 else ''} in "
                    f"{'/'.join(cell) or 'all'}, and "
                    f"{self.measure} needs {self.least} here"
                )
        if not enough:
            raise NotCompared("it has no trial in the cells that are compared")
        chosen = trials.cells
        if self.equalize:
            chosen = trials.equalised(self.cells, draw, self.limit, self.least)
        return {cell: chosen[cell] for cell in enough}

    def _check_size(self, shape: tuple[int, ...], trials: Trials) -> None:
        if (size := 4 * np.prod(shape, dtype=float)) > MAX_SUBJECT_BYTES:
            raise StudyError(
                f"{shape[0]:,} pairs of nodes at {shape[3]} frequencies and {shape[4]} times would "
                f"take {size / 1e9:.1f} GB for one subject, and the limit is "
                f"{MAX_SUBJECT_BYTES / 1e9:g} GB. Use bands, a longer step or fewer nodes."
            )
        top = max([*self.freqs, *(band[2] for band in self.bands)])
        if top > trials.band[1] * (1 + 1e-6):
            warn(
                f"The network reaches {top:g} Hz, but the data were low-pass filtered at "
                f"{trials.band[1]:g} Hz. Values above that describe the filter, not the brain. "
                "Choose lower frequencies."
            )


def find_nodes(wanted: tuple[str, ...], names: Any, error: type[Exception]) -> np.ndarray:
    """Return the positions of nodes, matching their names whatever the case."""
    texts = [str(name) for name in names]
    places = {text.casefold(): i for i, text in enumerate(texts)}
    places.update({text: i for i, text in enumerate(texts)})
    found = [places.get(name, places.get(name.casefold())) for name in wanted]
    if None in found:
        name = wanted[found.index(None)]
        raise error(f'there is no node "{name}".{did_you_mean(name, texts)}')
    if len(set(found)) < len(found):
        raise StudyError(f"nodes = {list(wanted)} names a node twice.")
    return np.sort(np.array(found, int))


class UndirectedLinks(Links):
    """Phase coupling or coherence."""

    times: tuple[float, ...] | None
    method: str
    n_cycles: float
    segment: float | None

    def _measure(
        self,
        trials: Trials,
        picks: np.ndarray,
        selections: list[dict[Cell, np.ndarray]],
        store: Any,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        spectral = {name: (low, high) for name, low, high in self.bands} or self.freqs
        options = self.model_dump(
            include={"over", "times", "window", "method", "n_cycles", "segment", "squared"}
        )
        options |= {"tmin": trials.times[0], "checks": self.tested}
        for draw, selection in enumerate(selections):
            for cell, rows in selection.items():
                data = trials.data[np.ix_(rows, picks)]
                values = undirected(self.measure, data, trials.sfreq, spectral, **options)
                packed = values.values
                diagonal = np.einsum("nnft->nft", packed)
                store(draw, cell, packed, diagonal, packed.swapaxes(0, 1))
                if (
                    flat := np.isnan(packed).all(axis=(1, 2, 3)) | np.isnan(diagonal).all((1, 2))
                ).any():
                    warn(
                        f"{', '.join(str(trials.nodes[i]) for i in picks[flat])}: flat in some "
                        "trials, so without links. "
                        "Check the recording, and name a dead channel under [preprocess] bads."
                    )
        return values["time"].values, {}


class ModelLinks(Links):
    """Measures of MVAR models, with the checks of those models."""

    rate: float
    segment: float | None
    step: float | None
    order: int | str
    method: str
    taper: str | None
    ridge: float | None
    normalize: tuple[str, ...]
    n_checked: int = 5
    """The windows of each cell whose models are validated."""

    def _measure(
        self,
        trials: Trials,
        picks: np.ndarray,
        selections: list[dict[Cell, np.ndarray]],
        store: Any,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        names = [trials.nodes[i] for i in picks]
        if len(picks) > MAX_MVAR_NODES and not self.components:
            raise StudyError(too_many_nodes(self.measure, f"{len(picks)} nodes"))
        data = resample(trials.data[:, picks].astype(float), trials.sfreq, self.rate)
        times = trials.times[0] + np.arange(data.shape[2]) / self.rate
        if self.window is not None:
            inside = (times >= self.window[0] - 1e-9) & (times <= self.window[1] + 1e-9)
            data, times = data[..., inside], times[inside]

        def cut(rows: np.ndarray) -> Windows:
            ready = prepare(data[rows], normalize=self.normalize, names=names)
            options = (self.segment, self.step, self.taper, times[0], names)
            return Windows.cut(ready, self.rate, *options)

        first = {cell: cut(rows) for cell, rows in selections[0].items()}
        order = self._order(list(first.values()))
        checked = spread(self.n_times, self.n_checked)
        checks = np.full((len(CHECKS), len(trials.cells), len(checked)), np.nan)
        ratios = np.full(len(trials.cells), np.nan)
        for draw, selection in enumerate(selections):
            for cell, rows in selection.items():
                windows = cut(rows) if draw else first[cell]
                if order < windows.length:  # Or else the fit refuses it.
                    windows = windows.holding(order)
                model = fit_windows(windows, self.rate, order, self.method, self.ridge)
                confounds = self._confounds(data[rows], windows, order) if self.tested else ()
                store(draw, cell, self._values(model), *confounds)
                if not draw and self.n_checked:
                    index = list(trials.cells).index(cell)
                    found = validate(model, max_windows=self.n_checked)
                    checks[:, index] = [found.variables[name].values for name in CHECKS]
                    ratios[index] = data_ratio(windows, order)
        dims = ("cell", "checked_time")
        return model.times, {
            **{name: (dims, check) for name, check in zip(CHECKS, checks, strict=True)},
            "checked_time": model.times[checked],
            "ratio": ("cell", ratios),
            "order": order,
        }

    def _order(self, cells: list[Windows]) -> int:
        """Return one order for all of a subject's cells, so that they share their bias."""
        n_nodes, length = cells[0].x.shape[2], cells[0].length
        n_trials = min(windows.free_trials for windows in cells)
        # With fewer than two data points per coefficient, a fit is little more than interpolation.
        highest = n_trials * length // (2 * n_nodes + n_trials)
        wanted = self.order if isinstance(self.order, int) else 1
        if highest < wanted and (self.method != "ridge" or isinstance(self.order, str)):
            raise Excluded(
                f"its {n_nodes} signals are too many for order {wanted}: windows of {length} "
                f"samples give {n_trials * (length - wanted) / (n_nodes * wanted):.1f} data points "
                'per coefficient. Use a longer segment, a lower order or method = "ridge"'
            )
        if isinstance(self.order, int):
            return self.order
        criterion, _, elbow = self.order.partition("-")
        some, found = spread(self.n_times, _ORDER_WINDOWS), []
        for windows in cells:
            few = replace(windows, starts=windows.starts[some], times=windows.times[some])
            compared = compare_orders(few, min(MAX_ORDER, highest, length // 2))
            found.append(compared[elbow or "minimum"].sel(criterion=criterion).values)
        return int(np.ceil(np.mean(found)))

    def _values(self, model: Any) -> np.ndarray:
        covariance = "data" if self.measure in NEEDS_PRECISION else "model"
        options = {"squared": self.squared, "covariance": covariance}
        return self._in_bands(model.measure(self.measure, self._grid(), **options).values)

    def _confounds(
        self, trials: np.ndarray, windows: Windows, order: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log power of the signals before any scaling, and the links' lagged part."""
        angles = 2 * np.pi * self._grid() / self.rate
        if "ensemble" in self.normalize:  # the model does not see the ERP
            trials = trials - trials.mean(axis=0)
        spectra = window_spectra(trials, windows, angles)
        if self.directed:
            power = np.array([(z.real**2 + z.imag**2).mean(axis=2) for z in spectra]).T
            loading = (self.ridge or _LOADING) if self.method == "ridge" else 0.0
            lagged = reversal_difference(windows, order, angles, loading)
            return self._in_bands(np.log(power)), self._in_bands(lagged)
        # Not the model's own imaginary coherence, whose noise follows the shape of the spectra.
        packed = np.array([estimate("coherence", z, squared=False, checks=True) for z in spectra])
        return self._in_bands(np.einsum("tfnn->nft", packed)), self._in_bands(packed.T)

    def _grid(self) -> np.ndarray:
        if not self.bands:
            return np.array(self.freqs)
        # One even grid for all bands, since some measures are normalised over the frequencies.
        ends = np.array([band[1:] for band in self.bands])
        spacing = min(1.0, np.diff(ends).min() / 2)
        return np.linspace(ends.min(), ends.max(), int(np.ceil(np.ptp(ends) / spacing)) + 1)

    def _in_bands(self, values: np.ndarray) -> np.ndarray:
        """Average (..., freq, time) over each band, if there are bands."""
        if not self.bands:
            return values
        ends, grid = np.array([band[1:] for band in self.bands]), self._grid()
        inside = (grid >= ends[:, :1] - 1e-9) & (grid <= ends[:, 1:] + 1e-9)
        return (inside / inside.sum(axis=1, keepdims=True)) @ values


def too_many_nodes(measure: str, nodes: str) -> str:
    """Explain why an MVAR measure is refused on a whole set of parcels or sensors."""
    return (
        f"{measure} comes from one MVAR model of all nodes, and {nodes} are too many: they "
        "are mixtures of fewer channels or nearly so (rank-deficient), and the coefficients grow "
        "with the square of their number. Choose a few with nodes = [...], or use plv, wpli or "
        "coherence."
    )
