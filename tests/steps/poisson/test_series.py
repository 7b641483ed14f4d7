"""The cut series against the stable law, and the updates of its latents against their target."""

import numba
import numpy as np
import pytest
from scipy import integrate, special
from scipy.stats import kstest, norm

from pymc_stable import stats
from pymc_stable.steps.buckle.estimators import tabulate
from pymc_stable.steps.poisson.series import (
    CONDITIONAL,
    condition,
    default_cutoff,
    draw_latents,
    log_density,
    residual_law,
)
from pymc_stable.steps.poisson.updates import MOST_CANDIDATES, update_latents

UPDATES = pytest.mark.parametrize(
    "candidates", [0, MOST_CANDIDATES], ids=["metropolis", "rejection"]
)


def conditionals(latents, y, *law):
    size = latents.counts.size
    observations = tabulate(np.broadcast_to(y, size), *law)
    return condition(observations, latents, np.zeros(size, CONDITIONAL))[0]


def standardised(points):
    gap = points["centred"] - points["mu_w"] * points["m"]
    return gap / (points["sigma_w"] * np.sqrt(points["s"]))


def cdf_errors(law, cutoff, drawn_at=None):
    """Return the series' cdf less the law's at seven quantiles, in standard errors."""
    size, alpha = 100_000, law[0]
    latents = draw_latents(np.full(size, drawn_at or alpha), cutoff, np.random.default_rng(0))
    points = conditionals(latents, 0.0, *law)
    weights = np.exp(
        points["log_prior"] - conditionals(latents, 0.0, drawn_at or alpha, 0)["log_prior"]
    )
    levels = np.array([0.002, 0.05, 0.25, 0.5, 0.75, 0.95, 0.998])
    quantiles = stats.ppf(levels, *law[:4], parameterization=law[4])
    spread = points["sigma_w"] * np.sqrt(points["s"])
    below = weights * special.ndtr(standardised(points) + quantiles[:, None] / spread)
    # At a symmetric law's median, every draw can give exactly one half.
    return (below.mean(axis=1) - levels) / np.maximum(below.std(axis=1) / np.sqrt(size), 1e-300)


@pytest.mark.parametrize(
    "law",
    [
        (0.3, 0.5, 0.0, 1.0, "S1"),
        (0.8, -0.835, 1.0, 1.7, "S1"),
        (0.8, 0.7, -2.0, 0.01, "B"),
        (1.0, 0.7, 1.0, 3.0, "S0"),
        (1.0, 0.7, 1.0, 3.0, "S1"),
        (1.0 + 1e-12, -0.7, 1.0, 3.0, "S0"),
        (1.2, 0.0, 0.0, 1.0, "S0"),
        (1.5, 0.7, 5.0, 5000.0, "S0"),
        (1.5, 0.7, 5.0, 2.0, "B"),
        (1.9, -0.5, 0.0, 1.0, "S1"),
        (2.0 - 1e-12, 0.5, 0.0, 1.0, "S0"),
        (0.8, 1.0 - 1e-12, 0.0, 1.0, "S1"),
    ],
    ids=str,
)
def test_the_cut_series_has_the_stable_law(law):
    assert np.abs(cdf_errors(law, default_cutoff(1))).max() < 4


def test_the_same_check_fails_a_series_cut_too_soon():
    assert np.abs(cdf_errors((0.5, 0.9, 0.0, 1.0, "S1"), cutoff=1.0)).max() > 4


def test_the_levels_prior_carries_latents_from_one_alpha_to_another():
    assert np.abs(cdf_errors((1.2, 0.5, 0.0, 1.0, "S0"), 10.0, drawn_at=0.9)).max() < 4


@pytest.mark.parametrize("alpha", [0.6, 1.4])
def test_the_residual_has_the_moments_of_the_terms_left_out(alpha):
    def moment(power, start=5.0, end=np.inf):
        return integrate.quad(lambda arrival: arrival ** (-power / alpha), start, end)[0]

    law = residual_law(alpha, 5.0)
    # Above alpha = 1 the series is centred, which leaves minus the mean of the terms kept.
    assert law.mean1 == pytest.approx(moment(1) if alpha < 1 else -moment(1, 0.0, 5.0))
    assert law.mean2 == pytest.approx(moment(2))
    assert law.shared1**2 + law.own1**2 == pytest.approx(moment(2))
    assert law.shared1 * law.sd2 == pytest.approx(moment(3))
    assert law.sd2**2 == pytest.approx(moment(4))


