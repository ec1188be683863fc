"""A study's recordings, whether they are files or came as MNE objects."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from study._errors import StudyError, did_you_mean
from study._messages import note, warn
from study._sessions import session_name
from study.io._dataset import RecordingFile, find_dataset
from study.io._eeglab_ica import Imported
from study.io._load import Recording, load_recording, wrap_recording
from study.io._params import DataParams
from study.pipeline._fif import (
    bytes_in,
    holds_averages,
    kind_of,
    read_ica,
    read_run,
    shared_run,
    write_run,
)
from study.pipeline._recent import MOST_BYTES, recent
from study.pipeline._store import Entry, Store, caught_warnings, digest, file_digest

BROUGHT = "brought-ica.fif"
"""The file of a decomposition that came with the data."""
_STORED = ("events", "notes", "aside", "reference", "spare", "amplitude")
_LOCATING = {"files", "where", "participants", "bids", "eeglab", "eeglab_design", "sessions"}


@dataclass(frozen=True)
class FileInput:
    """A recording on disk."""

    file: RecordingFile
    params: DataParams

    @property
    def name(self) -> str:
        """The name that messages use."""
        return self.file.path.name

    @property
    def fields(self) -> Mapping[str, str]:
        """The columns that the file's path or its BIDS name gives."""
        return self.file.fields

    @property
    def paths(self) -> tuple[Path, ...]:
        """The recording's own file."""
        return (self.file.path,)

    @cached_property
    def _files(self) -> tuple[Path, ...]:
        return self.file.inputs

    def hashes(self) -> dict[Path, str]:
        """Return the SHA-256 of every file that the recording is made of."""
        try:
            return {path: file_digest(path) for path in self._files}
        except OSError as error:
            raise StudyError(
                f"{self.file.subject}: {error.filename} cannot be read ({error.strerror}). "
                "Restore the file, or exclude the subject in the recipe."
            ) from None

    def identity(self) -> Any:
        """Return all that decides what `load` gives."""
        options = self.params.model_dump(mode="json", exclude=_LOCATING)
        for key in ("events", "montage"):  # Their content counts, not where they lie.
            options[key] = options[key] and Path(options[key]).name
        return [self.name, list(self.hashes().values()), options]

    def load(self) -> Recording:
        """Open the recording. A process reads it only once if its samples can stay on disk."""

        def read() -> tuple[Recording, list[str]]:
            with caught_warnings() as texts:
                recording = load_recording(self.file, self.params, preload=False)
            return recording, texts

        key = digest(repr(self.file), bool(self.params.bids), self.identity())
        recording, texts = recent(key, read, lambda found: _held_bytes(found[0]))
        for text in texts:
            warn(text)
        return deepcopy(recording) if _held_bytes(recording) < MOST_BYTES else recording


def _held_bytes(recording: Recording) -> int:
    """Return roughly what an open recording takes; one with its samples is too much to hold."""
    inst = recording.inst
    if kind_of(inst) != "raw" or inst.preload:
        return int(MOST_BYTES)
    return bytes_in(inst) + 100 * recording.events.size + int(inst.n_times)


@dataclass(frozen=True)
class StoredInput:
    """An MNE object, copied into the cache so that workers and later runs can read it."""

    name: str
    key: str
    store: Store
    fields: Mapping[str, str]
    paths: tuple[Path, ...] = ()

    def hashes(self) -> dict[Path, str]:
        """Return nothing: no file of the user's is involved."""
        return {}

    def identity(self) -> Any:
        """Return all that decides what `load` gives."""
        return [self.name, self.entry().digest]

    def entry(self) -> Entry:
        """Return the cache's entry that holds the copy."""

        def lost(folder: Path) -> None:
            raise StudyError(
                f"{self.name} came as an MNE object, and its copy in {self.store.root} is gone or "
                "damaged. Give it to Study.from_mne again."
            )

        return replace(self.store, frozen=False).get("input", self.key, lost)

    def load(self) -> Recording:
        """Open the copy, with the warnings that the object gave."""
        entry = self.entry()
        for text in entry.warnings:
            warn(text)
        if holds_averages(entry.folder, 0):
            inst: Any = [e.copy() for e in shared_run(entry, 0, len(entry.record["events"]))]
        else:
            inst = read_run(entry.folder, 0)
        brought = Imported(read_ica(entry / BROUGHT)) if (entry / BROUGHT).exists() else None
        return Recording(inst, decomposition=brought, **entry.record)


