"""The largest root of a model, against closed forms and all of the eigenvalues."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from study.sift._process import _leading_part, companion, stability_index


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32 - 1), st.integers(7, 14), st.floats(0.01, 0.5), st.floats(0, 4))
def test_the_largest_root_is_that_of_all_roots(seed, n_nodes, size, decades):
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(0, decades, n_nodes)
    lags = size * rng.normal(size=(10, n_nodes, n_nodes)) * np.outer(scale, 1 / scale)
    largest = np.abs(np.linalg.eigvals(companion(lags))).max()
    assert stability_index(lags) == pytest.approx(np.log(largest), abs=1e-9)


@pytest.mark.parametrize("gap", [0, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-1])
def test_roots_of_nearly_one_size(gap):
    radii, angles = 0.9 * (1 - gap) ** np.arange(40), np.linspace(0.1, 3, 40)
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40)))[0]
    lags = [mixing * weights @ mixing.T for weights in (2 * radii * np.cos(angles), -(radii**2))]
    assert stability_index(np.array(lags)) == pytest.approx(np.log(0.9), abs=1e-9)
    if gap >= 1e-3:
        assert len(_leading_part(companion(np.array(lags)))) == 2
