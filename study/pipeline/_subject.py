"""One subject's measures, from the trials of all their sessions.

Channels and parcels are the same nodes in every session, so their trials are measured together.
ICs are not: each session's are measured apart, and the measures are then joined.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from study._errors import StudyError
from study._messages import listing, warn
from study._seeds import derive_seed
from study.analysis._base import Measure
from study.analysis._sessions import join_sessions
from study.analysis._trials import Excluded, NotCompared, Trials
from study.pipeline._arrays import write_arrays
from study.pipeline._inputs import Input
from study.pipeline._session import VERSIONS, XYZ, Request, Session
from study.pipeline._session_files import session_labels
from study.pipeline._store import Entry, Store
from study.sources._parcels import Parcels
from study.sources._protocol import Signals
from study.sources._sensors import Sensors, head_positions

if TYPE_CHECKING:
    import mne

FIELD = "field "
"""Begins the columns of a request's selection that become ``Trials.fields``."""


@dataclass(frozen=True)
class Cut:
    """Usable trials at the channels."""

    epochs: "mne.EpochsArray"
    rows: pd.DataFrame
    """Their rows of the request's selection, with the column ``session``."""
    n_averaged: np.ndarray | None


@dataclass(frozen=True)
class Subject:
    """A subject's sessions. A study without sessions has one for each subject."""

    name: str
    recordings: list[Input]
    sessions: list[Session]
    column: str | None
    """The field of the recordings that names their sessions."""
    seed: int
    store: Store
    cap_moved: bool = False

    def ica(self, session: str | int | None = None) -> "mne.preprocessing.ICA":
        """Return the decomposition of a session; by default, of the first."""
        return (self.sessions[0] if session is None else self._session(session)).ica()

    def _session(self, label: str | int) -> Session:
        known = {
            value: session
            for session in self.sessions
            for value in (session.label, *session_labels(session.recordings, self.column))
            if value
        }
        wanted = str(label).removeprefix("ses-")
        near = [wanted] if wanted in known else [v for v in known if v.lstrip("0") == wanted]
        if len(near) != 1:
            have = f"Its sessions are {listing(known)}" if known else "It has none"
            raise StudyError(f'{self.name} has no session "{label}". {have}.')
        return known[near[0]]

    def _shares(self, request: Request) -> list[tuple[Session, Request]]:
        shares = ((session, session.share_of(request)) for session in self.sessions)
        return [(session, share) for session, share in shares if share is not None]

    def _usable(self, request: Request) -> list[tuple[Session, Request]]:
        usable = [pair for pair in self._shares(request) if len(pair[0].usable(pair[1]))]
        if not usable:
            raise Excluded("no usable trial")
        return usable

    def cut(self, request: Request) -> Cut:
        """Return the usable trials of all sessions, in the order of the request."""
        return _joined([_cut(*pair) for pair in self._usable(request)])

    def part(self, request: Request, measure: Measure) -> Entry:
        """Compute a measure. The record has the reason if the subject is left out of it."""
        model = request.model
        if self.cap_moved and isinstance(model, Parcels):
            request = replace(request, model=(model := by_landmarks(model)))
        source = self.sessions[0].with_files(model) if isinstance(model, Parcels) else request.token
        inputs = [
            [VERSIONS["signals"], type(measure).__name__, measure.version],
            [measure.model_dump(mode="json"), self._measure_seed, source],
            [session.identity(share) for session, share in self._shares(request)],
            [request.selection, asdict(request.grid), request.cells],
        ]
        return self.store.get("measures", inputs, partial(self._measure, request, measure))

    @property
    def _measure_seed(self) -> int:
        return derive_seed(self.seed, self.name, "measure")

    def _measure(self, request: Request, measure: Measure, folder: Path) -> str:
        try:
            if isinstance(request.model, dict):
                data = self._measure_ics(request, measure)
            else:
                cut, signals = self._shared_signals(request)
                data = _measured(measure, self._trials(request, cut, signals, cut.rows))
        except Excluded as reason:
            return str(reason)
        write_arrays(data, folder / "part.arrays")
        return ""

    def _shared_signals(self, request: Request) -> tuple[Cut, Signals]:
        """Apply a model whose nodes are the same in all sessions."""
        model, cuts = request.model, [_cut(*pair) for pair in self._usable(request)]
        for cut in cuts:
            _keep_eeg(cut.epochs)
        if isinstance(model, Parcels):  # The inverse follows each session's electrodes.
            found = [model.signals(self.name, cut.epochs, self.sessions[0].base) for cut in cuts]
            return _joined(cuts, quiet=True), _joined_signals(found, cuts)
        epochs = (cut := _joined(cuts)).epochs
        signals = (Sensors() if model == "sensors" else model).signals(self.name, epochs)
        shape = (len(epochs), len(epochs.times))
        if not isinstance(signals, Signals) or np.shape(signals.data)[::2] != shape:
            raise StudyError(
                f"{type(model).__name__}.signals must return study.sources.Signals with the "
                f"{shape[0]} trials and {shape[1]} samples of the epochs that it is given."
            )
        return cut, signals

    def _measure_ics(self, request: Request, measure: Measure) -> xr.Dataset:
        usable = self._usable(request)
        counts = {
            session.label: np.bincount(session.usable(share)["cell"], minlength=len(request.cells))
            for session, share in usable
            if request.model[session.name]
        }
        parts, left_out = {}, {}
        every = pd.concat([session.usable(share) for session, share in usable])
        for session, share in usable:
            try:
                if session.label not in counts:
                    raise Excluded("no IC was kept")
                cut = _cut(session, share)
                signals = session.activations(request.model[session.name], cut.epochs)
                _keep_eeg(cut.epochs)
                others = [sizes for label, sizes in counts.items() if label != session.label]
                trials = self._trials(share, cut, signals, every, others)
                trials = replace(trials, as_sensors=partial(_as_sensors, session, share))
                parts[session.label] = _measured(measure, trials)
            except Excluded as reason:
                left_out[session.label] = reason
        if not parts:
            raise Excluded("; ".join(dict.fromkeys(map(str, left_out.values()))))
        for label, why in left_out.items():
            if not isinstance(why, NotCompared):
                warn(f"session {label} was left out: {why}.")
        return join_sessions(parts, counts) if any(parts) else parts[""]

    def _trials(
        self,
        request: Request,
        cut: Cut,
        signals: Signals,
        every: pd.DataFrame,
        others: Sequence[np.ndarray] = (),
    ) -> Trials:
        """``every`` has the usable rows of all sessions, and ``others`` the other ones' counts."""
        cells, fields = list(enumerate(request.cells)), _fields(cut.rows)
        means = _fields(every).dropna().mean() if len(fields.columns) else pd.Series(dtype=float)
        return Trials(
            subject=self.name,
            data=np.asarray(signals.data, float),
            sfreq=request.grid.sfreq,
            times=request.grid.times,
            nodes=np.asarray(signals.names).tolist(),
            positions=signals.positions,
            unit=signals.unit,
            cells={cell: np.flatnonzero(cut.rows["cell"] == i) for i, cell in cells},
            n_averaged=cut.n_averaged,
            baseline=request.grid.baseline,
            band=(cut.epochs.info["highpass"], cut.epochs.info["lowpass"]),
            epochs=cut.epochs,
            seed=self._measure_seed,
            sessions=cut.rows["session"].to_numpy(str),
            elsewhere={cell: [int(sizes[i]) for sizes in others] for i, cell in cells},
            fields=fields,
            field_means=means,
        )


