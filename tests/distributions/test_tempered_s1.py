"""The tempered law in S1: against the inverse Gaussian, the oracle, and its own form in S0."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from flint import acb, arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import invgauss, kstest

from pymc_stable import TemperedStable, convert, dims, stats
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable._kernels.tempered.entry import EVALUATE
from pymc_stable._kernels.tempered.from_zeta import FROM_ZETA
from tests.reference import tempered as oracle

S1 = {"parameterization": "S1"}


def inverse_gaussian(temper):
    shape = 1 / (2 * (np.sqrt(temper + 1j).real - np.sqrt(temper)) ** 2)
    return shape, np.sqrt(shape / (2 * temper))


@pytest.mark.parametrize("temper", [1e-6, 0.1, 1, 3.9, 10])
def test_it_is_the_inverse_gaussian_up_to_the_edge(temper):
    (shape, mean), law = inverse_gaussian(temper), {"alpha": 0.5, "beta": 1, "temper": temper} | S1
    x = np.geomspace(1e-30, 1e4, 400)
    want = np.log(shape / (2 * np.pi * x**3)) / 2 - shape * (x - mean) ** 2 / (2 * mean**2 * x)
    assert_allclose(stats.logpdf(x, **law), want, 1e-10, 1e-10)
    peer, levels = invgauss(mean / shape, scale=shape), np.array([1e-12, 0.01, 0.5, 0.99])
    assert_allclose(peer.cdf(points := stats.ppf(levels, **law)), levels, 1e-8)
    assert_allclose(stats.cdf(points, **law), levels, 1e-9)
    assert stats.mean(**law) == pytest.approx(mean, rel=1e-10)
    ratio = 1.5 * mean / shape
    assert stats.mode(**law) == pytest.approx(mean / (np.hypot(1, ratio) + ratio), rel=1e-8)
    want = peer.expect(ub=points[2], lb=0) / 0.5
    assert stats.expected_shortfall(0.5, **law) == pytest.approx(want, rel=1e-7)
    assert (stats.logpdf([-1, -1e-300, 0], **law) == -np.inf).all()
    assert (stats.sf([-1, 0], **law) == 1).all()
    assert stats.ppf(0, **law) == 0


def in_s0(z, alpha, beta, temper):
    """In 256 bits, so that no digit of z is lost."""
    alpha, temper = arb(alpha), arb(temper)
    at_i = beta * (acb(temper, -1) ** alpha).imag, (acb(temper, 1) ** alpha).real - temper**alpha
    slope = -beta * alpha * temper ** (alpha - 1) if alpha > 1 else 0
    return (z + (at_i[0] - slope) / at_i[1]).mid()


@pytest.mark.parametrize(
    ("z", "alpha", "beta", "temper"),
    [
        (1e-3, 0.3, 1, 0.2),
        (1e-6, 0.1, 1, 0.5),
        (1e-20, 0.05, 0.5, 0.1),
        (-1e-9, 0.15, -0.7, 1.0),
        (6.5, 0.9, 1, 0.3),
        (3.0, 0.05, 1, 5.0),
        (0.4, 1.001, 0.6, 0.05),
        (-2.0, 1.6, -0.4, 2.0),
    ],
)
def test_against_the_oracle(z, alpha, beta, temper):
    with ctx.workprec(256):
        x = in_s0(z, alpha, beta, temper)
        want = oracle.logpdf(x, alpha, beta, temper), oracle.logsf(x, alpha, beta, temper)
    got = [f(z, alpha, beta, temper=temper, **S1) for f in (stats.logpdf, stats.logsf)]
    assert_allclose(got, want, 1e-10, 1e-10)


@pytest.mark.parametrize("kind", [DENSITY, SURVIVAL, CUMULATIVE])
@pytest.mark.parametrize("temper", [0.03, 1.5, 6])
@pytest.mark.parametrize(
    ("z", "alpha", "beta"),
    [
        (1e-12, 0.1, 0.6),
        (-1e-5, 0.3, 0.2),
        (0.5, 0.6, -0.3),
        (4, 0.9, 0.5),
        (1, 1.00002, 0.9),
        (-1, 1.5, 0.5),
    ],
)
def test_each_partial_equals_a_difference(z, alpha, beta, temper, kind):
    point = np.array([z, alpha, beta, temper])
    steps = 1e-5 * np.array([abs(z), min(alpha, 50 * abs(1 - alpha) + 1e-3), 1, temper])

    def at(where):
        return EVALUATE.pointwise(tuple(map(np.asarray, where)), kind + FROM_ZETA)

    rises = [(at(point + move)[0] - at(point - move)[0]) / 2 for move in np.diag(steps)]
    assert_allclose(at(point)[1:] * steps, rises, 1e-5, 2e-11)


@settings(max_examples=40, deadline=None)
@given(
    st.sampled_from([0.3, 0.79, 0.9, 1, 1.2, 2]),
    st.floats(-1, 1),
    st.floats(0.1, 10),
    st.sampled_from([0, 1e-3, 0.5, 20]),
)
def test_every_function_agrees_with_s0(alpha, beta, sigma, temper):
    one = {"temper": temper} | S1
    law, zero = (alpha, beta, 0.7, sigma), {"temper": temper}
    same = convert(*law, source="S1", target="S0", temper=temper)
    assert_allclose(convert(*same, source="S0", target="S1", temper=temper), law, atol=1e-12)
    x = stats.ppf([0.05, 0.5, 0.9], *same, **zero)
    for function, first in {
        stats.logpdf: [x],
        stats.sf: [x],
        stats.isf: [[0.1, 0.7]],
        stats.cf: [[0.3, -1]],
        stats.expected_shortfall: [0.1],
        stats.mean: [],
        stats.mode: [],
    }.items():
        assert_allclose(function(*first, *law, **one), function(*first, *same, **zero), 1e-7, 1e-7)
    *total, rate = stats.sum_of(3, *law, **one)
    want = stats.sum_of(3, *same, **zero)[:4]
    assert_allclose(convert(*total, source="S1", target="S0", temper=rate), want, 1e-8, 1e-8)
    if alpha > 1:
        assert stats.mean(*law, **one) == 0.7


@pytest.mark.parametrize(("alpha", "temper"), [(0.05, 0.3), (0.5, 0.1), (0.95, 2)])
def test_draws_are_positive_and_follow_the_law(alpha, temper):
    law = {"alpha": alpha, "beta": 1, "sigma": 3, "temper": temper} | S1
    graphs = (
        TemperedStable.dist(**law, size=2000),
        dims.TemperedStable.dist(**law, dim_lengths={"a": 2000}),
    )
    for draws in (stats.rvs(**law, size=2000, rng=0), *(pm.draw(g, random_seed=0) for g in graphs)):
        assert draws.min() > 0
        assert kstest(stats.cdf(draws, **law), "uniform").pvalue > 1e-3
    assert_allclose(pm.logp(graphs[0], pt.as_tensor(draws)).eval(), stats.logpdf(draws, **law))


@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_a_fit_from_zero_finds_the_inverse_gaussians_own_estimates(unit):
    y = unit * invgauss.rvs(2.0, size=500, random_state=0)
    found = stats.fit(y, tempered=True, fixed={"alpha": 0.5, "beta": 1, "mu": 0}, **S1)
    want = 1 / np.mean(1 / y - 1 / y.mean()), y.mean()
    assert_allclose(found.sigma * np.array(inverse_gaussian(found.temper)), want, 1e-5)
    free = stats.fit(y, tempered=True, fixed={"beta": 1, "mu": 0}, **S1)
    assert found.loglik <= free.loglik
    assert abs(free.alpha - 0.5) < 3 * free.stderr["alpha"] < 0.3


def test_a_fit_is_the_same_law_in_both_forms():
    y = stats.rvs(1.3, 0.5, 2, temper=0.2, size=2000, rng=0)
    zero, one = (stats.fit(y, tempered=True, parameterization=form) for form in ("S0", "S1"))
    assert one.mu == pytest.approx(
        stats.mean(zero.alpha, zero.beta, zero.mu, zero.sigma, temper=zero.temper)
    )
    assert one.stderr["mu"] == pytest.approx(y.std() / np.sqrt(y.size), rel=0.1)
