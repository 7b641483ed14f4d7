"""Linear filters along a series, eight points at a time."""

import numpy as np

from pymc_stable._kernels.jit.decorators import allocating, inline, inner
from pymc_stable._kernels.simd.lanes import Vec8, lane, load8, repeat8, store, total, vec
from pymc_stable._types import Array
from pymc_stable.timeseries.garch.order import GIVEN


@inline
def _last_few(values: Array, t: int, fill: float) -> Vec8:
    def at(k: int) -> float:
        return values[t + k] if t + k < values.size else fill

    return vec(at(0), at(1), at(2), at(3), at(4), at(5), at(6), fill)


@inline
def _put_last_few(values: Array, t: int, eight: Vec8) -> None:
    for k in range(values.size - t):
        values[t + k] = lane(eight, k)


@inline
def take(values: Array, t: int, fill: float) -> Vec8:
    """The eight from t on, with `fill` past the end."""
    return load8(values, t) if t + 8 <= values.size else _last_few(values, t, fill)


@inline
def put(values: Array, t: int, eight: Vec8) -> None:
    """As many as fit."""
    if t + 8 <= values.size:
        store(values, t, eight)
    else:
        _put_last_few(values, t, eight)


@inner
def dot(a: Array, b: Array) -> float:
    """Over the length of `a`."""
    sums = repeat8(0.0)
    for t in range(0, a.size, 8):
        sums = sums + take(a, t, 0.0) * take(b, t, 0.0)
    return total(sums)


@inner
def add_multiple(weight: float, source: Array, target: Array) -> None:
    """Over the length of `target`."""
    for t in range(0, target.size, 8):
        put(target, t, take(target, t, 0.0) + weight * take(source, t, 0.0))


@inner
def _tabulate(weights: Array, is_forwards: bool, table: Array) -> None:
    """Eight results' response to their own values, amid zeros, and then to each earlier result."""
    zero, step = (7, 1) if is_forwards else (8, -1)
    table[zero] = 1.0
    for k in range(1, 8):
        for lag in range(min(weights.size, k)):
            table[zero + step * k] += weights[lag] * table[zero + step * (k - 1 - lag)]
    for lag in range(weights.size):
        response = repeat8(0.0)
        for k in range(min(8, weights.size - lag)):
            response = response + weights[lag + k] * load8(table, 7 - k if is_forwards else 1 + k)
        store(table, 16 + 8 * lag, response)


@inner
def _by_eights(
    weights: Array, values: Array, is_forwards: bool, first: int, end: int, table: Array
) -> None:
    """Only the last of a vector's products wait on the vector before."""
    for done in range(first, end, 8):
        t = done if is_forwards else values.size - 8 - done
        eight = repeat8(0.0)
        for k in range(8):
            eight = eight + values[np.uintp(t + k)] * load8(table, 8 - is_forwards - k)
        for lag in range(weights.size - 1, -1, -1):
            before = values[np.uintp(t - 1 - lag if is_forwards else t + 8 + lag)]
            eight = eight + before * load8(table, 16 + 8 * lag)
        store(values, t, eight)


@inner
def _one_by_one(
    weights: Array, flags: Array, values: Array, is_forwards: bool, first: int, end: int
) -> None:
    for done in range(first, end):
        t, step = (done, 1) if is_forwards else (values.size - 1 - done, -1)
        for lag in range(min(weights.size, done)):
            values[t] += weights[lag] * values[t - step * (lag + 1)]
        if t < flags.size and flags[t] == GIVEN:
            values[t] = 0.0


@allocating
def recursive_filter(
    weights: Array, sign: float, flags: Array, values: Array, is_forwards: bool
) -> None:
    """Add to each value `sign * weights` times the results before it, but leave 0 where GIVEN.

    Run backwards, it is its own adjoint.
    """
    n, lags = values.size, weights.size
    scratch = np.zeros(16 + 9 * lags)
    signed, table = scratch[:lags], scratch[lags:]
    add_multiple(sign, weights, signed)
    first = min(max(lags, flags.size * is_forwards), n)
    end = first + max(n - first - flags.size * (not is_forwards), 0) // 8 * 8
    _one_by_one(signed, flags, values, is_forwards, 0, first)
    if lags:
        _tabulate(signed, is_forwards, table)
        _by_eights(signed, values, is_forwards, first, end, table)
    _one_by_one(signed, flags, values, is_forwards, end, n)
