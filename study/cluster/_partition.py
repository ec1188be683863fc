"""Partitions of points: k-means, affinity propagation, outliers, the choice of k, stability.

Labels here count from 0, and an outlier has -1.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from study._errors import StudyError
from study.cluster._pairs import silhouettes
from study.cluster._params import ClusterParams
from study.cluster._starts import plus_plus

_STARTS = 100
_RESAMPLE_STARTS = 10
_STARTS_PER_SAMPLE = 10
_CLOUDS = 10
SAMPLE = 3000
"""Above this many ICs no table of all pairs is held, and repeated steps start on samples."""


def _fit(points: NDArray, k: int, seed: int, starts: int) -> Any:
    from sklearn.cluster import KMeans

    return KMeans(k, init=plus_plus(starts), n_init=starts, random_state=seed).fit(points)


def kmeans(points: NDArray, k: int, seed: int, starts: int = _STARTS) -> NDArray:
    """Return the labels of the best of several k-means++ starts."""
    return _fit(points, k, seed, starts).labels_.astype(int)


def _quick_kmeans(points: NDArray, k: int, seed: int, starts: int) -> NDArray:
    """Return `kmeans`, but start many points on samples, and let the best few settle on all.

    Where clusters overlap this can end in another local optimum. It serves to score a k and to
    measure stability, and never gives the clusters themselves.
    """
    from sklearn.cluster import KMeans

    if len(points) <= SAMPLE:
        return kmeans(points, k, seed, starts)
    fits = []
    for draw in np.random.default_rng(seed).integers(2**31, size=-(-starts // _STARTS_PER_SAMPLE)):
        rows = np.sort(np.random.default_rng(draw).choice(len(points), SAMPLE, replace=False))
        rough = _fit(points[rows], k, draw, min(starts, _STARTS_PER_SAMPLE))
        fits.append(KMeans(k, init=rough.cluster_centers_, n_init=1).fit(points))
    return min(fits, key=lambda fit: fit.inertia_).labels_.astype(int)


def _squared_distances(a: NDArray, b: NDArray) -> NDArray:
    from scipy.spatial.distance import cdist

    return cdist(a, b, "sqeuclidean")


def _affinity(points: NDArray, preference: float, seed: int) -> NDArray | None:
    """Return affinity propagation's labels, or None if it does not converge."""
    from sklearn.cluster import affinity_propagation
    from sklearn.exceptions import ConvergenceWarning

    similarity = -_squared_distances(points, points)
    level = np.quantile(similarity[np.triu_indices(len(points), 1)], preference)
    for damping in (0.8, 0.95):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", ConvergenceWarning)
            try:
                return affinity_propagation(
                    similarity,
                    preference=level,
                    damping=damping,
                    max_iter=2000,
                    convergence_iter=round(8 / (1 - damping)),
                    random_state=seed,
                )[1]
            except ConvergenceWarning:
                continue
    return None


def _one_each(squared: NDArray, sessions: NDArray, limit: float) -> NDArray:
    """Give each session's points different centres, at the least total squared distance."""
    from scipy.optimize import linear_sum_assignment

    labels = np.full(len(squared), -1)
    order = np.argsort(sessions, kind="stable")
    for inside in np.split(order, np.unique(sessions[order], return_index=True)[1][1:]):
        rows, centres = linear_sum_assignment(np.minimum(squared[inside], limit))
        labels[inside[rows]] = centres
    return labels


