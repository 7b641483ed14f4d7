"""`pm.Truncated` of a continuous law, in its body and far in a light tail."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest, truncnorm

from pymc_stable import RoundedStable, Stable, TemperedStable, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED


@pytest.mark.parametrize(
    "bounds", [(-1, 2), (60, 61), (-61, -60), (80, None), (None, -80), (None, 1)]
)
def test_a_gaussian_anywhere(bounds):
    low, high = (side * np.inf if b is None else b for side, b in zip((-1, 1), bounds, strict=True))
    peer, law = truncnorm(low, high), Stable.dist(2, sigma=0.5**0.5)
    with pm.Model() as model:
        x = pm.Truncated("x", law, *bounds, shape=1000)
    draws = pm.draw(x, random_seed=0, mode=UNCOMPILED)
    assert kstest(draws, peer.cdf).pvalue > 1e-3
    assert_allclose(pm.logp(x, draws).eval(mode=UNCOMPILED), peer.logpdf(draws), atol=1e-8)
    assert_allclose(pm.logcdf(x, draws).eval(mode=UNCOMPILED), peer.logcdf(draws), atol=1e-6)
    assert np.isfinite(model.compile_logp(mode=UNCOMPILED)(model.initial_point()))


@pytest.mark.parametrize(
    "law",
    [
        lambda: Stable.dist(1.5, -1),
        lambda: TemperedStable.dist(1.2, sigma=0.01, temper=0.5),
        lambda: TemperedStable.dist(0.5, 1, sigma=0.01, temper=0.5, parameterization="S1"),
    ],
)
def test_a_far_light_tail_has_a_density_and_draws(law):
    x, grid = pm.Truncated.dist(law(), 30, 40), np.linspace(30, 30.4, 8001)
    density = np.exp(pm.logp(x, grid).eval(mode=UNCOMPILED))
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-4)
    draws = pm.draw(pm.Truncated.dist(law(), 30, 40, size=1000), random_seed=0, mode=UNCOMPILED)
    levels = np.interp(draws, grid, density.cumsum() / density.sum())
    assert kstest(levels, "uniform").pvalue > 1e-3


def test_rounded_draws_there():
    x = pm.Truncated.dist(RoundedStable.dist(1.5, -1, width=1), 30, 40, size=5)
    assert (pm.draw(x, random_seed=0, mode=UNCOMPILED) == 30).all()


@pytest.mark.parametrize(
    "law",
    [
        lambda sigma: Stable.dist(1.5, sigma=sigma),
        lambda sigma: TemperedStable.dist(1.5, sigma=sigma, temper=0.1),
        lambda sigma: RoundedStable.dist(1.5, sigma=sigma, width=1),
        lambda sigma: pm.Truncated.dist(Stable.dist(1.5, sigma=sigma), -1, 5),
    ],
)
def test_parameters_broadcast_with_the_value(law):
    x = np.arange(3.0)
    want = [pm.logp(law(sigma), x).eval(mode=UNCOMPILED) for sigma in (1.0, 2.0)]
    assert_allclose(pm.logp(law([[1.0], [2.0]]), x).eval(mode=UNCOMPILED), want)


def test_ties_at_an_end_are_sent_to_censored():
    with pm.Model(), pytest.warns(UserWarning, match="pm.Censored"):
        Stable("y", 1.5, observed=stats.rvs(1.5, size=300, rng=0).clip(max=2))
