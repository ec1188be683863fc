"""The group steps alone at 5,000 subjects, against four times their cost at 1,250.

Each figure is of a new process, and the memory is that process's largest resident size.
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import permutations
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

from benchmarks._measure import Row
from study.cluster._params import ClusterParams
from study.cluster._run import cluster_components
from study.envtopo._test import permutation_test
from study.simulate._clusters import plain_design, simulate_clusters
from study.simulate._study import random_positions, template_info

MANY, FEW, COMPARED, K, SEEDS = 5000, 1250, 500, 12, 4


def components(n_subjects: int, k: int = K, sd: float = 12) -> tuple[pd.DataFrame, dict, dict]:
    """Return k ICs for each subject: 3 from anywhere, the rest from sources with an SD in mm."""
    rng, info = np.random.default_rng(0), template_info(None, 100.0)
    cap = np.array([channel["loc"][:3] for channel in info["chs"]])
    coords = {axis: ("channel", cap[:, i]) for i, axis in enumerate("xyz")}
    centres, axes = random_positions(rng, k), rng.standard_normal((k, 3))
    anywhere, freqs, ics = random_positions(rng, 2000), np.arange(1.0, 46), np.arange(k)
    rows, maps, spectra = [], {}, {}
    for number in range(n_subjects):
        xyz, q = centres + rng.normal(0, sd, (k, 3)), axes + rng.normal(0, 0.4, (k, 3))
        strays = rng.choice(k, 3, replace=False)
        xyz[strays], q[strays] = rng.choice(anywhere, 3), rng.standard_normal((3, 3))
        offsets = 1000 * cap[:, None] - 0.8 * xyz - [0, 25, 35]
        scalp = np.einsum("cik,ik->ci", offsets, q) / np.linalg.norm(offsets, axis=2) ** 3
        scalp = scalp / scalp.std(axis=0) + rng.normal(0, 0.2, scalp.shape)
        peaks = 5 * np.exp(-(((freqs - rng.normal(10, 2, (k, 1))) / 2) ** 2))
        name = f"s{number:04}"
        maps[name] = xr.DataArray(scalp, {"ic": ics, **coords}, ("channel", "ic"))
        spectra[name] = xr.DataArray(peaks - 10 * np.log10(freqs), {"ic": ics, "freq": freqs})
        rows += [(name, ic, *xyz[ic], *q[ic]) for ic in ics]
    columns = ["subject", "ic", "x", "y", "z", "qx", "qy", "qz"]
    return pd.DataFrame(rows, columns=columns), maps, spectra


def clustering(n_subjects: int) -> Callable[[], object]:
    return partial(cluster_components, *components(n_subjects), ClusterParams(), seed=0)


def envtopo(n_subjects: int) -> Callable[[], object]:
    contrast = plain_design({"all": n_subjects}, ["a", "b"]).contrast("a - b")
    heights = np.ones((n_subjects, K, 2))
    ics = simulate_clusters(np.random.default_rng(0), contrast.group_index, heights)
    return partial(permutation_test, ics, contrast, n_permutations=2000, correction="max", seed=0)


def measured(prepare: Callable[[int], Callable[[], object]], count: int) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    call, start = prepare(count), time.process_time()
    call()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def agreement(n_subjects: int = COMPARED, k: int = K, sd: float = 12, **keys: object) -> str:
    """Compare the method for many ICs with the exact one, and each seed with the other seeds."""
    from sklearn.metrics import adjusted_rand_score

    inputs, params = components(n_subjects, k, sd), ClusterParams(n_resamples=0, **keys)

    def runs() -> list[pd.Series]:
        found = (cluster_components(*inputs, params, seed=seed) for seed in range(SEEDS))
        return [clustering.members["cluster"] for clustering in found]

    def index(a: list[pd.Series], b: list[pd.Series], pairs: list[tuple[int, ...]]) -> str:
        values = [adjusted_rand_score(a[i], b[j]) for i, j in pairs]
        return f"{np.mean(values):.4f} (least {min(values):.4f})"

    large = runs()
    with (
        mock.patch("study.cluster._partition.SAMPLE", k * n_subjects),
        mock.patch("study.cluster._embed.SAMPLE", k * n_subjects),
    ):
        exact = runs()
    same, other = [(i, i) for i in range(SEEDS)], list(permutations(range(SEEDS), 2))
    return (
        f"On {k * n_subjects:,} ICs and over {SEEDS} seeds, its clusters agree with the exact "
        f"method's by a mean adjusted Rand index of {index(large, exact, same)} at the same seed, "
        f"and {index(large, exact, other)} at another. Two seeds of the exact method agree by "
        f"{index(exact, exact, other)}."
    )


def run(shared: Path | None) -> list[Row]:
    tasks = {
        f"Clustering {K * MANY:,} ICs": (
            clustering,
            "Simulated; with the choice of k and stability.",
        ),
        f"envtopo's test of {MANY:,} subjects": (
            envtopo,
            "Simulated; 12 clusters, 64 positions, 38 latencies, 2,000 sign flips, intervals.",
        ),
    }
    rows = []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for task, (prepare, method) in tasks.items():
            few, many = pool.map(partial(measured, prepare), (FEW, MANY))
            method += f" The peak at a quarter of the size is {few[1]:.0f} MB."
            if prepare is clustering:
                method += f" {pool.submit(agreement).result()}"
            rows.append(
                Row(task, "4 × a quarter of the size", many[0], 4 * few[0], many[1], method)
            )
    return rows