Input = FileInput | StoredInput


@dataclass
class Inputs:
    """Each subject's recordings, and what came with them."""

    recordings: dict[str, list[Input]]
    participants: pd.DataFrame | None = None
    design: dict[str, Any] | None = None
    """An imported study's own design."""
    components: pd.DataFrame | None = None
    """An imported study's choice of ICs, and their clusters."""
    warnings: list[str] = field(default_factory=list)


def find_inputs(params: DataParams, base: Path) -> Inputs:
    """Find the recordings that a recipe names."""
    with caught_warnings() as texts:
        dataset = find_dataset(params, base)
    recordings: dict[str, list[Input]] = {}
    for file in dataset.files:
        recordings.setdefault(file.subject, []).append(FileInput(file, params))
    return Inputs(recordings, dataset.participants, dataset.design, dataset.components, texts)


def store_objects(
    subject: str, given: Any, ica: Any, params: DataParams, store: Store
) -> list[Any]:
    """Copy a subject's MNE objects into the cache, and return what `stored_inputs` needs."""
    import mne

    if isinstance(given, Mapping) or isinstance(ica, Mapping):
        return _store_sessions(subject, given, ica, params, store)
    is_list = isinstance(given, list | tuple)
    averages = is_list and given and all(isinstance(item, mne.Evoked) for item in given)
    runs = [list(given)] if averages else list(given) if is_list else [given]
    if not runs:
        raise StudyError(f"{subject}: the list of recordings is empty.")
    stored = []
    for number, run in enumerate(runs):
        name = f"recording {number + 1} of {subject}"
        if not isinstance(run, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked | list):
            raise StudyError(
                f"{name} is a {type(run).__name__}, not MNE's Raw, Epochs or Evoked. "
                "For paths, use Study.from_files."
            )

        def write(folder: Path, run: Any = run) -> Any:
            recording = wrap_recording(run, params, ica=ica)
            write_run(recording.inst, folder, 0, "double")
            if recording.decomposition is not None:
                recording.decomposition.ica.save(folder / BROUGHT)
            return {key: getattr(recording, key) for key in _STORED}

        try:
            key = store.put("input", write)
        except StudyError as error:
            raise StudyError(f"{name}: {error}") from None
        stored.append({"name": name, "key": key, "fields": {"run": str(number + 1)}})
    return stored


def _store_sessions(
    subject: str, given: Any, ica: Any, params: DataParams, store: Store
) -> list[Any]:
    if not isinstance(given, Mapping) or not given or not all(map(str, given)):
        raise StudyError(f'{subject}: give the recordings by session, as in {{"pre": raw}}.')
    sessions = {str(label): runs for label, runs in given.items()}
    icas = (
        {str(k): v for k, v in ica.items()}
        if isinstance(ica, Mapping)
        else dict.fromkeys(sessions, ica)
    )
    for label in icas.keys() - sessions.keys():
        raise StudyError(f'ica: {subject} has no session "{label}".{did_you_mean(label, sessions)}')
    stored = []
    for label, runs in sessions.items():
        name = session_name(subject, label)
        if isinstance(runs, Mapping):
            raise StudyError(
                f"{name} is a dict, not MNE's Raw, Epochs or Evoked, or a list of them."
            )
        for run in store_objects(name, runs, icas.get(label), params, store):
            stored.append(run | {"fields": {"session": label, **run["fields"]}})
    return stored


def stored_inputs(stored: Mapping[str, Any], store: Store) -> Inputs:
    """Return the inputs that `store_objects` made."""
    recordings: dict[str, list[Input]] = {
        subject: [StoredInput(store=store, **run) for run in runs]
        for subject, runs in sorted(stored["recordings"].items())
    }
    return Inputs(recordings, stored["participants"])


