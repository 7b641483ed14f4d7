import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from pymc_stable import convert, stats
from tests.reference.oracle import zolotarev
from tests.strategies import alphas, betas, parameterizations

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
def test_mean_against_quadrature(parameterization):
    law, options = (1.7, 0.6, 1.0, 2.0), {"parameterization": parameterization}
    want = quad(lambda x: stats.sf(x, *law, **options) - stats.cdf(-x, *law, **options), 0, np.inf)
    assert_allclose(stats.mean(*law, **options), want[0], rtol=1e-8)


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
def test_no_mean(parameterization):
    got = stats.mean([[0.5], [1]], [-1, 0, 0.99, 1], parameterization=parameterization)
    assert_array_equal(got, [[-np.inf, np.nan, np.nan, np.inf]] * 2)


def test_known_modes():
    assert_allclose(stats.mode(0.3, 0.5), -0.25057439, atol=5e-9, rtol=0)
    assert_allclose(stats.mode(0.5, [1, -1], 0, 3, parameterization="S1"), [1, -1], rtol=1e-10)
    assert_array_equal(stats.mode([0.1, 1, 1.5, 2], [0, 0, 0, 1], 4, 3), 4)


@pytest.mark.parametrize(
    ("alpha", "beta"), [(0.6, -0.2), (0.8, 1), (1, 1), (1.001, 0.5), (1.9, -1)]
)
def test_the_oracle_peaks_at_the_mode(alpha, beta):
    mode = float(stats.mode(alpha, beta))
    left, top, right = (zolotarev(mode + step, alpha, beta)[0] for step in (-1e-6, 0, 1e-6))
    vertex = 1e-6 * (right - left) / (2 * (2 * top - left - right))
    assert abs(float(vertex)) < 1e-9


@given(alphas, betas)
def test_nothing_beside_the_mode_is_higher(alpha, beta):
    options = {"parameterization": "S1" if alpha < 0.9 else "S0"}
    mode = stats.mode(alpha, beta, **options)
    top, *others = stats.logpdf(mode * np.array([1, 0.999, 1.001]), alpha, beta, **options)
    assert top >= max(others) - 1e-11


@pytest.mark.parametrize("target", ["S1", "B"])
def test_every_parameterization_has_one_mode(target):
    law = [0.4, 0.9, 1.0, 1.6], 0.7, 2.0, 3.0
    got = stats.mode(*convert(*law, source="S0", target=target), parameterization=target)
    assert_allclose(got, stats.mode(*law), rtol=1e-10)


@given(st.integers(1, 30), alphas, betas, parameterizations)
def test_a_sum_has_the_power_of_the_characteristic_function(n, alpha, beta, parameterization):
    if parameterization != "S0" and 0 < abs(alpha - 1) < 1e-3:
        alpha = 1.0  # beside it, the phase is lost in a huge location
    law, options = (alpha, beta, 0.4, 0.7), {"parameterization": parameterization}
    t = np.array([-1, 0.3]) / n ** (1 / alpha)
    got = stats.cf(t, *stats.sum_of(n, *law, **options), **options)
    assert_allclose(got, stats.cf(t, *law, **options) ** n, rtol=1e-9)


def test_a_fraction_undoes_a_sum_and_all_broadcast():
    law = stats.sum_of([[2], [10]], [0.7, 1, 1.5], 0.5, 1, 2)
    assert [p.shape for p in law] == [(2, 3)] * 4
    _, _, mu, sigma = stats.sum_of([[0.5], [0.1]], *law)
    assert_allclose(mu, 1)
    assert_allclose(sigma, 2)
    assert all(isinstance(p, float) for p in (*stats.sum_of(3, 1.5), stats.mean(2), stats.mode(1)))


@pytest.mark.parametrize("n", [0, -1, np.nan, [1, np.inf]])
def test_a_bad_count(n):
    with pytest.raises(ValueError, match="n must be positive"):
        stats.sum_of(n, 1.5)


@pytest.mark.parametrize("function", [stats.mean, stats.mode, stats.sum_of])
def test_bad_input(function):
    with pytest.raises(ValueError, match="must be in"):
        function(1.5, 3)
    with pytest.raises(TypeError, match="mu= for loc="):
        function(1.5, 1, loc=2)
