"""The particle filter's scores, against a filter on a grid."""

import numpy as np
import pytest

from pymc_stable import stats
from pymc_stable.timeseries.state_space.mixing.model import Model
from tests.reference.grid_smoother import Law, normal, smooth
from tests.timeseries.state_space.models import one_state, scores_of, term

T, GRID = np.arange(40), np.arange(-100, 140, 0.02)
PLAIN = np.random.default_rng(0).normal(0, 0.7, 40)
JUMP, SHOCK, NOISE = PLAIN + 40 * (T >= 20), Law(1.5, 0.4), Law(1.5, 0.5)
CASES = {
    "a jump of 100 scales": (JUMP, SHOCK, normal(0.7)),
    "hidden in a gap": (np.where((T > 14) & (T < 23), np.nan, JUMP), SHOCK, normal(0.7)),
    "under stable noise": (JUMP, SHOCK, NOISE),
    "noise alone is stable": (PLAIN + 50 * (T == 20), normal(0.3), NOISE),
    "up and back": (PLAIN + 30 * np.isin(T, [20, 21]), SHOCK, NOISE),
    "a jump that is first taken for noise": (PLAIN + 20 * (T >= 20), Law(1.5, 5e-4), Law(1.7, 0.5)),
    "it begins with three outliers": (PLAIN + 30 * (T < 3), normal(0.3), NOISE),
    "it begins with five outliers": (PLAIN - 20 * (T < 5), normal(0.3), NOISE),
    "a jump that shows slowly": (PLAIN + 1.5 * (T >= 20), Law(1.5, 1e-3), normal(0.7)),
    "skewed": (JUMP, Law(1.3, 0.4, 0.7, 0.1), Law(1.5, 0.5, -0.4)),
    "alpha below 1": (JUMP, Law(0.7, 0.1, 0.9), normal(0.7)),
    "one-sided": (JUMP, Law(1.5, 0.4, 1.0), normal(0.7)),
    "a fall, under nearly one-sided shocks": (-JUMP, Law(1.5, 0.4, 0.98), normal(0.7)),
    "alpha near 2": (JUMP, Law(1.999, 0.4), normal(0.7)),
}


@pytest.mark.parametrize("case", CASES)
def test_each_score_is_within_a_tenth_of_exact(case):
    y, shock, noise = CASES[case]
    want = smooth(y, shock, noise, normal(5), GRID, backward=False).one_step
    got = scores_of(one_state(shock, noise, normal(5), y.size), y)
    np.testing.assert_allclose(got.log_density, np.where(np.isnan(y), np.nan, want), atol=0.1)


@pytest.mark.parametrize("d", [2, 5])
def test_one_state_mixed_with_others_that_y_never_sees(d):
    y, shock, noise = CASES["under stable noise"]
    rng, plain = np.random.default_rng(d), one_state(shock, noise, normal(5), y.size)
    basis, transition = rng.normal(size=(d, d)), np.diag(np.r_[1, rng.uniform(-1, 1, d - 1)])
    model = plain._replace(
        transition=basis @ transition @ np.linalg.inv(basis),
        design=np.linalg.inv(basis)[0],
        selection=basis.sum(axis=1, keepdims=True),
        start_mean=basis[:, 1],
        start_root=5 * basis,
    )
    want = smooth(y, shock, noise, normal(5), GRID, backward=False).one_step
    np.testing.assert_allclose(scores_of(model, y).log_density, want, atol=0.1)


@pytest.mark.parametrize("beta", [0, -0.5, 0.98, 1])
@pytest.mark.parametrize("alpha", [0.1, 0.2, 0.5, 0.7, 1, 1.5, 1.95])
def test_noise_alone_is_scored_by_its_own_law_in_both_tails_and_at_its_mode(alpha, beta):
    levels = np.array([1e-5, 1e-3, 0.02, 0.1, 0.3, 0.7, 0.9, 0.99, 1 - 1e-5])
    y = np.r_[stats.ppf(levels, alpha, beta), stats.mode(alpha, beta)]
    got = scores_of(one_state(normal(0), Law(alpha, 1.0, beta), normal(0), y.size), y)
    np.testing.assert_allclose(got.log_density, stats.logpdf(y, alpha, beta), atol=0.1)
    np.testing.assert_allclose(got.pit, stats.cdf(y, alpha, beta), atol=0.03)


def test_a_skewed_law_may_change_at_each_time():
    alpha, beta = np.tile([0.3, 2.0, 1.0], 3), np.repeat([1.0, -0.4, 0.0], 3)
    y, model = stats.ppf(0.95, alpha, beta), one_state(normal(0), Law(1, 1.0, 1), normal(0), 9)
    got = scores_of(model._replace(noise=model.noise._replace(alpha=alpha, beta=beta)), y)
    np.testing.assert_allclose(got.log_density, stats.logpdf(y, alpha, beta), atol=0.1)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 1.5, 1.9])
