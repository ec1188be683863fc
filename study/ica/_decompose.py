"""From one subject's cleaned runs to labelled components."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd
import xarray as xr

from study._errors import StudyError
from study._messages import note, warn
from study.anatomy._eyes import eye_fields
from study.ica._eyes import cancel_eyes, find_eyes
from study.ica._fit import fit_pieces, project
from study.ica._iclabel import CLASSES, autocorrelations, classify, median_spectra
from study.ica._matrices import ica_matrices
from study.ica._params import ICAParams
from study.ica._quality import information_reduction, is_distinct, reliability, sampled_sources
from study.ica._scope import scope_of
from study.ica._training import without_bursts, working_copy
from study.preprocess._filters import band_pass
from study.preprocess._rank import covariance
from study.preprocess._stretches import Inst, eeg_names, kind_of, positions

_LABEL_HIGHPASS = 1.0
_LABEL_LOWPASS = 100.0
_MIN_POSITIONS = 4
_BRAIN = 0.5


@dataclass(frozen=True)
class Decomposition:
    """One subject's components.

    ``labels`` has a row per IC. ``spectra`` is (ic, freq), the median power density of 1 s windows
    in dB re 1 µV²/Hz. In ``record``, ``mir`` is the mutual information reduction in kbit/s;
    ``distinct`` says of each IC whether it stands out from Gaussian noise;
    ``converged`` and ``n_iter`` are None for a decomposition that was not fitted here. The labels'
    ``movement`` is "horizontal" or "vertical" for the eye ICs that were found in the slow waves.
    """

    ica: mne.preprocessing.ICA
    labels: pd.DataFrame
    spectra: xr.DataArray
    record: dict[str, Any]


def decompose(
    runs: Sequence[Inst],
    record: Mapping[str, Any],
    params: ICAParams,
    *,
    seed: int,
    ica: mne.preprocessing.ICA | None = None,
    labels: pd.DataFrame | None = None,
) -> Decomposition:
    """Fit an ICA to a filtered copy of one subject's runs, and label its components.

    Parameters
    ----------
    runs : list of Raw or of Epochs
        With the same channels and rate. They need not be loaded, and are not changed.
    record : mapping
        The record of their cleaning. No more ICs are fitted than its ``rank``.
    params : ICAParams
        The solver and its training data.
    seed : int
        Equal seeds give equal results.
    ica : mne.preprocessing.ICA or None
        A decomposition to use in place of a new one.
    labels : DataFrame or None
        Its labels, in place of ICLabel's.

    Returns
    -------
    Decomposition
    """
    if kind_of(runs[0]) == "averages":
        raise StudyError(
            "ICA needs continuous data or single trials, and these recordings are averages. "
            'Use sources = "sensors" or "parcels".'
        )
    continuous = kind_of(runs[0]) == "continuous"
    names = eeg_names(runs[0].info) if ica is None else ica.ch_names
    absent = [name for name in names if any(name not in run.ch_names for run in runs)]
    if absent:
        raise StudyError(
            f"The ICA needs channels that a recording lacks: {', '.join(absent)}. To fit a new "
            "one, set reuse = false under [ica]."
        )
    info = mne.pick_info(runs[0].info, [runs[0].ch_names.index(name) for name in names])
    pieces, sfreq = working_copy(runs, names)
    scope = scope_of(record, pieces, sfreq, params) if ica is None else None
    if scope is not None:
        scope.narrow(pieces)
    whole, available = pieces, sum(piece.shape[1] for piece in pieces)
    if params.reject:
        pieces = without_bursts(pieces, sfreq, params.reject, continuous)
    training = [band_pass(p, sfreq, params.highpass) for p in pieces] if params.highpass else pieces

    scores = None
    result: dict[str, Any] = {"converged": None, "n_iter": None, "reused": ica is not None}
    if ica is None:
        rank = record.get("rank") if scope is None else scope.rank
        fit = fit_pieces(
            training, info, params, seed, sfreq=sfreq, continuous=continuous, max_rank=rank
        )
        scores = reliability(fit, sfreq, params, seed) if params.reliability else None
        ica, trained = fit.ica, fit.cov
        result |= fit.record
        del fit
    else:
        trained = covariance(training)
        result["rank"] = int(record.get("rank", ica.n_components_))
        if params.reliability:
            note("The reliability of an ICA that came with the data cannot be estimated.")
    maps, filters = ica_matrices(ica)
    count = sum(piece.shape[1] for piece in training)
    sampled = sampled_sources(training, filters)
    result |= {
        "n_components": len(filters),
        "rejected_share": 1 - count / available,
        "samples_per_weight": count / len(filters) ** 2,
        "mir": information_reduction(sampled, maps, trained) * sfreq / 1000,
        "distinct": is_distinct(sampled, count / sfreq).tolist(),
    }
    seek_eyes = params.eyes and not result["reused"]
    # Blinks and saccades that are rare have gone with the bursts.
    copies = [pieces, whole] if count < available else [pieces]
    eyes = find_eyes(copies, sfreq, eye_fields(info), seed) if seek_eyes else []
    del training, sampled, copies, whole

    eeg = mne.pick_types(info, eeg=True, exclude=())
    pieces = [band_pass(piece, sfreq, _LABEL_HIGHPASS) for piece in pieces]
    average, sources = _for_labels(ica, eeg, pieces)
    power = median_spectra(sources, round(sfreq))
    if labels is None:
        xyz = positions(info)[eeg]
        placed = np.isfinite(xyz[:, 0])
        if placed.sum() < _MIN_POSITIONS:
            raise StudyError(
                f"Components cannot be labelled, as {placed.sum()} of {len(eeg)} EEG channels have "
                "a position. Give a montage under [data]."
            )
        _warn_of_band(record.get("lowpass"), min(info["lowpass"], sfreq / 2), sfreq)
        lags = autocorrelations(sources, round(sfreq), continuous)
        labels = classify(average[placed], xyz[placed], power, lags)
    elif len(labels) != len(filters):
        raise StudyError(f"There are {len(labels)} labels for {len(filters)} components.")
    movements = {}
    if eyes:
        brain = labels["p_brain"].to_numpy() > _BRAIN
        movements = cancel_eyes(ica, eyes, brain, trained, covariance(pieces))
        del sources
        power = median_spectra(_for_labels(ica, eeg, pieces)[1], round(sfreq))
    if seek_eyes:
        labels = _with_eyes(labels, movements)
        for ic in movements:
            result["distinct"][ic] = True
    if scope is not None:
        scope.widen(ica)
    if scores is not None:
        labels = labels.assign(reliability=scores)
    coords = {"ic": np.arange(len(power)), "freq": np.arange(1.0, power.shape[1] + 1)}
    spectra = xr.DataArray(10 * np.log10(power), coords, name="spectrum", attrs={"units": "dB"})
    return Decomposition(ica, labels, spectra, result)


def _warn_of_band(lowpass: float | None, top: float, sfreq: float) -> None:
    """Say if ICLabel lacks the high frequencies: by the recipe's ``lowpass``, or as recorded."""
    if lowpass and lowpass < 0.8 * min(_LABEL_LOWPASS, sfreq / 2):
        warn(
            f"The ICs were labelled after the low-pass filter at {lowpass:g} Hz. ICLabel tells "
            "muscle from brain by the frequencies above it, so muscle ICs may be kept as brain. "
            "Remove lowpass from [preprocess]; an ERP analysis has a lowpass key of its own."
        )
    elif top < _LABEL_LOWPASS / 2:
        note(
            f"The recordings end at {top:g} Hz, and ICLabel reads up to {_LABEL_LOWPASS:g} Hz, so "
            "its labels tell muscle from brain less surely."
        )


def _for_labels(
    ica: mne.preprocessing.ICA, eeg: np.ndarray, pieces: Sequence[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return average-referenced maps, and activations in microvolts for maps with an RMS of 1."""
    maps, filters = ica_matrices(ica)
    average = maps[eeg] - maps[eeg].mean(axis=0)
    scale = np.sqrt(np.mean(average**2, axis=0))[:, None]
    return average, [project([piece], filters * scale * 1e6) for piece in pieces]


def _with_eyes(labels: pd.DataFrame, movements: Mapping[int, str]) -> pd.DataFrame:
    """Overrule ICLabel for the ICs that are known to be the eyes. It misses looks to the side."""
    labels = labels.assign(movement=[movements.get(ic, "") for ic in range(len(labels))])
    eyes = labels["movement"] != ""
    labels.loc[eyes, "label"] = "eye"
    for name in CLASSES:
        labels.loc[eyes, f"p_{name}"] = float(name == "eye")
    return labels
