"""The single trials of the left and right fist: the saccade in them, few of them, and shuffled."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from study._seeds import derive_seed
from study.analysis._base import Measure, Outline
from study.analysis._group import Group
from study.analysis._result import Result
from study.analysis._trials import Trials
from study.analysis.inference._test import infer
from study.analysis.measures._erp import ErpAnalysis
from study.anatomy._neighbours import neighbours
from study.core import Study
from study.ica import ica_matrices
from study.pipeline._results import stored_result
from study.stats._params import TestParams

_HAND_AREA, _HAND_RADIUS = (38, -22, 52), 30  # MNI152 mm
_ABOVE_HAND_AREA = (62, -22, 68)  # on the scalp, between C4 and CP4
_BANDS = {"mu": (8, 13), "beta": (14, 30)}
_MOVING = (0.5, 3.5)
_BINS = np.arange(0.0, 1.01, 0.1)
_FEW = 8
_SHUFFLES = 200
_TEMPLES = {"F7": 0.5, "AF7": 0.5, "F8": -0.5, "AF8": -0.5}
_LOOKING = {"tmin": 0.3, "tmax": 1.0}


def hand_side(rows: pd.DataFrame) -> pd.Series:
    """Return 1 for the rows whose node lies at the right hand area, -1 at the left, and else 0."""
    centre = _ABOVE_HAND_AREA if "channel" in rows else _HAND_AREA
    places = np.column_stack([rows["x"].abs(), rows["y"], rows["z"]])
    return np.sign(rows["x"]) * (np.linalg.norm(places - centre, axis=1) < _HAND_RADIUS)


def saccade_shares(study: Study, folder: Path) -> np.ndarray:
    """Return the share of the saccade that is left, (channels or kept ICs, true or shuffled hands).

    The saccade is left less right cue between the temples. Its size in each subject is taken from
    the files, with no cleaning but a high-pass filter, and the absolute sizes are summed. With the
    hands shuffled, the share is what noise alone would give.
    """
    rng = np.random.default_rng(derive_seed(0, "saccade"))
    remaining, whole = np.zeros((2, 2)), 0.0
    for subject, ics in study.components.groupby("subject"):
        ica, epochs = study.get_ica(str(subject)), study.get_epochs(str(subject))
        maps, filters = ica_matrices(ica)
        kept = ics.loc[ics["kept"], "ic"].to_numpy()
        temples = np.array([_TEMPLES.get(name, 0.0) for name in ica.ch_names])
        readers = np.array([temples, temples @ maps[:, kept] @ filters[kept]])
        trials = readers @ epochs.get_data(ica.ch_names, **_LOOKING).mean(axis=2).T
        left = (epochs.metadata["hand"] == "left").to_numpy()
        weights = np.where(left, 1 / left.sum(), -1 / (~left).sum())
        shuffled = rng.permuted(np.tile(weights, (_SHUFFLES, 1)), axis=1)
        remaining += np.column_stack([abs(trials @ weights), abs(trials @ shuffled.T).mean(axis=1)])
        whole += abs(_recorded_saccade(folder / str(subject)))
    return remaining / whole


def _recorded_saccade(folder: Path) -> float:
    import mne

    trials: dict[str, list[np.ndarray]] = {"T1": [], "T2": []}
    for run in ("03", "07", "11"):
        raw = mne.io.read_raw_edf(folder / f"{folder.name}R{run}.edf", verbose="error")
        mne.datasets.eegbci.standardize(raw)
        raw.pick(list(_TEMPLES)).load_data(verbose="error").filter(0.1, None, verbose="error")
        epochs = mne.Epochs(raw, tmin=-1, tmax=1, preload=True, verbose="error")
        for cue, found in trials.items():
            found.extend(epochs[cue].get_data(list(_TEMPLES), **_LOOKING).mean(axis=2))
    difference = np.mean(trials["T1"], axis=0) - np.mean(trials["T2"], axis=0)
    return float(difference @ list(_TEMPLES.values()))


class EachTrial(Measure):
    """Each trial's mu and beta power during the movement, and its wave in the first second."""

    most: int

    def compute(self, trials: Trials) -> xr.Dataset:
        """Return ``power`` and ``wave``, with NaN after a cell's last trial."""
        from scipy.signal import welch

        moving = (trials.times >= _MOVING[0]) & (trials.times <= _MOVING[1])
        freqs, density = welch(trials.data[..., moving], trials.sfreq, nperseg=round(trials.sfreq))
        bands = [(freqs >= low) & (freqs <= high) for low, high in _BANDS.values()]
        power = np.stack([10 * np.log10(density[..., band]).mean(-1) for band in bands], -1)
        bins = np.digitize(trials.times, _BINS)
        wave = np.stack([trials.data[..., bins == k].mean(-1) for k in range(1, len(_BINS))], -1)

        def by_cell(values: np.ndarray, dim: str) -> tuple[tuple[str, ...], np.ndarray]:
            padded = np.full((len(trials.cells), self.most, *values.shape[1:]), np.nan)
            for cell, rows in zip(padded, trials.cells.values(), strict=True):
                cell[: len(rows)] = values[rows]
            return ("cell", "trial", "node", dim), padded

        variables = {"power": by_cell(power, "band"), "wave": by_cell(wave, "time")}
        return xr.Dataset(variables, {"band": list(_BANDS), "time": _BINS[:-1] + 0.05})


