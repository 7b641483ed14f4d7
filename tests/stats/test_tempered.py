"""The functions of `stats` with a temper."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats as scipy_stats
from scipy.integrate import quad
from scipy.special import gamma

from pymc_stable import stats
from tests.strategies import alphas, betas

LAWS = [(0.6, -0.1, 0.36), (0.3, 1.0, 0.02), (1.0, -1.0, 0.5), (1.45, 0.5, 0.1), (0.2, 0.4, 30.0)]
OF_A_POINT = [
    stats.logpdf,
    stats.pdf,
    stats.cdf,
    stats.logcdf,
    stats.sf,
    stats.logsf,
    stats.ppf,
    stats.isf,
    stats.cf,
    stats.expected_shortfall,
]
CALLS = {f.__name__: lambda *a, f=f, **k: f(0.3, *a, **k) for f in OF_A_POINT} | {
    "mean": stats.mean,
    "mode": stats.mode,
    "sum_of": lambda *a, **k: stats.sum_of(5, *a, **k)[2],
}


@pytest.mark.parametrize("name", CALLS)
def test_each_broadcasts_and_is_stable_at_temper_0(name):
    call, alpha, temper = CALLS[name], np.array([[1.2], [1.7]]), np.array([0.0, 0.1, 2.0])
    table = call(alpha, 0.4, 1.0, 2.0, temper=temper)
    each = [[call(a, 0.4, 1.0, 2.0, temper=t) for t in temper] for a in alpha[:, 0]]
    assert_allclose(table, each, rtol=1e-10)
    assert all(isinstance(value, np.number) for value in each[0])
    assert_allclose(table[:, :1], call(alpha, 0.4, 1.0, 2.0), rtol=1e-12)
    assert_allclose(call(alpha, 0.4, 1.0, 2.0, temper=1e-80), table[:, :1], rtol=1e-8)
    assert (table[:, 1] != table[:, 0]).all()
    assert call(alpha, temper=np.zeros(3)).shape == (2, 3)
    assert call(1.5, temper=[]).shape == (0,)


@pytest.mark.parametrize("call", [*CALLS.values(), stats.rvs])
def test_each_explains_what_it_refuses(call):
    with pytest.raises(ValueError, match=r"no form 'B'.*convert"):
        call(1.5, temper=0.1, parameterization="B")
    for temper in (-0.1, np.nan, [0.1, 2e4]):
        with pytest.raises(ValueError, match=r"temper must be in \[0, 10000\]"):
            call(1.5, temper=temper)
    with pytest.raises(ValueError, match=r"alpha must be at least 0\.02 if temper > 0"):
        call([1.5, 0.01], temper=0.1)


@given(alphas, betas, st.floats(-6, 2))
@settings(max_examples=50)
def test_quantiles_invert_the_tails(alpha, beta, power):
    q, law = (
        np.array([1e-100, 1e-8, 0.02, 0.5, 0.9]),
        {"alpha": alpha, "beta": beta, "temper": 10**power},
    )
    x = stats.ppf(q, **law)
    slack = 1e-9 * (1 + np.abs(x))
    assert (stats.cdf(x - slack, **law) <= q).all()
    assert (stats.cdf(x + slack, **law) >= q).all()


@pytest.mark.parametrize(("alpha", "beta", "temper"), LAWS)
def test_draws_have_the_law(alpha, beta, temper):
    law = {"alpha": alpha, "beta": beta, "mu": 1.0, "sigma": 2.0, "temper": temper}
    x = stats.rvs(**law, size=20_000, rng=0)
    assert scipy_stats.kstest(stats.cdf(x, **law), "uniform").pvalue > 1e-3
    assert abs(x.mean() - stats.mean(**law)) < 4 * scipy_stats.sem(x)
    t = np.array([-0.7, 0.0, 0.05, 0.5])
    assert np.abs(np.exp(1j * t * x[:, None]).mean(axis=0) - stats.cf(t, **law)).max() < 0.025
    assert stats.cf(0.5, **law) == pytest.approx(np.exp(0.5j - 1), rel=1e-12)
    assert_array_equal(x, stats.rvs(**law, size=20_000, rng=0))
    assert stats.rvs(alpha, temper=[temper, 0]).shape == (2,)


@pytest.mark.parametrize(("alpha", "beta", "temper"), LAWS)
def test_the_shortfall_is_the_mean_of_the_quantiles(alpha, beta, temper):
    law, q = (
        {"alpha": alpha, "beta": beta, "mu": 1.0, "temper": temper},
        np.array([[1e-6], [0.01], [0.9]]),
    )
    v = np.arange(-4, 4, 0.01)  # a double-exponential rule in the depth, -log(p / q)
    depth = np.exp(v - np.exp(-v))
    weights = 0.01 * depth * (1 + np.exp(-v)) * np.exp(-depth)
    for tail, quantile in (("lower", stats.ppf), ("upper", stats.isf)):
        want = quantile(q * np.exp(-depth), **law) @ weights
        assert_allclose(stats.expected_shortfall(q[:, 0], **law, tail=tail), want, rtol=1e-8)
    ends = [stats.ppf(0, **law), stats.mean(**law), np.nan]
    assert_allclose(stats.expected_shortfall([0, 1, 1.1], **law), ends)


@pytest.mark.parametrize(("alpha", "beta", "temper"), LAWS)
def test_the_mode_and_the_sum(alpha, beta, temper):
    mode = stats.mode(alpha, beta, 1, 2, temper=temper)
    assert (
        stats.logpdf(mode + np.array([-1e-5, 0, 1e-5]), alpha, beta, 1, 2, temper=temper).argmax()
        == 1
    )
    for n in (0.5, 1, 250):
        *summed, rate = stats.sum_of(n, alpha, beta, 1, 2, temper=temper)
        t = np.array([0.1, 1, 2]) / summed[3]
        twice = stats.cf(t, alpha, beta, 1, 2, temper=temper) ** int(2 * n)  # a root is ambiguous
        assert_allclose(stats.cf(t, *summed, temper=rate) ** 2, twice, rtol=1e-9)
    assert len(stats.sum_of(2, alpha)) == 4
    assert stats.sum_of(2, alpha, temper=0)[4] == 0


@pytest.mark.parametrize("alpha", [0.6, 1.4])
def test_the_manuals_conversion_to_a_density_of_jumps(alpha):
    beta, sigma, temper, t = 0.3, 2.0, 0.4, 0.8
    size = sigma**alpha / gamma(-alpha) / (temper**alpha - ((temper + 1j) ** alpha).real)

    def jumps(wave):
        return (
            size
            * quad(
                lambda z: wave(t * z) * z ** (-1 - alpha) * np.exp(-temper / sigma * z),
                0,
                200,
                limit=500,
            )[0]
        )

    mean = stats.mean(alpha, beta, 1.0, sigma, temper=temper)
    exponent = jumps(lambda u: -2 * np.sin(u / 2) ** 2) + 1j * (
        t * mean + beta * jumps(lambda u: np.sin(u) - u)
    )
    assert stats.cf(t, alpha, beta, 1.0, sigma, temper=temper) == pytest.approx(
        np.exp(exponent), rel=1e-6
    )
