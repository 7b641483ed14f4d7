"""The standard law's log-density and slopes, against the oracle and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from pymc_stable._kernels.elliptical.evaluate import with_gradient
from tests.reference import elliptical as oracle
from tests.reference import elliptical_stress
from tests.reference.compare import error
from tests.reference.elliptical_compare import errors, radial, read_rows

dimensions = st.integers(1, 500) | st.sampled_from([1, 2, 3, 500])
alphas = st.floats(0.2, 2) | st.floats(1, 15.6).map(lambda digits: 2 - 10**-digits)
RADII = np.concatenate([[0], np.geomspace(1e-300, 1e300, 601), np.geomspace(1e-2, 1e3, 3000)])


@pytest.mark.parametrize("company", [0, 2000], ids=["alone", "in a crowd"])
@pytest.mark.parametrize("name", ["elliptical_table.csv", "elliptical_hard.csv"])
def test_the_oracles_rows(name, company):
    found = errors(read_rows(name), company)
    assert found.pop("logpdf") < 1e-12
    assert max(found.values()) < 1e-9


@pytest.mark.long
def test_the_oracle_gives_the_stored_rows():
    for r, alpha, d, *stored in read_rows()[:3]:
        assert oracle.logpdf(r, alpha, int(d)) == pytest.approx(stored, rel=1e-15)


@pytest.mark.parametrize("d", [1, 2, 5, 30, 500])
def test_alpha_1_is_the_cauchy(d):
    value, by_r, _ = radial(RADII, 1, d)
    length, power = np.hypot(1, RADII), (d + 1) / 2
    want = special.gammaln(power) - power * (np.log(np.pi) + 2 * np.log(length))
    assert error(value, want).max() < 1e-11
    np.testing.assert_allclose(by_r, -2 * power * (RADII / length) / length, 1e-9, 1e-150)


@pytest.mark.parametrize("d", [1, 2, 5, 30, 500])
def test_alpha_2_is_the_gaussian(d):
    value, by_r, by_alpha = radial(RADII, 2, d)
    with np.errstate(over="ignore"):
        assert error(value, -d / 2 * np.log(4 * np.pi) - RADII**2 / 4).max() < 1e-11
    np.testing.assert_array_equal(by_r, -RADII / 2)
    assert np.isfinite(by_alpha).all()
    body = by_alpha > -1e4  # where the tail of the next alpha below is still out of sight
    assert error(by_alpha[body], radial(RADII[body], np.nextafter(2, 0), d)[2]).max() < 1e-8


@given(alphas, dimensions)
def test_the_centre_and_the_farthest_tail(alpha, d):
    def at_centre(d):
        ratio = special.gammaln(1 + d / alpha) - special.gammaln(1 + d / 2)
        return ratio - d / 2 * np.log(4 * np.pi)

    near = np.array([0, 5e-324, 1e-100])
    value, by_r, by_alpha = radial(near, alpha, d)
    assert error(value, at_centre(d)).max() < 1e-12
    assert error(by_alpha, -d / alpha**2 * special.digamma(1 + d / alpha)).max() < 1e-12
    curvature = 2 * np.pi * np.exp(at_centre(d + 2) - at_centre(d))
    np.testing.assert_allclose(by_r, -curvature * near, 1e-9, 1e-200)

    if alpha < 2:
        far = np.array([1e100, 1e155, 1e300])
        value, by_r, _ = radial(far, alpha, d)
        gammas = special.gammaln((d + alpha) / 2) - special.gammaln(1 - alpha / 2)
        constant = np.log(alpha * 2 ** (alpha - 1)) - d / 2 * np.log(np.pi) + gammas
        assert error(value, constant - (d + alpha) * np.log(far)).max() < 1e-13
        np.testing.assert_allclose(by_r * far, -d - alpha, 1e-12)


@given(alphas, dimensions)
@settings(max_examples=40)
def test_the_slope_in_r_is_the_density_in_two_more_dimensions(alpha, d):
    """f_d'(r) = -2 pi r f_(d+2)(r). The two sides have other lines, and other seams."""
    peak = (alpha / (d + 2)) ** (1 / alpha)
    r = np.geomspace(1e-3 * peak, 100 * np.sqrt(d), 600)
    (value, by_r, _), higher = radial(r, alpha, d), radial(r, alpha, d + 2)[0]
    assert np.abs(np.log(-by_r / (2 * np.pi * r)) - (higher - value)).max() < 1e-9


@given(st.floats(0.05, 2), dimensions)
@settings(max_examples=25)
def test_the_density_integrates_to_1_and_its_score_to_0(alpha, d):
    log_r, step = np.linspace(-30 - 4 / alpha, 5 + 30 / alpha, 20_000, retstep=True)
    value, _, by_alpha = radial(np.exp(log_r), alpha, d)
    sphere = np.log(2) + d / 2 * np.log(np.pi) - special.gammaln(d / 2)
    mass = np.exp(value + sphere + d * log_r) * step
    assert mass.sum() == pytest.approx(1, abs=1e-9)
    if alpha < 2:
        assert mass @ by_alpha == pytest.approx(0, abs=1e-7)


def test_rows_with_laws_of_their_own():
    rng = np.random.default_rng(1)
    z, alpha = rng.standard_cauchy((900, 3)), rng.choice([0.6, 1.5, 1.99], 900)
    d = rng.choice([3.0, 7.0], 900)
    value, by_z, by_alpha = with_gradient(z, alpha, d)
    r = np.linalg.norm(z, axis=1)
    want = np.array([radial(*row) for row in zip(r, alpha, d, strict=True)]).T
    assert error(value, want[0]).max() < 1e-11
    np.testing.assert_allclose(by_z, z * (want[1] / r)[:, None], 1e-8)
    assert error(by_alpha, want[2]).max() < 1e-8


def test_the_kernel_returns_on_anything():
    for alpha in (0, -1, 2.1, np.inf, np.nan):
        assert np.isnan(radial(np.ones(100), alpha, 3)).all()
    assert np.isnan(radial(np.full(100, np.nan), 1.5, 3)).all()
    assert radial(np.inf, 1.5, 3)[0] == -np.inf
    assert not radial(0, 1.5, 0).any()  # the margin of no variables
    assert radial([], 1.5, 3).shape == (3, 0)


def test_edge_inputs():
    assert elliptical_stress.run(200_000, seed=2) == {}
