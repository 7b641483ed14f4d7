"""Plain `pm.sample()` on runs of outliers, against the exact posterior on a grid."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.stats import norm

from pymc_stable import Stable, StateSpace, Structural
from tests.reference.grid_smoother import Law, normal, posterior

pytestmark = pytest.mark.statistical
N, HEIGHT = 60, 20
PLAIN = np.random.default_rng(5).normal(size=(2, N))
PLAIN = 0.15 * PLAIN[0].cumsum() + 0.6 * PLAIN[1]
SIGMAS, NOISES = np.geomspace(0.04, 5, 44), np.geomspace(0.06, 1.2, 16)
GRID = np.arange(-8, 28, 0.06)
RUN = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}


def with_run(first, length):
    return PLAIN + HEIGHT * np.isin(np.arange(N), range(first, first + length))


def add_series(name, y, alphas, sigma, noise):
    shock, noise = Stable.dist(alphas[0], sigma=sigma), Stable.dist(alphas[1], sigma=noise)
    StateSpace(name, shock, noise, pm.Normal.dist(0, 10), observed=y)


def scale(name, **options):
    return pm.LogNormal(name, np.log(0.5), 1, **options)


def exact_posterior(series, alphas, axes):
    """The weights of `axes`, given several series that share those parameters."""

    def laws(sigma, noise=0.4):
        # With phi = 1 the reference would use an FFT, whose rounding lets a Gaussian level jump.
        terms = {"shock": Law(alphas[0], sigma), "noise": Law(alphas[1], noise)}
        return terms | {"start": normal(10), "phi": 1 - 1e-12 * (alphas[0] == 2)}

    def log_prior(**point):
        return sum(-(np.log(value / 0.5) ** 2) / 2 for value in point.values()) / len(series)

    each = [posterior(y, laws, axes, log_prior, GRID) for y in series]
    weights = np.prod([one.weights for one in each], axis=0)
    return each[0]._replace(weights=weights / weights.sum())


def assert_exact(draws, nodes, weights):
    """The mean and the spread of a scale's log. If it has two modes, their weights too."""
    logs, nodes = np.log(draws), np.log(nodes)
    mean = weights @ nodes
    features = [lambda x: x, lambda x: (x - mean) ** 2]
    if 0.02 < weights @ (nodes > -0.7) < 0.98 and weights[np.abs(nodes + 0.7) < 0.2].sum() < 1e-3:
        features.append(lambda x: 1.0 * (x > -0.7))
    assert az.ess(logs) > 100
    for feature in features:
        assert abs(feature(logs).mean() - weights @ feature(nodes)) < 4 * az.mcse(feature(logs))
    return len(features) > 2


@pytest.mark.parametrize(
    ("alphas", "first", "length"),
    [
        ((2, 1.5), 25, 1),
        ((2, 1.5), 25, 6),
        ((2, 1.5), 0, 5),
        ((2, 1.5), 40, 20),
        ((1.5, 2), 0, 1),
        ((1.5, 2), 58, 2),
        ((1.5, 1.5), 0, 3),
        ((1.5, 1.5), 25, 20),
    ],
)
def test_a_run_of_outliers(alphas, first, length):
    y = with_run(first, length)
    with pm.Model():
        add_series("y", y, alphas, scale("sigma"), 0.4)
        draws = pm.sample(500, tune=200, **RUN).posterior["sigma"].values
    assert_exact(draws, SIGMAS, exact_posterior([y], alphas, {"sigma": SIGMAS}).weights)


def test_two_modes_have_their_weights_with_both_scales_free():
    y, axes = with_run(25, 11), {"sigma": SIGMAS, "noise": NOISES}
    exact = exact_posterior([y], (2, 1.5), axes)
    with pm.Model():
        add_series("y", y, (2, 1.5), scale("sigma"), scale("noise"))
        draws = pm.sample(1000, tune=200, **RUN).posterior
    assert assert_exact(draws["sigma"].values, SIGMAS, exact.marginal("sigma"))
    assert_exact(draws["noise"].values, NOISES, exact.marginal("noise"))


def test_series_change_mode_alone_or_together_as_they_share_a_scale():
    runs = [with_run(52, 8), with_run(25, 11), with_run(52, 8)]
    with pm.Model():
        sigma = scale("sigma", shape=2)
        for name, y, own in zip("abc", runs, [0, 1, 1], strict=True):
            add_series(name, y, (2, 1.5), sigma[own], 0.4)
        draws = pm.sample(600, tune=200, **RUN).posterior["sigma"].values
    for own, series in enumerate([runs[:1], runs[1:]]):
        exact = exact_posterior(series, (2, 1.5), {"sigma": SIGMAS})
        assert assert_exact(draws[..., own], SIGMAS, exact.weights)


def add_table(columns, alphas, sigma):
    level, noise = Stable.dist(alphas[0], sigma=sigma), Stable.dist(alphas[1], sigma=0.4)
    start, y = pm.Normal.dist(0, 10), np.transpose(columns)
    Structural("y", level=level, noise=noise, init_dist=start, observed=y)


@pytest.mark.parametrize("alphas", [(2, 1.5), (1.5, 1.5)])
def test_each_column_has_the_posterior_that_it_has_alone(alphas):
    late = np.where(np.arange(N) < 15, np.nan, PLAIN)
    columns = [PLAIN, with_run(52, 8), late, with_run(25, 11), with_run(0, 3)]
    with pm.Model():
        add_table(columns, alphas, scale("sigma", shape=5))
        draws = pm.sample(600, tune=200, **RUN).posterior["sigma"].values
    has_two_modes = [
        assert_exact(draws[..., j], SIGMAS, exact_posterior([y], alphas, {"sigma": SIGMAS}).weights)
        for j, y in enumerate(columns)
    ]
    assert has_two_modes[1] or alphas[0] < 2


def test_a_column_with_a_run_changes_mode_under_partial_pooling():
    """The scales' logs are normal about a mean, which is itself normal."""
    columns, means = [PLAIN, with_run(52, 8), PLAIN[::-1]], np.linspace(-5, 4, 181)
    with pm.Model():
        add_table(columns, (2, 1.5), pm.LogNormal("sigma", pm.Normal("mean", 0, 1), 1, shape=3))
        draws = pm.sample(800, tune=200, **RUN).posterior["sigma"].values
    alone = np.array([exact_posterior([y], (2, 1.5), {"sigma": SIGMAS}).weights for y in columns])
    likelihoods = alone / norm.pdf(np.log(SIGMAS), np.log(0.5))
    joint = likelihoods[:, None] * norm.pdf(np.log(SIGMAS), means[:, None])
    evidence = joint.sum(axis=2)
    weights = ((norm.pdf(means) * evidence.prod(axis=0) / evidence)[..., None] * joint).sum(axis=1)
    found = [assert_exact(draws[..., j], SIGMAS, w / w.sum()) for j, w in enumerate(weights)]
    assert found == [False, True, False]
