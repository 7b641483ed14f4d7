import numpy as np
import pytest
from hypothesis import assume, given
from scipy.stats import levy_stable

from pymc_stable import convert, stats
from tests.strategies import alphas, betas, parameterizations

T = np.array([-2.0, -0.3, 0.05, 1.1])


def textbook_log_cf(t, alpha, beta, mu, sigma, parameterization):
    size, sign = np.abs(t), np.sign(t)
    if parameterization == "B" and alpha == 1:
        return 1j * mu * t - sigma * size * (np.pi / 2 + 1j * beta * sign * np.log(size))
    if parameterization == "B":
        k = alpha if alpha < 1 else alpha - 2
        return 1j * mu * t - (sigma * size) ** alpha * np.exp(-0.5j * np.pi * beta * k * sign)
    s0 = parameterization == "S0"
    if alpha == 1:
        skew = 2 / np.pi * np.log(size * sigma**s0)
    else:
        skew = np.tan(np.pi * alpha / 2) * (s0 * (sigma * size) ** (1 - alpha) - 1)
    return 1j * mu * t - (sigma * size) ** alpha * (1 + 1j * beta * sign * skew)


@given(alphas, betas, parameterizations, parameterizations)
def test_conversion_keeps_the_characteristic_function(alpha, beta, source, target):
    assume(alpha == 1 or abs(alpha - 1) > 1e-3)  # the textbook forms lose their digits there
    want = np.exp(textbook_log_cf(T, alpha, beta, 0.4, 1.7, source))
    converted = convert(alpha, beta, 0.4, 1.7, source=source, target=target)
    np.testing.assert_allclose(np.exp(textbook_log_cf(T, *converted, target)), want, atol=1e-9)
    np.testing.assert_allclose(stats.cf(T, *converted, parameterization=target), want, atol=1e-9)


@given(alphas, parameterizations, parameterizations)
def test_a_totally_skewed_law_stays_so(alpha, source, target):
    assert list(convert(alpha, [-1, 1], 0, 1, source=source, target=target)[1]) == [-1, 1]


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
@pytest.mark.parametrize("alpha", [0.75, 1.0, 1.4])
def test_the_density_inverts_the_characteristic_function(alpha, parameterization):
    log_t, step = np.linspace(-35, 5, 8000, retstep=True)
    t, x = np.exp(log_t), np.array([-1.0, 0.5, 3.0])
    waves = np.exp(textbook_log_cf(t, alpha, 0.6, 0.4, 2.0, parameterization) - 1j * x[:, None] * t)
    got = stats.pdf(x, alpha, 0.6, 0.4, 2.0, parameterization=parameterization)
    np.testing.assert_allclose(got, waves.real @ t * step / np.pi, rtol=1e-9)


@pytest.mark.parametrize("alpha", [0.7, 1.0, 1.6])
def test_s1_is_scipys_default(alpha):
    x = np.array([-1.5, 2.5, 7.0])
    for name in ("pdf", "cdf"):
        got = getattr(stats, name)(x, alpha, 0.5, 1.0, 3.0, parameterization="S1")
        want = getattr(levy_stable, name)(x, alpha, 0.5, loc=1.0, scale=3.0)
        np.testing.assert_allclose(got, want, rtol=1e-6)


def test_bad_input():
    with pytest.raises(ValueError, match="'S0', 'S1', 'B'"):
        convert(1.5, 0, 0, 1, source="S0", target="s1")
    with pytest.raises(ValueError, match="beta"):
        convert(1.5, 2, 0, 1, source="S0", target="S1")
