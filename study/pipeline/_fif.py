"""Recordings of any of the three kinds, stored as FIF."""

import shutil
from functools import partial
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote, unquote

import numpy as np

from study.pipeline._recent import recent
from study.pipeline._store import Entry, file_digest

Kind = Literal["raw", "epo", "ave"]
_QUOTED = "%quoted%"
_BUFFER_VALUES = 80_000
"""A Raw is stored in pieces of about this size. Each one costs time to write, find and read."""
_CHANNEL_BYTES = 3000
"""What the description of a channel takes in memory."""


def kind_of(inst: Any) -> Kind:
    """Tell a Raw, an Epochs and a list of Evoked apart."""
    import mne

    if isinstance(inst, list):
        return "ave"
    return "raw" if isinstance(inst, mne.io.BaseRaw) else "epo"


def write_run(inst: Any, folder: Path, number: int, precision: str = "single") -> None:
    """Store a run in a cache entry."""
    import mne

    path = folder / f"run{number}-{kind_of(inst)}.fif"
    if isinstance(inst, list):
        mne.write_evokeds(path, inst)
    elif kind_of(inst) == "raw":
        seconds = _BUFFER_VALUES / (len(inst.ch_names) * inst.info["sfreq"])
        inst.save(path, fmt=precision, buffer_size_sec=max(seconds, 1.0))
    else:
        names = inst.event_id
        inst.event_id = {_storable(name): code for name, code in names.items()}
        try:
            inst.save(path, fmt=precision)
        finally:
            inst.event_id = names


def copy_unchanged(averages: list[Any], source: Entry, folder: Path, number: int) -> bool:
    """If ``source`` holds these very averages, store its file as a run, and return True.

    `shared_run` then finds them in memory.
    """
    stored = shared_run(source, 0, len(averages))
    same = all(_same_average(*pair) for pair in zip(averages, stored, strict=True))
    if same:
        shutil.copyfile(source / "run0-ave.fif", folder / f"run{number}-ave.fif")
    return same


def _same_average(one: Any, other: Any) -> bool:
    """Compare all that cleaning can change."""
    keys = ("ch_names", "bads", "sfreq", "highpass", "lowpass", "custom_ref_applied")
    return (
        all(one.info[key] == other.info[key] for key in keys)
        and not any(evoked.info[key] for evoked in (one, other) for key in ("projs", "comps"))
        and np.array_equal(one.data, other.data)
        and np.abs(one.times - other.times).max() < 1e-6
    )


def _storable(name: str) -> str:
    """Quote the name of an epoch's event if FIF cannot hold it as it is."""
    return name if name.isascii() and ";" not in name else _QUOTED + quote(name)


def read_run(folder: Path, number: int, count: int | None = None) -> Any:
    """Open what `write_run` stored, with nothing applied to it. A Raw stays on disk.

    The ``count`` of averages, if it is known, spares MNE one reading of the header.
    """
    import mne

    if (path := folder / f"run{number}-raw.fif").exists():
        return mne.io.read_raw_fif(path)
    if (path := folder / f"run{number}-epo.fif").exists():
        epochs = mne.read_epochs(path, proj=False)
        epochs.event_id = {
            unquote(name.removeprefix(_QUOTED)) if name.startswith(_QUOTED) else name: code
            for name, code in epochs.event_id.items()
        }
        return epochs
    which = None if count is None else list(range(count))
    return mne.read_evokeds(folder / f"run{number}-ave.fif", which, proj=False)


def holds_averages(folder: Path, number: int) -> bool:
    """Tell whether a stored run is a list of Evoked."""
    return (folder / f"run{number}-ave.fif").exists()


def shared_run(entry: Entry, number: int, count: int | None = None) -> Any:
    """Do as `read_run` for a caller that changes nothing in the run, so that it can stay open."""
    key: Any = (entry.folder, entry.digest, number)
    if holds_averages(entry.folder, number):  # See `copy_unchanged`.
        key = file_digest(entry / f"run{number}-ave.fif")
    return recent(key, partial(read_run, entry.folder, number, count), bytes_in)


def bytes_in(run: Any) -> int:
    """Return roughly the memory that a run takes."""
    from study.preprocess._stretches import samples

    return sum(
        _CHANNEL_BYTES * len(part.ch_names) + (samples(part).nbytes if part.preload else 0)
        for part in (run if isinstance(run, list) else [run])
    )


def read_ica(path: Path) -> Any:
    """Read an MNE ICA."""
    import mne

    return mne.preprocessing.read_ica(path)
