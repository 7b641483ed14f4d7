"""The search for modes, on posteriors whose modes are known."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from pymc_stable import stats
from pymc_stable.steps.model.target import Roles, Target
from pymc_stable.steps.modes.climb import climb
from pymc_stable.steps.modes.search import find_modes
from tests.steps.targets import stable_target

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 2))]


def modes_of(log_density, size=3, alphas=()):
    """Search a density with flat priors and no data."""
    is_alpha, none = np.isin(np.arange(size), alphas), np.zeros(size, dtype=bool)
    target = Target(
        lambda position: (log_density(position), 0.0),
        None,
        lambda count, rng: np.full((count, size), np.nan),
        None,
        np.full(size, np.nan),
        Roles(is_alpha, none, is_alpha, none, none, none),
    )
    return search(target).modes


def search(target, seed=0):
    return find_modes(target, np.zeros(target.widths.size), np.random.default_rng(seed))


@settings(max_examples=40)
@given(
    log_scales=st.tuples(*3 * [st.floats(-12, 12)]),
    correlation=st.floats(0, 0.999),
    distance=st.floats(0, 1e3),
)
def test_mode_and_covariance_of_a_gaussian_at_any_scale(log_scales, correlation, distance):
    scales = np.exp(log_scales)
    shape = np.full((3, 3), correlation) + (1 - correlation) * np.eye(3)
    precision, centre = np.linalg.inv(shape), distance * np.array([1, -0.3, 0.5])

    def gaussian(position):
        return -(position / scales - centre) @ precision @ (position / scales - centre) / 2

    (mode,) = modes_of(gaussian)
    np.testing.assert_allclose(mode.position / scales, centre, atol=0.01)
    np.testing.assert_allclose(mode.covariance / np.outer(scales, scales), shape, atol=0.01)


@pytest.mark.parametrize("size", [51, pytest.param(120, marks=pytest.mark.long)])
@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_one_basin_is_one_mode_in_many_dimensions(size, correlation):
    precision = np.linalg.inv(correlation + (1 - correlation) * np.eye(size))
    centre = 3 * np.random.default_rng(0).normal(size=size)
    assert len(modes_of(lambda x: -(x - centre) @ precision @ (x - centre) / 2, size)) == 1


def test_flat_direction_leaves_the_others_intact():
    (mode,) = modes_of(lambda x: -((x[0] - 50) ** 2 + x[2] ** 2) / 8)
    assert np.isfinite(mode.covariance).all()
    assert (mode.position[0], mode.covariance[0, 0]) == pytest.approx((50, 4), abs=0.01)


def test_modes_on_both_sides_of_a_wall_are_ranked_by_mass():
    def two_hills(position):
        x, rest = position[0], -position[1:] @ position[1:] / 2
        wide, tall = scipy.stats.norm.logpdf(x, [-2, 1], [0.5, 0.05]) + np.log([0.8, 0.2])
        return rest + (wide if x < 0 else tall)

    heavy, light = modes_of(two_hills, alphas=[0])
    assert (heavy.position[0], light.position[0]) == pytest.approx((-2, 1), abs=0.01)
    assert heavy.log_mass - light.log_mass == pytest.approx(np.log(4), abs=0.01)


def regression(x, y, prior_sd):
    def parameters_at(position):
        return 0.5 + 1.5 * expit(position[0]), 0.0, x @ position[2:], np.exp(position[1])

    return stable_target(y, parameters_at, [1.7, 10, *prior_sd], "as" + "m" * len(prior_sd))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_a_cluster_of_leverage_points_does_not_hide_the_bulk(unit, seed):
    rng, truth = np.random.default_rng(1), np.array([50.0, 2, -1, 3, 0.5])
    x = np.column_stack([np.ones(100), rng.normal(3, 1, (100, 4))])
    y = x @ truth + stats.rvs(1.8, sigma=0.3, size=100, rng=rng)
    x[:15, 1:], y[:15] = rng.normal(12, 0.3, (15, 4)), rng.normal(30, 0.3, 15)
    target = regression(x, unit * y, 5 * [1e3 * unit])
    bulk = climb(target.log_posterior, np.r_[0.0, np.log(0.3 * unit), unit * truth], target.roles)
    assert bulk.distance_to(climb(target.log_posterior, np.zeros(7), target.roles).position) > 10
    assert bulk.distance_to(search(target, seed).modes[0].position) < 0.5


@pytest.mark.parametrize("seed", SEEDS)
def test_every_change_of_sign_is_found(seed):
    group = np.arange(60) % 3
    y = stats.rvs(1.5, mu=np.array([4.0, 9, 25])[group], sigma=0.3, size=60, rng=1)
    target = stable_target(y, lambda x: (1.5, 0.0, x[group] ** 2, 0.3), 3 * [100], "mmm")
    found = search(target, seed)
    assert len({tuple(np.sign(mode.position)) for mode in found.modes}) == len(found.modes) == 8
    assert not found.is_unfinished


@pytest.mark.parametrize("seed", SEEDS)
def test_a_narrow_frequency_is_found_among_its_side_lobes(seed):
    t = np.sort(np.random.default_rng(1).uniform(0, 20, 60))
    y = stats.rvs(1.5, mu=2 * np.sin(7.3 * t + 1), sigma=0.4, size=60, rng=2)

    def parameters_at(x):
        return 1.5, 0.0, x[1] * np.sin(10 * expit(x[0]) * t + x[2]), np.exp(x[3])

    heaviest = search(stable_target(y, parameters_at, [1.7, 3, 2, 1], "mmms"), seed).modes[0]
    assert 10 * expit(heaviest.position[0]) == pytest.approx(7.3, abs=0.05)


@pytest.mark.long
def test_too_many_modes_are_owned_up_to():
    y = stats.rvs(1.5, mu=0.5, sigma=0.1, size=20, rng=1)
    target = stable_target(y, lambda x: (1.5, 0.0, np.sin(x[0]), 0.1), [1000], "m")
    assert search(target).is_unfinished


@pytest.mark.parametrize("seed", SEEDS)
def test_one_mode_takes_under_a_fifth_of_a_runs_evaluations(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(100), rng.normal(3, 1, (100, 2))])
    target = regression(x, x @ [1, 2, 3] + stats.rvs(1.5, size=100, rng=rng), 3 * [10])
    calls = []

    def counted(position):
        calls.append(position)
        return target.log_prior_and_likelihood(position)

    assert search(target._replace(log_prior_and_likelihood=counted), seed).has_one_peak
    assert len(calls) < 2000 * (5 + 1) / 5
