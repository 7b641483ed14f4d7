"""`one_step` after a gap, against closed forms, a Kalman filter and quadrature."""

import numpy as np
import pymc as pm
import pytest
import scipy.stats
import xarray as xr
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from pymc_stable import ARMA, GARCH, Stable, one_step, stats
from tests.reference.garch import recursion
from tests.timeseries.results import result

pytestmark = [
    pytest.mark.filterwarnings("error:The scores"),
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
    pytest.mark.filterwarnings("ignore:.*has a gap from"),
]
SCALE = {"floor": 0.1, "reaction": 0.3, "memory": 0.6, "asymmetry": 0.4, "first_scale": 1.0}
T = np.arange(60)


def scored(**options):
    return one_step(result(), "y", random_seed=0, **options).isel(chain=0, draw=0)


def assert_scores(got, log_density, pit):
    """To four of the standard errors that the filter aims at."""
    np.testing.assert_allclose(got["log_likelihood"], log_density, 0, 0.04)
    np.testing.assert_allclose(got["pit"], pit, 0, 0.02)


def stable_ar(y, phi, alpha, beta=0.0, sigma=1.0, lag=1):
    """A sum of stable shocks is stable. `phi` is positive, and the laws are in S1."""
    want, sigma = np.full((2, len(y)), np.nan), np.broadcast_to(sigma, len(y))
    for t in lag + np.flatnonzero(~np.isnan(y[lag:])):
        steps = 1 + np.isnan(y[t - lag :: -lag]).argmin()
        scale = ((phi ** np.arange(steps) * sigma[t::-lag][:steps]) ** alpha).sum() ** (1 / alpha)
        law = y[t], alpha, beta, phi**steps * y[t - lag * steps], scale
        want[:, t] = [f(*law, parameterization="S1") for f in (stats.logpdf, stats.cdf)]
    return want


@pytest.mark.parametrize(
    ("alpha", "beta", "fitted"), [(1.5, 0, 60), (1.5, 0, 4), (1.9, -0.7, 25), (0.7, 1, 60)]
)
def test_a_stable_ar_with_jumps_in_and_after_its_gaps(alpha, beta, fitted):
    z = stats.rvs(alpha, beta, size=60, rng=0, parameterization="S1")
    z[[10, 21, 32]] = 300, 5000, 80
    y = lfilter([1], [1, -0.9], z)
    y[[5, 10, 20, 30, 31, 32, 33, 35, *range(40, 52), 59]] = np.nan
    with pm.Model():
        ARMA("y", Stable.dist(alpha, beta, parameterization="S1"), ar=0.9, observed=y[:fitted])
        assert_scores(scored(observed=y), *stable_ar(y, 0.9, alpha, beta))


@pytest.mark.statistical
def test_many_draws_average_away_the_error_of_a_long_gap_under_a_small_alpha():
    y = lfilter([1], [1, -0.9], stats.rvs(0.4, size=20, rng=0))
    y[5:17] = np.nan
    with pm.Model():
        ARMA("y", Stable.dist(0.4), ar=0.9, observed=y)
        got = one_step(result(10), "y", random_seed=0).mean(("chain", "draw"))
    assert_scores(got, *stable_ar(y, 0.9, 0.4))


def test_a_jump_in_a_gap_that_shows_a_season_later():
    ar = [0, 0, 0, 0, 0, 0.8]
    y = lfilter([1], np.r_[1, -np.array(ar)], stats.rvs(1.5, size=60, rng=1) + 500 * (T == 20))
    y[[20, 40]] = np.nan
    with pm.Model():
        ARMA("y", Stable.dist(1.5), ar=ar, observed=y)
        assert_scores(scored(), *stable_ar(y, 0.8, 1.5, lag=6))


def test_a_table_whose_laws_vary_by_time_and_column():
    sigma = np.exp(np.sin(T))[:, None] * [1e-6, 1, 1e4]
    y = lfilter([1], [1, -0.7], sigma * stats.rvs(1.6, size=(60, 3), rng=2), axis=0)
    y[[9, 10, 30], 0] = y[[10, 44], 2] = np.nan
    with pm.Model():
        ARMA("y", Stable.dist(1.6, sigma=sigma), ar=[0.7], mu=5, observed=y + 5)
        got = scored()
    for j in range(3):
        assert_scores(got.isel(series=j), *stable_ar(y[:, j], 0.7, 1.6, sigma=sigma[:, j]))


