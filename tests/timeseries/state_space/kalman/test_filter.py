"""The filter, its adjoint and its smoother, against dense Gaussian algebra in 256 bits."""

import numpy as np
import pytest
from flint import arb, arb_mat, ctx
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pymc_stable.timeseries.state_space.kalman.entry import draw_path, with_gradient
from pymc_stable.timeseries.state_space.kalman.filter import SMOOTHED_PATH
from pymc_stable.timeseries.state_space.kalman.update import System, sizes
from tests.timeseries.state_space.models import random_system, random_vector_system


def exact(array):
    return np.vectorize(arb, otypes=[object])(array)


def joint_law(s):
    """The means of the states and of the seen y, and their loadings on independent normals."""
    (k, n), d, started = s.shock_sd.shape, s.transition.shape[1], s.start_mean.size
    mean, load = exact(np.zeros(d)), exact(np.zeros((d, d + n * k + len(s.y))))
    mean[:started], load[:started, :started], means, loads = s.start_mean, s.start_root, [], []
    transitions, selections = s.transition.reshape(-1, d, d), s.selection.reshape(-1, d, k)
    for t in range(n):
        transition = transitions[t % len(transitions)] if t else exact(np.eye(d))
        selection = selections[t % len(selections)] * exact(
            1.0 * ((np.arange(k) >= k + started - d) | (t > 0))
        )
        mean, load = transition @ mean + selection @ s.shock_mean[:, t], transition @ load
        load[:, d + t * k : d + t * k + k] = selection * s.shock_sd[:, t]
        means, loads = means + [mean] * (len(s.y) // n), loads + [load] * (len(s.y) // n)
    design = np.resize(s.design, (len(s.y), d))
    y_loads = np.array([row @ load for row, load in zip(design, loads, strict=True)])
    y_loads[:, -len(s.y) :] = np.diag(s.noise_sd)
    errors = s.y - s.noise_mean - (np.array(means) * design).sum(axis=1)
    seen = [value.is_finite() for value in s.y]
    parts = np.concatenate(means)[:, None], np.vstack(loads), errors[seen, None], y_loads[seen]
    return [arb_mat(part.tolist()) for part in parts]


def dense_log_likelihood(system):
    _, _, errors, loads = joint_law(system)
    covariance = loads * loads.transpose()
    square = (errors.transpose() * covariance.solve(errors))[0, 0]
    return -(square + covariance.det().log() + errors.nrows() * (2 * arb.pi()).log()) / 2


def check_value_and_gradient(system, tolerance):
    """A partial in a standard deviation above 1 is compared as one in its logarithm."""
    value, *partials = with_gradient(system)
    with ctx.workprec(256):
        precise = System(*map(exact, system))
        centre, step = dense_log_likelihood(precise), arb(2) ** -80
        assert value == pytest.approx(float(centre), rel=tolerance)
        for name, array, partial in zip(System._fields, precise, partials, strict=True):
            for index in np.ndindex(array.shape):
                kept, array[index] = array[index], array[index] + step
                slope = float((dense_log_likelihood(precise) - centre) / step)
                array[index] = kept
                unit = 1 if name == "y" else max(1, abs(float(kept)))
                want = pytest.approx(slope * unit, rel=tolerance, abs=tolerance)
                assert partial[index] * unit == want, (name, index)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 3), st.integers(1, 3))
@example(0, 3, 7, 2)  # whose columns take several vectors
@pytest.mark.parametrize("design_varies", [False, True])
def test_the_value_and_every_partial(design_varies, seed, n, d, k):
    check_value_and_gradient(random_system(seed, n, d, k, design_varies), 1e-11)


@settings(max_examples=15)
@given(
    st.integers(0, 10**6), *[st.integers(1, 3)] * 4, st.tuples(*[st.booleans()] * 3), st.booleans()
)
@example(0, 3, 2, 1, 2, (True, False, True), True)
def test_those_of_several_values_and_of_matrices_that_vary(seed, n, d, k, p, varies, holds_noise):
    system = random_vector_system(seed, n, d, k, p, varies, holds_noise and p < 3)
    check_value_and_gradient(system, 1e-10)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("huge", ["shock", "shock in a gap", "slope", "noise", "start"])
def test_one_variance_1e16_times_the_others(huge, seed):
    system = random_system(seed, n=7, d=2)
    if huge == "slope":  # which y sees only a step later
        trend = np.array([[1.0, 1], [0, 1]])
        system = system._replace(transition=trend, design=np.eye(2)[0], selection=np.eye(2))
    if huge == "shock in a gap":
        system.y[1:3] = np.nan
    if huge == "noise":
        system.noise_sd[3] = 1e8
    elif huge == "start":
        system.start_root[:, 0] *= 1e8
    else:
        system.shock_sd[1, 2] = 1e8
    check_value_and_gradient(system, 1e-6)


def test_singular_covariances():
    """No noise, a known start and a singular transition, as in a moving average."""
    system = random_system(0)._replace(
        noise_sd=np.r_[1.0, np.zeros(5)], start_root=np.zeros((3, 3)), transition=np.eye(3, k=1)
    )
    system.shock_sd[1] = 0
    check_value_and_gradient(system, 1e-10)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_beyond_the_range_of_a_variance(unit):
    system = random_system(1)
    free_of_units = ("transition", "design", "selection")
    scaled = [a if name in free_of_units else a * unit for name, a in system._asdict().items()]
    want = with_gradient(system)[0] - np.isfinite(system.y).sum() * np.log(unit)
    assert with_gradient(scaled)[0] == pytest.approx(want, rel=1e-13)


@pytest.mark.parametrize("largest_sd", [1.0, 1e8])
@pytest.mark.parametrize("p", [1, 2])
def test_paths_have_the_exact_mean_and_covariance(largest_sd, p):
    """A path is linear in its normal variables, so its law needs no Monte Carlo."""
    system = random_vector_system(2, 6, 3, 2, p, [p > 1] * 3, p > 1)
    n, (d, k) = 6 * p, sizes(system)
    system.shock_sd[0, 2] = largest_sd

    def path(normals):
        batch, out = System._make(array[None] for array in system), np.empty((1, 6, 3))
        SMOOTHED_PATH(batch, normals[None, :d], normals[d:].reshape(1, n, k), out)
        return out.ravel()

    mean = path(np.zeros(d + n * k))
    root = np.array([path(unit) - mean for unit in np.eye(d + n * k)])
    with ctx.workprec(256):
        prior, loads, errors, y_loads = joint_law(System(*map(exact, system)))
        gain = loads * y_loads.transpose() * (y_loads * y_loads.transpose()).inv()
        wanted = prior + gain * errors, (loads - gain * y_loads) * loads.transpose()
    kept = np.arange(n * d).reshape(n, d)[::p, :3].ravel()
    for got, want in zip((mean[:, None], root.T @ root), wanted, strict=True):
        want = np.array(want.tolist(), dtype=float)[kept][:, kept[: got.shape[1]]]
        np.testing.assert_allclose(got, want, atol=1e-13 * largest_sd)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("field", System._fields[1:])
def test_only_y_can_be_missing(field, bad):
    system = random_system(3)
    getattr(system, field)[...] = bad
    assert with_gradient(system)[0] == -np.inf


@pytest.mark.parametrize("field", System._fields)
def test_shapes_that_disagree_are_refused(field):
    system = random_system(3)
    system = system._replace(**{field: getattr(system, field)[:-1]})
    with pytest.raises(ValueError, match="do not match"):
        with_gradient(system)
    with pytest.raises(ValueError, match="do not match"):
        draw_path(system, np.random.default_rng(0))
