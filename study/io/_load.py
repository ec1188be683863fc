"""One way from any file or MNE object to a recording that the stages can use."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from study._errors import StudyError
from study._messages import listing, warn
from study.io import _events
from study.io._channels import repair_channels
from study.io._eeglab_ica import Imported
from study.io._files import RecordingFile, extension
from study.io._formats import check_file, open_recording
from study.io._gaps import BOUNDARY, REPLACED, annotate_gaps
from study.io._layouts import Layout, read_layout
from study.io._montage import require_match, set_positions
from study.io._params import DataParams
from study.io._pattern import resolve
from study.io._triggers import read_triggers
from study.io._units import amplitude, check_amplitude


@dataclass
class Recording:
    """A recording with standard names, types and positions, and its events."""

    inst: Any
    """Raw, whose annotations are its gaps (``BAD_*``); Epochs; or a list of Evoked."""
    events: pd.DataFrame
    """``event`` and further fields as text. For Raw also ``onset``, in seconds from the first
    sample; otherwise one row per epoch or average."""
    notes: list[str]
    """What was changed or assumed. Those that begin with a topic, as "Units: ", are decisions."""
    decomposition: Imported | None = None
    aside: pd.DataFrame = field(default_factory=lambda: _events.event_table([], {}, []))
    """Markers that are events only if a design names them: gaps, and triggers' other names."""
    reference: str = ""
    """What the recording's description gives as its reference."""
    spare: dict[str, list[float]] = field(default_factory=dict)
    """Head-frame positions in metres of the montage's electrodes that are no channels."""
    amplitude: float = 0.0
    """The typical size of the EEG in volts; 0 if it is not known."""

    def keep_conditions(self, names: Collection[str]) -> None:
        """Stop treating as gaps the markers with these names."""
        if names and (named := self.aside["event"].isin(list(names))).any():
            annotate_gaps(self.inst, self.aside[~named])


def read_recording(path: str | Path, **options: Any) -> Any:
    """Read a recording of any supported format, as a study reads it.

    Channel names and types are repaired, template positions are set if the file has none, and
    joins become ``BAD_boundary`` annotations. A file that is cut short is refused.

    Parameters
    ----------
    path
        EEGLAB, EDF, BDF, GDF, BrainVision, EGI, Neuroscan, XDF or FIF, or another format of MNE's.
    **options
        ``montage``, ``rename``, ``types``, ``events`` and ``stream``, as in a recipe's ``[data]``.

    Returns
    -------
    mne.io.Raw | mne.Epochs | list of mne.Evoked
        In volts. Events are the annotations of Raw, with their fields as ``extras``; the fields
        of Epochs are their ``metadata``.
    """
    params = DataParams.parse(options, "read_recording")
    params.refuse_unused("files", "bids", "eeglab", "where", "participants", because="on one file")
    given = {"events": params.events, "montage": params.montage_file}
    sidecars = {k: (resolve(v, Path()),) for k, v in given.items() if v and Path(v).suffix}
    recording = load_recording(RecordingFile("", Path(path), sidecars=sidecars), params)
    inst, events = recording.inst, recording.events
    if isinstance(inst, mne.io.BaseRaw) and len(events):
        spans = pd.to_numeric(events.get("event_duration", 0.0), errors="coerce")
        fields = events.drop(columns=["onset", "event", "event_duration"], errors="ignore")
        extras = [{k: v for k, v in row.items() if v} for _, row in fields.iterrows()]
        onsets = events["onset"].to_numpy() + inst.first_time
        inst.annotations.append(onsets, np.nan_to_num(spans), list(events["event"]), extras=extras)
    elif isinstance(inst, mne.BaseEpochs) and params.events:
        codes, names = pd.factorize(events["event"])
        inst.events[:, 2], inst.event_id = codes + 1, {n: i + 1 for i, n in enumerate(names)}
        inst.metadata = events.drop(columns="event")
    for note in recording.notes:
        mne.utils.logger.info(note)
    return inst