@pytest.mark.parametrize(("ar", "ma"), [([1.5, -0.7], []), ([], [0.8, 0.3]), ([0.9], [-0.5])])
def test_a_gaussian_arma_agrees_with_the_kalman_filter(ar, ma):
    """Zeros lead in, after which the two filters start alike."""
    z = np.r_[np.zeros(40), np.random.default_rng(3).normal(size=60) + 5 * (T == 11)]
    y = lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], 2 * z)
    y[[50, 60, 62, 63, *range(75, 90)]] = np.nan
    exact = SARIMAX(y, order=(len(ar), 0, len(ma))).filter([*ar, *ma, 4]).get_prediction()
    law = scipy.stats.norm(exact.predicted_mean, exact.se_mean)
    with pm.Model():
        ARMA("y", pm.Normal.dist(0, 2), ar=ar, ma=ma, observed=y)
        got = scored().isel(time=slice(40, None))
    assert_scores(got, law.logpdf(y)[40:], law.cdf(y)[40:])


@pytest.mark.parametrize("lags", [{}, {"ar": [0.5], "ma": [0.3]}])
@pytest.mark.parametrize("hidden", [0.5, -200])
def test_a_garch_agrees_with_quadrature_over_the_missing_shock(lags, hidden):
    law, model = scipy.stats.t(3), SCALE | lags
    z = np.where(T == 8, hidden, law.rvs(60, random_state=4))
    y = recursion(np.where(T, np.nan, 0.3), z=z, **model)[0]
    y[8] = np.nan
    u = np.linspace(-10, 10, 1001)
    runs = np.array([recursion(y, z=np.full(60, shock), **model)[1:] for shock in np.sinh(u)])
    given = scipy.stats.t(3, runs[:, 0, 9:], runs[:, 1, 9:])
    weights = np.cumprod(np.c_[law.pdf(np.sinh(u)) * np.cosh(u), given.pdf(y[9:])], axis=1)
    totals = weights.sum(axis=0)
    pit = (weights[:, :-1] * given.cdf(y[9:])).sum(axis=0) / totals[:-1]
    with pm.Model():
        GARCH("y", pm.StudentT.dist(3), **model, observed=y)
        assert_scores(scored().isel(time=slice(9, None)), np.diff(np.log(totals)), pit)


def test_a_law_with_an_edge():
    y = lfilter([1], [1, -0.5], np.random.default_rng(5).exponential(size=12))
    y[6] = np.nan
    rise = y[7] - 0.25 * y[5]  # the sum of two exponentials, with means 1 and 1/2
    with pm.Model():
        ARMA("y", pm.Exponential.dist(1), ar=0.5, observed=y)
        got = scored().isel(time=7)
    assert_scores(got, np.log(2 * np.exp(-rise) - 2 * np.exp(-2 * rise)), np.expm1(-rise) ** 2)


def test_no_score_hangs_on_the_imputed_values_and_the_seed_repeats():
    y = np.where(np.isin(T, [0, 2, 20, 21]), np.nan, stats.rvs(1.6, size=60, rng=6))
    with pm.Model():
        GARCH("y", Stable.dist(1.6), **SCALE | {"first_scale": None}, ar=[0.5, 0.2], observed=y)
        first, second = (
            one_step(result(y_unobserved=np.full(4, value)), "y", random_seed=0) for value in (0, 9)
        )
    xr.testing.assert_equal(first, second)
    assert list(np.flatnonzero(first["pit"].isnull()[0, 0])) == [0, 1, 2, 3, 20, 21]


def test_locations_in_and_after_a_gap_are_draws_from_the_past_alone():
    y = np.array([1.0, 2.0, np.nan, np.nan, 9.0, 3.0, np.nan, np.nan])
    with pm.Model():
        ARMA("y", pm.Normal.dist(1, 1), ar=0.5, observed=y[:2])
        location = one_step(result(200), "y", observed=y, random_seed=0)["location"]
    np.testing.assert_allclose(
        location[..., [2, 5, 6]], np.broadcast_to([1, 4.5, 1.5], (2, 200, 3))
    )
    for t, mean, sd in [(3, 1, 0.5), (4, 1, 1.25**0.5 / 2), (7, 1.25, 0.5)]:
        found = scipy.stats.kstest(location.values[..., t].ravel(), scipy.stats.norm(mean, sd).cdf)
        assert found.pvalue > 0.001
