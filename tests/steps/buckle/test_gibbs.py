import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from pymc_stable import stats
from pymc_stable.steps.buckle.centred import log_density_with_offsets, to_offsets
from pymc_stable.steps.buckle.estimators import tabulate
from pymc_stable.steps.buckle.gibbs import (
    draw_latents,
    log_density_given_w,
    log_density_with_angles,
)

FORM_B_LAWS = [(0.5, 0.7), (1.2, 0.7), (0.8, 1.0), (1.6, -1.0), (1.97, 0.0), (2.0, 0.0)]


@pytest.mark.parametrize(("alpha", "beta"), FORM_B_LAWS)
def test_latents_are_the_variables_that_generate_the_data(alpha, beta):
    """Weron's generator turns a uniform angle and an independent exponential w into the data."""
    y = stats.rvs(alpha, beta, size=20_000, rng=1, parameterization="B")
    observations = tabulate(y, alpha, beta, parameterization="B")
    logits, log_ws, candidates = draw_latents(observations, np.random.default_rng(2))

    eta = beta * (alpha if alpha < 1 else alpha - 2) * np.pi / 2
    outward = expit(logits if alpha < 1 else -logits)
    angle, w = -eta / alpha + outward * (np.sign(y) * np.pi / 2 + eta / alpha), np.exp(log_ws)
    v = np.sin(alpha * angle + eta) / np.cos(angle) ** (1 / alpha)
    v *= np.cos((alpha - 1) * angle + eta) ** ((1 - alpha) / alpha)
    np.testing.assert_allclose(v * w ** ((alpha - 1) / alpha), y, rtol=1e-6)

    cells = np.histogram2d(angle / np.pi + 0.5, np.exp(-w), bins=12, range=[(0, 1), (0, 1)])[0]
    assert scipy.stats.chisquare(cells.ravel()).pvalue > 1e-4
    assert 1 < candidates <= 6


@pytest.mark.parametrize(
    ("x", "alpha", "beta"),
    [(0.3, 1.5, 0.3), (-2.0, 0.6, 0.5), (1e4, 1.2, -0.4), (0.0, 0.8, 0.0), (1.0, 1.0, 0.5)],
)
def test_both_joint_densities_integrate_to_the_density(x, alpha, beta):
    point, expected = tabulate(x, alpha, beta), stats.pdf(x, alpha, beta)
    log_ws = np.arange(-25, 4, 0.05)
    given_w = [log_density_given_w(point, np.array([v]), np.zeros(1))[0][0] for v in log_ws]
    assert np.exp(given_w + log_ws - np.exp(log_ws)).sum() * 0.05 == pytest.approx(expected, 1e-5)

    joint = [log_density_with_angles(point, np.array([t]))[0] for t in np.arange(-70, 70, 0.02)]
    assert np.exp(joint).sum() * 0.02 == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize(
    ("x", "alpha", "beta"),
    [(0.3, 1.9, 0.3), (-5.0, 1.97, 0.0), (40.0, 1.6, -0.9), (3.0, 2.0, 0.0), (-2.0, 0.6, 0.5)],
)
def test_offsets_integrate_to_the_density_and_lead_back_to_their_angles(x, alpha, beta):
    point, zero = tabulate(x, alpha, beta), np.zeros(1)
    offsets = np.arange(-90, 90, 0.1)
    joint = [log_density_with_offsets(point, np.array([t]), zero)[0] for t in offsets]
    assert np.exp(joint).sum() * 0.1 == pytest.approx(stats.pdf(x, alpha, beta), 1e-5)

    logits, _, _ = draw_latents(point, np.random.default_rng(0))
    offset, _ = to_offsets(point, logits)
    assert log_density_with_offsets(point, offset, zero)[2] == pytest.approx(logits, abs=1e-5)


def test_density_given_w_is_continuous_across_zeta_and_alpha_one():
    def given_w(x, alpha, beta):
        return log_density_given_w(tabulate(x, alpha, beta), np.array([0.7]), np.zeros(1))[0][0]

    across_zeta = [given_w(x, 1.5, 0.5) for x in (0.5 - 1e-6, 0.5, 0.5 + 1e-6)]
    across_one = [given_w(1.3, alpha, 0.5) for alpha in (1 - 1e-6, 1.0, 1 + 1e-6)]
    assert np.ptp(across_zeta) < 1e-5
    assert np.ptp(across_one) < 1e-5
    assert given_w(1.3, 1.0, 0.0) == pytest.approx(scipy.stats.cauchy.logpdf(1.3), abs=1e-6)


def test_gaussian_point_out_of_reach_of_its_w_has_no_density():
    # At alpha = 2, x = 2 sqrt(w) sin(angle).
    log_w, guess = np.zeros(1), np.zeros(1)
    (inside,), _ = log_density_given_w(tabulate(1.9, 2.0, 0.0), log_w, guess)
    assert inside == pytest.approx(-np.log(np.pi * np.sqrt(4 - 1.9**2)), abs=1e-6)
    assert log_density_given_w(tabulate(2.1, 2.0, 0.0), log_w, guess)[0] == -np.inf


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    x=st.floats(-1e200, 1e200),
    alpha=st.floats(0.05, 1.9999) | st.just(1.0),
    beta=st.floats(-0.9999, 0.9999),
    guess=st.floats(-100, 100),
)
def test_inversion_finds_the_drawn_angle_from_any_guess(x, alpha, beta, guess):
    point = tabulate(x, alpha, beta)
    logits, log_ws, _ = draw_latents(point, np.random.default_rng(3))
    log_density, found = log_density_given_w(point, log_ws, np.array([guess]))
    assert np.isfinite(log_density)
    assert found == pytest.approx(logits, abs=1e-5)
