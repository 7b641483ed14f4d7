"""Structural's default start, against statsmodels' exactly diffuse and stationary ones."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy.signal import lfilter
from scipy.special import softmax
from statsmodels.datasets import sunspots
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.structural import UnobservedComponents

from pymc_stable import Stable, Structural, forecast, one_step, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.timeseries.results import result
from tests.timeseries.state_space.test_structural import T, Y, gaussian, logp

SAMPLING = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
@pytest.mark.parametrize("later", [False, True], ids=["at first", "by set_data"])
@pytest.mark.long
def test_the_default_start_is_in_the_units_of_the_data(unit, origin, later):
    def fit(y, unit, later):
        with pm.Model() as model:
            parts = {
                "level": gaussian(unit),
                "slope": gaussian(0.1 * unit),
                "noise": gaussian(unit),
            }
            Structural("y", **parts, observed=pm.Data("data", 0 * y if later else y))
            pm.set_data({"data": y})
        return logp(model) + y.size * np.log(unit)

    y = np.nan_to_num(Y)
    assert fit(unit * y + origin, unit, later) == pytest.approx(fit(y, 1, False), abs=1e-5)


def test_the_default_start_does_not_tilt_the_parameters():
    """Differences in its log-likelihood are those under statsmodels' exactly diffuse start."""
    x = 1e4 + np.cos(T)
    reference = UnobservedComponents(Y, "llevel", seasonal=4, exog=x, use_exact_diffuse=True)
    with pm.Model() as model:
        sd, mu = pm.Flat("sd"), pm.Flat("b") * x
        Structural(
            "y",
            level=gaussian(sd),
            seasons={4: gaussian(0.1)},
            noise=gaussian(1),
            mu=mu,
            observed=Y,
        )
    gaps = [
        logp(model, sd=sd, b=b) - reference.loglike([1, sd**2, 0.01, b])
        for sd, b in [(0.1, 0), (2, 0), (0.5, 3), (0.5, -3)]
    ]
    assert np.ptp(gaps) < 0.01


PARTS = {
    "alone": ({}, {"irregular": True}),
    "level": ({"level": 1}, {"level": "llevel"}),
    "trend": ({"level": 1, "slope": 0.1}, {"level": "lltrend"}),
    "season": ({"season": 0.3}, {"seasonal": 4, "irregular": True}),
    "all": ({"level": 1, "slope": 0.1, "season": 0.3}, {"level": "lltrend", "seasonal": 4}),
}


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e9, 1e15)])
@pytest.mark.parametrize("parts", PARTS)
def test_an_ar_term_is_stationary_and_the_rest_are_diffuse(parts, unit, origin):
    """The last coefficient passes through 0, where a diffuse start would have a peak."""
    ours, theirs = PARTS[parts]
    y = Y + 40 * T * ("slope" in ours) + 100 * (T % 4 - 1.5) * ("season" in ours)
    reference = UnobservedComponents(y, **theirs, autoregressive=3, use_exact_diffuse=True)
    with pm.Model() as model:
        sd, phi = unit * pm.Flat("sd"), pm.Flat("phi", shape=3)
        dists = {part: gaussian(sd * ratio) for part, ratio in ours.items()}
        dists["seasons"] = {4: dists.pop("season")} if "season" in ours else None
        dists |= {"ar": (phi, gaussian(sd)), "noise": gaussian(unit)}
        Structural("y", **dists, mu=origin * ("level" not in ours), observed=unit * y + origin)
    function = model.compile_logp(vars=[model["y"]], mode=UNCOMPILED)
    gaps = [
        function({"sd": sd, "phi": phi})
        - reference.loglike([1, *((sd * r) ** 2 for r in ours.values()), sd**2, *phi])
        for sd in (0.2, 2.0)
        for phi in ([0.5, -0.2, 0.3], [0.5, -0.2, 0], [1.5, -0.7, 0.1], [-0.3, 0.1, -0.5])
    ]
    assert np.ptp(gaps) < 0.02


def test_a_drift_in_the_ar_term_starts_it_at_its_mean():
    with pm.Model() as model:
        Structural("y", ar=([0.5, 0.3], pm.Normal.dist(20, 1)), observed=100 + Y)
    want = ARIMA(100 + Y, order=(2, 0, 0)).loglike([100, 0.5, 0.3, 1])
    assert logp(model) == pytest.approx(want, abs=0.01)


def test_a_walk_far_from_zero_is_not_held_to_one_side_of_the_unit_root():
    """Its first point says nothing, so the likelihood is that of a regression on the lag."""
    y = 1000 + np.random.default_rng(0).normal(size=100).cumsum()
    with pm.Model() as model:
        Structural("y", ar=(pm.Flat("phi"), gaussian(1)), observed=y)
    gaps = [
        logp(model, phi=phi) + ((y[1:] - phi * y[:-1]) ** 2).sum() / 2
        for phi in (0.9997, 1.0, 1.0003)
    ]
    assert np.ptp(gaps) < 0.01


