"""The stages of one session. Each asks for those before it, so any can be the first one called."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from study._errors import StudyError
from study._seeds import derive_seed
from study._sessions import session_name
from study.analysis._trials import Cell
from study.pipeline._arrays import read_arrays, write_arrays
from study.pipeline._epochs import Grid, cut
from study.pipeline._fif import copy_unchanged, kind_of, read_ica, read_run, shared_run, write_run
from study.pipeline._inputs import (
    BROUGHT,
    Input,
    StoredInput,
    fit_to_ica,
    scan,
    shared_decomposition,
)
from study.pipeline._recipe import Recipe
from study.pipeline._store import Entry, Store, digest, file_digest
from study.preprocess._spill import large_array, spilling
from study.sources._ica import Components
from study.sources._protocol import Signals
from study.sources._sensors import head_positions

if TYPE_CHECKING:
    import mne

VERSIONS = {
    "obstacle": 1,
    "scan": 4,
    "clean": 3,
    "ica": 6,
    "dipoles": 2,
    "trials": 2,
    "signals": 2,
    "clusters": 3,
}
"""Raise a stage's number when the same inputs come to give other results."""

T = TypeVar("T")
XYZ = ["x", "y", "z"]
_ICA_SECONDS, _ICA_CHANNELS = 60, 14
_TRIAL_RULES = {"reject_trials", "reject_microvolts"}


@dataclass(frozen=True)
class Request:
    """The trials that an analysis asks of a subject, and the model that makes them signals."""

    selection: pd.DataFrame
    """A row per trial: recording, epoch, onset and the number of its cell."""
    grid: Grid
    cells: list[Cell]
    model: Any = "sensors"
    """ "sensors", a `Parcels`, a user's model, or a dict of IC numbers by the session's name."""
    token: str = ""
    """Stands in the key for a user's model, whose content cannot be known."""


def scans(recordings: Sequence[Input], store: Store) -> list[Entry]:
    """Look into each recording."""
    return [
        store.get("scan", [VERSIONS["scan"], run.identity()], lambda _, run=run: scan(run))  # type: ignore[misc]
        for run in recordings
    ]


def _opened(cleaned: Entry, number: int) -> Any:
    counts = cleaned.record.get("n_averages")
    return shared_run(cleaned, number, counts and counts[number])


def _remembered(find: Callable[["Session"], T]) -> Callable[["Session"], T]:
    """Keep what a session finds in the cache, for as long as its recordings stay the same.

    Every later stage asks for it several times, and its key is slow to make.
    """

    @wraps(find)
    def method(session: "Session") -> T:
        key = (find.__name__, *(sha for run in session.recordings for sha in run.hashes().values()))
        if key not in session._found:
            session._found[key] = find(session)
        return session._found[key]

    return method


