"""Posteriors against quadrature, in Monte Carlo standard errors."""

from functools import cache
from itertools import product

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytest
from scipy.special import softmax
from scipy.stats import norm
from statsmodels.datasets import nile

from pymc_stable import Stable, StateSpace, sample_states, stats
from tests.reference.grid_smoother import Law, normal, smooth

pytestmark = pytest.mark.statistical
FLOW = nile.load().data["volume"].to_numpy() / 100
RANGES = {"alpha": (1.1, 1.95), "sigma": (0, np.inf), "noise": (0, np.inf)}


def simulated(beta):
    rng = np.random.default_rng(0)
    shocks = stats.rvs(1.5, beta, sigma=0.3, size=100, rng=rng)
    shocks[[20, 45, 80]] = 15, -9, 12  # the last is inside a gap
    y = 10 + shocks.cumsum() + rng.normal(0, 0.5, 100)
    y[[0, 30, 31, 32, 33, 34, 79, 80]] = np.nan
    return y


@cache
def local_level(beta):
    with pm.Model() as model:
        shock = Stable.dist(pm.Uniform("alpha", 1.1, 1.95), beta, sigma=pm.HalfNormal("sigma", 2))
        noise = pm.Normal.dist(0, pm.HalfNormal("noise", 2))
        StateSpace("y", shock, noise, pm.Normal.dist(10, 5), observed=pm.Data("series", FLOW))
    return model, nutpie.compile_pymc_model(model)


def sample(compiled, draws):
    return nutpie.sample(compiled, draws=draws, chains=2, cores=1, seed=0, progress_bar=False)


def legendre_grid(draws, ranges, count):
    """Nodes and log weights of a box that reaches well past the draws."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    axes = []
    for values, (low, high) in zip(draws, ranges, strict=True):
        low, high = max(low, values.min() - values.std()), min(high, values.max() + values.std())
        axes.append((low + high) / 2 + (high - low) / 2 * nodes)
    log_weights = np.log(list(product(weights, repeat=len(draws)))).sum(1)
    return np.array(list(product(*axes))), log_weights


def assert_mean(draws, want):
    assert abs(draws.mean() - want) < 4 * az.mcse(draws)


def assert_moments(draws, points, probabilities):
    for values, nodes in zip(draws, points.T, strict=True):
        mean = probabilities @ nodes
        assert az.ess(values) > 200
        assert_mean(values, mean)
        assert_mean((values - mean) ** 2, probabilities @ (nodes - mean) ** 2)


@pytest.mark.parametrize(("data", "beta"), [("Nile", 0.0), ("jumps", 0.0), ("jumps", 0.7)])
def test_stable_shocks_against_the_grid_filter(data, beta):
    y, (model, compiled) = FLOW if data == "Nile" else simulated(beta), local_level(beta)
    # With jumps and skew, only about one draw in nine is effective.
    idata = sample(compiled.with_data(series=y), draws=1000 if data == "Nile" else 2000)
    draws = [idata.posterior[name].values for name in RANGES]
    points, log_weights = legendre_grid(draws, RANGES.values(), 13 if data == "Nile" else 11)
    log_weights += norm.logpdf(points[:, 1:], 0, 2).sum(1)

    def on_grid(series, alpha, sigma, noise):
        grid = np.arange(np.nanmin(y) - 25, np.nanmax(y) + 25, min(noise / 2, 0.1))
        laws = Law(alpha, sigma, beta), normal(noise), normal(5, 10)
        return smooth(series, *laws, grid, backward=False).log_likelihood

    def log_posterior(series, at):
        return np.array([on_grid(series, *point) for point in at])

    exact = log_posterior(y, points)
    probabilities = softmax(exact + log_weights)
    assert_moments(draws, points, probabilities)
    if data == "Nile":
        assert min(map(az.ess, draws)) > 400
        assert max(map(az.rhat, draws)) < 1.01
        assert not idata.sample_stats["diverging"].values.any()
        return

    # The states, by the density of two more observations: one in a gap, and one past the end.
    model["series"].set_value(y)
    states = sample_states(idata, "y", model=model, horizon=2, random_seed=0).values[..., 0]
    more, kept = np.r_[y, np.nan, y[-1] + 1], probabilities > 1e-6
    more[32] = y[29] - 0.5
    want = probabilities[kept] @ np.exp(log_posterior(more, points[kept]) - exact[kept])
    assert_mean(norm.pdf(more, states, draws[2][..., None])[..., [32, -1]].prod(-1), want)
    # The jump in the last gap is as likely to be any of its three shocks.
    for step in np.diff(states[..., 78:82]).transpose(2, 0, 1):
        assert_mean(1.0 * (step == np.diff(states[..., 78:82]).max(-1)), 1 / 3)


def test_stable_noise_with_a_free_beta():
    """Without shocks the level is a constant, so the exact posterior needs only the density."""
    y = stats.rvs(1.0, 0.5, 3.0, size=40, rng=0)
    with pm.Model() as model:
        noise = Stable.dist(pm.Uniform("alpha", 0.5, 2), pm.Uniform("beta", -1, 1))
        StateSpace("y", pm.Normal.dist(0, 0), noise, pm.Normal.dist(0, 10), observed=y)
        idata = pm.sample(chains=2, cores=1, random_seed=0, progressbar=False, nuts_sampler="pymc")
    level = sample_states(idata, "y", model=model, random_seed=0).values[:, :, 0, 0]
    draws = [idata.posterior["alpha"].values, idata.posterior["beta"].values, level]
    points, log_weights = legendre_grid(draws, [(0.5, 2), (-1, 1), (-np.inf, np.inf)], 16)
    exact = stats.logpdf(y, *points.T[..., None]).sum(1) + norm.logpdf(points[:, 2], 0, 10)
    assert_moments(draws, points, softmax(exact + log_weights))
