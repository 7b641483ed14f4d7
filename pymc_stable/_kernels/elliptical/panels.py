"""Many radii of one law: piecewise polynomials in x, built where the points are dense.

The law's bulk is cut into equal cells, and a panel is a run of them. It gets a polynomial if it
holds enough points to repay one, and is halved if the polynomial has not converged.
"""

import math

import numpy as np

from pymc_stable._kernels.elliptical.methods import at_point, begin_law
from pymc_stable._kernels.elliptical.plan import Law
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.chebyshev import (
    FITTING_SPACE,
    POLYNOMIAL_SIZE,
    TERMS,
    fit,
    node,
    value_at,
)
from pymc_stable._kernels.simd.lanes import Quad, lane, load4, quad, scratch_record, store
from pymc_stable._types import Array, Record

_FEWEST_POINTS = 24  # a panel costs about as much as this many points on their own
_CELLS, _WIDEST_PANEL = 1024, 64  # one more cell takes all that is outside them, and NaN
_CELLS_IN_UNIT = 32  # the unit is 1 / a, over which the tail's probability falls by e
_MOST_PANELS = 128
_MOST_STEEPENING = 32.0  # across a panel, so that the slope in x is right relative to itself
_PANEL_SIZE = 8 + POLYNOMIAL_SIZE  # an offset and a factor for each lane, then the polynomial

PANELS = scratch_record(
    [
        ("polynomials", "f8", _MOST_PANELS * _PANEL_SIZE),
        ("space", FITTING_SPACE),
        ("counts", "i4", _CELLS + 1),
        ("starts", "i4", _CELLS + 1),  # where a cell's panel is, or -1
    ]
)


@inline
def _cell(x: float, origin: float, fineness: float) -> np.uint64:
    place = (x - origin) * fineness
    return np.uint64(np.int64(place) if 0 <= place < _CELLS else _CELLS)


@inner
def _fit(panels: Record, methods: Record, law: Law, start: int, near: float, far: float) -> bool:
    """Store the polynomial, relative to the innermost node, and say whether it has converged."""
    inmost = at_point(methods, law, node(near, far, TERMS - 1))
    offset, factor = quad(lane(inmost, 0), 0.0, 0.0, 0.0), quad(1.0, lane(inmost, 1), 1.0, 1.0)
    for j in range(TERMS):
        result = at_point(methods, law, node(near, far, j)) if j < TERMS - 1 else inmost
        result = (result - offset) / factor
        if not lane(result, 1) < _MOST_STEEPENING:
            return False
        store(panels.space.values, 4 * j, result)
    store(panels.polynomials, start, offset)
    store(panels.polynomials, start + 4, factor)
    return fit(panels.space, panels.polynomials, start + 8, near, far)


@inner
def _build(panels: Record, methods: Record, law: Law, origin: float, fineness: float) -> None:
    start, cell, span = 0, 0, _WIDEST_PANEL
    while cell < _CELLS and start < _MOST_PANELS * _PANEL_SIZE:
        points = 0
        for c in range(cell, cell + span):
            points += panels.counts[np.uint64(c)]
        if points >= _FEWEST_POINTS:
            near, far = origin + cell / fineness, origin + (cell + span) / fineness
            if _fit(panels, methods, law, start, near, far):
                for c in range(cell, cell + span):
                    panels.starts[c] = start
                start += _PANEL_SIZE
            elif span > 1:
                span //= 2
                continue
        cell += span
        span = min(_WIDEST_PANEL, cell & -cell)


@inline
def _write(out: Array, i: int, result: Quad) -> None:
    for channel in range(3):
        out[channel, np.uint64(i)] = lane(result, channel)


@inline
def _run_in_panels(
    panels: Record, x: Array, out: Array, first: int, count: int, origin: float, fineness: float
) -> int:
    """The hot loop, kept free of calls. Returns the first point that has no panel."""
    polynomials = panels.polynomials
    for i in range(first, count):
        start = panels.starts[_cell(x[np.uint64(i)], origin, fineness)]
        if start < 0:
            return i
        relative = value_at(polynomials, start + 8, x[np.uint64(i)])
        _write(out, i, load4(polynomials, start) + load4(polynomials, start + 4) * relative)
    return count


@inner
def fill(panels: Record, methods: Record, law: Law, x: Array, out: Array, count: int) -> None:
    """Write the result for each of the first `count` points into the columns of `out`."""
    begin_law(methods, law)
    fineness = _CELLS_IN_UNIT * law.a
    origin = math.log(law.h) - _CELLS / 2 / fineness
    dense = count >= 2 * _FEWEST_POINTS
    if dense:
        for c in range(_CELLS + 1):
            panels.counts[c], panels.starts[c] = 0, -1
        for i in range(count):
            panels.counts[_cell(x[i], origin, fineness)] += 1
        _build(panels, methods, law, origin, fineness)

    i = 0
    while i < count:
        if dense:
            i = _run_in_panels(panels, x, out, i, count, origin, fineness)
        if i < count:
            _write(out, i, at_point(methods, law, x[i]))
            i += 1