def test_a_negative_residual_leaves_the_variance_positive():
    latents = draw_latents(np.full(2000, 0.5), 1.0, np.random.default_rng(0))
    law = residual_law(0.5, 1.0)
    is_negative = law.mean2 + law.sd2 * latents.noise < 0
    assert (is_negative & (latents.counts == 0)).sum() > 50
    assert (conditionals(latents, 0.0, 0.5, 0.3)["s"] > 0).all()


@pytest.mark.parametrize("groups", [3, 50])
def test_interleaved_groups_each_get_their_own_law(groups):
    rng = np.random.default_rng(0)
    alpha, beta = np.tile(rng.uniform([[0.5], [-1]], [[2], [1]], (2, groups)), 3)
    latents = draw_latents(alpha, 10.0, rng)
    points = conditionals(latents, 1.0, alpha, beta)
    for n in range(alpha.size):
        assert points[n] == conditionals(latents, 1.0, alpha[n], beta[n])[n]


@pytest.mark.long
@UPDATES
@pytest.mark.parametrize(
    "alpha, beta, cutoff", [(0.6, 0.9, 10.0), (1.5, -0.8, 10.0), (1, 0.5, 2.0)]
)
def test_updates_keep_the_joint_law_of_latents_and_data(candidates, alpha, beta, cutoff):
    size, rng = 20_000, np.random.default_rng(0)
    latents = draw_latents(np.full(size, float(alpha)), cutoff, rng)
    points = conditionals(latents, 0.0, alpha, beta)
    y = (rng.standard_normal(size) - standardised(points)) * points["sigma_w"] * points["s"] ** 0.5
    points = conditionals(latents, y, alpha, beta)
    before = points["terms"].copy()

    update_latents(points, latents, 10, candidates, rng)

    assert np.mean(points["terms"] != before) > 0.75
    fresh = conditionals(latents, y, alpha, beta)
    for name in CONDITIONAL.names:
        np.testing.assert_allclose(points[name], fresh[name], rtol=1e-12)
    level = latents.levels[latents.counts > 0, 0]
    first = np.exp(np.where(level < 0, alpha * level, level))
    uniforms = [
        np.expm1(-first) / np.expm1(-cutoff),
        *norm.cdf([standardised(points), latents.noise]),
    ]
    assert min(kstest(values, "uniform").pvalue for values in uniforms) > 1e-4
    assert abs(latents.counts.mean() - cutoff) < 4 * np.sqrt(cutoff / size)


@UPDATES
@pytest.mark.parametrize("y", [1e6, -1e6, 1e100])
def test_an_outliers_latents_reach_their_conditional_law(candidates, y):
    """Far out y = w G**(-1 / alpha), and w has its prior's density times |w|**alpha."""
    alpha, rng = 1.3, np.random.default_rng(0)
    latents = draw_latents(np.full(1000, alpha), 10.0, rng)
    points = conditionals(latents, y, alpha, 0.6)
    update_latents(points, latents, 25, candidates, rng)

    sigma_w, ratio = points["sigma_w"][0], np.sign(y) * points["mu_w"][0] / points["sigma_w"][0]
    grid = np.linspace(0, 10, 10_001)
    mass = integrate.cumulative_trapezoid(grid**alpha * norm.pdf(grid, ratio), initial=0)
    weights = abs(y) * np.exp(latents.levels[:, 0]) / sigma_w
    assert kstest(np.interp(weights, grid, mass / mass[-1]), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("decades", [(-1, 1), (-140, -100), (100, 140), (-140, 140)])
def test_the_joint_density_where_the_product_of_spreads_leaves_a_double(decades):
    rng, points = np.random.default_rng(0), np.zeros(500, CONDITIONAL)
    points["sigma_w"], points["s"] = 10 ** rng.uniform(*decades, (2, 500))
    spread = points["sigma_w"] * np.sqrt(points["s"])
    points["centred"], points["log_prior"] = rng.normal(0, spread), rng.normal(size=500)
    terms = norm.logpdf(points["centred"], 0, spread) + np.log(2 * np.pi) / 2 + points["log_prior"]
    found = numba.njit(lambda points: log_density(points))(points)
    assert found == pytest.approx(terms.sum(), rel=1e-12)