def by_landmarks(params: Any) -> Any:
    """Return ``[dipoles]`` or ``[parcels]``, set to follow the landmarks if the choice was open."""
    if params.model_fields_set & {"coregistration", "trans", "forward"}:
        return params
    return params.model_copy(update={"coregistration": "landmarks"})


def _fields(rows: pd.DataFrame) -> pd.DataFrame:
    names = {name: name.removeprefix(FIELD) for name in rows if name.startswith(FIELD)}
    if not names:
        return pd.DataFrame(index=range(len(rows)))
    return rows[list(names)].rename(columns=names).reset_index(drop=True)


def _cut(session: Session, request: Request) -> Cut:
    epochs, rows, n_averaged = session.epochs(request)
    return Cut(epochs, rows.assign(session=session.label), n_averaged)


def _keep_eeg(epochs: "mne.BaseEpochs") -> "mne.BaseEpochs":
    """Drop other channels in place. MNE would copy the samples even if there are none."""
    return epochs if set(epochs.get_channel_types()) == {"eeg"} else epochs.pick("eeg")


def _as_sensors(session: Session, request: Request) -> "mne.BaseEpochs":
    return _keep_eeg(session.epochs(replace(request, model="sensors"))[0])


def _interleaved(arrays: Sequence[np.ndarray], cuts: Sequence[Cut]) -> np.ndarray:
    """Stack the sessions' trials in the order of the request."""
    order = np.sort(np.concatenate([cut.rows.index for cut in cuts]))
    stacked = np.empty((len(order), *arrays[0].shape[1:]), arrays[0].dtype)
    for array, cut in zip(arrays, cuts, strict=True):
        stacked[np.searchsorted(order, cut.rows.index)] = array
    return stacked


