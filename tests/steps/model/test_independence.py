"""Perturbing a vector finds each point's element, or that the elements are not independent."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_stable.steps.model.independence import EvaluatedPosition, Summands, find_partition
from pymc_stable.steps.model.observations import as_table, log_densities
from pymc_stable.steps.proposals.sweeps import Sweep
from tests.steps.chains import assert_mixed, assert_within_four, errors_from_exact
from tests.steps.quadrature import grid_moments


def pieces_of(terms, mu, y=0.0):
    return Summands(terms, as_table([np.broadcast_to(y, mu.shape), 1.5, 0.0, mu, 1.0, 0.0]))


@given(
    size=st.integers(2, 300), seed=st.integers(0, 1000), link=st.sampled_from([np.exp, np.square])
)
def test_each_point_is_traced_to_its_group(size, seed, link):
    group = np.random.default_rng(seed).integers(size + 1, size=50)  # The last is no element.

    def summands_at(at):
        return pieces_of(-((at - at[-1] / 2) ** 2), at[-1] * link(at[group]))

    partition = find_partition(summands_at, np.zeros(size + 1), np.arange(size))
    np.testing.assert_array_equal(partition.points, group)
    np.testing.assert_array_equal(partition.terms, np.arange(size + 1))


@given(st.lists(st.integers(0, 99), min_size=2, max_size=2, unique=True), st.booleans())
def test_a_single_link_between_two_elements_is_seen(pair, is_in_prior):
    def summands_at(at):
        linked = np.append(at, at[pair[0]] - at[pair[1]])
        return pieces_of(-(linked**2), at) if is_in_prior else pieces_of(-(at**2), linked)

    assert find_partition(summands_at, np.zeros(100), np.arange(100)) is None


@pytest.mark.parametrize("outside", [np.nan, -np.inf])
def test_a_joint_constraint_that_every_perturbation_breaks_is_seen(outside):
    def summands_at(at):
        return pieces_of(np.append(-(at**2), 0.0 if at @ at < 1 else outside), at)

    assert find_partition(summands_at, np.zeros(40), np.arange(40)) is None


@pytest.mark.long
def test_a_link_that_perturbations_cannot_reach_still_leaves_the_sweep_exact():
    y = np.array([3.0, 3.0, -2.0])

    def summands_at(at):
        return pieces_of(-(at**2) / 8, np.append(at, 3 * max(at.min() - 2, 0)), y)

    def log_posterior(first, second):
        link = 3 * np.maximum(np.minimum(first, second) - 2, 0)
        mu = np.concatenate([first, second, link], axis=-1)
        points = log_densities(pieces_of(None, mu, y).observations).reshape(mu.shape)
        return points.sum(-1) - (first**2 + second**2)[..., 0] / 8

    position, block, rng = np.zeros(2), np.arange(2), np.random.default_rng(0)
    assert find_partition(summands_at, position, block)
    sweep, summands = Sweep(summands_at, position, block, block[:0]), summands_at(position)
    here, values = EvaluatedPosition(position, summands, log_densities(summands.observations)), []
    for iteration in range(12_000):
        here, _ = sweep.walk(here, log_densities, rng, tune=iteration < 1000)
        values.append(here.position)
    draws = dict(zip(["first", "second"], np.transpose(values[1000:]), strict=True))
    assert_mixed(draws, least=400)
    exact = grid_moments(log_posterior, first=(-8, 10, 200), second=(-8, 10, 200))
    assert_within_four(errors_from_exact(draws, exact))