def scan(recording: Input) -> dict[str, Any]:
    """Read what planning needs of a recording, without its samples."""
    from study.preprocess._recorded import survey

    loaded = recording.load()
    inst, kind = loaded.inst, kind_of(loaded.inst)
    ica = None if loaded.decomposition is None else loaded.decomposition.ica
    first = inst[0] if kind == "ave" else inst
    times = [[evoked.times[0], evoked.times[-1]] for evoked in (inst if kind == "ave" else [inst])]
    return {
        "kind": kind,
        "sfreq": first.info["sfreq"],
        "span": [max(span[0] for span in times), min(span[1] for span in times)],
        "n_channels": first.get_channel_types().count("eeg"),
        "n_samples": len(first.times) * (1 if kind == "raw" else len(loaded.events)),
        "has_ica": ica is not None,
        "ica": None if ica is None else _sketch(ica),
        "survey": survey(first),
        "digitised": _digitised(first.info),
        **{key: getattr(loaded, key) for key in _STORED},
    }


def _digitised(info: Any) -> dict[str, list[float]]:
    """Return the electrodes' places in mm, if they were measured along with nasion and ears."""
    from study.anatomy._coregister import located, measured_landmarks

    with suppress(StudyError):
        names, points = located(info)
        if measured_landmarks(info) is not None:
            return dict(zip(names, points.round(2).tolist(), strict=True))
    return {}


def _sketch(ica: Any) -> dict[str, Any]:
    """Return a few numbers by which a decomposition can be told from others."""
    from study.ica._matrices import ica_matrices

    maps = ica_matrices(ica)[0]
    weights = np.cos(np.arange(len(maps)) ** 2)
    return {"channels": list(ica.ch_names), "sums": weights @ maps / np.abs(weights).sum()}


def same_ica(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Tell whether two scans' ``ica`` are the same decomposition."""
    alike = one["channels"] == other["channels"] and len(one["sums"]) == len(other["sums"])
    return alike and np.allclose(one["sums"], other["sums"], atol=1e-3)


def shared_decomposition(found: Mapping[str, Imported | None]) -> Imported:
    """Return the one decomposition that a session's recordings, given by name, came with."""
    from study.ica._matrices import ica_matrices

    having = {
        name: decomposition
        for name, decomposition in found.items()
        if decomposition is not None and decomposition.ica is not None
    }
    (first_name, first), *others = having.items()
    maps = ica_matrices(first.ica)[0]
    for name, compared in others:
        other = ica_matrices(compared.ica)[0]
        alike = compared.ica.ch_names == first.ica.ch_names and other.shape == maps.shape
        if not (alike and np.allclose(other, maps, atol=1e-3)):
            raise StudyError(
                f"{first_name} and {name} hold different ICA decompositions. To fit one to all of "
                "the session's data, set reuse = false under [ica]."
            )
    dipoles = next(
        (
            decomposition.dipoles
            for decomposition in having.values()
            if decomposition.dipoles is not None
        ),
        None,
    )
    labels = next(
        (
            decomposition.labels
            for decomposition in having.values()
            if decomposition.labels is not None
        ),
        None,
    )
    return Imported(first.ica, dipoles, labels)


def fit_to_ica(runs: list[Any], ica: Any) -> list[str]:
    """Drop, in place, the bad channels that a brought ICA does not need; return their names."""
    if any(kind_of(run) == "ave" for run in runs):
        return []
    bads = dict.fromkeys(name for run in runs for name in run.info["bads"])
    dropped = [name for name in bads if name not in ica.ch_names]
    for run in runs:
        if present := [name for name in dropped if name in run.ch_names]:
            (run if kind_of(run) == "raw" else run.load_data()).drop_channels(present)
    if dropped:
        text = f"Dropped, as they are marked bad and not in the given ICA: {', '.join(dropped)}."
        note(text)
    if len(ica.exclude):
        note(
            f"The given ICA excludes IC {', '.join(map(str, sorted(ica.exclude)))}, which are "
            "therefore not kept. From the channels, only components.remove subtracts ICs."
        )
    return dropped
