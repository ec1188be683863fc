import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, sparse, stats

from study.stats import _engine
from study.stats._clusters import Grid, label
from study.stats._model import Fit, Model, Regression
from study.stats._null import Heights, Resampled
from study.stats._params import TestParams
from study.stats._resample import bootstrap_counts, p_values, restrict, shuffles, sign_flips

RNG = np.random.default_rng(0)
AGE, OTHERS = RNG.normal(size=18), RNG.normal(size=(18, 2))
ONE, TWO, THREE = np.zeros(18, int), np.arange(18) % 3 // 2, np.arange(18) % 3
ROWS = np.array([[1.0, -1, 0], [1, 1, -2]])
MODELS = [
    Model(ONE, np.ones((1, 1))),
    Model(ONE, np.ones((1, 1)), nuisance=OTHERS),
    Model(ONE, np.ones((1, 1)), AGE, OTHERS),
    Model(TWO, ROWS[:1, :2]),
    Model(TWO, ROWS[:1, :2], nuisance=OTHERS),
    Model(TWO, ROWS[:1, :2], AGE),
    Model(THREE, ROWS),
    Model(THREE, ROWS, nuisance=OTHERS[:, :1]),
    Model(THREE, ROWS, nuisance=OTHERS, welch=False),
]


@pytest.mark.parametrize("n_scores", [1, 3])
@pytest.mark.parametrize(
    ("model", "scheme"),
    [(model, "flip") for model in MODELS]
    + [(MODELS[k], "shuffle") for k in (2, 8)]
    + [(MODELS[k], "bootstrap") for k in (0, 3)],
)
def test_resampled_statistics_equal_refitting(model, scheme, n_scores):
    present = np.arange(18) != 4
    regression = Regression(model, present)
    scores = (
        np.random.default_rng(1).normal(size=(17, n_scores, 5))
        + 2 * model.groups[present, None, None]
    )
    fit = Fit(regression, scores)
    residuals = fit.null_residuals()
    np.testing.assert_allclose(Fit(regression, residuals).stat, fit.stat)
    if scheme == "flip":
        rows = sign_flips(18, 6, 0).rows
        resamples = [signs[present, None, None] * residuals for signs in rows]
    elif scheme == "shuffle":
        rows = shuffles(np.arange(18), 6, 0).rows
        resamples = [residuals[np.argsort(order)] for order in restrict(rows, present)]
    else:
        rows = np.random.default_rng(0).random((6, 18))
        members = [np.flatnonzero(regression.groups == group) for group in regression.groups]
        drawn = [
            [m[int(u * len(m))] for u, m in zip(row[present], members, strict=True)] for row in rows
        ]
        resamples = [fit.residuals[draw] for draw in drawn]
    expected = np.array([Fit(regression, resample).stat for resample in resamples])
    source = Resampled(fit, scheme, rows, Heights(fit.df1, *[regression.nominal_df()] * 2))
    heights = source.height(source.raw(slice(None)))
    np.testing.assert_allclose(heights, expected if fit.df1 == 1 else expected**0.5, 2e-4, 1e-5)


@pytest.mark.parametrize("model", [MODELS[k] for k in (0, 1, 3, 6)])
@pytest.mark.parametrize(
    "keys",
    [{}, {"family": "node"}, *({"correction": name} for name in ("max", "gfwer", "tfce"))],
)
def test_sparing_equal_draws_and_hopeless_maps_changes_no_p(model, keys, monkeypatch):
    rng = np.random.default_rng(2)
    scores = ndimage.gaussian_filter1d(rng.normal(size=(6, 18, 1, 40)), 1.5) + 0.2
    for node, count in enumerate([9, 9, 10, 11, 12]):
        scores[node, count:] = np.nan
    params = TestParams(n_permutations=400, **keys)
    plan = _engine.Plan.make(model, (1, 4, 10), params, seed=0)
    assert len(_engine.distinct_flips(plan.draws.rows, np.arange(18) < 9)[0]) <= 2**8
    quick = _engine.run(plan, np.split(scores, 2), 6)

    best = _engine._best_clusters
    monkeypatch.setattr(_engine, "distinct_flips", lambda rows, present: (rows, None))
    monkeypatch.setattr(_engine, "_best_clusters", lambda *given: best(*given[:-1], 0 * given[-1]))
    whole = _engine.run(plan, np.split(scores, 2), 6)
    assert len(np.unique(whole.p[np.isfinite(whole.p)])) > 1
    np.testing.assert_array_equal(quick.p, whole.p)
    np.testing.assert_allclose(quick.critical, whole.critical, rtol=1e-5)


