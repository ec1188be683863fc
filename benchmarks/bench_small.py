"""A small study in memory: from MNE's averages to a tested ERP, and one more contrast."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import mne
import numpy as np
from scipy import ndimage

from benchmarks._measure import Row, cpu_seconds, peak_mb
from study import Result, Study, StudyWarning
from study.analysis.inference import _test
from study.anatomy._neighbours import neighbours

SUBJECTS, DRAWS, TURNS = 26, 2000, 3
Recordings = dict[str, list[mne.Evoked]]


def averages(cap: str, n_times: int, seed: int = 0) -> Recordings:
    """Return two averages of smooth noise for each subject, the second with a wave at Pz."""
    montage, rng = mne.channels.make_standard_montage(cap), np.random.default_rng(seed)
    info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    spread = np.exp(-np.linalg.norm(places[:, None] - places, axis=-1) / 0.04)
    times = np.arange(n_times) / 250 - 0.2
    wave = np.outer(spread[info.ch_names.index("Pz")], np.exp(-(((times - 0.35) / 0.08) ** 2)))

    def average(name: str) -> mne.Evoked:
        noise = spread @ ndimage.gaussian_filter1d(rng.normal(size=wave.shape), 4)
        return mne.EvokedArray(1e-6 * (2 * noise + wave * (name == "b")), info, -0.2, name, 40)

    return {f"s{number:02}": [average("a"), average("b")] for number in range(SUBJECTS)}


def opened(recordings: Recordings) -> Callable[..., Result]:
    study = Study.from_mne(recordings, {"type": "event"}, jobs=1, progress=False)
    return partial(study.erp, sources="sensors", n_permutations=DRAWS)


def first_test(cap: str, n_times: int) -> Row:
    # Each run has data of its own, since a process remembers some of what it has read.
    warm, weighed, *timed = (averages(cap, n_times, seed) for seed in range(TURNS + 2))

    def ours(recordings: Recordings) -> Result:
        return opened(recordings)(contrast="b - a")

    first = warm["s00"][0]
    effect = ours(warm).data["effect"].dropna("time")
    kept = np.isin(first.times.round(6), effect["time"].values.round(6))

    def theirs(recordings: Recordings, draws: int = DRAWS) -> Callable[[], object]:
        differences = np.array([(b.data - a.data).T for a, b in recordings.values()])
        differences -= differences[:, first.times <= 0].mean(axis=1, keepdims=True)
        return partial(
            mne.stats.spatio_temporal_cluster_1samp_test,
            differences[:, kept],
            n_permutations=draws,
            adjacency=neighbours(np.array([channel["loc"][:3] for channel in first.info["chs"]])),
            verbose="error",
        )

    theirs(warm, 20)()
    turns = [(cpu_seconds(partial(ours, data)), cpu_seconds(theirs(data))) for data in timed]
    method = (
        f"Simulated, {DRAWS:,} sign flips, libraries loaded. Ours is `from_mne` and `erp`, with "
        "their checks of the data and the eyes; the peer is the test alone, on an array that is "
        f"ready, {'with' if find_spec('numba') else 'without'} numba. The worst of {TURNS} pairs, "
        f"in which ours took {', '.join(f'{a / b:.2f}' for a, b in turns)} times the peer's time."
    )
    task = f"{SUBJECTS} subjects' averages, {len(first.ch_names)} channels × {kept.sum()} times"
    worst = max(turns, key=lambda turn: turn[0] / turn[1])
    memory = peak_mb(partial(ours, weighed))
    return Row(task, "mne.stats.spatio_temporal_cluster_1samp_test", *worst, memory, method)


def further_contrast(what: str, analyse: Callable[..., Result], one: str, other: str) -> Row:
    """Time a new test of measures that are cached, and its figure, against the test within it."""
    from matplotlib import pyplot

    infer, tests, turns = _test._infer, [], []

    def timed(*arguments: object, **options: object) -> object:
        found = []
        tests.append(cpu_seconds(lambda: found.append(infer(*arguments, **options))))
        return found[0]

    def draw(result: Result) -> None:
        (figure := result.plot()).canvas.draw()
        pyplot.close(figure)

    def again(turn: int) -> Result:  # Another alpha makes it another analysis to the cache.
        return analyse(contrast=f"{other} - {one}", alpha=0.05 - turn / 1000)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StudyWarning)
        draw(again(0))
        for turn in range(1, TURNS + 1):
            tests.clear()
            results: list[Result] = []
            with mock.patch.object(_test, "_infer", timed):
                seconds = cpu_seconds(lambda turn=turn, to=results: to.append(again(turn)))
            # The shorter tests are the checks of the baseline and of the eyes.
            turns.append((seconds, cpu_seconds(partial(draw, results[0])), max(tests)))
        memory = peak_mb(lambda: draw(again(TURNS + 1)))
    result, figure, test = max(turns, key=lambda turn: (turn[0] + turn[1]) / turn[2])
    method = (
        f"On an open study. The result takes {result:.2f} s and its figure {figure:.2f} s. "
        f"The worst of {TURNS} runs."
    )
    task = f"One more contrast with its figure, {what}"
    return Row(task, "its test alone", result + figure, test, memory, method)


def run(shared: Path | None) -> list[Row]:
    return [
        first_test("biosemi32", 256),
        first_test("biosemi64", 301),
        further_contrast("ERP of 64 channels", opened(averages("biosemi64", 301)), "a", "b"),
    ]
