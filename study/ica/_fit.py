"""Fitting an ICA at the measured rank, with any of the solvers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import mne
import numpy as np

from study._errors import StudyError
from study._messages import note, warn
from study.ica._params import SAMPLES_PER_WEIGHT, ICAParams
from study.ica._picard import Solution, picard
from study.preprocess._rank import covariance, measured_rank, principal_axes, rank_of
from study.preprocess._stretches import Inst, eeg_names, good_pieces, kind_of


@dataclass(frozen=True)
class Fit:
    """An ICA, with the whitened samples and the matrix that unmixes them, in the ICs' order."""

    ica: mne.preprocessing.ICA
    record: dict[str, Any]
    white: np.ndarray
    unmixing: np.ndarray
    cov: np.ndarray
    """The channels' covariance."""


def fit_ica(
    inst: Inst,
    *,
    seed: int = 0,
    method: str = "fast-picard",
    n_components: int | None = None,
    max_iter: int | None = None,
    modulation: float | Literal[False] = 0.25,
) -> mne.preprocessing.ICA:
    """Decompose the EEG channels into as many independent components as the data have dimensions.

    The data are fitted as given, so high-pass filter them first, at 1 to 2 Hz. Bad channels and
    spans annotated as bad are left out. Too few samples and a failure to converge are warned of.

    Parameters
    ----------
    inst : Raw or Epochs
        The data, which are not changed.
    seed : int
        Equal seeds give equal results.
    method : {"fast-picard", "picard", "infomax", "fastica", "amica"}
        This package's extended Picard, python-picard's, MNE's extended Infomax, scikit-learn's
        FastICA, or jamica's AMICA (the ``amica`` extra).
    n_components : int or None
        Fit no more than this many, on the largest principal components.
    max_iter : int or None
        Most iterations; by default 2000 for AMICA and 1000 for the others.
    modulation : float or False
        Seconds over which "fast-picard" takes the variance of a waxing and waning source as
        constant. With False it ignores the order of the samples, as the other solvers do.

    Returns
    -------
    mne.preprocessing.ICA
        Components in order of the variance that they explain. As in EEGLAB, maps have an RMS of 1
        and ``get_sources`` gives microvolts. The largest weight of each map is positive.
    """
    given = {"method": method, "n_components": n_components, "max_iter": max_iter}
    given = {key: value for key, value in given.items() if value is not None}
    params = ICAParams.parse({"n_components": False} | given | {"modulation": modulation})
    if kind_of(inst) == "averages":
        raise StudyError("ICA needs continuous data or single trials, not an average.")
    names = eeg_names(inst.info)
    if len(names) < 2:
        raise StudyError(f"ICA needs at least 2 good EEG channels, not {len(names)}.")
    data = inst if inst.preload and names == inst.ch_names else inst.copy().load_data().pick(names)
    pieces = good_pieces(data)
    if kind_of(inst) == "continuous" and not all(np.isfinite(piece).all() for piece in pieces):
        raise StudyError("The data hold NaN or infinite values. Annotate those spans as bad.")
    sfreq, continuous = data.info["sfreq"], kind_of(inst) != "epochs"
    rank = measured_rank(pieces)
    return fit_pieces(
        pieces, data.info, params, seed, sfreq=sfreq, continuous=continuous, max_rank=rank
    ).ica


def fit_pieces(
    pieces: Sequence[np.ndarray],
    info: mne.Info,
    params: ICAParams,
    seed: int,
    *,
    sfreq: float,
    continuous: bool,
    max_rank: int | None = None,
) -> Fit:
    """Fit an ICA to pieces (channel, time) of volts, each taken about its own mean."""
    if not pieces:
        raise StudyError("No data are left for ICA: all of them are marked bad.")
    cov = covariance(pieces)
    rank = min(rank_of(cov), max_rank or len(cov))
    count = sum(piece.shape[1] for piece in pieces)
    if rank < 2:
        raise StudyError(f"ICA needs data of rank 2 or more, and these have rank {rank}.")
    if count <= len(cov):
        raise StudyError(f"ICA cannot be fitted to {count} samples of {len(cov)} channels.")
    n = _n_components(params, rank, count)
    variances, axes = principal_axes(cov)
    whitener = axes[:n] / np.sqrt(variances[:n, None])
    white = project(pieces, whitener)
    solution = solve(white, sphering(axes[:n]), params, seed, sfreq)
    if not solution.converged:
        _warn_unfinished(params, solution.n_iter)

    maps = axes[:n].T * np.sqrt(variances[:n]) @ np.linalg.inv(solution.unmixing)
    peaks = maps[np.abs(maps).argmax(axis=0), np.arange(n)]
    unmixing = solution.unmixing * (np.sign(peaks) * np.sqrt(np.mean(maps**2, axis=0)))[:, None]
    unmixing = unmixing[np.argsort(-np.linalg.norm(unmixing, axis=1), kind="stable")]

    ica = _unfitted(params, n)
    ica.info = info.copy()
    with ica.info._unlock():
        ica.info["projs"] = []
    ica.ch_names = ica.info["ch_names"]
    ica.current_fit = "raw" if continuous else "epochs"
    ica.n_components_, ica.n_samples_, ica.n_iter_ = n, count, int(solution.n_iter)
    ica.reject_ = None
    ica.pre_whitener_ = np.full((len(cov), 1), 1e-6)
    ica.pca_mean_ = sum(piece.sum(axis=1, dtype=float) for piece in pieces) / count * 1e6
    ica.pca_components_ = axes
    ica.pca_explained_variance_ = variances * 1e12
    ica.unmixing_matrix_ = unmixing / np.sqrt(variances[:n])
    ica.mixing_matrix_ = np.linalg.inv(ica.unmixing_matrix_)
    ica._update_ica_names()
    record = {"rank": rank, "converged": solution.converged, "n_iter": int(solution.n_iter)}
    return Fit(ica, record, white, unmixing / np.linalg.norm(unmixing, axis=1, keepdims=True), cov)


