"""The kernels against a plain loop, and the adjoint against differences."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from pymc_stable.timeseries.garch.ops import Innovations, Pullback
from pymc_stable.timeseries.garch.order import (
    ANY_POWER,
    FIRST_SCALE,
    FROM_SHOCKS,
    LAGS,
    POWER,
    UNSCALED,
    Order,
)
from pymc_stable.timeseries.garch.simulation import go_on, simulate
from tests.reference.garch import recursion

NAMES = "floor", "reaction", "memory", "asymmetry", "power", "first_scale"
LAG_COUNTS = st.sampled_from([0, 1, 2, 3, 9, 17])
cases = given(LAG_COUNTS, LAG_COUNTS, st.integers(0, 3), st.integers(1, 45), st.integers(0, 999))


def case(p, q, scaling, more, seed):
    """Two series, whose given points may have a gap among them."""
    rng, flags = np.random.default_rng(seed), p + 2 * bool(p)
    low, high = [0.1, 0, 0, -1, 0.4, 0.3], [1, 0.4, 1, 1, 2.5, 3]
    weights = np.hstack(
        [
            rng.uniform(low, high, (2, LAGS)),
            rng.uniform(-1, 1, (2, p)) / max(p, 1),
            rng.uniform(-1, 1, (2, q)) / max(q, 1),
            [rng.permutation(flags) < p for _ in range(2)],
        ]
    )
    if scaling != ANY_POWER:
        weights[:, POWER] = max(scaling, 1)
    floors = rng.uniform(0.1, 1, (2, (flags + more) * (seed % 2)))
    return Order(p, q, scaling), rng.standard_t(3, (2, flags + more)), weights, floors, rng


def model_of(order, row, floors):
    ar, ma, flags = np.split(row[LAGS:], [order.ar_lags, order.ar_lags + order.ma_lags])
    scale = dict(zip(NAMES, row, strict=False)) if order.scaling != UNSCALED else {}
    scale |= {"floor": floors} if scale and floors.size else {}
    return {"ar": ar, "ma": ma, "conditioned": np.flatnonzero(flags), **scale}


@cases
def test_innovations_are_the_plain_loops(p, q, scaling, more, seed):
    order, d, weights, floors, _ = case(p, q, scaling, more, seed)
    z, log_scale, _ = Innovations(order).on_arrays(d, weights, floors)
    for i in range(2):
        _, location, s = recursion(d[i], **model_of(order, weights[i], floors[i]))
        own = ~np.isnan(location)
        np.testing.assert_allclose(z[i, own], ((d[i] - location) / s)[own], 1e-11, 1e-12)
        np.testing.assert_allclose(log_scale[i], np.log(s), 0, 1e-12)


@cases
def test_a_simulation_is_the_plain_loops(p, q, scaling, more, seed):
    order, d, weights, floors, rng = case(p, q, scaling, more, seed)
    d[:, -more:][rng.random((2, more)) < 0.6] = np.nan
    z = rng.normal(size=d.shape)
    got = simulate(order, d, weights, floors, z)
    for i in range(2):
        want = recursion(d[i], z=z[i], **model_of(order, weights[i], floors[i]))
        np.testing.assert_allclose(got[:, i], want, 1e-10, 1e-12)


@cases
def test_paths_from_a_state_are_the_plain_loops(p, q, scaling, more, seed):
    order, d, weights, floors, rng = case(p, q, scaling, more + 20, seed)
    n, model = d.shape[1] - more, model_of(order, weights[0], floors[0])
    d[0, n:], z = np.nan, rng.normal(size=(3, d.shape[1]))
    runs = [recursion(d[0], z=path, **model) for path in z]
    y, location, s = runs[0]
    errors = np.nan_to_num(y - location)
    state = np.r_[0, s[n] ** model.get("power", 1), y[:n][::-1][:p], errors[:n][::-1][:q]]
    got = go_on(order, state, weights[0], floors[0, n:], z[:, n:])
    np.testing.assert_allclose(got, [run[0][n:] for run in runs], 1e-10, 1e-12)


@settings(max_examples=60)
@cases
def test_the_adjoint_against_differences(p, q, scaling, more, seed):
    order, d, weights, floors, rng = case(p, q, scaling, more, seed)
    weights[0, FIRST_SCALE] = FROM_SHOCKS
    bars = rng.normal(size=(2, *d.shape))
    bars[0, :, : d.shape[1] - more] *= 1 - weights[:, LAGS + p + q :]  # a given z is a stand-in
    slopes = Pullback(order).on_arrays(
        d, weights, floors, *Innovations(order).on_arrays(d, weights, floors)[1:], *bars
    )
    free = [i for i in range(LAGS + p + q) if i != POWER or scaling == ANY_POWER]
    for which, places in enumerate((range(d.shape[1]), free, range(floors.shape[1]))):
        for place in places:
            totals, rows = [], slice(int((which, place) == (1, FIRST_SCALE)), None)
            for step in (1e-7, -1e-7):
                inputs = [d.copy(), weights.copy(), floors.copy()]
                inputs[which][rows, place] += step
                totals.append((bars * Innovations(order).on_arrays(*inputs)[:2]).sum(axis=(0, 2)))
            want = np.subtract(*totals) / 2e-7
            np.testing.assert_allclose(slopes[which][rows, place], want[rows], 1e-5, 1e-5)


def test_a_long_series_keeps_a_plain_filters_residuals():
    d, ar, ma = np.random.default_rng(0).standard_cauchy(100_000), [1.4, -0.5], [0.99]
    z = Innovations(Order(2, 1, UNSCALED)).on_arrays(d[None], [[*np.ones(LAGS), *ar, *ma]], [[]])[0]
    np.testing.assert_allclose(z[0], lfilter([1, -1.4, 0.5], [1, 0.99], d), 1e-11, 1e-9)


@given(
    st.integers(0, 3),
    st.lists(st.floats() | st.floats(-3, 3), min_size=LAGS + 3, max_size=LAGS + 3),
    st.floats(),
)
def test_any_input_gives_numbers_or_no_probability(scaling, weights, outliers):
    d = np.random.default_rng(0).normal(size=(1, 2000))
    d[0, 700] = outliers
    z, log_scale, _ = Innovations(Order(1, 2, scaling)).on_arrays(d, [weights], [[]])
    assert np.isfinite(z).all()
    assert not np.isnan(log_scale).any()
    assert (log_scale > -np.inf).all()


def test_weights_that_do_not_fit_are_refused():
    for d, weights in [(np.ones((2, 9)), np.ones((1, 8))), (np.ones((1, 1)), np.ones((1, 8)))]:
        with pytest.raises(ValueError, match="no longer than its lags, or its shape"):
            Innovations(Order(1, 0, UNSCALED)).on_arrays(d, weights, d[:, :0])


@pytest.mark.long
def test_no_input_takes_a_kernel_out_of_bounds(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "tests.timeseries.garch.fuzz"],
        cwd=Path(__file__).parents[3],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