def _refine(points: NDArray, labels: NDArray, sessions: NDArray, params: ClusterParams) -> NDArray:
    """Set outliers and sessions' surplus points aside, and let the centres settle without them."""
    labels = np.unique(labels, return_inverse=True)[1]
    centres = np.array([points[labels == c].mean(axis=0) for c in range(labels.max() + 1)])
    rows, limit = np.arange(len(points)), np.inf
    if params.outliers:
        # The limit is set once: estimating it again from what is left would erode the clusters.
        distance = np.linalg.norm(points - centres[labels], axis=1)
        shared = distance[np.bincount(labels)[labels] > 1]
        if len(shared) >= 10:
            median = np.median(shared)
            spread = max(1.4826 * np.median(np.abs(shared - median)), 0.1 * median, 1e-6)
            # Where clusters are tight and far apart, a small deviation puts no IC in doubt.
            gaps = np.sort(_squared_distances(centres, centres), axis=1)[
                :, min(1, len(centres) - 1)
            ]
            limit = max((median + params.outliers * spread) ** 2, np.median(gaps) / 4)
    for _ in range(100):
        squared = _squared_distances(points, centres)
        if params.one_per_subject:
            new = _one_each(squared, sessions, limit)
        else:
            new = squared.argmin(axis=1) if params.method == "kmeans" else labels.copy()
        new[squared[rows, new] > limit] = -1
        sizes = np.bincount(new + 1, minlength=len(centres) + 1)[1:]
        for c in np.flatnonzero(sizes == 0):  # no cluster may vanish
            free = np.flatnonzero(new < 0)
            if len(free):
                new[free[squared[free, c].argmin()]] = c
        if np.array_equal(new, labels):
            break
        labels = new
        for c in np.flatnonzero(np.bincount(labels + 1)[1:]):
            centres[c] = points.compress(labels == c, axis=0).mean(axis=0)
    return labels


def n_distinct(points: NDArray) -> int:
    """Return how many of the points differ."""
    return len(np.unique(points.round(6) + 0.0, axis=0))


def _criteria(points: NDArray, labellings: list[NDArray]) -> dict[str, list[float]]:
    from sklearn import metrics

    if len(points) <= SAMPLE:
        rows = np.ascontiguousarray(points)
        widths = [metrics.silhouette_samples(rows, labels) for labels in labellings]
    else:
        widths = silhouettes(points, labellings)
    return {
        "silhouette": [w.mean() for w in widths],
        "silhouette_se": [w.std(ddof=1) / np.sqrt(len(w)) for w in widths],
        "calinski_harabasz": [metrics.calinski_harabasz_score(points, x) for x in labellings],
        "davies_bouldin": [metrics.davies_bouldin_score(points, x) for x in labellings],
    }


def k_curve(
    points: NDArray, n_subjects: int, params: ClusterParams, seed: int, map: Any = map
) -> pd.DataFrame:
    """Return the three criteria, and the silhouette's standard error, for each k to be tried."""
    most = min(n_distinct(points), len(points) - 1)
    if params.k_range == "auto":
        # One subject's ICs are different sources, and a cluster should hold most subjects.
        mean = len(points) / n_subjects
        low = max(2, min(int(np.ceil(2 * mean / 3 - 1e-9)), most))
        high = min(max(int(np.ceil(1.5 * mean)), low + 1), most)
    else:
        low, high = params.k_range
        if high > most:
            raise StudyError(
                f"cluster: k_range ends at {high}, but {len(points)} ICs allow at most {most}."
            )
    ks = range(low, high + 1)
    labellings = list(map(partial(_quick_kmeans, points, seed=seed, starts=_STARTS), ks))
    return pd.DataFrame(_criteria(points, labellings), list(ks)).rename_axis("k")


def best_k(curve: pd.DataFrame, criterion: str, per_subject: float) -> int:
    """Return the k that a criterion prefers, given the mean number of ICs per subject."""
    if criterion == "calinski-harabasz":
        return int(curve.calinski_harabasz.idxmax())
    if criterion == "davies-bouldin":
        return int(curve.davies_bouldin.idxmin())
    # Real ICs give a flat curve, whose very top is chance. With fewer clusters than a subject has
    # ICs, different sources are joined; with more, clusters lose subjects.
    best = curve.silhouette.idxmax()
    tied = curve.index[curve.silhouette >= curve.silhouette[best] - curve.silhouette_se[best]]
    return int(min(tied, key=lambda k: abs(k - per_subject)))


