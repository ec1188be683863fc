"""Fits, checks and statistics against planted truth, peers and closed forms."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from study._errors import StudyError, StudyWarning
from study.sift import (
    _sums,
    bootstrap,
    downsample,
    fit_mvar,
    flows,
    prepare,
    rpdc_test,
    select_order,
    surrogate_test,
    time_reversal,
    validate,
)

FREQS = [5.0, 10.0, 30.0]


def oscillators(rng, n_trials=30, n_times=100, link=0.0):
    """Three damped oscillators at 100 Hz; the first drives the second at lag 2."""
    radius, freq = np.exp([-0.1, -0.5, -0.1]), np.array([10, 10, 25])
    x = rng.normal(size=(n_times + 80, n_trials, 3))
    for t in range(2, len(x)):
        x[t] += 2 * radius * np.cos(2 * np.pi * freq / 100) * x[t - 1] - radius**2 * x[t - 2]
        x[t, :, 1] += link * x[t - 2, :, 0]
    return x[80:].transpose(1, 2, 0)


@pytest.fixture(scope="module")
def linked():
    return oscillators(np.random.default_rng(0), link=0.3)


def test_least_squares_and_the_rpdc_test_equal_statsmodels():
    from statsmodels.tsa.api import VAR

    data = oscillators(np.random.default_rng(1), 1, 800, link=0.05)[0]
    model, peer = fit_mvar(data, 100, 2, method="least-squares"), VAR(data.T).fit(2, trend="n")
    np.testing.assert_allclose(model.coefficients[0], peer.coefs, atol=1e-10)
    np.testing.assert_allclose(model.noise[0], peer.sigma_u, atol=1e-10)
    wald = peer.test_causality(1, 0, kind="wald")  # at order 2, RPDC tests both coefficients
    ours = rpdc_test(model, FREQS).sel(sender=0, receiver=1)
    np.testing.assert_allclose(ours.stat, wald.test_statistic, rtol=1e-8)
    np.testing.assert_allclose(ours.p_uncorrected, wald.pvalue, rtol=1e-6)


def test_ridge_equals_scikit_learn_and_helps_short_data():
    from sklearn.linear_model import Ridge

    data = oscillators(np.random.default_rng(2), 1, 60)[0]
    data /= np.sqrt((data**2).mean(axis=1, keepdims=True))
    past = np.hstack([data.T[8 - k : -k] for k in range(1, 9)])
    peer = Ridge(0.1 * len(past), fit_intercept=False).fit(past, data.T[8:])
    model = fit_mvar(data, 100, 8, method="ridge", ridge=0.1)
    np.testing.assert_allclose(np.hstack(tuple(model.coefficients[0])), peer.coef_, atol=1e-10)
    absent = [
        np.linalg.norm(fit_mvar(data, 100, 8, method=method).coefficients[0, 2:])
        for method in ("ridge", "least-squares")
    ]
    assert absent[0] < absent[1]


@pytest.mark.parametrize("method", ["vieira-morf", "least-squares", "ridge"])
@pytest.mark.parametrize("step", [1, 7, 45])
def test_shared_sums_equal_separate_fits(linked, method, step, monkeypatch):
    monkeypatch.setattr(_sums, "_BAND_BYTES", 2e4)
    model = fit_mvar(linked, 100, 3, window=0.4, step=step / 100, method=method, tmin=-0.2)
    starts = range(0, 61, step)
    np.testing.assert_allclose(model.times, np.array(starts) / 100, atol=1e-12)
    if method == "ridge":  # the penalty is relative to the whole epoch's power
        assert (model.coefficients[:, 1, 1, 0] > 0.15).all()
        return
    for start, lags in zip(starts, model.coefficients, strict=True):
        alone = fit_mvar(linked[..., start : start + 40], 100, 3, method=method)
        np.testing.assert_allclose(lags, alone.coefficients[0], atol=1e-10)


@given(
    st.permutations(range(3)),
    st.lists(st.sampled_from([-1e-6, -1.0, 1e-6, 40.0]), min_size=3, max_size=3),
    st.sampled_from(["GPDC", "RPDC", "Coh", "pCoh", "GGC", "dDTF08"]),
)
def test_invariance_to_order_sign_and_scale(linked, order, gains, name):
    ready = prepare if name == "dDTF08" else np.asarray
    expected = fit_mvar(ready(linked), 100, 3).measure(name, FREQS)
    changed = ready((linked * np.array(gains)[:, None])[:, order])
    again = fit_mvar(changed, 100, 3, names=order).measure(name, FREQS)
    xr.testing.assert_allclose(again.sortby(["sender", "receiver"]), expected, atol=1e-8)


def test_the_link_is_found_in_its_direction(linked):
    value = fit_mvar(linked, 100, 2).measure("ddtf08", FREQS).sel(freq=10).squeeze()
    assert value.sel(sender=0, receiver=1) > 10 * value.sel(sender=1, receiver=0)
    nodes = flows(value)
    assert nodes.asymmetry[0] > 0.8 > -0.8 > nodes.asymmetry[1]
    assert nodes.outflow[0] == pytest.approx(float(value[0, 1] + value[0, 2]))
    assert nodes.inflow[0] == pytest.approx(float(value[1, 0] + value[2, 0]))


def test_rpdc_is_chi_square_under_the_null_and_whiteness_holds_its_level():
    studies = oscillators(np.random.default_rng(3), 400 * 20).reshape(400, 20, 3, 100)
    values, sift, white = [], [], []
    for data in studies:
        model = fit_mvar(data - data.mean(axis=0), 100, 5)
        values.append(rpdc_test(model, [2, 25, 49]).stat.values[~np.eye(3, dtype=bool)][..., 0])
        sift.append(model.measure("RPDC-sift", 49).values[0, 1] * 1900)
        white.append(validate(model).whiteness_p.item())
    for series in np.concatenate(values).T:
        assert stats.kstest(series, stats.chi2(2).cdf).statistic < 0.035
        assert 0.035 < (series > stats.chi2(2).ppf(0.95)).mean() < 0.068
    assert np.mean(sift) > 10
    assert 0.02 < np.mean(np.less(white, 0.05)) < 0.085


def test_validation_and_criteria_notice_too_low_an_order(linked):
    assert (
        select_order(linked, 100, 8).best.sel(rule="minimum", criterion=["sbc", "hq"]) == 2
    ).all()
    low, right = (validate(fit_mvar(linked, 100, order)).squeeze() for order in (1, 2))
    assert low.whiteness_p < 1e-6 < 0.01 < right.whiteness_p
    assert low.consistency < 90 < right.consistency
    assert right.stability == pytest.approx(-0.1, abs=0.02)
    assert right.ratio == 30 * 98 / 6


def test_surrogates(linked):
    result = surrogate_test(linked, 100, 2, "GPDC", [10], n_surrogates=39).squeeze()
    assert np.argwhere(result.p.values <= 0.05).tolist() == [[0, 1]]
    assert np.isnan(result.p.values.diagonal()).all()
    nulls = oscillators(np.random.default_rng(4), 300).reshape(30, 10, 3, 100)
    p = [
        surrogate_test(prepare(data), 100, 2, "GPDC", [10], n_surrogates=19, seed=i).p_uncorrected
        for i, data in enumerate(nulls)
    ]
    assert np.nanmean(p) == pytest.approx(0.525, abs=0.08)


def test_bootstrap_error_is_the_spread_between_repeats(linked):
    result = (
        bootstrap(linked, 100, 2, "PDC", [10], n_resamples=100).squeeze().sel(sender=0, receiver=1)
    )
    repeats = oscillators(np.random.default_rng(5), 3000, link=0.3).reshape(100, 30, 3, 100)
    spread = np.std([fit_mvar(x, 100, 2).measure("PDC", 10).values[0, 1] for x in repeats])
    assert result.se == pytest.approx(spread, rel=0.4)
    assert result.low < result.PDC < result.high


def test_time_reversal_tells_a_lag_from_mixing(linked):
    true = time_reversal(linked, 100, 5, "GPDC", [10], window=0.6, step=0.3).sel(
        sender=0, receiver=1
    )
    assert (true.net > 0.3).all()
    assert (true.difference > 0.1).all()
    rng = np.random.default_rng(6)
    source = oscillators(rng, 200)[:, :1]
    mixed = source + rng.normal(size=(200, 2, 100)) * np.array([[0.3], [3]])
    false = time_reversal(mixed, 100, 5, "GPDC", [10]).sel(sender=0, receiver=1)
    assert false.net > 0.3
    assert abs(false.difference) < 0.05


@pytest.mark.parametrize("sfreq", [160, 256, 600.615])
def test_downsampling_keeps_slow_waves_in_time_and_removes_fast_ones(sfreq):
    t = np.arange(round(4 * sfreq)) / sfreq
    waves = np.array([np.sin(2 * np.pi * 11 * t + 1) + t, np.sin(2 * np.pi * 60 * t)])
    slow, rate = downsample(waves, sfreq, 40)
    t = np.arange(slow.shape[1]) / rate
    assert rate == 100
    np.testing.assert_allclose(
        slow[0, 20:-20], (np.sin(2 * np.pi * 11 * t + 1) + t)[20:-20], atol=5e-3
    )
    assert np.abs(slow[1, 20:-20]).max() < 0.05


def spoil(data, index, value):
    data = data.copy()
    data[index] = value
    return data


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: fit_mvar(x - x.mean(1, keepdims=True), 100, 2), "rank-deficient"),
        (lambda x: fit_mvar((x - x.mean(1, keepdims=True)).astype("f4"), 100, 2), "rank 2"),
        (lambda x: prepare(x - x.mean(1, keepdims=True)), "rank-deficient"),
        (lambda x: fit_mvar(spoil(x, np.s_[:, 1], 7), 100, 2), "Signal 1 is constant"),
        (lambda x: prepare(spoil(x, np.s_[4, 1], 7)), "Signal 1 is constant .* trial 4"),
        (lambda x: prepare(spoil(x, np.s_[:, 1], 0)), "Signal 1 is constant"),
        (lambda x: fit_mvar(spoil(x, np.s_[:, 2, 50:], 0), 100, 2, window=0.5), "at 0.75 s"),
        (lambda x: fit_mvar(spoil(x, np.s_[:, 2, 50:], 3), 100, 2, window=0.5), "constant in"),
        (lambda x: fit_mvar([x[0, 0, 1:], x[0, 0, :-1]], 100, 1, method="least-squares"), "error"),
        (lambda x: fit_mvar(spoil(x, (3, 1, 9), np.nan), 100, 2, names="abc"), "b is NaN .* 3"),
        (lambda x: fit_mvar(x, 100, 10, window=0.1), "too short for order 10"),
        (lambda x: fit_mvar(x, 100, 2, window=64), "seconds, not samples"),
        (lambda x: fit_mvar(x, 100, 2, step=0.1), "no effect"),
        (lambda x: fit_mvar(x, 100, 2, ridge=0.1), "no effect"),
        (lambda x: fit_mvar(x, 100, 0), "order must"),
        (lambda x: fit_mvar(x, 100, 2).measure("nPDC", [10, 51]), "Nyquist"),
        (lambda x: fit_mvar(x, 100, 2).measure("dDTF8", [10]), 'mean "dDTF08"'),
        (lambda x: rpdc_test(fit_mvar(x, 100, 2, taper="hann"), [10]), "not chi-square"),
        (lambda x: prepare(x[:1]), "3 trials"),
        (lambda x: time_reversal(x, 100, 2, "Coh", [10]), "no direction"),
    ],
)
def test_errors_give_the_cause(linked, call, message):
    with pytest.raises(StudyError, match=message):
        call(linked)


def test_few_data_per_coefficient_are_reported(linked):
    with pytest.warns(StudyWarning, match="6.0 data points per coefficient"):
        fit_mvar(linked[:2], 100, 10)


def test_inputs_are_not_changed(linked):
    data = linked.copy()
    validate(fit_mvar(data, 100, 2, taper="hann"))
    prepare(data)
    np.testing.assert_array_equal(data, linked)


@pytest.mark.parametrize("n_times", [161, 162, 961])
def test_downsampling_keeps_a_cosine_below_the_new_nyquist_frequency(n_times):
    def waves(times, halves):
        return sum(np.cos(np.pi * count * times * 160 / (n_times - 1)) for count in halves)

    slow, rate = downsample(waves(np.arange(n_times) / 160, [0, 7, 99, n_times - 2])[None], 160, 40)
    np.testing.assert_allclose(slow[0], waves(np.arange(slow.size) / rate, [0, 7, 99]), atol=1e-9)