def test_far_into_a_light_tail_a_score_is_right_or_has_a_large_error(alpha):
    y = np.r_[stats.ppf(np.geomspace(1e-6, 1e-30, 13), alpha, 1), -30, -1000]
    model = one_state(normal(0), Law(alpha, 1.0, 1.0), normal(0), y.size)
    got = scores_of(model, y, 0.08)
    is_right = np.abs(got.log_density - stats.logpdf(y, alpha, 1)) < 0.2
    assert is_right[:3].all()
    assert (is_right | (got.error > 0.1)).all()


def test_too_small_an_alpha_is_refused():
    with pytest.raises(ValueError, match=r"alpha = 0\.05.* at least 0\.1"):
        scores_of(one_state(Law(0.05, 1.0), normal(1), normal(5), 40), PLAIN)


@pytest.mark.statistical
@pytest.mark.parametrize("noise", [normal(0.7), NOISE, Law(1.5, 0.5, -1.0)], ids=str)
@pytest.mark.parametrize("beta", [0.0, 1.0])
def test_the_stated_error_is_not_too_small(beta, noise):
    """A root mean square of 40 errors is known to 11%. The exact scores are good to 0.005."""
    y, shock = JUMP[12:28], Law(1.2, 0.4, beta)
    want = smooth(y, shock, noise, normal(5), GRID, backward=False).one_step
    model, rng = one_state(shock, noise, normal(5), y.size), np.random.default_rng(0)
    got, _, stated = np.stack([scores_of(model, y, 0.035, rng) for _ in range(40)], axis=1)
    assert (((got - want) ** 2).mean(0) ** 0.5 < 1.5 * (stated**2).mean(0) ** 0.5 + 0.005).all()


def test_with_no_memory_the_scores_and_transforms_are_those_of_a_sum_of_two_stable_terms():
    """Its alpha and its scales change at each time."""
    alpha, sigma = np.linspace(0.8, 1.9, 12), np.geomspace(0.1, 10, 12)
    y = np.array([0.0, 1, -3, 40, 0.2, -900, 5, 2, 1e5, -1, 30, -60])
    model = one_state(Law(1.5, sigma), Law(1.5, 0.5), normal(0), 12, phi=0.0)
    model = model._replace(
        shock=model.shock._replace(alpha=alpha[None]), noise=model.noise._replace(alpha=alpha)
    )
    law = alpha, 0, 0, (sigma**alpha * (np.arange(12) > 0) + 0.5**alpha) ** (1 / alpha)
    got = scores_of(model, y)
    np.testing.assert_allclose(got.log_density, stats.logpdf(y, *law), atol=0.1)
    np.testing.assert_allclose(got.pit, stats.cdf(y, *law), atol=0.01)
    tails = np.minimum(got.pit, 1 - got.pit)
    np.testing.assert_allclose(tails, stats.sf(np.abs(y), *law), rtol=0.15)


@pytest.mark.parametrize("hidden_by", ["missing values", "a design of zero"])
def test_a_jump_that_lay_hidden_for_long(hidden_by):
    """The state is known before, so it is then a sum of stable shocks."""
    y, is_shown = np.r_[np.zeros(50), 100], np.isin(np.arange(51), [0, 50])
    model = one_state(Law(1.5, 0.1), normal(0.1), normal(0), 51)
    if hidden_by == "missing values":
        y[~is_shown] = np.nan
    else:
        model = model._replace(design=1.0 * is_shown[:, None])
    want = stats.logpdf(100, 1.5, sigma=0.1 * 50 ** (1 / 1.5))
    assert scores_of(model, y).log_density[-1] == pytest.approx(want, abs=0.1)


def test_a_jump_in_the_slope_which_y_sees_a_step_late():
    """With no noise, a smooth trend's second differences are its shocks."""
    shocks = stats.rvs(1.5, size=20, rng=0)
    shocks[10] = 100
    y, silence = shocks.cumsum().cumsum(), term(normal(0), (20,))._replace(mu=np.zeros(20))
    matrices = np.array([[1.0, 1], [0, 1]]), np.eye(2)[0], np.eye(2)[:, 1:]
    model = Model(*matrices, np.zeros(2), 10 * np.eye(2), term(Law(1.5, 1.0), (1, 20)), silence)
    got = scores_of(model, y)
    np.testing.assert_allclose(got.log_density[2:], stats.logpdf(shocks[2:], 1.5), atol=0.1)
    np.testing.assert_allclose(got.pit[2:], stats.cdf(shocks[2:], 1.5), atol=0.02)