class SingleTrials(ErpAnalysis):
    """`EachTrial` of every subject, at nodes that the subjects share."""

    kind: ClassVar[str] = "single trials"

    def per_subject(self, outline: Outline) -> Measure:
        """Leave room for the largest cell."""
        return EachTrial(most=int(outline.design.counts.to_numpy().max()))

    def analyse(self, group: Group) -> Result:
        """Pool ICs as ERSP and ERP do."""
        variables = {"power": self.gather(group, "power"), "wave": self.waves(group, "wave")}
        return Result(xr.Dataset(variables), pd.DataFrame())


def resampled_rates(study: Study, model: dict[str, Any], draws: int) -> dict[str, float]:
    """Return how often the default test finds something in resampled trials.

    ``few`` is the share of draws of 8 trials per hand that show the hand effect. ``power`` and
    ``wave`` are the shares with any finding after each subject's labels have been shuffled.
    """
    with study._workspace.running() as runner:
        data = stored_result(runner.analyse(SingleTrials(**model), "trials", {}).folder).data
        design = runner.design(None)
    node, contrast = data["power"].dims[1], design.contrast("left - right")
    adjacency = None
    if node == "channel":
        adjacency = neighbours(np.column_stack([data[f"head_{axis}"] for axis in "xyz"]))
    counts = design.counts.loc[data["subject"].values].to_numpy()
    rng = np.random.default_rng(derive_seed(0, "hand trials"))
    sides = hand_side(data[["x", "y", "z"]].to_dataframe().reset_index()).set_axis(data[node])

    def findings(name: str, weights: np.ndarray, seed: int) -> pd.DataFrame:
        """``weights`` is (subject, new hand, hand, trial)."""
        trials = data[name].transpose("subject", node, "hand", "trial", ...)
        means = np.einsum("sght,snhtp->sngp", weights, np.nan_to_num(trials.values))
        values = trials.isel(trial=0)
        values = values.copy(data=means).where(values.notnull())
        table = infer(values, design, contrast, TestParams(), seed=seed, adjacency=adjacency)[1]
        return table[table["p"] <= 0.05]

    found = dict.fromkeys(("few", "power", "wave"), 0)
    for draw in range(draws):
        few, shuffled = np.zeros((2, len(counts), 2, 2, data.sizes["trial"]))
        for subject, sizes in enumerate(counts):
            hands = np.repeat([0, 1], sizes)
            places = np.concatenate([np.arange(size) for size in sizes])
            labels = rng.permutation(hands)
            shuffled[subject, labels, hands, places] = 1 / sizes[labels]
            for hand, size in enumerate(sizes):
                chosen = rng.permutation(size)[:_FEW]
                few[subject, hand, hand, chosen] = 1 / max(len(chosen), 1)
        table = findings("power", few, draw)
        found["few"] += (table["effect"] * sides[table[node]].to_numpy() < 0).any()
        for name in ("power", "wave"):
            found[name] += len(findings(name, shuffled, draw)) > 0
    return {name: count / draws for name, count in found.items()}
