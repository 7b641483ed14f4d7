"""The moves and the mode search, on densities whose answers are known in closed form."""

import copy

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit

from pymc_stable import convert
from pymc_stable.proposals.mode_search import Mode, find_modes
from pymc_stable.proposals.s0_chart import S0Chart
from pymc_stable.proposals.walks import AdaptiveWalk, MixtureWalk, ModeJump

NONE = np.zeros(3, dtype=bool)


def log_density(values):
    """Of the logit of a uniform, the log of an exponential, and a standard normal variable."""
    first, second, third = values
    return scipy.stats.logistic._logpdf(first) + second - np.exp(second) - third**2 / 2


def correlated_mixture():
    walk = MixtureWalk(np.arange(3), np.array([2.0, np.inf, np.nan]), p=0.85, scale=1.0)
    covariance = [[1, 0.8, 0.5], [0.8, 1, 0.5], [0.5, 0.5, 1]]
    for values in np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 200):
        walk.adapt(values, 0.3, 1.0)
    walk.stop_tuning()
    assert walk._factor[1, 0] > 0.3
    return walk


@pytest.mark.parametrize(
    "make",
    [
        lambda: MixtureWalk(np.arange(3), np.array([2.0, np.inf, np.nan]), p=0.85, scale=0.7),
        correlated_mixture,
        lambda: AdaptiveWalk(np.arange(3), np.ones(3), np.eye(3) + 0.5),
        lambda: ModeJump([Mode(np.ones(3), np.eye(3) / 4, 0), Mode(-np.ones(3), np.eye(3), 0)]),
    ],
)
def test_moves_leave_their_target_invariant(make):
    walk, rng, count = make(), np.random.default_rng(1), 4000
    draws = np.column_stack(
        [logit(rng.random(count)), np.log(rng.exponential(size=count)), rng.normal(size=count)]
    )
    accepted = 0
    for values in draws:
        for _ in range(5):
            candidate, log_hastings = walk.propose(values, rng)
            if np.log(rng.random()) < log_density(candidate) - log_density(values) + log_hastings:
                values[:], accepted = candidate, accepted + 1
    assert accepted > count / 2
    uniforms = expit(draws[:, 0]), np.exp(-np.exp(draws[:, 1])), scipy.stats.norm.cdf(draws[:, 2])
    for uniform in uniforms:
        assert scipy.stats.kstest(uniform, "uniform").pvalue > 1e-4


def test_noise_that_caps_the_acceptance_does_not_shrink_the_walk():
    walk = AdaptiveWalk(np.arange(2), np.zeros(2), np.eye(2))
    blind, rng = copy.deepcopy(walk), np.random.default_rng(2)
    start = walk.scale
    for values in rng.normal(size=(500, 2)):
        walk.adapt(values, acceptance=0.033, attainable=0.1)
        blind.adapt(values, acceptance=0.033, attainable=1.0)
    assert walk.scale == pytest.approx(start, rel=0.2)
    assert blind.scale < start / 100


@settings(max_examples=40)
@given(
    log_scales=st.tuples(*3 * [st.floats(-12, 12)]),
    correlation=st.floats(0, 0.999),
    distance=st.floats(0, 1e3),
)
def test_mode_and_covariance_of_a_gaussian_at_any_scale(log_scales, correlation, distance):
    scales = np.exp(log_scales)
    shape = np.full((3, 3), correlation) + (1 - correlation) * np.eye(3)
    precision, centre = np.linalg.inv(shape), distance * np.array([1, -0.3, 0.5])

    def gaussian(position):
        return -(position / scales - centre) @ precision @ (position / scales - centre) / 2

    (mode,) = find_modes(gaussian, np.zeros(3), NONE, NONE)
    np.testing.assert_allclose(mode.position / scales, centre, atol=0.01)
    np.testing.assert_allclose(mode.covariance / np.outer(scales, scales), shape, atol=0.01)


def test_flat_direction_leaves_the_others_intact():
    (mode,) = find_modes(lambda x: -((x[0] - 50) ** 2 + x[2] ** 2) / 8, np.zeros(3), NONE, NONE)
    assert np.isfinite(mode.covariance).all()
    assert (mode.position[0], mode.covariance[0, 0]) == pytest.approx((50, 4), abs=0.01)


def test_modes_on_both_sides_of_a_wall_are_ranked_by_mass():
    def two_hills(position):
        x, rest = position[0], -position[1:] @ position[1:] / 2
        wide, tall = scipy.stats.norm.logpdf(x, [-2, 1], [0.5, 0.05]) + np.log([0.8, 0.2])
        return rest + (wide if x < 0 else tall)

    is_alpha = np.array([True, False, False])
    heavy, light = find_modes(two_hills, np.zeros(3), is_alpha, is_alpha)
    assert (heavy.position[0], light.position[0]) == pytest.approx((-2, 1), abs=0.01)
    assert heavy.log_mass - light.log_mass == pytest.approx(np.log(4), abs=0.01)


@pytest.mark.parametrize("parameterization", ["S1", "B"])
def test_chart_is_s0_and_knows_its_jacobian(parameterization):
    def parameters_at(position):
        shares = expit(position)
        values = (
            0.5 + 1.5 * shares[0],
            2 * shares[1] - 1,
            200 * shares[2] - 100,
            np.exp(position[3]),
        )
        return list(map(np.array, values))

    widths = np.array([1.5, 1.0, 200.0, np.inf])
    chart = S0Chart.find(parameterization, parameters_at, np.full(4, 0.1), widths)
    gaps = []
    for position in np.random.default_rng(3).normal(scale=[1, 2, 0.1, 1], size=(30, 4)):
        coordinates, log_jacobian = chart.forward(position)
        s0_mu = convert(*parameters_at(position), source=parameterization, target="S0")[2]
        assert coordinates[2] == pytest.approx(s0_mu)
        np.testing.assert_allclose(chart.backward(coordinates), position, atol=1e-8)
        steps = 1e-6 * np.eye(4)
        jacobian = [chart.forward(position + h)[0] - chart.forward(position - h)[0] for h in steps]
        gaps.append(log_jacobian + np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-5
