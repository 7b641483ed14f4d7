"""The default starts tilt no parameter, and later data do not change them."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

from pymc_stable import ARMA, GARCH, Stable, one_step, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.reference.garch import recursion
from tests.timeseries.results import result

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
SCALE = {"floor": 0.03, "reaction": 0.055, "memory": 0.9}
Z = stats.rvs(1.8, size=300, rng=0)


def shocks(z, first_scale=1.0):
    return recursion(np.full(len(z), np.nan), z=z, **SCALE, first_scale=first_scale)[0]


def scores(y, **changes):
    with pm.Model():
        GARCH("y", Stable.dist(1.8), **SCALE | changes, observed=y)
        return one_step(result(), "y").isel(chain=0, draw=0)


def first_scale(y, **changes):
    return scores(y, **changes)["scale"][0].item()


def test_a_trend_or_a_persistent_mean_leaves_the_first_scale_alone():
    e, trend = shocks(Z), 1e3 + 5 * np.arange(300.0)
    assert first_scale(e) == pytest.approx(1, rel=0.25)
    assert first_scale(trend + e, mu=trend) == pytest.approx(first_scale(e), rel=1e-9)
    walk = lfilter([1], [1, -1], np.r_[1e3, e])
    assert first_scale(walk, ar=1.0) == pytest.approx(first_scale(e), rel=1e-9)


@pytest.mark.parametrize("time", [1, 3, 15, 39])
@pytest.mark.parametrize("size", [30, -1e6])
def test_after_an_early_jump_it_fits_about_as_well_as_the_true_one(time, size):
    y = shocks(np.where(np.arange(300) == time, size, Z))
    default, true = (scores(y, first_scale=s)["log_likelihood"].sum() for s in (None, 1.0))
    assert abs(default - true) < 2


def test_a_wild_opening_does_raise_it():
    assert first_scale(shocks(Z, 50.0)) > 10


@pytest.mark.filterwarnings("ignore:.*(ties|tied|gap)")
def test_gaps_are_skipped_and_zeros_leave_it_positive():
    e = shocks(Z)
    gappy = np.insert(e, [0, 0, 4, 4, 4, 30], np.nan)
    assert first_scale(gappy) == pytest.approx(first_scale(e), rel=1e-9)
    assert first_scale(np.r_[np.zeros(50), e]) == pytest.approx(0.03 / (1 - 0.9))
    seldom = np.where(np.arange(300) % 8 == 1, e, 0)
    assert np.isfinite(scores(seldom, floor=0.0)["log_likelihood"]).all()


@pytest.mark.parametrize("length", [2, 12, 60])
def test_scores_are_the_likelihoods_terms_whatever_is_added_later(length):
    y = np.r_[Z[:length], 20 * Z[length:90]]
    with pm.Model() as model:
        GARCH("y", Stable.dist(1.8), **SCALE, ar=0.3, observed=pm.Data("data", y[:length]))
        [want] = model.compile_logp(sum=False, mode=UNCOMPILED)({})
        idata = result(groups={"observed_data": xr.Dataset({"y": ("t", y[:length])})})
        passed = one_step(idata, "y", observed=y)
        pm.set_data({"data": y})
        xr.testing.assert_allclose(one_step(idata, "y"), passed)
    np.testing.assert_allclose(passed["log_likelihood"][0, 0, 1:length], want[1:], 1e-10)


@pytest.mark.long
@pytest.mark.parametrize(("ar", "ma"), [([0.9], []), ([1.3, -0.6], []), ([0.6], [0.5])])
def test_gaussian_arma_peaks_where_the_exact_likelihood_does(ar, ma):
    """The series opens in mid flow, far from 0 and on a trend."""
    t, noise = np.linspace(-1, 1, 400), np.random.default_rng(0).normal(size=600)
    y = 1000 + 200 * t + lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], noise)[200:]
    exact = ARIMA(y, t, (len(ar), 0, len(ma))).fit(method="innovations_mle", cov_type="oim")
    with pm.Model() as model:
        x = pm.Flat("x", shape=len(exact.params))
        lags = {"ar": x[2 : 2 + len(ar)], "ma": x[2 + len(ar) : -1]}
        ARMA("y", pm.Normal.dist(0, x[-1] ** 0.5), **lags, mu=x[0] + x[1] * t, observed=y)
    logp = model.compile_logp(mode=UNCOMPILED)
    found = minimize(lambda u: -logp({"x": exact.params + u * exact.bse}), 0 * exact.params)
    assert np.abs(found.x[2:]).max() < 1 / 3  # standard errors
    assert np.abs(found.x[:2]).max() < 1  # the first values, being given, say nothing of mu