@dataclass(frozen=True)
class Session:
    """Recordings made with one placing of the cap: they share bad channels, positions and an ICA.

    It holds all that a worker needs to run the stages: paths and parameters.
    """

    subject: str
    label: str
    """As in the tables; "" in a study without sessions."""
    recordings: list[Input]
    numbers: list[int]
    """The places of ``recordings`` among all of the subject's."""
    recipe: Recipe
    base: Path
    store: Store
    conditions: tuple[str, ...] = ()
    """Markers that would be gaps, if a design did not name them."""
    _found: dict[tuple[str, ...], Any] = field(default_factory=dict, init=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        # A worker checks the entries for itself.
        return {item.name: getattr(self, item.name) for item in fields(self)} | {"_found": {}}

    @property
    def name(self) -> str:
        """The name in messages and curation files."""
        return session_name(self.subject, self.label)

    def _seed(self, step: str) -> int:
        return derive_seed(self.recipe.seed, self.subject, step)

    def _stage(self, stage: str, inputs: list[Any], compute: Any) -> Entry:
        return self.store.get(stage, [VERSIONS[stage], *inputs], compute)

    @_remembered
    def scans(self) -> list[Entry]:
        """Look into each recording."""
        return scans(self.recordings, self.store)

    def share_of(self, request: Request) -> Request | None:
        """Return the part of a subject's request that lies in this session, if any does."""
        selection = request.selection
        numbers, count = selection["recording"].to_numpy(), len(self.numbers)
        if self.numbers != list(range(count)) or (numbers >= count).any():
            places = pd.Index(self.numbers).get_indexer(numbers)
            selection = selection.assign(recording=places)[places >= 0]
        return replace(request, selection=selection) if len(selection) else None

    @_remembered
    def cleaned(self) -> Entry:
        """Clean the recordings."""
        reuse = self.recipe.ica.reuse and any(entry.record["has_ica"] for entry in self.scans())
        inputs = [[recording.identity() for recording in self.recordings], reuse]
        params = self.recipe.preprocess.model_dump(mode="json", exclude=_TRIAL_RULES)
        params["bads"] = self._known_bads()
        return self._stage("clean", [*inputs, params, self.conditions], partial(self._clean, reuse))

    def _known_bads(self) -> list[str]:
        return self.recipe.preprocess.bads_of(self.subject, self.name)

    def _clean(self, reuse: bool, folder: Path) -> Any:
        with spilling(self.store.root):
            return self._clean_runs(reuse, folder)

    def _clean_runs(self, reuse: bool, folder: Path) -> Any:
        from study.preprocess._channels import mark_known_bads
        from study.preprocess._clean import clean
        from study.preprocess._recorded import Described

        loaded = [recording.load() for recording in self.recordings]
        for read in loaded:
            read.keep_conditions(self.conditions)
            inst = read.inst
            mark_known_bads(inst if kind_of(inst) == "ave" else [inst], self._known_bads())
        names = [f"{recording.name} (run {n})" for n, recording in enumerate(self.recordings, 1)]
        found = {name: run.decomposition for name, run in zip(names, loaded, strict=True)}
        brought = shared_decomposition(found) if reuse else None
        dropped = [] if brought is None else fit_to_ica([run.inst for run in loaded], brought.ica)
        cleaned = clean(
            [
                run
                for read in loaded
                for run in (read.inst if kind_of(read.inst) == "ave" else [read.inst])
            ],
            self.recipe.preprocess,
            keep_channels=reuse,
            copy=False,
            described=Described.of([read.reference for read in loaded], loaded[0].spare),
        )
        runs = iter(cleaned.runs)
        for number, (given, read) in enumerate(zip(self.recordings, loaded, strict=True)):
            averages = kind_of(read.inst) == "ave"
            run = [next(runs) for _ in read.inst] if averages else next(runs)
            stored = given.entry() if averages and isinstance(given, StoredInput) else None
            if not (stored and copy_unchanged(run, stored, folder, number)):
                write_run(run, folder, number)
        if brought is None:
            counts = [len(read.inst) if kind_of(read.inst) == "ave" else None for read in loaded]
            return cleaned.record | ({"n_averages": counts} if any(counts) else {})
        brought.ica.save(folder / BROUGHT)
        return cleaned.record | {
            "dropped": dropped,
            "reasons": dict.fromkeys(dropped, "marked bad"),
            "brought": {
                "dipoles": brought.dipoles,
                "labels": brought.labels,
                "exclude": sorted(brought.ica.exclude),
            },
        }

    def runs(self) -> list[Any]:
        """Open the cleaned recordings."""
        folder = self.cleaned().folder
        return [read_run(folder, number) for number in range(len(self.recordings))]

    def info(self, also: Sequence[str] = ()) -> "mne.Info":
        """Return the cleaned recordings' EEG channels, and those in ``also``, to be read only."""
        import mne

        run = _opened(self.cleaned(), 0)
        info = (run[0] if isinstance(run, list) else run).info
        if lacking := [name for name in also if name not in info.ch_names]:
            raise StudyError(
                f"The ICA uses {', '.join(lacking)}, which the recordings lack. "
                "To fit a new one, set reuse = false under [ica]."
            )
        if all(ch["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH for ch in info["chs"]):
            return info
        return mne.pick_info(info, mne.pick_types(info, eeg=True, include=list(also), exclude=()))

    @_remembered
    def decomposition(self) -> Entry:
        """Fit and label the ICA."""
        params = self.recipe.ica.model_dump(mode="json")
        inputs = [self.cleaned().digest, params, self._seed("ica")]
        return self._stage("ica", inputs, self._decompose)

    def _decompose(self, folder: Path) -> Any:
        from study.ica._decompose import decompose
        from study.ica._matrices import ica_matrices

        cleaned, given = self.cleaned(), {}
        if "brought" in cleaned.record:
            given = {
                "ica": read_ica(cleaned / BROUGHT),
                "labels": cleaned.record["brought"]["labels"],
            }
        seed = self._seed("ica")
        found = decompose(self.runs(), cleaned.record, self.recipe.ica, seed=seed, **given)
        found.ica.save(folder / "fit-ica.fif")
        maps, filters = ica_matrices(found.ica)
        info, names = self.info(), found.ica.ch_names
        places = pd.DataFrame(head_positions(info), info.ch_names, XYZ).reindex(names)
        data = xr.Dataset(
            {
                "map": (("channel", "ic"), maps),
                "filter": (("ic", "channel"), filters),
                "spectrum": (("ic", "freq"), found.spectra.transpose("ic", "freq").values),
            },
            {"channel": names, "ic": np.arange(len(filters)), "freq": found.spectra["freq"].values},
        )
        data = data.assign_coords({axis: ("channel", places[axis].to_numpy()) for axis in XYZ})
        write_arrays(data, folder / "components.arrays")
        fingerprint = digest(names, maps.round(2) + 0.0)[:12]
        return found.record | {"labels": found.labels, "fingerprint": fingerprint}

    def components(self) -> xr.Dataset:
        """Return the ICs' ``map``, ``filter`` and ``spectrum``."""
        return read_arrays(self.decomposition() / "components.arrays")

    def ica(self) -> "mne.preprocessing.ICA":
        """Return the decomposition as MNE's."""
        return read_ica(self.decomposition() / "fit-ica.fif")

    def dipoles(self) -> Entry:
        """Fit a dipole to each IC, unless the data came with them."""
        params = self.recipe.dipoles
        inputs = [self.cleaned().digest, self.decomposition().digest, self.with_files(params)]
        return self._stage("dipoles", inputs, self._fit_dipoles)

    def _fit_dipoles(self, folder: Path) -> pd.DataFrame:
        import mne

        from study.dipfit._params import fit_with

        record, params = self.cleaned().record, self.recipe.dipoles
        brought = record.get("brought", {}).get("dipoles")
        if brought is not None and not params.model_fields_set:
            brought = brought.copy()
            brought.attrs["imported"] = True
            return brought
        maps, info = self.components()["map"], self.info()
        # An interpolated channel holds nothing but the others, and would flatter the fit.
        measured = set(info.ch_names) - set(record["interpolated"])
        names = [name for name in maps["channel"].values.tolist() if name in measured]
        info = mne.pick_info(info, [info.ch_names.index(name) for name in names])
        return fit_with(params, maps.sel(channel=names).values, info, self.subject, self.base)

    def with_files(self, params: Any) -> Any:
        """Return what stands in a key for parameters that name files of the subject."""
        files = [file_digest(path) for path in params.files(self.subject, self.base)]
        return [params.model_dump(mode="json"), bool(params.model_fields_set), files]

    def trials(self, request: Request) -> Entry:
        """Decide which trials are usable. The record has the reason against each; "" if none."""
        where = [request.selection[name].to_numpy() for name in ("recording", "epoch", "onset")]
        rules = self.recipe.preprocess.model_dump(mode="json", include=_TRIAL_RULES)
        inputs = [self.cleaned().digest, where, asdict(request.grid), rules, self.removal()]
        return self._stage("trials", inputs, lambda _: self._judge(request))

    def usable(self, request: Request) -> pd.DataFrame:
        """Return the rows of the selection whose trials can be used."""
        reasons = self.trials(request).record
        return request.selection[[not r for r in reasons]] if any(reasons) else request.selection

    def _judge(self, request: Request) -> list[str]:
        """Judge the trials without the artifacts that the recipe removes, whatever the model."""
        if self.cleaned().record["kind"] == "averages":
            return [""] * len(request.selection)
        info, data, reasons, _ = self._cut(request.selection, request.grid, unmix=False)
        usable = np.flatnonzero(reasons == "")
        if usable.size:
            eeg = np.flatnonzero(np.array(info.get_channel_types()) == "eeg")
            for place, trial in enumerate(usable):  # In place, since they can be large.
                if place < trial or len(eeg) < data.shape[1]:
                    data[place, : len(eeg)] = data[trial, eeg]
            reasons[usable] = self.recipe.preprocess.rejected(data[: len(usable), : len(eeg)])
        return reasons.tolist()

    def tries_removal(self, scanned: Sequence[dict[str, Any]] = ()) -> bool:
        """Tell from the recipe and the files' headers whether artifact ICs are to be removed.

        ``scanned`` has the scans of all the subject's recordings, if they are at hand.
        """
        params = self.recipe.components
        if params.remove != "auto":
            return params.must_remove
        runs = [scanned[n] for n in self.numbers] if scanned else [e.record for e in self.scans()]
        seconds = sum(run["n_samples"] / run["sfreq"] for run in runs)
        enough = seconds >= _ICA_SECONDS and max(run["n_channels"] for run in runs) >= _ICA_CHANNELS
        return enough and all(run["kind"] == "raw" for run in runs)

    def obstacle(self) -> Entry:
        """Try the ICA that remove = "auto" needs. The record says why there is none, or is ""."""
        inputs = [self.cleaned().digest, self.recipe.ica.model_dump(mode="json"), self._seed("ica")]
        return self._stage("obstacle", [VERSIONS["ica"], *inputs], lambda _: self._obstacle())

    def _obstacle(self) -> str:
        placed = int(np.isfinite(head_positions(self.info())).all(axis=1).sum())
        if placed < _ICA_CHANNELS:
            return f"only {placed} EEG channels have a position"
        try:
            self.decomposition()
        except StudyError as error:
            return str(error).rstrip(".")
        return ""

    @_remembered
    def removal(self) -> Any:
        """Return the digest of the ICA and the ICs to subtract from the channels, if any are."""
        params = self.recipe.components
        if not self.tries_removal() or (not params.must_remove and self.obstacle().record):
            return None
        entry = self.decomposition()
        labels = entry.record["labels"]
        artifacts = np.zeros(len(labels), bool)
        for label in params.artifacts:
            artifacts |= labels[f"p_{label}"].to_numpy() > params.remove_above
        if not params.must_remove:
            artifacts &= np.array(entry.record["distinct"])
        return entry.digest, np.flatnonzero(artifacts)

    def _cut(self, selection: pd.DataFrame, grid: Grid, *, unmix: bool) -> tuple[Any, ...]:
        """Return the channels, the trials, the reasons against them, and any averages' counts.

        Trials that are to be unmixed keep their artifacts, and have all of the ICA's channels.
        """
        removal = None if unmix else self.removal()
        ics = self.components() if unmix or removal else None
        mixed = [] if ics is None else ics["channel"].values.tolist()
        info = self.info(mixed)
        with spilling(self.store.root):
            data = large_array((len(selection), len(info.ch_names), len(grid.times)), float)
        reasons = np.full(len(selection), "", dtype=object)
        n_averaged, averaged = np.ones(len(selection), int), False
        cleaned = self.cleaned()
        for number in range(len(self.recordings)):
            run = _opened(cleaned, number)
            rows = np.flatnonzero(selection["recording"].to_numpy() == number)
            trials = selection if len(rows) == len(selection) else selection.iloc[rows]
            for row, (trial, why) in zip(rows, cut(run, trials, grid, info.ch_names), strict=True):
                data[row], reasons[row] = trial, why
            if averaged := kind_of(run) == "ave":
                n_averaged[rows] = [run[row].nave for row in trials["epoch"].tolist()]
        if removal and ics is not None and len(removal[1]):
            bad, picks = ics.isel(ic=removal[1]), [info.ch_names.index(name) for name in mixed]
            maps, filters = bad["map"].values, bad["filter"].values
            channels = slice(None) if mixed == info.ch_names else picks
            for trial in data:
                trial[channels] -= maps @ (filters @ trial[channels])
        return info, data, reasons, n_averaged if averaged else None

    def samples(self, request: Request) -> tuple["mne.Info", np.ndarray, pd.DataFrame, Any]:
        """Do as `epochs`, with the channels (to be read only) and an array in place of Epochs."""
        from mne.baseline import rescale

        kept, grid = self.usable(request), request.grid
        info, data, _, n_averaged = self._cut(kept, grid, unmix=isinstance(request.model, dict))
        rescale(data, grid.times, grid.baseline, copy=False)  # Of every type, unlike EpochsArray.
        if info["sfreq"] != grid.sfreq or info["lowpass"] > grid.sfreq / 2:
            info = info.copy()
            with info._unlock():
                info["sfreq"], info["lowpass"] = grid.sfreq, min(info["lowpass"], grid.sfreq / 2)
        return info, data, kept, n_averaged

    def epochs(self, request: Request) -> tuple["mne.EpochsArray", pd.DataFrame, Any]:
        """Return the usable trials, their rows of the selection, and any averages' trial counts."""
        import mne

        info, data, kept, n_averaged = self.samples(request)
        epochs = mne.EpochsArray(data, info, tmin=request.grid.window[0], proj=False)
        epochs.baseline = request.grid.baseline
        return epochs, kept, n_averaged

    def activations(self, ics: list[int], epochs: "mne.BaseEpochs") -> Signals:
        """Return the signals of some ICs."""
        chosen = self.components().sel(ic=ics)
        places = self.dipoles().record[XYZ].to_numpy(float)[ics]
        model = Components(ics, chosen["channel"].values.tolist(), chosen["filter"].values, places)
        return model.signals(self.name, epochs)

    def identity(self, request: Request) -> list[Any]:
        """Return all that decides this session's trials and, if they are asked for, its ICs."""
        inputs = [self.cleaned().digest, self.trials(request).digest, self.removal()]
        if isinstance(request.model, dict):
            ics = request.model[self.name]
            inputs += [self.label, ics, self.decomposition().digest, self.dipoles().digest]
        return inputs
