"""A polynomial that stands in for a smooth function and its three partials on one interval.

Store the function's results at `node(near, far, j)` in `space.values`, call `fit`, and if that
succeeds read it back with `value_at`.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import exp, log
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    greatest,
    least,
    load4,
    load8,
    magnitude,
    repeat4,
    repeat8,
    scratch_record,
    store,
    total,
    vec,
    where_below,
)
from pymc_stable._types import Array, Record

TERMS = 16
_VALUE_TOLERANCE, _PARTIAL_TOLERANCE = 1e-12, 1e-8  # on the last two Chebyshev coefficients
# A polynomial: its centre, its inverse half-width, whether any lane is a logarithm, and a gap; the
# factors of those that are; then the coefficients.
_HEADER = 8
POLYNOMIAL_SIZE = _HEADER + 4 * TERMS

_ANGLES = np.pi * (np.arange(TERMS) + 0.5) / TERMS
_NODES = np.cos(_ANGLES)
_TO_CHEBYSHEV = np.array([np.cos(n * _ANGLES) * min(n + 1, 2) / TERMS for n in range(TERMS)])
# Row n holds the powers in T_n. One matrix for both steps would lose five digits.
_TO_POWERS = np.array(
    [
        np.pad(np.polynomial.chebyshev.cheb2poly([0] * n + [1]), (0, TERMS - 1 - n))
        for n in range(TERMS)
    ]
)

FITTING_SPACE = scratch_record([("values", "f8", 4 * TERMS), ("chebyshev", "f8", 4 * TERMS)])


@inline
def node(near: float, far: float, j: int) -> float:
    return (near + far) / 2 + (far - near) / 2 * _NODES[j]


@inner
def _expand(space: Record) -> Vec4:
    """Turn the values at the nodes into Chebyshev coefficients. Returns the last two's size."""
    for n in range(0, TERMS, 2):  # the nodes are symmetric, so each parity needs half of them
        even = odd = repeat4(0.0)
        for j in range(TERMS // 2):
            one, mirror = load4(space.values, 4 * j), load4(space.values, 4 * (TERMS - 1 - j))
            even += _TO_CHEBYSHEV[n, j] * (one + mirror)
            odd += _TO_CHEBYSHEV[n + 1, j] * (one - mirror)
        store(space.chebyshev, 4 * n, even)
        store(space.chebyshev, 4 * n + 4, odd)
    return magnitude(even) + magnitude(odd)


@inner
def fit(space: Record, polynomials: Array, start: int, near: float, far: float) -> bool:
    """Store the polynomial from `polynomials[start]` on, and say whether it has converged."""
    lowest, highest = repeat4(math.inf), repeat4(-math.inf)
    for j in range(TERMS):
        result = load4(space.values, 4 * j)
        lowest, highest = least(lowest, result), greatest(highest, result)
    tolerance = vec(_VALUE_TOLERANCE, _PARTIAL_TOLERANCE, _PARTIAL_TOLERANCE, _PARTIAL_TOLERANCE)
    size = greatest(greatest(lowest, -highest), 1.0)
    failed = where_below(_expand(space), size * tolerance, 0.0, 1.0)

    # In a light tail log f can grow exponentially, as its partial across the domain's edge does.
    # A lane that has failed, but keeps one sign, is tried again by its logarithm.
    signs = where_below(1.0, lowest, failed, where_below(highest, -1.0, -failed, 0.0))
    logarithms = total(magnitude(signs))
    if logarithms < total(failed):
        return False
    if logarithms:
        for j in range(TERMS):
            result = load4(space.values, 4 * j)
            relative = log(magnitude(result) / size)  # small, so that it keeps its last digits
            store(space.values, 4 * j, where_below(0.0, failed, relative, result))
        if total(where_below(_expand(space), tolerance, 0.0, failed)):
            return False

    store(polynomials, start, vec((near + far) / 2, 2 / (far - near), logarithms, 0.0))
    store(polynomials, start + 4, signs * size)
    for power in range(TERMS):
        coefficient = repeat4(0.0)
        for n in range(power, TERMS, 2):
            coefficient += _TO_POWERS[n, power] * load4(space.chebyshev, 4 * n)
        store(polynomials, start + _HEADER + 4 * power, coefficient)
    return True


@inline
def is_plain(polynomials: Array, start: int) -> bool:
    """Say whether no lane is held by its logarithm. Only then can polynomials be summed."""
    return polynomials[np.uint64(start + 2)] == 0


@inline
def combine(polynomials: Array, start: int, weights: Array, count: int, out: Array) -> None:
    """Store in `out` a weighted sum of plain polynomials on one interval, which lie end to end."""
    store(out, 0, load4(polynomials, start))
    for block in range(_HEADER, POLYNOMIAL_SIZE, 32):
        a = b = c = d = repeat8(0.0)
        for m in range(count):
            weight, first = weights[np.uint64(m)], start + m * POLYNOMIAL_SIZE + block
            a += weight * load8(polynomials, first)
            b += weight * load8(polynomials, first + 8)
            c += weight * load8(polynomials, first + 16)
            d += weight * load8(polynomials, first + 24)
        store(out, block, a)
        store(out, block + 8, b)
        store(out, block + 16, c)
        store(out, block + 24, d)


@inline
def value_at(polynomials: Array, start: int, position: float) -> Vec4:
    """One Horner loop, four lanes wide, with no logarithm or division."""
    u = (position - polynomials[np.uint64(start)]) * polynomials[np.uint64(start + 1)]
    square, result = u * u, repeat4(0.0)
    for block in range(1, TERMS // 4 + 1):  # four terms at once, for a short chain of results
        first = start + POLYNOMIAL_SIZE - 16 * block
        low = load4(polynomials, first) + u * load4(polynomials, first + 4)
        high = load4(polynomials, first + 8) + u * load4(polynomials, first + 12)
        result = result * (square * square) + (low + square * high)
    if not is_plain(polynomials, start):
        factors = load4(polynomials, start + 4)
        return where_below(0.0, magnitude(factors), factors * exp(result), result)
    return result


@inline
def pack_lane(polynomials: Array, start: int, kept: int) -> bool:
    """Keep only one lane, laid out for `packed_value_at`. That fails unless it is plain."""
    for power in range(TERMS):
        polynomials[start + _HEADER + power] = polynomials[start + _HEADER + 4 * power + kept]
    return is_plain(polynomials, start)


@inline
def packed_value_at(polynomials: Array, start: int, position: float) -> float:
    """Each lane sums every fourth term."""
    u = (position - polynomials[np.uint64(start)]) * polynomials[np.uint64(start + 1)]
    square, result = u * u, load4(polynomials, start + _HEADER + TERMS - 4)
    for block in range(TERMS // 4 - 2, -1, -1):
        result = result * (square * square) + load4(polynomials, start + _HEADER + 4 * block)
    return total(result * vec(1.0, u, square, square * u))
