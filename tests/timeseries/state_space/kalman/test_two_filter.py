"""The likelihood, split at any time, against the whole filter's."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_stable.timeseries.state_space.kalman.entry import contiguous, with_gradient
from pymc_stable.timeseries.state_space.kalman.two_filter import (
    invalidate,
    log_likelihood_after_change,
    new_two_filter,
)
from pymc_stable.timeseries.state_space.kalman.update import width
from tests.timeseries.state_space.models import random_system, random_vector_system


@numba.njit
def after_each_change(system, spans, factors):
    filters, results = new_two_filter(system), np.empty(len(spans))
    for i in range(len(spans)):
        first, last = spans[i, 0], spans[i, 1]
        system.shock_sd[-1, first // width(system)] *= factors[i]
        system.noise_sd[last] *= factors[i]
        results[i] = log_likelihood_after_change(system, filters, first, last)
        invalidate(filters, first, last)
    return results


def check(system, seed, tolerance):
    rng, (n, d) = np.random.default_rng(seed), (system.y.size, system.start_mean.size)
    spans, factors = np.sort(rng.integers(n, size=(8, 2))), rng.uniform(0.5, 2, 8)
    spans[:, 0] -= spans[:, 0] % width(system)
    got = after_each_change(contiguous(system, copy=True), spans, factors)
    for (first, last), factor, value in zip(spans, factors, got, strict=True):
        system.shock_sd[-1, first // width(system)] *= factor
        system.noise_sd[last] *= factor
        want = with_gradient(system)[0] + np.isfinite(system.y).sum() * np.log(2 * np.pi) / 2
        assert value == pytest.approx(want, rel=tolerance, abs=tolerance), d


@settings(max_examples=40)
@given(
    st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 6), st.integers(1, 7), st.booleans()
)
def test_any_system(seed, n, d, k, design_varies):
    check(random_system(seed, n, d, k, design_varies), seed, 1e-9)


@settings(max_examples=30)
@given(
    st.integers(0, 10**6), *[st.integers(1, 4)] * 4, st.tuples(*[st.booleans()] * 3), st.booleans()
)
def test_any_vector_system(seed, n, d, k, p, varies, holds_noise):
    check(random_vector_system(seed, n, d, k, p, varies, holds_noise), seed, 1e-9)


def test_a_smooth_trend_with_no_noise():
    """Then the next y is known exactly, given the state."""
    trend = {"transition": np.array([[1.0, 1], [0, 1]]), "design": np.eye(2)[0]}
    system = random_system(1, 20, 2, 1)._replace(**trend, selection=np.eye(2)[:, 1:])
    check(system._replace(noise_sd=np.zeros(20)), 0, 1e-9)


def test_huge_terms():
    system = random_system(2, 20, 2)
    system.shock_sd[0, 7], system.noise_sd[10] = 1e8, 1e8
    check(system, 0, 1e-6)


def test_an_explosive_state_over_a_long_series():
    system = random_system(3, 3000, 1, 1)._replace(transition=np.full((1, 1), 1.5))
    check(system, 0, 1e-9)