def _n_components(params: ICAParams, rank: int, count: int) -> int:
    """Return how many ICs to fit to ``count`` samples, and say so if that is not what was asked."""
    if params.n_components == "auto":
        n = min(rank, max(int(np.sqrt(count / SAMPLES_PER_WEIGHT)), 2))
        if n < rank:
            note(
                f"The data are short, so {n} ICs were fitted, not all {rank} that they could hold."
            )
    else:
        n = min(rank, params.n_components or rank)
        if params.n_components > rank:
            note(f"The data have rank {rank}: {rank} ICs were fitted, not {params.n_components}.")
    if count < SAMPLES_PER_WEIGHT * n**2:
        warn(
            f"ICA had {count / n**2:.1f} samples per weight ({count} samples, {n} ICs). With fewer "
            f"than {SAMPLES_PER_WEIGHT} its components are unreliable: give it more data, or "
            "lower n_components."
        )
    return n


def _warn_unfinished(params: ICAParams, n_iter: int) -> None:
    if n_iter >= params.iterations:
        warn(
            f"ICA ({params.method}) did not converge in {n_iter} iterations. Raise max_iter, or "
            "clean the data further."
        )
    else:
        warn(
            f"ICA ({params.method}) did not converge: after {n_iter} iterations no step improved "
            "it. That happens when part of the data is silent in some direction. Look for a flat "
            "channel or a stretch that was cleaned by itself, or lower n_components."
        )


def project(pieces: Sequence[np.ndarray], matrix: np.ndarray) -> np.ndarray:
    """Return ``matrix`` times the centred pieces, computed in float64 and joined in float32."""
    out = np.empty((len(matrix), sum(piece.shape[1] for piece in pieces)), np.float32)
    at = 0
    for piece in pieces:
        mean = piece.mean(axis=1, keepdims=True, dtype=float)
        for start in range(0, piece.shape[1], 4096):
            block = matrix @ (piece[:, start : start + 4096] - mean)
            out[:, at : at + block.shape[1]] = block
            at += block.shape[1]
    return out


def solve(
    white: np.ndarray, start: np.ndarray, params: ICAParams, seed: int, sfreq: float
) -> Solution:
    """Unmix whitened samples at ``sfreq`` Hz. The libraries' solvers choose their own start."""
    limit = params.iterations
    if params.method == "fast-picard":
        return picard(white, start, seed=seed, max_iter=limit, window=params.modulation * sfreq)
    data = white.astype(float)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*did not converge.*")
        if params.method == "picard":
            from picard import picard as library_picard

            options = {"ortho": False, "extended": True, "whiten": False, "return_n_iter": True}
            _, unmixing, _, last = library_picard(
                data, max_iter=limit, random_state=seed, **options
            )
            n_iter = last + 1
        elif params.method == "infomax":
            unmixing, n_iter = _infomax(data, limit, seed)
        elif params.method == "fastica":
            from sklearn.decomposition import FastICA

            model = FastICA(whiten=False, max_iter=limit, random_state=seed).fit(data.T)
            unmixing, n_iter = model.components_, model.n_iter_
        else:
            unmixing, n_iter = _amica(data, limit, seed)
    return Solution(np.asarray(unmixing, float), int(n_iter), bool(n_iter < limit))


def _infomax(data: np.ndarray, limit: int, seed: int) -> tuple[np.ndarray, int]:
    # MNE returns max_iter as the count once it has converged, so the logged steps are counted.
    with mne.utils.catch_logging() as log:
        unmixing = mne.preprocessing.infomax(
            data.T, extended=True, max_iter=limit, random_state=seed, verbose=True
        )
        return unmixing, log.getvalue().count("wchange")


def _amica(data: np.ndarray, limit: int, seed: int) -> tuple[np.ndarray, int]:
    try:
        from jamica import amica
    except ImportError:
        raise StudyError(
            'method = "amica" needs the jamica package: pip install "eegstudy[amica]".'
        ) from None
    _, unmixing, _, n_iter = amica(
        data, whiten=False, return_n_iter=True, random_state=seed, max_iter=limit
    )
    return unmixing, n_iter


def sphering(axes: np.ndarray) -> np.ndarray:
    """Return the rotation of whitened data that keeps each dimension closest to one channel."""
    from scipy.linalg import qr

    channels = np.sort(qr(axes, mode="r", pivoting=True)[1][: len(axes)])
    left, _, right = np.linalg.svd(axes[:, channels].T)
    return left @ right


def _unfitted(params: ICAParams, n: int) -> mne.preprocessing.ICA:
    """Make an ICA that names its method as MNE does."""
    method = {"fast-picard": "picard", "amica": "jamica"}.get(params.method, params.method)
    options = {"picard": {"ortho": False, "extended": True}, "infomax": {"extended": True}}
    ica = mne.preprocessing.ICA(
        n, method="infomax", fit_params=options.get(method), max_iter=params.iterations
    )
    if method != "infomax":
        ica.method = method
        ica.fit_params = {**options.get(method, {}), "max_iter": params.iterations}
    return ica