def load_recording(file: RecordingFile, params: DataParams, *, preload: bool = True) -> Recording:
    """Read one of a dataset's files. Without ``preload`` the samples may stay on disk."""
    check_file(file.path)
    notes: list[str] = []
    events = layout = decomposition = None
    if extension(file.path) == ".set":
        from study.io._eeglab import open_set

        inst, events, layout, decomposition = open_set(file.path, preload, notes)
    else:
        inst = open_recording(file.path, preload, notes, params.stream)
    reference = ""
    if file.sidecars.keys() - {"events", "montage"}:
        from study.io._bids import _json, apply_sidecars

        layout = apply_sidecars(inst, file, positions=not params.montage) or layout
        reference = str(_json(file.sidecars.get("description", ())).get("EEGReference") or "")
    montage = file.sidecar("montage")
    try:
        layout = read_layout(montage) if montage else layout
        names, found = _standardise(inst, params, layout, notes)
    except StudyError as error:
        raise StudyError(f"{file.path.name}: {error}") from None
    if decomposition:
        decomposition = decomposition.for_channels(inst, names)
    table = file.sidecar("events")
    if table and params.bids and not (params.events or isinstance(inst, mne.io.BaseRaw)):
        events, aside = _all_events(inst, events, None, notes)
        if isinstance(inst, mne.BaseEpochs):
            events = _events.with_table_fields(inst, table, notes)
    else:
        events, aside = _all_events(inst, events, table, notes)
    if params.bids and isinstance(inst, mne.io.BaseRaw):
        from study.io._bids import declared_joins

        marked = (inst.annotations.description == BOUNDARY).any()
        if joins := [(at, BOUNDARY) for at in declared_joins(inst, file, marked, notes)]:
            aside = _events.joined(aside, _events.at_samples(joins, inst.info["sfreq"]))
            annotate_gaps(inst, aside)
    reference = names.get(reference, reference)
    return Recording(inst, events, notes, decomposition, aside, reference, **found)


def wrap_recording(
    inst: Any, params: DataParams, base: Path = Path(), *, ica: Any = None
) -> Recording:
    """Return a copy of Raw, Epochs, an Evoked or a list of Evoked, with an MNE ICA if given."""
    params.refuse_unused("files", "bids", "eeglab", "where", "events", because="on data in memory")
    if isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs):
        with mne.utils.use_log_level("error"):
            inst = inst.copy().load_data()
    else:
        given = list(inst) if isinstance(inst, list | tuple) else [inst]
        if not given or not all(isinstance(item, mne.Evoked) for item in given):
            raise StudyError(
                f"expected Raw, Epochs or a list of Evoked, not {type(inst).__name__}."
            )
        inst = [evoked.copy() for evoked in given]
    notes: list[str] = []
    layout = read_layout(resolve(params.montage_file, base)) if params.montage_file else None
    names, found = _standardise(inst, params, layout, notes)
    brought = None
    if ica is not None:
        if getattr(ica, "current_fit", "unfitted") == "unfitted":
            raise StudyError("ica: expected a fitted mne.preprocessing.ICA.")
        brought = Imported(ica).for_channels(inst, names)
    events, aside = _all_events(inst, None, None, notes)
    return Recording(inst, events, notes, brought, aside, **found)


