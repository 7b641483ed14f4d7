"""Averaged over its mixing variables, a Gaussian term must have the stable law."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from pymc_stable import stats
from pymc_stable.timeseries.state_space.mixing.model import SCALE, Term, moments, with_partials
from pymc_stable.timeseries.state_space.mixing.skewed import SHIFT, WEIGHT_MEAN, WEIGHT_SD


def logistic_rule(step, low=-25, high=45):
    v = np.arange(low, high, step)
    return v, step * special.expit(v) * special.expit(-v)


def mixture_tail(x, alpha, beta, mixing, weights):
    """The probability above each x, by quadrature over the mixing variables."""
    mean, sd = moments(Term(np.array(alpha), np.array(beta), 0.0, 1.0, mixing), np)
    return np.array([(weights * special.ndtr((mean - point) / sd)).sum() for point in x])


def series_tail(x, alpha, beta, step=0.25):
    (first, p), (second, q) = logistic_rule(step, -12, 36), logistic_rule(0.6, -11, 12)
    rest, r = special.roots_hermitenorm(12)
    weights = np.einsum("i,j,k->ijk", p, q / q.sum(), r / r.sum())
    return mixture_tail(x, alpha, beta, np.ix_(first, second, rest), weights)


@settings(max_examples=25)
@given(st.floats(0.1, 2) | st.sampled_from([0.5, 1.0, 2 - 1e-9, 2.0]))
def test_the_symmetric_form_has_the_stable_law(alpha):
    x = np.geomspace(0.01, 1e6, 17) if alpha < 1.999 else np.linspace(0, 4, 9)
    v, weights = logistic_rule(0.03)
    got = mixture_tail(x, alpha, 0.0, (v,), weights)
    np.testing.assert_allclose(got, stats.sf(x, alpha), rtol=2e-6)


def series_error(alpha, beta):
    probabilities = np.r_[0.002, 0.01, 0.03, np.linspace(0.07, 0.93, 11), 0.97, 0.99]
    x = stats.rvs(alpha, beta, size=2000, rng=0)
    x = np.quantile(x, probabilities)
    return np.abs(series_tail(x, alpha, beta, step=0.2 * alpha) - stats.sf(x, alpha, beta)).max()


@pytest.mark.parametrize(
    ("alpha", "beta"), [(0.5, 1.0), (0.8, -0.7), (1.0, 0.7), (1.3, 0.0), (1.6, -1.0), (2.0, 0.7)]
)
def test_the_series_has_nearly_the_stable_law(alpha, beta):
    assert series_error(alpha, beta) < 3e-4


@pytest.mark.long
def test_the_series_error_over_the_whole_domain():
    alphas, betas = np.linspace(0.5, 2, 11), (0.0, 0.3, 0.6, 0.8, 0.95, 1.0)
    assert max(series_error(alpha, beta) for alpha in alphas for beta in betas) < 3e-4


@pytest.mark.parametrize(("alpha", "beta"), [(0.9, 0.7), (1.5, -0.7), (1.9, 0.99)])
def test_the_series_has_the_right_far_tails(alpha, beta):
    x = np.array([1e2, 1e5]) ** (1.5 / alpha)
    for skew in (beta, -beta):
        np.testing.assert_allclose(series_tail(x, alpha, skew), stats.sf(x, alpha, skew), rtol=2e-3)


def test_the_series_is_smooth_through_alpha_one():
    alpha = 1 + np.array([-1e-3, -1e-4, -1e-6, -1e-9, -1e-13, 0, 1e-15, 1e-9, 5e-5, 2e-4, 1e-3])
    for values in moments(Term(alpha, np.array(0.8), 0.0, 1.0, (1.0, -2.0, 0.5)), np):
        curve = np.polynomial.Polynomial.fit(alpha, values, 2)
        np.testing.assert_allclose(values, curve(alpha), atol=1e-7)


@pytest.mark.parametrize(
    ("which", "first", "second"),
    [(SCALE, [-22, -3, 0, 2, 15, 30], [0.5, 1, 1.7, 1.99])]
    + [
        (which, [0.5, 1, 1.0003, 1.6, 1.99], [-0.99, 0, 0.7])
        for which in (WEIGHT_MEAN, WEIGHT_SD, SHIFT)
    ],
)
def test_partials_against_differences(which, first, second):
    point = np.array(np.meshgrid(first, second), dtype=float)
    _, *partials = with_partials(which, *point)
    for partial, step in zip(partials, 1e-5 * np.eye(2)[..., None, None], strict=True):
        rise = with_partials(which, *(point + step))[0] - with_partials(which, *(point - step))[0]
        np.testing.assert_allclose(partial, rise / 2e-5, rtol=1e-5, atol=1e-6)


def test_the_edges_have_finite_partials_and_beyond_them_the_kernels_return():
    assert np.isfinite(with_partials(SCALE, np.array([-40.0, 0, 40]), np.array(2.0))).all()
    for which in (WEIGHT_MEAN, WEIGHT_SD, SHIFT):
        edges = np.meshgrid([0.1, 1, 2 - 1e-10], [-1.0, 0, 1])
        assert np.isfinite(with_partials(which, *edges)).all()
        beyond = np.array([[np.nan, 0, -1, 3, 1, 1], [0, 0, 0, 0, np.nan, 2]])
        assert np.isnan(with_partials(which, *beyond)).all()
