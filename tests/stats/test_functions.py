import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy import special

from pymc_stable import stats
from tests.reference import stress
from tests.reference.compare import error, read_table
from tests.strategies import alphas, betas

NAMES = ("cdf", "cf", "isf", "logcdf", "logpdf", "logsf", "pdf", "ppf", "sf")
FUNCTIONS = [getattr(stats, name) for name in NAMES]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_any_numeric_container_and_shape(function):
    want = function(np.array([0.0, 1.0]), 1.5, 0.0, 0.0, 2.0)
    frozen = np.broadcast_to([0.0, 1.0], 2)
    for x in ([0, 1], np.float32([0, 1]), pd.Series([0, 1], [5, 2]), np.arange(4)[::2] / 2, frozen):
        np.testing.assert_array_equal(function(x, np.float32(1.5), 0, 0, 2), want)
    assert isinstance(function(0.5, 1.5), float | complex)
    assert function([], 1.5).shape == function(0.5, []).shape == (0,)
    assert np.isnan(function([np.nan, 0.5], 1.5)).tolist() == [True, False]

    grid = function([0.2, 0.7], [[0.6], [1.0], [1.9]], 0.4, 0.0, [[[1.0]], [[3.0]]])
    assert grid.shape == (2, 3, 2)
    assert grid[1, 2, 0] == pytest.approx(function(0.2, 1.9, 0.4, 0.0, 3.0), rel=1e-11)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_bad_argument_is_named(function):
    bad = {
        "alpha": [0, 2.1, np.nan, "a"],
        "beta": [-1.1, 1j],
        "mu": [np.inf],
        "sigma": [0, [1, -1]],
    }
    for name, values in bad.items():
        for value in values:
            with pytest.raises(ValueError, match=name):
                function(0.5, **{"alpha": 1.5, name: value})
    with pytest.raises(ValueError, match="'S0', 'S1', 'B'"):
        function(0.5, 1.5, parameterization=0)


@given(alphas, betas)
def test_infinite_x(alpha, beta):
    ends = [-np.inf, np.inf]
    assert stats.logpdf(ends, alpha, beta).tolist() == [-np.inf, -np.inf]
    assert stats.cdf(ends, alpha, beta).tolist() == [0, 1]
    assert stats.sf(ends, alpha, beta).tolist() == [1, 0]
    assert stats.cf([*ends, 0], alpha, beta, 3.0).tolist() == [0, 0, 1]


def test_a_standardised_point_past_the_largest_double_warns():
    with pytest.warns(RuntimeWarning, match="overflow"):
        stats.logpdf(1e200, 1.0, sigma=1e-200)


def test_the_larger_probability_keeps_the_digits_of_the_smaller():
    x = np.full(100, 1e20)
    np.testing.assert_allclose(stats.logcdf(x, 1.0), -1 / (np.pi * x), rtol=1e-11)


def test_quantiles_invert_the_oracle():
    table = read_table()
    for column, function in (("logcdf", stats.ppf), ("logsf", stats.isf)):
        rows = (table[column] > np.log(1e-250)) & (table[column] < np.log(0.6))
        got = function(np.exp(table[column][rows]), table["alpha"][rows], table["beta"][rows])
        assert rows.sum() > 1000
        assert error(got, table["x"][rows]).max() < 1e-9


def test_quantiles_with_a_closed_form():
    q = np.concatenate([np.geomspace(1e-250, 0.4, 6000), np.linspace(0.55, 0.99, 4000)])
    np.testing.assert_allclose(stats.ppf(q, 2), np.sqrt(2) * special.ndtri(q), rtol=1e-10)
    np.testing.assert_allclose(stats.isf(q, 1), 1 / np.tan(np.pi * q), rtol=1e-10)
    levy = stats.ppf(q, 0.5, 1, parameterization="S1")
    np.testing.assert_allclose(levy, special.ndtri(q / 2) ** -2, rtol=1e-10)


def test_quantiles_at_the_ends():
    q = [-0.1, 0, 1, 1.1]
    np.testing.assert_equal(stats.ppf(q, 1.0, 1), [np.nan, -np.inf, np.inf, np.nan])
    np.testing.assert_equal(stats.ppf(q, 0.5, 1, 3, 2), [np.nan, 1, np.inf, np.nan])
    np.testing.assert_equal(
        stats.isf(q, 0.3, -1, 3, parameterization="B"), [np.nan, 3, -np.inf, np.nan]
    )
    assert stats.isf(1e-250, 0.5) == np.inf  # it is 1e499


def test_a_slice_of_the_stress_run():
    assert stress.run(inputs=60_000, seed=0) == {}
