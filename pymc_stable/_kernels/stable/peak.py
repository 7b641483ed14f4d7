"""The middle third of the window, where most points lie, as one Chebyshev series.

With u = x / (P / 12), the wave of frequency j is cos(j pi u / 6) or sin(j pi u / 6), whatever the
law. So one constant matrix turns the spectrum, and the aliases' polynomial, into the coefficients
of the sum over k of (a_k + u b_k) T_k(2 u^2 - 1). That costs about as much as twenty points, and
then a point costs a third of a sum of waves.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inner
from pymc_stable._kernels.simd.lanes import (
    WIDTH,
    load,
    load4,
    magnitude,
    repeat,
    repeat4,
    scratch_record,
    store,
    total,
    vec,
    where_below,
)
from pymc_stable._kernels.stable.batch import store_sums
from pymc_stable._kernels.stable.integrand import BY_X, REAL, in_blocks, project
from pymc_stable._types import Array, Record

_MOST_TERMS, _MOST_WAVES, _POWERS = 32, 128, 10  # the aliases have at most twenty terms
_VALUE_TOLERANCE, _PARTIAL_TOLERANCE = 5e-17, 2e-15  # on a coefficient; the peak is near 0.3
PEAK_FLOOR = 10  # times the window's, since the series adds its rounding to that of the waves

PEAK = scratch_record([("terms", "i8"), ("coefficients", "f8", 8 * _MOST_TERMS)])


def _expansions() -> Array:
    """The coefficients of each power and each wave: first the even functions, and then the odd."""
    nodes = 128
    odd = 2 * np.arange(nodes) + 1
    u = np.cos(odd * np.pi / (4 * nodes))
    powers = (u / 12) ** (2 * np.arange(_POWERS)[:, None])
    angles = np.outer(np.arange(1, _MOST_WAVES + 1), u * np.pi / 6)
    values = np.array([[*powers, *np.cos(angles)], [*powers / 12, *-np.sin(angles) / u]])
    turns = np.outer(odd, np.arange(_MOST_TERMS)) % (4 * nodes)  # reduced while it is exact
    transform = np.sin((abs(turns - 2 * nodes) - nodes) * np.pi / (2 * nodes)) * (2 / nodes)
    transform[:, 0] /= 2
    return np.hstack([in_blocks(parity @ transform) for parity in values])


_EXPANSIONS = _expansions()
_ROWS = _POWERS + _MOST_WAVES
# How many slow waves add under 1e-18 to each block of eight terms, by Bessel's J_n(a) < (a/2)^n/n!
_SLOW_WAVES = (0, 0, 12, 28)


@inner
def expand_peak(peak: Record, body: Record) -> bool:
    """Make the series from a prepared window, and say whether it has converged."""
    if body.frequencies > _MOST_WAVES:
        return False
    series, terms, correction = peak.coefficients[:], body.table.terms[:], body.correction[:]
    tolerance = vec(_VALUE_TOLERANCE, _PARTIAL_TOLERANCE, _PARTIAL_TOLERANCE, _PARTIAL_TOLERANCE)
    peak.terms = 0
    for block in range(_MOST_TERMS // 8):
        for i in range(64 * block, 64 * block + 64, 4):
            store(series, i, repeat4(0.0))
        for parity in range(2):
            row, place = (parity * (_MOST_TERMS // 8) + block) * _ROWS, 64 * block + 4 * parity
            if 8 * block < _POWERS:
                project(_EXPANSIONS, row, _POWERS, correction, 4 * parity, 8, 1, series, place)
            slow = _SLOW_WAVES[block]
            row, waves = row + _POWERS + slow, body.frequencies - slow
            project(_EXPANSIONS, row, waves, terms, parity * REAL + slow, 1, BY_X, series, place)
        for k in range(8 * block, 8 * block + 8):
            size = magnitude(load4(series, 8 * k)) + magnitude(load4(series, 8 * k + 4))
            if total(where_below(size, tolerance, 0.0, 1.0)):
                peak.terms = k + 1
        if peak.terms <= 8 * block + 7:
            return True
    return False


@inner
def on_peak(peak: Record, batch: Record, count: int, reach: float) -> None:
    """Like `in_window`, but the sums are NaN for a point outside the middle third."""
    series, inverse_radius = peak.coefficients, 3 / reach
    for j in range(0, count, WIDTH):
        u = load(batch.positions, j) * inverse_radius
        store(batch.arguments, j, where_below(magnitude(u), 1.0, u, math.nan))
    for j in range(0, count, WIDTH):
        u = load(batch.arguments, j)
        term, step = repeat(1.0), 4.0 * u * u - 2.0
        last = 0.5 * step
        even = even_x = even_alpha = even_beta = repeat(0.0)
        odd = odd_x = odd_alpha = odd_beta = even
        for k in range(peak.terms):
            i = np.uint32(8 * k)
            even += term * series[i]
            even_x += term * series[i + 1]
            even_alpha += term * series[i + 2]
            even_beta += term * series[i + 3]
            odd += term * series[i + 4]
            odd_x += term * series[i + 5]
            odd_alpha += term * series[i + 6]
            odd_beta += term * series[i + 7]
            last, term = term, step * term - last
        by_alpha, by_beta = even_alpha + u * odd_alpha, even_beta + u * odd_beta
        store_sums(batch, j, even + u * odd, even_x + u * odd_x, by_alpha, by_beta)