def _shared(lists: Sequence[Sequence[Any]], what: str, quiet: bool = False) -> list[np.ndarray]:
    """Return the places, in each session's list of names, of those that all sessions have."""
    names = [name for name in lists[0] if all(name in other for other in lists)]
    if not names:
        raise StudyError(f"The sessions have no {what} in common. Give them the same names.")
    if not quiet and (lost := sorted({str(n) for other in lists for n in other if n not in names})):
        warn(f"Left out, since not every session has the {what}: {listing(lost)}.")
    return [pd.Index(other).get_indexer(names) for other in lists]


def _joined(cuts: Sequence[Cut], quiet: bool = False) -> Cut:
    """Return the trials of several sessions at the channels that they share."""
    import mne

    if len(cuts) == 1:
        return cuts[0]
    first = cuts[0].epochs
    picks = _shared([cut.epochs.ch_names for cut in cuts], "channel", quiet)
    arrays = [cut.epochs.get_data(copy=False) for cut in cuts]
    arrays = [
        array if np.array_equal(places, np.arange(array.shape[1])) else array[:, places]
        for array, places in zip(arrays, picks, strict=True)
    ]
    info = mne.pick_info(first.info, picks[0])
    with info._unlock():
        info["highpass"] = max(cut.epochs.info["highpass"] for cut in cuts)
        info["lowpass"] = min(cut.epochs.info["lowpass"] for cut in cuts)
    data = _interleaved(arrays, cuts)
    epochs = mne.EpochsArray(data, info, tmin=first.tmin, baseline=first.baseline, proj=False)
    sizes = [np.ones(len(c.rows), int) if c.n_averaged is None else c.n_averaged for c in cuts]
    averaged = any(cut.n_averaged is not None for cut in cuts)
    rows = pd.concat([cut.rows for cut in cuts]).sort_index()
    return Cut(epochs, rows, _interleaved(sizes, cuts) if averaged else None)


def _joined_signals(found: Sequence[Signals], cuts: Sequence[Cut]) -> Signals:
    if len(found) == 1:
        return found[0]
    first, picks = found[0], _shared([signals.names for signals in found], "parcel")
    arrays = [signals.data[:, places] for signals, places in zip(found, picks, strict=True)]
    positions = None if first.positions is None else first.positions[picks[0]]
    names = np.asarray(first.names)[picks[0]].tolist()
    return Signals(_interleaved(arrays, cuts), names, positions, first.unit)


def _measured(measure: Measure, trials: Trials) -> xr.Dataset:
    """Compute a measure, and add the positions of the nodes and channels to it."""
    data = measure.compute(trials)
    places = (
        np.full((len(trials.nodes), 3), np.nan) if trials.positions is None else trials.positions
    )
    added: dict[str, Any] = {"xyz": XYZ}
    for name, dim, labels, values in (
        ("position", "node", trials.nodes, places),
        ("channel_position", "channel", trials.epochs.ch_names, head_positions(trials.epochs.info)),
    ):
        if dim in data.coords:
            values = pd.DataFrame(values, labels).reindex(data[dim].values).to_numpy()
        else:
            added[dim] = labels
        added[name] = (dim, "xyz"), values
    return data.assign(added)
