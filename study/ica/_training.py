"""The copy of a subject's data that ICA is trained on and components are labelled from."""

from collections.abc import Sequence

import numpy as np

from study._errors import StudyError
from study.preprocess._filters import band_pass, resample_piece
from study.preprocess._rank import principal_axes, rank_of
from study.preprocess._reject import bad_epochs
from study.preprocess._stretches import Inst, blocks, kind_of, stretches, true_spans

_MAX_RATE = 256
_TRAINING_RATE = 250
_MIN_SECONDS = 1.0
_READ_SAMPLES = 2**25
_WINDOW_SECONDS = 0.5
_MAX_REJECTED = 0.2
_MIN_EXCESS = 50.0
_ROUNDS = 3


def working_copy(runs: Sequence[Inst], names: list[str]) -> tuple[list[np.ndarray], float]:
    """Return the good stretches or trials, centred and in float32, and their rate (to 256 Hz)."""
    old = runs[0].info["sfreq"]
    sfreq = float(round(old) if old <= _MAX_RATE else _TRAINING_RATE)

    def convert(data: np.ndarray) -> np.ndarray:
        data = data - data.mean(axis=-1, keepdims=True)
        if sfreq == old:
            return data.astype(np.float32)
        wanted = range(int(data.shape[-1] * sfreq / old + 1e-9))
        return resample_piece(data, old, sfreq, 0, wanted, np.float32)

    pieces: list[np.ndarray] = []
    for run in runs:
        if kind_of(run) == "epochs":
            trials = convert(run.get_data(names, verbose="error"))
            pieces.extend(trials[~bad_epochs(trials, threshold=None)[0]])
            continue
        for start, stop, good in stretches(run):
            if good and stop - start >= _MIN_SECONDS * old:
                step = max(_READ_SAMPLES // (stop - start), 1)
                groups = [names[at : at + step] for at in range(0, len(names), step)]
                parts = [convert(run.get_data(g, start, stop, verbose="error")) for g in groups]
                pieces.append(np.vstack(parts))
    if not pieces:
        raise StudyError("No data are left for ICA: no trial or stretch of 1 s is free of faults.")
    return pieces, sfreq


def without_bursts(
    pieces: list[np.ndarray], sfreq: float, ratio: float, continuous: bool
) -> list[np.ndarray]:
    """Cut out the half seconds, or drop the trials, whose pattern is loud and rare.

    A window's score is its mean squared Mahalanobis distance under the covariance of all windows
    that are still kept. An artefact that recurs, such as the blink, is part of that covariance and
    so scores low: ICA must see it to separate it. One that does not would use up a component.
    """
    probes = [band_pass(piece, sfreq, 1.0) for piece in pieces]
    size = round(_WINDOW_SECONDS * sfreq)
    edges = [
        np.linspace(0, p.shape[1], p.shape[1] // size + 1 if continuous else 2).astype(int)
        for p in probes
    ]
    splits = np.cumsum([len(edge) - 1 for edge in edges])
    keep = np.ones(splits[-1], bool)
    masks = [np.ones(probe.shape[1], bool) for probe in probes]
    total = _products(probes, masks)
    for _ in range(_ROUNDS):
        distances = _distances(probes, masks, total)
        scores = np.concatenate(
            [np.add.reduceat(d, e[:-1]) / np.diff(e) for d, e in zip(distances, edges, strict=True)]
        )
        usual = np.median(scores)
        limit = max(ratio * usual, usual + _MIN_EXCESS, np.quantile(scores, 1 - _MAX_REJECTED))
        previous, keep = keep, scores <= limit
        if (keep == previous).all():
            break
        parts = np.split(keep, splits[:-1])
        masks = [np.repeat(part, np.diff(edge)) for part, edge in zip(parts, edges, strict=True)]
    shortest = _MIN_SECONDS * sfreq if continuous else 1
    kept = [
        piece[:, start:stop]
        for piece, mask in zip(pieces, masks, strict=True)
        for start, stop in true_spans(mask)
        if stop - start >= shortest
    ]
    return kept or pieces


def _products(probes: list[np.ndarray], masks: list[np.ndarray]) -> np.ndarray:
    """Return the channels' sums of products over the masked samples."""
    cov = np.zeros((len(probes[0]),) * 2)
    for probe, mask in zip(probes, masks, strict=True):
        for span in blocks(len(mask), len(probe)):
            block = probe[:, span].compress(mask[span], axis=1).astype(float)
            cov += block @ block.T
    return cov


def _distances(
    probes: list[np.ndarray], masks: list[np.ndarray], total: np.ndarray
) -> list[np.ndarray]:
    """Return each sample's squared distance under the covariance of the masked samples.

    ``total`` is the `_products` of all samples.
    """
    cov = total - _products(probes, [~mask for mask in masks])
    if (np.diag(cov) < 1e-2 * np.diag(total)).any():  # The subtraction has lost digits.
        cov = _products(probes, masks)
    variances, axes = principal_axes(cov / sum(mask.sum() for mask in masks))
    rank = rank_of(cov)
    whitener = (axes[:rank] / np.sqrt(variances[:rank, None])).astype(np.float32)
    return [
        np.concatenate(
            [np.square(whitener @ p[:, span]).sum(axis=0) for span in blocks(p.shape[1], len(p))]
        )
        for p in probes
    ]