def partition(
    points: NDArray,
    sessions: NDArray,
    k: int,
    params: ClusterParams,
    seed: int,
    *,
    quick: bool = False,
) -> NDArray | None:
    """Return the labels by the chosen method, or None if that does not converge."""
    if n_distinct(points[:SAMPLE]) < k:
        k = min(k, n_distinct(points))
    if len(points) < 3 and params.method == "affinity":
        return np.arange(len(points))
    if params.method == "affinity":
        labels = _affinity(points, params.preference, seed)
    elif quick:
        labels = _quick_kmeans(points, k, seed, _RESAMPLE_STARTS)
    else:
        labels = kmeans(points, k, seed)
    return None if labels is None else _refine(points, labels, sessions, params)


def jaccard(a: NDArray, b: NDArray) -> NDArray:
    """Return the Jaccard index of each column of one membership matrix with each of another."""
    both = a.T.astype(float) @ b
    return both / np.maximum(a.sum(axis=0)[:, None] + b.sum(axis=0) - both, 1)


def _recovery(
    points: NDArray,
    owners: NDArray,
    membership: NDArray,
    k: int,
    params: ClusterParams,
    rng: np.random.Generator,
    n_halves: int,
) -> NDArray:
    """Return each cluster's mean Jaccard index with its best match in halves of the subjects.

    Only halves that hold two of its subjects count, so a cluster of one subject has 0.
    """
    subjects, sessions = owners
    numbers, names = pd.factorize(subjects)
    present = np.zeros((len(names), membership.shape[1]), bool)
    np.logical_or.at(present, numbers, membership)
    total, count = np.zeros((2, membership.shape[1]))
    for _ in range(n_halves):
        half = rng.permutation(len(names))[: (len(names) + 1) // 2]
        rows = np.isin(subjects, names[half])
        draw = int(rng.integers(2**31))
        labels = partition(points[rows], sessions[rows], k, params, draw, quick=True)
        counted = present[half].sum(axis=0) >= 2
        count += counted
        if labels is not None:
            found = labels[:, None] == np.arange(labels.max() + 1)
            total += counted * jaccard(membership[rows], found).max(axis=1)
    return total / np.maximum(count, 1)


def _recovery_in_cloud(
    points: NDArray,
    owners: NDArray,
    membership: NDArray,
    k: int,
    params: ClusterParams,
    seed: int,
    number: int,
) -> NDArray:
    """Return `_recovery` of the ICs themselves (number 0), or of a uniform cloud's clusters."""
    rng = np.random.default_rng([seed, number])
    if number == 0:
        return _recovery(points, owners, membership, k, params, rng, params.n_resamples)
    widths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    widths = widths[widths >= 1e-3 * widths[0]] * np.sqrt(3 / len(points))
    cloud = widths * rng.uniform(-1, 1, (len(widths), len(points))).T
    labels = partition(cloud, owners[1], k, params, seed, quick=True)
    if labels is None:
        return np.zeros(0)
    found = labels[:, None] == np.unique(labels[labels >= 0])
    return _recovery(cloud, owners, found, k, params, rng, -(-params.n_resamples // _CLOUDS))


def stability(
    points: NDArray,
    owners: NDArray,
    membership: NDArray,
    k: int,
    params: ClusterParams,
    seed: int,
    map: Any = map,
) -> tuple[NDArray, NDArray]:
    """Return the stability of each column of ``membership``, and the Jaccard index J behind it.

    k-means cuts even a featureless cloud in much the same places each time, so J (Hennig, 2007)
    is set against its mean J0 in uniform clouds of the same covariance: (J - J0) / (1 - J0).
    ``owners`` is (2, point): each point's subject, and its session among all sessions.
    """
    if len(set(owners[0])) < 4 or not params.n_resamples:
        return (np.full(membership.shape[1], np.nan),) * 2
    task = partial(_recovery_in_cloud, points, owners, membership, k, params, seed)
    observed, *clouds = map(task, range(_CLOUDS + 1))
    chance = [index for cloud in clouds for index in cloud]
    level = np.mean(chance) if chance else np.nan
    return np.clip((observed - level) / max(1 - level, 1e-9), 0, 1), observed
