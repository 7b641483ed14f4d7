"""`fit` on data with gaps, ties and rounding."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy.optimize import minimize

from pymc_stable import convert, stats
from pymc_stable.stats.fitting.sample import present, warn_of_stale_values, warn_of_ties
from tests.stats.fitting.test_univariate import estimates

pytestmark = pytest.mark.filterwarnings("error")
TRUTH = np.array([1.6, 0.2, 0.0, 0.01])
SAMPLE = stats.rvs(*TRUTH, size=1000, rng=2)


def warns_of_ties(data):
    with warnings.catch_warnings(action="ignore"):
        return warn_of_ties("data", data)


def assert_near(result, truth):
    assert (np.abs(estimates(result) - truth) < 4 * np.sqrt(np.diag(result.cov))).all()


def test_missing_values_are_left_out_and_counted():
    values = [*SAMPLE[:60], None, None]
    want = stats.fit(SAMPLE[:60])
    for data in (
        np.array(values, dtype=float),
        np.ma.masked_greater([*SAMPLE[:60], np.inf, 1e30], 1e29),
        pd.Series(values, dtype="Float64"),
        pd.DataFrame({"y": values}),
        pl.Series(values),
        xr.DataArray(values),
        iter(values),
    ):
        with pytest.warns(UserWarning, match="2 missing values.*other 60") as caught:
            result = stats.fit(data)
        assert (result.n, result.loglik, caught[0].filename) == (60, want.loglik, __file__)
    assert "from 60 points" in str(result)
    with pytest.raises(ValueError, match="Too few"), pytest.warns(UserWarning, match="other 0"):
        stats.fit([np.nan] * 20)


def test_rows_with_gaps_and_ties():
    rows = SAMPLE.reshape(-1, 5).copy()
    rows[:8], rows[10, 3] = 0, np.nan
    with pytest.warns(UserWarning, match="1 rows with missing"):
        rows = rows[present("data", rows)]
    with pytest.warns(UserWarning, match=r"8 of its 199 observations equal \[0.0, 0.0"):
        warn_of_ties("data", rows)


def test_stale_values_get_a_warning_with_both_remedies():
    data = np.append(SAMPLE[200:], np.zeros(200))
    with pytest.warns(UserWarning, match="200 of its 1000.*equal 0.0.*RoundedStable.*aside"):
        stats.fit(data)
    with pytest.raises(ValueError, match=r"600 of the 1600.*equal 0.0.*width=.*aside"):
        stats.fit(np.append(SAMPLE, np.zeros(600)))


@pytest.mark.parametrize("stale", [100, 200, 230, 250, 300])
def test_ties_never_leave_a_meaningless_maximum(stale):
    data = np.append(SAMPLE[stale:], np.zeros(stale))
    if stale < 250:
        with pytest.warns(UserWarning, match="has ties"):
            assert stats.fit(data).loglik > stats.logpdf(data, *TRUTH).sum()
    else:  # the Gaussian fit is still a local maximum
        with pytest.raises(ValueError, match="Too many ties"):
            stats.fit(data)


@pytest.mark.parametrize("width", [1e-5, 2e-3])
def test_a_width_does_not_hide_stale_values(width):
    data = np.append(width * np.round(SAMPLE[250:] / width), np.zeros(250))
    with pytest.warns(UserWarning, match="rounding does not explain.*equal 0.0.*aside"):
        stats.fit(data, width=width)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 2.0])
def test_rounding_alone_is_not_taken_for_staleness(alpha):
    for size in (50, 1000):
        data = stats.rvs(alpha, size=size, rng=size)
        for width in np.geomspace(1e-3, 100, 16):
            warn_of_stale_values("data", width * np.round(data / width), width)  # a warning fails


@pytest.mark.parametrize("value", [0.0, -9.99])
@pytest.mark.parametrize("size", [200, 5000])
def test_the_warning_comes_when_an_estimate_moves_by_about_its_standard_error(size, value):
    clean = np.append(stats.rvs(*TRUTH, size=size, rng=3), value)  # one such value is no tie
    spoilt = (np.append(clean, np.full(count, value)) for count in range(size))
    with pytest.warns(UserWarning, match=f"equal {value}"):
        before, after = stats.fit(clean), stats.fit(next(filter(warns_of_ties, spoilt)))
    moves = np.abs(estimates(after) - estimates(before)) / np.sqrt(np.diag(before.cov))
    assert 0.5 < moves.max() < 2


@pytest.mark.parametrize("size", [30, 1000, 100_000])
def test_harmless_ties_get_none(size):
    rng = np.random.default_rng(size)
    for _ in range(5):
        data = stats.rvs(1.6, size=size, rng=rng)
        assert not warns_of_ties(data.round(1))  # 3% of the points share the commonest tick
        assert not warns_of_ties(np.tile(data, 2))
        assert warns_of_ties(3 * (data / 3).round())


@pytest.mark.parametrize("width", [1e-9, 0.004, 0.03, 0.06])
def test_rounded_data_give_the_truth(width):
    data = width * np.round(stats.rvs(*TRUTH, size=5000, rng=4) / width)
    assert (np.mean(data == 0) > 0.5) == (width > 0.02)
    assert_near(stats.fit(data, width=width), TRUTH)


def test_fine_rounding_changes_only_the_likelihoods_unit():
    plain, rounded = stats.fit(SAMPLE), stats.fit(SAMPLE, width=1e-8)
    np.testing.assert_allclose(estimates(rounded), estimates(plain), rtol=1e-4)
    np.testing.assert_allclose(rounded.cov, plain.cov, rtol=1e-2, atol=1e-12)
    assert rounded.loglik == pytest.approx(plain.loglik + SAMPLE.size * np.log(1e-8))


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
def test_a_rounded_fit_is_the_maximum_of_differences_of_the_cdf(parameterization):
    values, counts = np.unique(np.round(50 * SAMPLE), return_counts=True)

    def loss(law):
        return -counts @ np.log(stats.cdf(values + 0.5, *law) - stats.cdf(values - 0.5, *law))

    want = minimize(loss, [1.6, 0.2, 0.1, 0.5], method="Nelder-Mead", tol=1e-7)
    result = stats.fit(np.round(50 * SAMPLE), width=1, parameterization=parameterization)
    assert result.loglik == pytest.approx(-want.fun)
    law = convert(*want.x, source="S0", target=parameterization)
    np.testing.assert_allclose(estimates(result), law, atol=1e-4)


def test_a_penny_stock_with_a_width_for_each_return():
    prices = np.linspace(0.6, 1.2, SAMPLE.size)
    width = 0.01 / prices
    returns = width * np.round(SAMPLE / width)
    assert np.mean(returns == 0) > 0.3
    returns[5] = width[5] = np.nan
    with pytest.warns(UserWarning, match="1 missing"):
        assert_near(stats.fit(returns, width=width), TRUTH)


@pytest.mark.parametrize("width", [0, -1, np.inf, [1, 2], [None] * 1000, np.timedelta64(1, "s")])
def test_a_bad_width_is_named(width):
    with pytest.raises(ValueError, match="width must be"):
        stats.fit(SAMPLE, width=width)