def test_a_series_that_begins_quietly_still_has_a_diffuse_start():
    y = np.r_[np.cos(T) / 1000, 10 * np.nan_to_num(Y) + 30 * (T % 4)]
    reference = UnobservedComponents(y, "lltrend", seasonal=4, use_exact_diffuse=True)
    with pm.Model() as model:
        parts = {"level": gaussian(1), "slope": gaussian(0.1), "seasons": {4: gaussian(0)}}
        Structural("y", **parts, noise=gaussian(pm.Flat("sd")), observed=y)
    gaps = [logp(model, sd=sd) - reference.loglike([sd**2, 1, 0.01, 0]) for sd in (15, 25, 40)]
    assert np.ptp(gaps) < 0.05


def test_later_data_do_not_change_the_first_scores():
    def first_scores(y):
        with pm.Model():
            Structural("y", slope=gaussian(0.1), ar=(1.0, gaussian(1)), observed=y)
            return one_step(result(), "y")["log_likelihood"][0, 0, : Y.size]

    np.testing.assert_allclose(first_scores(np.r_[Y, 1000 * Y]), first_scores(Y), atol=1e-9)


@pytest.mark.parametrize(
    "mode",
    [UNCOMPILED, *(pytest.param(mode, marks=pytest.mark.long) for mode in ("NUMBA", "JAX"))],
    ids=["python", "numba", "jax"],
)
def test_the_gradient_is_right_on_both_sides_of_the_stationary_region(mode):
    with pm.Model() as model:
        x = pm.Flat("x", shape=4)
        ar = (x[:2], pm.Normal.dist(x[3], x[2]))
        Structural("y", ar=ar, noise=gaussian(1), mu=x[3], observed=Y)
    function = pytensor.function(model.value_vars, [model.logp(), model.dlogp()], mode=mode)
    for phi in ([0.0, 0.0], [0.5, 0.3], [0.7, 0.3], [1.2, 0.1], [0.0, -1.5]):
        point = np.r_[phi, 0.8, 0.1]
        want = [(function(point + h)[0] - function(point - h)[0]) / 2e-7 for h in 1e-7 * np.eye(4)]
        np.testing.assert_allclose(function(point)[1], want, rtol=1e-4, atol=1e-4)


@pytest.mark.statistical
def test_the_sunspots_have_statsmodels_coefficients():
    y = sunspots.load().data["SUNACTIVITY"].to_numpy()
    want = ARIMA(y, order=(9, 0, 0)).fit(cov_type="approx")
    with pm.Model():
        ar = (pm.Normal("phi", shape=9), gaussian(pm.HalfNormal("sd", 50)))
        Structural("y", ar=ar, mu=pm.Normal("mu", 50, 50), observed=y)
        got = pm.sample(400, tune=300, **SAMPLING).posterior["phi"].mean(("chain", "draw"))
    assert np.abs((got - want.params[1:10]) / want.bse[1:10]).max() < 1 / 3


def log_density_of_first_two(y, grid, alpha):
    """Under the stationary stable AR(2) of each row of `grid`, by simulating the earlier lags."""
    first, second = grid.T[..., None]
    last = before = 0
    for shock in stats.rvs(alpha, size=(25, 2000), rng=1):
        last, before = first * last + second * before + shock, last
    errors = y[0] - first * last - second * before, y[1] - first * y[0] - second * last
    return np.log(np.exp(stats.logpdf(errors, alpha).sum(axis=0)).mean(axis=1))


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("alpha", "phi", "wake"),
    [(2, [0.8, 0.25], 0), (1.5, [0.6, -0.3], 0), (1.5, [1.2, -0.4], 300)],
    ids=["explosive", "stable", "after a large shock"],
)
def test_coefficients_agree_with_a_regression_on_the_lags(alpha, phi, wake):
    """That conditions on the first two points. Where their own law is known, it counts too."""
    shocks = stats.rvs(alpha, size=140, rng=0) + wake * (np.arange(140) == 18)
    y = lfilter([1], np.r_[1, -np.array(phi)], shocks)[20:]
    with pm.Model():
        Structural("y", ar=(pm.Normal("phi", shape=2), Stable.dist(alpha)), observed=y)
        idata = pm.sample(600, tune=400, **SAMPLING)
        assert np.isfinite(forecast(idata.isel(draw=[0, 1]), "y", 2, random_seed=0)).all()
    draws = idata.posterior["phi"].values.reshape(-1, 2)
    square = np.stack(np.meshgrid(*2 * [np.linspace(-6, 6, 41)]), axis=-1).reshape(-1, 2)
    grid = draws.mean(0) + square @ np.linalg.cholesky(np.cov(draws.T)).T
    errors = y[2:] - grid @ [y[1:-1], y[:-2]]
    logs = stats.logpdf(errors, alpha).sum(1) - (grid**2).sum(1) / 2
    mass = softmax(
        logs + (log_density_of_first_two(y, grid, alpha) if alpha < 2 and not wake else 0)
    )
    sd = np.sqrt(mass @ (grid - mass @ grid) ** 2)
    assert np.abs((draws.mean(0) - mass @ grid) / sd).max() < 1 / 3
    np.testing.assert_allclose(draws.std(0), sd, rtol=0.2)
