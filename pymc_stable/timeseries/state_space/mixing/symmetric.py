"""A symmetric stable variable is Normal(0, sqrt(2 A)), where A is positive stable.

A has index a = alpha / 2. It is written as its quantile at a standard logistic variable v, whose
prior is then free of alpha, and in whose right tail log A is linear. With e = 1 - a,

    A = (e x)^(e / a) (a + e x),    x = exp(rho) / log(1 + exp(-v)).

This has the right form in both tails, and at a = 0 and a = 1. So what is left, rho(v, a), is small
and smooth, and `table.py` fits a polynomial to it.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, kernel
from pymc_stable._kernels.jit.entry import MATRIX, VECTOR, Entry
from pymc_stable._kernels.simd.elementary import exp, log, log1p, sqrt, wide_log
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    greatest,
    lane,
    least,
    load4,
    magnitude,
    repeat4,
    store,
    total,
    vec,
    where_below,
)
from pymc_stable._types import Array

MIDDLE_ALPHA, ALPHA_RADIUS = 1.05, 0.95  # the polynomial is fitted on [0.1, 2]
WIDEST = 20.0  # rho is held constant where |v| is larger, which has probability 4e-9
_KNEE = 3.0  # rho changes on this scale near v = 0, and more slowly beyond
_SPAN = math.asinh(WIDEST / _KNEE)


def log_mixing(a: float, log_x: Array) -> Array:
    """log A."""
    return (1 - a) / a * (np.log(1 - a) + log_x) + np.log(a + (1 - a) * np.exp(log_x))


def abscissa(v: Array) -> Array:
    """The polynomial's variable, which runs from -1 to 1 as v does from -WIDEST to WIDEST."""
    return np.arcsinh(v / _KNEE) / _SPAN


@inline
def _four(values: Array, first: int) -> Vec4:
    """The last value stands for any beyond it."""
    last = values.size - 1
    return vec(
        values[min(first, last)],
        values[min(first + 1, last)],
        values[min(first + 2, last)],
        values[min(first + 3, last)],
    )


@inline
def _fill_series(table: Array, alpha: Vec4, series: Array) -> None:
    """For each degree in v: the coefficient of rho, and that of its partial in a."""
    t = (alpha - MIDDLE_ALPHA) / ALPHA_RADIUS
    value, next_value, slope, next_slope = repeat4(1.0), t, repeat4(0.0), repeat4(2 / ALPHA_RADIUS)
    for at in range(0, series.size, 4):
        store(series, at, repeat4(0.0))
    for degree in range(table.shape[1]):
        for j in range(len(table)):
            store(series, 8 * j, load4(series, 8 * j) + value * table[j, degree])
            store(series, 8 * j + 4, load4(series, 8 * j + 4) + slope * table[j, degree])
        slope, next_slope = next_slope, 2.0 * t * next_slope + 4 / ALPHA_RADIUS * next_value - slope
        value, next_value = next_value, 2.0 * t * next_value - value


@inline
def _rho(series: Array, t: Vec4) -> tuple[Vec4, Vec4, Vec4]:
    """And its partials in t and in a, by Clenshaw's recurrence."""
    value = last_value = by_t = last_by_t = by_a = last_by_a = repeat4(0.0)
    for at in range(series.size - 8, 0, -8):
        by_t, last_by_t = 2.0 * t * by_t + (2.0 * value - last_by_t), by_t
        value, last_value = 2.0 * t * value + (load4(series, at) - last_value), value
        by_a, last_by_a = 2.0 * t * by_a + (load4(series, at + 4) - last_by_a), by_a
    rho = load4(series, 0) + t * value - last_value
    return rho, value + t * by_t - last_by_t, load4(series, 4) + t * by_a - last_by_a


@kernel
def normal_scale(values: Array, alphas: Array, table: Array, out: Array) -> int:
    """Fill `out` with sqrt(2 A), and its partials in v and alpha.

    `table` has a row for each degree in v, and a column for each degree in alpha.
    """
    series, current = np.empty(8 * len(table)), repeat4(math.nan)
    for first in range(0, values.size, 4):
        v, alpha = _four(values, first), _four(alphas, first)
        if total(magnitude(alpha - current)) != 0:
            current = alpha
            _fill_series(table, alpha, series)
        a, inside = alpha / 2.0, least(greatest(v, -WIDEST), WIDEST)
        e, length = greatest(1.0 - a, 1e-300), sqrt(inside * inside + _KNEE**2)
        rho, rho_t, rho_a = _rho(series, log((inside + length) / _KNEE) / _SPAN)
        rho_v = where_below(magnitude(v), WIDEST, rho_t / (_SPAN * length), 0.0)
        odds = exp(-v)
        wait = log1p(odds)
        log_x = rho - wide_log(wait)
        x, log_ex = exp(log_x), log(e) + log_x
        rest = a + e * x
        scale = exp(0.5 * (e / a * log_ex + wide_log(2.0 * rest)))
        by_log_x = e / a + e * x / rest
        by_v = 0.5 * scale * by_log_x * (rho_v + odds / ((1.0 + odds) * wait))
        by_alpha = 0.25 * scale * ((1.0 - x) / rest - (log_ex + a) / (a * a) + by_log_x * rho_a)
        for i in range(first, min(first + 4, values.size)):
            out[0, i], out[1, i] = lane(scale, i - first), lane(by_v, i - first)
            out[2, i] = lane(by_alpha, i - first)
    return 1


NORMAL_SCALE = Entry(f"{__name__}:NORMAL_SCALE", normal_scale, (VECTOR, VECTOR, MATRIX, MATRIX))
