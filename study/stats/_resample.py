"""Resamples of subjects, and p-values from them."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from study._errors import StudyError

MAX_RESAMPLES = 100_000


@dataclass(frozen=True)
class Draws:
    """Resamples other than the observed arrangement, which `p_values` counts by itself."""

    rows: np.ndarray
    """Draw × subject."""
    exact: bool
    """Whether the rows are all the other arrangements, each once."""
    floor: float
    """The least p-value that they can give."""


def sign_flips(n_subjects: int, n_draws: int, seed: int) -> Draws:
    """Return rows of +1 and -1, for a statistic that is the same when all signs flip."""
    _check_count(n_draws)
    distinct = 2 ** (n_subjects - 1)
    if distinct <= n_draws + 1:
        bits = np.arange(1, distinct)[:, None] >> np.arange(n_subjects) & 1
        return Draws((1 - 2 * bits).astype(np.int8), True, 1 / distinct)
    bits = np.random.default_rng(seed).integers(2, size=(n_draws, n_subjects), dtype=np.int8)
    return Draws(1 - 2 * bits, False, 1 / (n_draws + 1))


def distinct_flips(rows: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the draws that differ for the ``present`` subjects, and which one each draw equals.

    Flipping everyone changes only the sign of a map, so such draws count as equal. With many
    subjects hardly any are, and the draws are returned with None.
    """
    first, *others = np.flatnonzero(present)
    if 2 ** len(others) > 8 * len(rows):
        return rows, None
    differs = (rows[:, others] != rows[:, [first]]).astype(np.float32)
    codes = (differs @ 2 ** np.arange(len(others), dtype=np.float32)).astype(int)
    example = np.full(2 ** len(others), -1)
    example[codes] = np.arange(len(rows))
    return rows[example[example >= 0]], np.cumsum(example >= 0)[codes] - 1


def shuffles(
    labels: np.ndarray, n_draws: int, seed: int, blocks: np.ndarray | None = None
) -> Draws:
    """Return permutations as rows of indices: ``labels[rows]`` are the shuffled labels.

    Subjects change places only within their block. If the distinct labellings are few, there is
    one row for each of them. The floor supposes a statistic that is the same when groups of equal
    size change names.
    """
    _check_count(n_draws)
    labels = np.asarray(labels)
    blocks = np.zeros(len(labels), int) if blocks is None else np.asarray(blocks)
    members = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
    sizes = [
        np.unique(labels[group_rows], return_counts=True)[1].tolist() for group_rows in members
    ]
    distinct = math.prod(
        math.factorial(sum(counts)) // math.prod(map(math.factorial, counts)) for counts in sizes
    )
    renamings = min(
        math.prod(math.factorial(counts.count(size)) for size in set(counts) if size > 1)
        for counts in sizes
    )
    rows = np.arange(len(labels))[None]
    if distinct > n_draws + 1:
        rng = np.random.default_rng(seed)
        rows = np.repeat(rows, n_draws, axis=0)
        for in_group in members:
            rows[:, in_group] = rng.permuted(rows[:, in_group], axis=1)
        return Draws(rows, False, max(1 / (n_draws + 1), renamings / distinct))
    for in_group in members:
        sources = [in_group[labels[in_group] == label] for label in np.unique(labels[in_group])]
        local = _arrangements(sources)
        rows = np.repeat(rows, len(local), axis=0)
        rows[:, in_group] = np.tile(local, (len(rows) // len(local), 1))
    return Draws(rows[(labels[rows] != labels).any(axis=1)], True, renamings / distinct)


def _arrangements(sources: list[np.ndarray]) -> np.ndarray:
    """Return every way to interleave the arrays, as rows."""
    first, *others = sources
    if not others:
        return first[None]
    rest = _arrangements(others)
    size = len(first) + rest.shape[1]
    parts = []
    for places in combinations(range(size), len(first)):
        taken = np.zeros(size, bool)
        taken[list(places)] = True
        part = np.empty((len(rest), size), int)
        part[:, taken], part[:, ~taken] = first, rest
        parts.append(part)
    return np.concatenate(parts)


def restrict(rows: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Turn permutations of all subjects into permutations of those ``present`` (a mask).

    A subject sent to an absent one's place follows the permutation on until it meets a present
    one. Uniform permutations stay uniform, and nodes with other subjects share most of each draw.
    """
    present_rows = rows[:, present]
    while not (arrived := present[present_rows]).all():
        present_rows = np.where(
            arrived, present_rows, np.take_along_axis(rows, present_rows, axis=1)
        )
    return (np.cumsum(present) - 1)[present_rows]


def bootstrap_counts(groups: np.ndarray, n_draws: int, seed: int) -> np.ndarray:
    """Return how often each subject is drawn (draw × subject), with replacement within groups."""
    _check_count(n_draws)
    return counts_from(np.random.default_rng(seed).random((n_draws, len(groups))), groups)


def counts_from(uniform: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Turn uniform numbers (draw × subject) into bootstrap counts within groups."""
    order = np.argsort(groups, kind="stable")
    sizes = np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    drawn = order[starts[groups] + (uniform * sizes[groups]).astype(int)]
    drawn += np.arange(len(uniform))[:, None] * len(groups)
    return np.bincount(drawn.ravel(), minlength=uniform.size).reshape(uniform.shape)


def p_values(observed: np.ndarray | float, null: np.ndarray) -> np.ndarray:
    """Return (1 + resamples at least as large) / (1 + resamples); NaN where observed is NaN.

    ``null`` is one distribution for all of ``observed``, or has a leading axis of draws before the
    shape of ``observed``. Values that differ by rounding alone count as ties.
    """
    observed = np.asarray(observed, float)
    least = observed * (1 - 1e-9 * np.sign(observed))
    if null.ndim == 1:
        count = len(null) - np.searchsorted(np.sort(null), least)
    else:
        count = np.sum(~(null < least), axis=0)
    return np.where(np.isnan(observed), np.nan, (1 + count) / (1 + len(null)))


def _check_count(n_draws: int) -> None:
    if not 1 <= n_draws <= MAX_RESAMPLES:
        raise StudyError(
            f"The number of resamples must be from 1 to {MAX_RESAMPLES:,}, not {n_draws:,}."
        )
