"""The test of a contrast at every point of many nodes, corrected over them all."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from study._errors import StudyError
from study.stats._adjust import adjust
from study.stats._clusters import STEPS, Grid, enhance, label, masses
from study.stats._model import Fit, Model, Regression, Scheme
from study.stats._null import Heights, Joined, Resampled
from study.stats._params import PARAMETRIC, TestParams
from study.stats._resample import Draws, distinct_flips, p_values, shuffles, sign_flips
from study.stats._robust import needs_robust, robust

_BATCH = 2**17  # values computed at once: they stay in the processor's cache
_CHUNK = 2048  # points of nodes with the same subjects that are fitted together
LEE_POINTS = 10
"""The significant points that must adjoin in Lee's test."""


@dataclass(frozen=True)
class Plan:
    """All that the test of a block of nodes needs apart from its data."""

    model: Model
    grid: Grid
    params: TestParams
    correction: str
    """That of ``params``, or "max" if there is nothing to cluster over."""
    scheme: Scheme
    draws: Draws | None
    """None if the correction resamples nothing."""

    @classmethod
    def make(
        cls,
        model: Model,
        shape: tuple[int, int, int],
        params: TestParams,
        *,
        seed: int,
        adjacency: Any = None,
        complete: bool = False,
    ) -> "Plan":
        """Choose the resampling.

        Parameters
        ----------
        shape : tuple
            A node's layers, frequencies and times.
        adjacency : sparse or dense matrix, optional
            Node × node: the neighbours that a cluster may span.
        complete : bool
            Whether every node is known to have every subject.
        """
        n, count = len(model.groups), params.n_permutations
        correction, neighbours = params.correction, None
        if correction in ("cluster", "tfce"):
            if adjacency is not None and params.family == "all":
                links = abs(scipy.sparse.csr_array(adjacency, dtype=float))
                neighbours = scipy.sparse.csr_array(scipy.sparse.triu(links + links.T, 1))
                neighbours.eliminate_zeros()
                neighbours = neighbours if neighbours.nnz else None
            if neighbours is None and shape[1:] == (1, 1):
                correction = "max"
        # A shuffle moves no mean, so it can test only slopes and differences between groups.
        movable = model.slope is not None or np.abs(model.between.sum(axis=1)).max() < 1e-9
        scheme: Scheme = "flip"
        if params.test == "lee2016":
            scheme = "bootstrap"
            if model.slope is not None or model.nuisance is not None:
                raise StudyError('test = "lee2016" takes no covariates. Use the default test.')
        elif movable and params.test == "permutation":
            scheme = "shuffle"
        model = replace(model, welch=params.test != "permutation")
        draws = None
        if correction in PARAMETRIC:
            pass
        elif scheme == "flip":
            draws = sign_flips(n, count, seed)
        elif scheme == "bootstrap":
            draws = Draws(np.random.default_rng(seed).random((count, n)), False, 1 / (count + 1))
        else:
            plain = complete and model.slope is None and model.nuisance is None
            draws = shuffles(model.groups if plain else np.arange(n), count, seed)
        return cls(model, Grid(*shape, neighbours), params, correction, scheme, draws)

    def can_reach(self, n_subjects: int) -> bool:
        """Tell whether a node has enough arrangements of its subjects for p to reach alpha."""
        return self.scheme != "flip" or 2.0 ** (1 - n_subjects) <= self.params.alpha


@dataclass
class Maps:
    """A test's results as node × point; NaN where nothing was tested."""

    effect: np.ndarray
    se: np.ndarray
    stat: np.ndarray
    p_uncorrected: np.ndarray
    p: np.ndarray
    """Corrected. Until all blocks are done, what is to be compared with the null distribution."""
    clusters: np.ndarray
    """The number, from 1, of a point's cluster; without cluster mass, of its significant region."""
    present: np.ndarray
    """Node × subject."""
    sparse: np.ndarray
    """The nodes with too few subjects to reach alpha. They stay out of the family, with p = 1."""
    spread: np.ndarray
    """Node × subject: the mean squared residual over a common variance; NaN where not needed."""
    skew: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """Over the points: the sum of the residuals' skewness, the same oriented by the sign of the
    mean score, and the count."""
    critical: float = np.nan
    """What a cluster's mass, a TFCE or a height must exceed, if one null serves all nodes."""

    @classmethod
    def empty(cls, n_nodes: int, n_points: int, n_subjects: int, dtype: Any = float) -> "Maps":
        """Return maps in which nothing is tested."""
        effect, se, stat, p_uncorrected, p = np.full((5, n_nodes, n_points), np.nan, dtype)
        clusters, present = np.zeros(p.shape, np.int32), np.zeros((n_nodes, n_subjects), bool)
        few, spread = np.zeros(n_nodes, bool), np.full(present.shape, np.nan)
        return cls(effect, se, stat, p_uncorrected, p, clusters, present, few, spread)


