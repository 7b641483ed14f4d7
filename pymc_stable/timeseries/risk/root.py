"""Newton's method for a quantile of a mixture, whose laws are tables that Hermite's cubics read."""

import math

from numba import types

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, MATRIX, VECTOR, Entry
from pymc_stable._types import Array

NODES = 65  # of a table, evenly spaced in u = asinh(z)
_CDF, _INTEGRAL = 0, 2  # places in a node. After each comes its slope, for a step in u.
_TOLERANCE, _MOST_STEPS = 1e-7, 100  # the first as a share of the bracket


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
        place = min(place, NODES - 1.0) if place > 0 else 0.0
        i = min(int(place), NODES - 2)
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
    if not (fits and tables.shape == (count, NODES, 4) and len(grids) == shares.size == count):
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