def test_the_null_model_weights_groups_by_inverse_variance():
    y = np.random.default_rng(0).normal(size=18) * (1 + 3 * TWO) + TWO
    weights = 1 / np.array([y[k == TWO].var(ddof=1) for k in (0, 1)])[TWO]
    residuals = Fit(Regression(MODELS[3], ONE == 0), y[:, None, None]).null_residuals()
    np.testing.assert_allclose(residuals.ravel(), y - np.average(y, weights=weights))


def test_heights_keep_their_p_values():
    t = np.array([-6.0, 0.5, 2.5, 4.0])
    scale = Heights(1, 6, 30)
    np.testing.assert_allclose(stats.t.sf(np.abs(scale(t)), 30), stats.t.sf(np.abs(t), 6), 0.15)
    assert scale.inverse(scale(t)[2]) == pytest.approx(2.5)


@given(st.integers(0, 999), st.tuples(*[st.integers(1, 5)] * 3), st.booleans())
def test_labels_equal_scipys(seed, shape, diagonal):
    maps = np.random.default_rng(seed).integers(-1, 2, (2, 3, *shape))
    structure = np.zeros((3,) * 5, bool)
    structure[1, :, 1, 1, 1] = True
    structure[1, 1, 1] = ndimage.generate_binary_structure(2, 1 + diagonal)
    expected = ndimage.label(maps > 0, structure)[0] - ndimage.label(maps < 0, structure)[0]
    points = np.flatnonzero(maps)
    grid = Grid(*shape, sparse.csr_array(np.eye(3, k=1)))
    labels = label(points, maps.flat[points] > 0, grid, diagonal=diagonal)
    pairs = set(zip(labels, expected.flat[points], strict=True))
    assert len(pairs) == len(set(labels)) == len(set(expected.flat[points]))


def test_few_arrangements_are_each_used_once():
    flips = sign_flips(5, 15, 0)
    assert (flips.exact, flips.floor) == (True, 1 / 16)
    assert len({tuple(row * row[0]) for row in [*flips.rows, np.ones(5)]}) == 16
    labels = np.array([0, 1, 2, 0, 1, 2])
    draws = shuffles(labels, 89, 0)
    assert len({tuple(row) for row in [*labels[draws.rows], labels]}) == len(draws.rows) + 1 == 90
    assert draws.floor == 6 / 90
    assert not shuffles(labels, 88, 0).exact


def test_restricted_permutations_stay_uniform():
    rows = np.vstack([shuffles(np.arange(5), 200, 0).rows, np.arange(5)])
    restricted = restrict(rows, np.array([True, False, True, True, False]))
    assert np.unique(restricted, axis=0, return_counts=True)[1].tolist() == [20] * 6


def test_bootstrap_counts_keep_the_groups_sizes():
    counts = bootstrap_counts(TWO, 2000, 0)
    assert (counts @ np.eye(2)[TWO] == [12, 6]).all()
    np.testing.assert_allclose(counts.mean(axis=0), 1, atol=0.1)


def test_p_values_count_the_observed_and_ties():
    null = np.array([1.0, 2.0, 0.1 + 0.2 - 1e-16])
    np.testing.assert_allclose(
        p_values(np.array([0.3, 2, 3, np.nan]), null), [1, 0.5, 0.25, np.nan]
    )
    assert p_values(np.array([2.0, 2.0]), np.column_stack([null, 2 * null])).tolist() == [0.5, 0.75]