def _standardise(
    inst: Any, params: DataParams, layout: Layout | None, notes: list[str]
) -> tuple[dict[str, str], dict[str, Any]]:
    """Return each channel's new name, and the ``spare`` and ``amplitude`` of a `Recording`."""
    given = params.montage if params.montage and not params.montage_file else layout
    settled = None
    for part in inst if isinstance(inst, list) else [inst]:
        if not 0 < part.info["sfreq"] < 1e7:
            raise StudyError(f"its rate is given as {part.info['sfreq']:g} Hz. Export it again.")
        names = repair_channels(part, params.rename, params.types, notes)
        if "eeg" not in part.get_channel_types():
            raise StudyError('there is no EEG channel. Set "types" in [data] if there should be.')
        if params.montage and given:
            require_match(given, part, names)
        if (cap := _cap(part.info)) != settled:  # A subject's averages mostly share theirs.
            spare = set_positions(part, names, given, notes)
            settled = cap if given is None and _cap(part.info) == cap else None
        if part.info.get("maxshield"):  # It distorts only the MEG, but MNE would refuse the EEG.
            with part.info._unlock():
                part.info["maxshield"] = False
        if (date := part.info["meas_date"]) and abs(date.timestamp()) >= 2**31:
            part.set_meas_date(None)
            notes.append(f"The recording's date, in {date.year}, was dropped: FIF cannot hold it.")
    notes[:] = dict.fromkeys(notes)
    check_amplitude(size := amplitude(part))
    _check_projectors(part.info, notes)
    return names, {"spare": {name: p.tolist() for name, p in spare.items()}, "amplitude": size}


def _cap(info: mne.Info) -> list[Any]:
    """Return all that `set_positions` reads and changes."""
    dig = info["dig"] or ()
    points = [(p["kind"], p["ident"], p.get("coord_frame"), tuple(p["r"])) for p in dig]
    return [points, [(ch["ch_name"], ch["kind"], ch["loc"].tobytes()) for ch in info["chs"]]]


def _check_projectors(info: mne.Info, notes: list[str]) -> None:
    eeg = {info.ch_names[i] for i in mne.pick_types(info, eeg=True, exclude=())}
    idle = [p for p in info["projs"] if not p["active"] and eeg & set(p["data"]["col_names"])]
    if names := [p["desc"] for p in idle if not p["desc"].startswith("Average EEG ref")]:
        warn(
            f"Projectors that the recording holds were not applied: {', '.join(names)}. To use "
            "them, call apply_proj() on it first."
        )
    elif idle:
        notes.append("The projector to the average reference was not applied; see [preprocess].")


def _all_events(
    inst: Any, file_events: pd.DataFrame | None, table: Path | None, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the events, and the markers set aside. Of a Raw's annotations, leave only the gaps."""
    if not isinstance(inst, mne.io.BaseRaw):
        if isinstance(inst, list):
            file_events = _events.event_table([evoked.comment for evoked in inst], {})
        else:
            file_events = _events.from_epochs(inst)
        if table:
            file_events = _events.read_events(table, 1.0, trials=len(file_events))
        return file_events, _events.event_table([], {}, [])
    sfreq = inst.info["sfreq"]
    events, gaps = _events.split_gaps(
        _events.from_annotations(inst) if file_events is None else file_events
    )
    triggers = read_triggers(inst, only_pauses=table is not None)
    notes += triggers.notes
    gaps = gaps.assign(**{REPLACED: "yes"}) if table else gaps
    aside = [gaps, _events.at_samples([(at, BOUNDARY) for at in triggers.pauses], sfreq)]
    if table:
        events, more = _events.split_gaps(_events.read_events(table, sfreq))
        _events.check_onsets(events, inst.n_times / sfreq, table.name)
    else:
        _events.check_skew(events, sfreq)
        events, more = _events.add_triggers(events, triggers.pulses, sfreq)
        if len(more):
            codes = listing(sorted(set(more["event"])), 6)
            notes.append(f"Events: the triggers {codes} go by the names of their annotations.")
        known = {*events["event"], *more["event"]}
        unmasked = [pulse for pulse in triggers.unmasked if pulse[1] not in known]
        aside.append(_events.at_samples(unmasked, sfreq))
    markers = _events.joined(*aside, more).drop_duplicates(ignore_index=True)
    annotate_gaps(inst, markers)
    return _events.merge_repeats(events, sfreq, notes), markers