def run(
    plan: Plan,
    blocks: Iterable[np.ndarray],
    n_nodes: int,
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]] = map,
) -> Maps:
    """Test consecutive blocks of nodes with the same resamples.

    Parameters
    ----------
    blocks : iterable of ndarray
        Scores as node × subject × score × point. A subject who lacks a node is NaN in all of it,
        and a point that is not to be tested is NaN in all subjects. If clusters span nodes, there
        is one block.
    map : callable
        Like the built-in; it may work in parallel.
    """
    params, size = plan.params, plan.grid.node_size
    dtype = np.float32 if n_nodes * size > 1_000_000 else float
    maps = Maps.empty(n_nodes, size, len(plan.model.groups), dtype)
    kept = params.false_points + 1 if plan.correction == "gfwer" else 1
    null = np.zeros((0 if plan.draws is None else len(plan.draws.rows), kept))
    start = count = 0
    # A block is told the maxima so far, which spares it the maps that cannot exceed them.
    tasks = ((scores, null[:, 0].copy()) for scores in blocks)
    for block, tops in map(partial(_test_block, plan), tasks):
        nodes = slice(start, start := start + len(block.p))
        block.clusters[block.clusters > 0] += count
        count = max(count, block.clusters.max())
        for name, values in vars(block).items():
            if name not in ("skew", "critical"):
                getattr(maps, name)[nodes] = values
        maps.skew += block.skew
        null = _largest(np.hstack([null, tops]), kept)
    if plan.draws is None:
        maps.p[:] = adjust(maps.p_uncorrected, plan.correction, each_row=params.family == "node")
    elif params.family == "all":
        _check_family(plan, np.isfinite(maps.p[~maps.sparse]).sum())
        allowed = int(params.alpha * (1 + len(null)) + 1e-9)
        maps.critical = float(np.sort(null[:, 0])[-allowed]) if allowed else np.inf
        for rows in np.array_split(np.arange(n_nodes), min(n_nodes, 1 + maps.p.size // 2**20)):
            maps.p[rows] = p_values(maps.p[rows], null[:, 0])
    if plan.correction == "gfwer":  # In a small family it would pass what is noise by any test.
        np.maximum(maps.p, maps.p_uncorrected, out=maps.p)
    if plan.correction != "cluster":
        _find_regions(plan, maps)
    return maps


def _find_regions(plan: Plan, maps: Maps) -> None:
    lee = plan.params.test == "lee2016"
    points = np.flatnonzero(maps.p <= plan.params.alpha)
    labels = label(points, maps.stat.flat[points] > 0, plan.grid, diagonal=lee)
    if lee:
        small = np.bincount(labels)[labels] < LEE_POINTS
        maps.p.flat[points[small]] = 1
        points, labels = points[~small], labels[~small]
    maps.clusters.flat[points] = labels + 1


def _check_family(plan: Plan, n_points: int) -> None:
    if plan.correction == "gfwer" and 0 < n_points <= plan.params.false_points:
        raise StudyError(
            f'A family has {n_points} points, so "gfwer" with {plan.params.false_points} false '
            'points would pass anything. Lower false_points, or use correction = "max".'
        )


def same_subjects(present: np.ndarray) -> list[np.ndarray]:
    """Return the sets of rows of a mask that are equal."""
    sets: dict[bytes, list[int]] = {}
    for row, mask in enumerate(present):
        sets.setdefault(mask.tobytes(), []).append(row)
    return [np.array(rows) for rows in sets.values()]


def _test_block(plan: Plan, task: tuple[np.ndarray, np.ndarray]) -> tuple[Maps, np.ndarray]:
    """Return a block's maps, and the largest values of each draw (draw × kept, ascending)."""
    scores, so_far = task
    n_nodes, n_subjects, n_scores, size = scores.shape
    params, joint = plan.params, plan.grid.neighbours is not None
    maps = Maps.empty(n_nodes, size, n_subjects)
    maps.present[:] = ~np.isnan(scores[:, :, 0]).all(axis=2)
    heights = np.zeros((n_nodes, size))
    tops = so_far[:, None] * (plan.correction != "gfwer")
    whole = Regression(plan.model, np.ones(n_subjects, bool))
    threshold, parts, nulls = np.inf, [], []
    for nodes, regression in _chunks(
        plan.model, maps.present, n_nodes if joint else _CHUNK // size
    ):
        block = scores[nodes][:, regression.present].transpose(1, 2, 0, 3)
        block = block.reshape(len(block), n_scores, -1)
        maps.effect[nodes] = regression.effect(block).reshape(-1, size)
        if not (regression.testable and whole.testable):
            continue
        fit = Fit(regression, np.where(np.isnan(block[:1]), 0.0, block))
        stat, se = fit.stat, fit.se
        if needs_robust(fit):
            p = (sandwich := robust(fit)).p
            if plan.draws is None:
                stat, se = sandwich.stat, sandwich.se
        else:
            p = fit.parametric()[0]
        maps.stat[nodes], maps.se[nodes] = stat.reshape(-1, size), se.reshape(-1, size)
        maps.p_uncorrected[nodes] = p.reshape(-1, size)
        skew = fit.skewness()
        maps.skew += skew.sum(), skew @ np.sign(block[:, 0].sum(axis=0)[fit.live]), len(skew)
        if (plan.model.slope is not None or not plan.model.welch) and fit.live.any():
            squares = (fit.residuals**2).mean(axis=1) / fit.variances[0]
            maps.spread[np.ix_(nodes, regression.present)] = squares[:, fit.live].mean(axis=1)
        if plan.draws is None:
            continue
        if not plan.can_reach(len(block)) and plan.can_reach(n_subjects):
            maps.sparse[nodes] = True
            continue
        scale = Heights(fit.df1, regression.nominal_df() * n_scores, whole.nominal_df() * n_scores)
        threshold = scale.threshold(params.cluster_p)
        observed = np.nan_to_num(fit.stat if fit.df1 == 1 else np.sqrt(fit.stat))
        heights[nodes] = scale(observed).reshape(-1, size)
        rows, twins = plan.draws.rows, None
        if plan.scheme == "flip" and not joint:
            rows, twins = distinct_flips(rows, regression.present)
        source = Resampled(fit, plan.scheme, rows, scale)
        if joint:
            parts.append((nodes, source))
        elif params.family == "node":
            nulls.append((nodes, _null(plan, source, threshold, None, twins)[..., 0]))
        else:
            tops = _null(plan, source, threshold, tops, twins)
    if parts:
        alone = len(parts[0][0]) == n_nodes
        tops = _null(plan, parts[0][1] if alone else Joined(parts, n_nodes, size), threshold, tops)
    if plan.draws is not None:
        maps.p[:] = np.where(np.isnan(maps.stat), np.nan, _evidence(plan, heights, threshold, maps))
    if params.family == "node":
        maps.p[maps.sparse] += 1
        for nodes, null in nulls:
            for node, block in zip(nodes, null.T, strict=True):
                _check_family(plan, np.isfinite(maps.p[node]).sum())
                maps.p[node] = p_values(maps.p[node], block)
    return maps, tops


def _chunks(
    model: Model, present: np.ndarray, most: int
) -> Iterator[tuple[np.ndarray, Regression]]:
    for nodes in same_subjects(present):
        regression = Regression(model, present[nodes[0]])
        if regression.estimable:
            step = max(most, 1)
            yield from ((nodes[i : i + step], regression) for i in range(0, len(nodes), step))


def _evidence(plan: Plan, heights: np.ndarray, threshold: float, maps: Maps) -> np.ndarray:
    """Return what each observed point compares with the null distribution; number the clusters."""
    if plan.correction in ("max", "gfwer"):
        return np.abs(heights)
    evidence = np.zeros(heights.shape)
    points = np.flatnonzero(
        np.abs(heights) > (STEPS[0] if plan.correction == "tfce" else threshold)
    )
    if plan.correction == "tfce":
        evidence.flat[points] = enhance(points, heights.flat[points], plan.grid)
    else:
        labels, evidence.flat[points] = masses(points, heights.flat[points], plan.grid)
        maps.clusters.flat[points] = labels + 1
    return evidence


def _null(
    plan: Plan,
    source: Resampled | Joined,
    threshold: float,
    tops: np.ndarray | None,
    twins: np.ndarray | None = None,
) -> np.ndarray:
    """Return each draw's largest values, merged with ``tops``, or without it for each map apart.

    If ``source`` has only the distinct draws, ``twins`` says which of them each draw equals.
    """
    assert plan.draws is not None
    twins = np.arange(len(plan.draws.rows)) if twins is None else twins
    n_draws, n_maps = twins.max() + 1, source.n_points // plan.grid.size
    kept = plan.params.false_points + 1 if plan.correction == "gfwer" else 1
    step = max(16, _BATCH // source.n_points)
    batches = (source.raw(slice(start, start + step)) for start in range(0, n_draws, step))
    if plan.correction in ("max", "gfwer"):
        families = n_maps if tops is None else 1
        sizes = (np.abs(raw, out=raw).reshape(len(raw), families, -1) for raw in batches)
        values = source.height(np.concatenate([_largest(size, kept) for size in sizes]))
    else:
        least = np.full(n_draws, np.inf)
        np.minimum.at(least, twins, 0.0 if tops is None else tops[:, 0])
        values = _best_clusters(plan, source, batches, threshold, np.repeat(least, n_maps))
        values = values.reshape(n_draws, n_maps, 1)
    if tops is None:
        return values[twins]
    return _largest(np.hstack([tops, _largest(values.reshape(n_draws, -1), kept)[twins]]), kept)


def _best_clusters(
    plan: Plan,
    source: Resampled | Joined,
    batches: Iterable[np.ndarray],
    threshold: float,
    least: np.ndarray,
) -> np.ndarray:
    """Return each map's largest cluster mass or TFCE; 0 where it cannot exceed ``least``."""
    size, tfce = plan.grid.size, plan.correction == "tfce"
    limit = source.raw_at(STEPS[0] if tfce else threshold)
    best, start = np.zeros(len(least)), 0
    waiting: list[tuple[np.ndarray, np.ndarray]] = []
    for batch in batches:
        raw = batch.reshape(-1, size)
        sizes = np.abs(raw)
        beyond = sizes > limit
        needed = least[start : start + len(raw)]
        if not tfce and needed.any():
            # No cluster outweighs all the points beyond the threshold, taken at the map's peak.
            counts = np.bitwise_count(np.packbits(beyond, axis=1)).sum(axis=1, dtype=np.int32)
            beyond[counts * source.height(sizes.max(axis=1)) <= needed] = False
        points = np.flatnonzero(beyond)
        waiting.append((points + start * size, raw.ravel()[points]))
        start += len(raw)
        if start == len(least) or sum(len(block) for block, _ in waiting) > _BATCH / 2:
            points, values = (np.concatenate(blocks) for blocks in zip(*waiting, strict=True))
            waiting, heights, maps = [], source.height(values), points // size
            if not tfce:
                # Nor does one outweigh all the points that have its sign.
                sides = 2 * maps + (heights > 0)
                sums = np.bincount(sides, np.abs(heights), 2 * len(least))
                kept = np.flatnonzero((sums > np.repeat(least, 2))[sides])
                points, heights, maps = points[kept], heights[kept], maps[kept]
            values = (
                enhance(points, heights, plan.grid)
                if tfce
                else masses(points, heights, plan.grid)[1]
            )
            firsts = np.flatnonzero(np.diff(maps, prepend=-1))
            best[maps[firsts]] = np.maximum.reduceat(values, firsts)
    return best


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the ``count`` largest along the last axis, ascending."""
    if count == 1:
        return values.max(axis=-1, keepdims=True)
    if values.shape[-1] > count:
        values = np.partition(values, -count, axis=-1)[..., -count:]
    return np.sort(values, axis=-1)
