import numpy as np
import pytest
from hypothesis import given
from scipy.stats import kstest

from pymc_stable import stats
from tests.strategies import betas

ALPHAS = [0.15, 0.5, 0.8, 1 - 1e-13, 1.0, 1 + 1e-7, 1.3, 2.0]


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
@pytest.mark.parametrize("beta", [-1.0, 0.0, 0.4, 1.0])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_draws_follow_the_cdf(alpha, beta, parameterization):
    law = {"alpha": alpha, "beta": beta, "sigma": 3.0, "parameterization": parameterization}
    draws = stats.rvs(**law, size=20000, rng=0)
    assert np.isfinite(draws).all()
    assert kstest(stats.cdf(draws, **law), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
def test_gaussian_draws_keep_mu_and_sigma(parameterization):
    draws = stats.rvs(2, 0.7, 5, 3, size=20000, rng=1, parameterization=parameterization)
    assert kstest((draws - 5) / (3 * np.sqrt(2)), "norm").pvalue > 1e-4


@given(betas)
def test_s0_draws_are_continuous_through_one(beta):
    at_one = stats.rvs(1.0, beta, 2, 3, size=200, rng=2)
    for alpha in (1 - 1e-15, 1 + 1e-15, 1 + 1e-12):
        near = stats.rvs(alpha, beta, 2, 3, size=200, rng=2)
        np.testing.assert_allclose(near, at_one, rtol=1e-10, atol=1e-10)


def test_positive_draws_keep_their_distance_from_zero():
    draws = stats.rvs(0.05, 1, size=10000, rng=3, parameterization="S1")
    assert 0 < draws.min() < 1e-17


def test_shapes_and_seeds():
    assert isinstance(stats.rvs(1.5), float)
    assert stats.rvs([1, 2], sigma=[[1], [2], [3]]).shape == (3, 2)
    assert stats.rvs(1.5, size=0).shape == (0,)
    assert stats.rvs(1.5, rng=4) == stats.rvs(1.5, rng=np.random.default_rng(4))
    with pytest.raises(ValueError, match="size"):
        stats.rvs([1, 2], size=1)
    with pytest.raises(ValueError, match="sigma"):
        stats.rvs(1.5, sigma=-1)
