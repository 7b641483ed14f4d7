"""Eq. 4 of Lemke and Godsill, both ways."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special
from scipy.stats import norm

from pymc_stable.steps.poisson.weights import to_stable, to_weights


@pytest.mark.parametrize("alpha", [0.1, 0.8, 1.3, 1.99])
@pytest.mark.parametrize("mu_w, sigma_w", [(0, 1), (-1, 1), (0.02, 0.1), (12, 3)])
def test_map_matches_quadrature(alpha, mu_w, sigma_w):
    right, left = (
        integrate.quad(
            lambda w, mean: w**alpha * norm.pdf(w, mean, sigma_w),
            0,
            abs(mu_w) + 12 * sigma_w,
            args=(mean,),
            epsabs=0,
            epsrel=1e-11,
        )[0]
        for mean in (mu_w, -mu_w)
    )
    constant = (1 - alpha) / (special.gamma(2 - alpha) * np.cos(np.pi * alpha / 2))
    beta, sigma, _ = to_stable(alpha, float(mu_w), float(sigma_w))
    assert beta == pytest.approx((right - left) / (right + left), abs=1e-10)
    assert sigma == pytest.approx(((right + left) / constant) ** (1 / alpha), rel=1e-9)


def test_the_papers_example():
    assert to_stable(0.8, -1.0, 1.0)[:2] == pytest.approx((-0.84, 1.71), abs=0.005)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(0.05, 2 - 1e-12), st.floats(-1 + 1e-14, 1 - 1e-14), st.floats(1e-8, 1e8))
def test_round_trip(alpha, beta, sigma):
    found_beta, found_sigma, _ = to_stable(alpha, *to_weights(alpha, beta, sigma))
    assert found_beta == pytest.approx(beta, abs=5e-15)
    assert found_sigma == pytest.approx(sigma, rel=1e-12)


@settings(derandomize=True, deadline=None)
@given(st.floats(0.2, 1.99), st.floats(-3, 3), st.floats(0.01, 100))
def test_jacobian_matches_differences(alpha, ratio, sigma_w):
    weights, step = np.array([ratio * sigma_w, sigma_w]), 1e-5 * sigma_w
    columns = [
        np.subtract(to_stable(alpha, *(weights + h)), to_stable(alpha, *(weights - h)))[:2]
        for h in step * np.eye(2)
    ]
    determinant = np.linalg.det(np.array(columns) / (2 * step))
    assert to_stable(alpha, *weights)[2] == pytest.approx(np.log(determinant), abs=1e-6)


@pytest.mark.parametrize(
    "law", [(2.0, 0.0, 1.0), (0.0, 0.0, 1.0), (1.5, -1.0, 1.0), (1.5, 0.0, 0.0), (np.nan, 0.0, 1.0)]
)
def test_a_law_without_a_series_has_no_weights(law):
    assert np.isnan(to_weights(*law)).all()


@pytest.mark.parametrize("sigma_w", [0.0, 1e-300, 0.01, np.nan])
def test_weights_whose_beta_rounds_to_one_have_no_law(sigma_w):
    assert np.isnan(to_stable(1.5, 1.0, sigma_w)).all()
