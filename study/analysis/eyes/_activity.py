"""What the eyes did in each cell of one subject."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from study.anatomy._eyes import EyeFields, eye_fields
from study.preprocess._filters import band_pass

if TYPE_CHECKING:
    import mne

MOVEMENTS = ["horizontal", "vertical"]
BAND = (1.0, 8.0)
_SMOOTHING = 0.2  # s


def eye_activity(
    info: "mne.Info",
    data: np.ndarray,
    times: np.ndarray,
    cells: np.ndarray,
    n_cells: int,
    eye_ics: xr.Dataset | None,
    n_averaged: np.ndarray | None,
) -> xr.Dataset | None:
    """Reduce a session's trials, from which no IC has been removed; None if the cap shows no eyes.

    ``data`` is (trial, channel, time), and ``cells`` is each trial's cell. ``eye_ics`` has the eye
    ICs' ``map`` and ``filter``.

    In volts at the electrode that sees the movement best, the result holds ``wave`` (cell,
    movement, time), the mean below 8 Hz, and ``amount``, the mean absolute value from 1 to 8 Hz,
    which also shows movements that are not locked to the event. ``scalp`` (cell, channel, time) is
    the wave at the channels, and ``size`` the norm over them of each movement's map.
    """
    fields, sfreq = eye_fields(info), info["sfreq"]
    if fields is None or sfreq < 3 * BAND[1]:
        return None
    filters, from_ics = _filters(fields, info.ch_names, eye_ics)
    signals, step = filters @ data, int(sfreq // (3 * BAND[1]))
    weights = (cells == np.arange(n_cells)[:, None]) * (1.0 if n_averaged is None else n_averaged)
    counts = weights.sum(axis=1)
    weights = weights / np.maximum(counts, 1)[:, None]

    def slow(trials: np.ndarray) -> np.ndarray:
        return band_pass(np.tensordot(weights, trials, 1), sfreq, None, BAND[1])[..., ::step]

    scalp = slow(data)[:, fields.rows]
    scalp = (scalp - scalp.mean(axis=1, keepdims=True)).astype(float)
    amount = np.tensordot(weights, np.abs(band_pass(signals, sfreq, *BAND)), 1)
    dims = ("cell", "movement", "time")
    return xr.Dataset(
        {
            "wave": (dims, slow(signals).astype(float)),
            "amount": (dims, _smoothed(amount, sfreq)[..., ::step]),
            "scalp": (("cell", "channel", "time"), scalp),
            "size": ("movement", np.linalg.norm(fields.maps, axis=0)),
            "from_ics": ("movement", from_ics.astype(float)),
            "decomposed": float(eye_ics is not None),
            "count": ("cell", counts),
        },
        {
            "movement": MOVEMENTS,
            "channel": [info.ch_names[row] for row in fields.rows],
            "time": times[::step],
        },
    )


def over_sessions(sessions: Sequence[xr.Dataset]) -> xr.Dataset:
    """Average the sessions of a subject by their trials. A cell without trials is NaN."""
    if len(sessions) == 1 and (sessions[0]["count"].values > 0).all():
        return sessions[0].drop_vars("count")
    stacked = xr.concat(sessions, "session", join="outer")
    means = stacked[["wave", "amount", "scalp"]].weighted(stacked["count"]).mean("session")
    return means.merge(stacked[["size", "from_ics", "decomposed"]].mean("session"))


def _filters(
    fields: EyeFields, names: list[str], eye_ics: xr.Dataset | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each movement's (2, channel) filter, and whether it is that of eye ICs.

    A movement without an IC is read from the channels through a model of the head.
    """
    filters, from_ics = np.zeros((2, len(names))), np.zeros(2, bool)
    if eye_ics is not None and eye_ics.sizes["ic"]:
        ics = eye_ics[["map", "filter"]].reindex(channel=names, fill_value=0.0)
        maps = ics["map"].transpose("channel", "ic").values
        sideways = fields.likeness(maps)[1]
        from_ics = np.array([sideways.any(), not sideways.all()])
        amounts = np.linalg.pinv(fields.maps) @ maps[fields.rows]
        filters = amounts @ ics["filter"].transpose("ic", "channel").values
    if not from_ics.all():
        filters[~from_ics] = 0.0
        filters[np.ix_(~from_ics, fields.rows)] = fields.filters()[~from_ics]
    return filters, from_ics


def _smoothed(values: np.ndarray, sfreq: float) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, max(round(_SMOOTHING * sfreq), 1), axis=-1)
