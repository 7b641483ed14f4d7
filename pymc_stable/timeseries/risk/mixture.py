"""The quantile, and the mean below it, of a mixture of laws that each have a cdf.

Each law is tabulated over the stretch in which the quantile can lie, evenly in u = asinh(z), and
read by Hermite's cubics. Newton's method then finds each time's quantile. The mean below x is
x - E max(x - X, 0) / prob, and that expectation is the integral of the cdf.
"""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, MATRIX, VECTOR, Entry
from pymc_stable._types import Array
from pymc_stable.timeseries.risk.laws import Laws

_NODES, _FINE = 65, 0.02  # a step in u under which the table's error is below 1e-6
_CDF, _SLOPE, _INTEGRAL, _INTEGRAND = range(4)  # a node's values; each odd one is a slope in u
_MARGIN, _TOLERANCE, _MOST_STEPS = 0.02, 1e-7, 100  # the first two as shares of the bracket


def tail_of_mixture(laws: Laws, location: Array, scale: Array, shares: Array, prob: float) -> Array:
    """Two rows. `location` and `scale` have a row for each law and a column for each time."""
    scale, (below, above) = np.maximum(scale, 1e-150), laws.bracket(prob)
    low, high = (location + scale * below).min(axis=0), (location + scale * above).max(axis=0)
    out, by_time = np.empty((2, low.size)), [np.ascontiguousarray(a.T) for a in (location, scale)]
    for is_last in (False, True):
        first = np.arcsinh(((low - location) / scale).min(axis=1, keepdims=True)) - 1e-6
        last = np.arcsinh(((high - location) / scale).max(axis=1, keepdims=True)) + 1e-6
        step = (last - first) / (_NODES - 1)
        tables = _tabulated(laws, first + step * np.arange(_NODES), step)
        SOLVE(*by_time, shares, np.c_[first, step], tables, prob, np.c_[low, high], out)
        if is_last or step.max() < (_FINE if low.size > 1 else _FINE / 10):
            break
        low, high = out[0] - _MARGIN * (high - low), out[0] + _MARGIN * (high - low)
    deficit = out[1] + (shares * laws.deficit(np.sinh(first))[:, 0]) @ scale
    return np.array([out[0], out[0] - deficit / prob])


def _tabulated(laws: Laws, u: Array, step: Array) -> Array:
    """The integral is from the first node, by the trapezium rule with its end corrections."""
    z, stretch = np.sinh(u), np.cosh(u)
    cdf, slope = laws.cdf(z), laws.pdf(z) * stretch
    integrand, bend = cdf * stretch, slope * stretch + cdf * z
    cells = step / 2 * (integrand[:, 1:] + integrand[:, :-1]) - step**2 / 12 * np.diff(bend)
    integral = np.pad(cells.cumsum(axis=1), [(0, 0), (1, 0)])
    return np.stack([cdf, slope * step, integral, integrand * step], axis=-1)


@inline
def _cubic(table: Array, which: int, i: int, x: float) -> tuple[float, float]:
    """The value, and its slope in x."""
    start, first, last = table[i, which], table[i, which + 1], table[i + 1, which + 1]
    rise = table[i + 1, which] - start
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    return start + x * (first + x * (square + x * cube)), first + x * (2 * square + 3 * x * cube)


@inner
def _mixed(
    x: float, location: Array, scale: Array, shares: Array, grids: Array, tables: Array
) -> tuple[float, float, float]:
    """The cdf, the density, and the part of the cdf's integral that the tables hold."""
    cdf = density = integral = 0.0
    for c in range(shares.size):
        z = (x - location[c]) / scale[c]
        stretch = math.sqrt(1 + z * z)
        place = (math.copysign(math.log(abs(z) + stretch), z) - grids[c, 0]) / grids[c, 1]
        place = min(place, _NODES - 1.0) if place > 0 else 0.0
        i = min(int(place), _NODES - 2)
        value, slope = _cubic(tables[c], _CDF, i, place - i)
        cdf += shares[c] * value
        density += shares[c] * slope / (grids[c, 1] * stretch * scale[c])
        integral += shares[c] * scale[c] * _cubic(tables[c], _INTEGRAL, i, place - i)[0]
    return cdf, density, integral


@kernel
def solve(
    location: Array,
    scale: Array,
    shares: Array,
    grids: Array,
    tables: Array,
    prob: float,
    brackets: Array,
    out: Array,
) -> int:
    """Each time's quantile, and the integral up to it. A step that leaves the bracket halves it."""
    times, count = location.shape
    fits = scale.shape == location.shape and out.shape == (2, times) == brackets.shape[::-1]
    if not (fits and tables.shape == (count, _NODES, 4) and len(grids) == shares.size == count):
        return BAD_SHAPES
    for t in range(times):
        low, high = brackets[t, 0], brackets[t, 1]
        x, tolerance = (low + high) / 2, _TOLERANCE * (high - low)
        for _ in range(_MOST_STEPS):
            cdf, density, integral = _mixed(x, location[t], scale[t], shares, grids, tables)
            low, high = (x, high) if cdf < prob else (low, x)
            step = -math.log(cdf / prob) * cdf / density
            step = step if low <= x + step <= high else (low + high) / 2 - x
            x += step
            out[0, t], out[1, t] = x, integral + step * (cdf + prob) / 2
            if not abs(step) > tolerance:
                break
    return DONE


_CUBE = types.float64[:, :, ::1]
SOLVE = Entry(
    f"{__name__}:SOLVE",
    solve,
    (MATRIX, MATRIX, VECTOR, MATRIX, _CUBE, types.float64, MATRIX, MATRIX),
    "The laws of a mixture and their tables differ in number",
)
