"""The moves, on densities whose answers are known in closed form."""

import copy

import numpy as np
import pytest
import scipy.stats
from scipy.special import expit, logit

from pymc_stable.steps.modes.climb import Mode
from pymc_stable.steps.proposals.mode_jump import ModeJump
from pymc_stable.steps.proposals.walks import AdaptiveWalk, MixtureWalk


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


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [
        lambda: MixtureWalk(np.arange(3), np.array([2.0, np.inf, np.nan]), p=0.85, scale=0.7),
        correlated_mixture,
        lambda: AdaptiveWalk(np.arange(3), np.ones(3), np.eye(3) + 0.5),
        lambda: ModeJump([Mode(np.ones(3), np.eye(3) / 4, 0), Mode(-np.ones(3), np.eye(3), -1)]),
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
