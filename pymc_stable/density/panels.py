"""Many points of one law: piecewise polynomials of the result, built where the points are dense.

The line is cut into cells, 16 to an octave of the distance from the law's centre, so that a
point's cell is read off its bits. A panel is a run of cells. It gets a Chebyshev interpolant if
it holds enough points to repay one, and is halved if the interpolant has not converged.
"""

import math

import numpy as np

from pymc_stable._jit import inline, inner
from pymc_stable._types import Array, Record
from pymc_stable.density.law import Law
from pymc_stable.density.point import at_point, begin_law
from pymc_stable.vectors.chebyshev import FITTING_SPACE, POLYNOMIAL_SIZE, TERMS, fit, node, value_at
from pymc_stable.vectors.lanes import Quad, bits, from_bits, lane, scratch_record, store

_FEWEST_POINTS = 28  # a panel costs about as much as this many points on their own
_CELL_SHIFT, _OCTAVE = 48, 16
_CELLS = 40 * _OCTAVE  # on each side; one more cell takes all that is farther, and NaN
_NARROWEST_CORE = 2.0**-20
_MOST_PANELS = 256

PANELS = scratch_record(
    [
        ("polynomials", "f8", _MOST_PANELS * POLYNOMIAL_SIZE),
        ("space", FITTING_SPACE),
        ("counts", "i4", 2 * (_CELLS + 1)),
        ("starts", "i4", 2 * (_CELLS + 1)),  # where a cell's polynomial is, or -1
    ]
)


@inline
def _core_width(law: Law) -> float:
    """The width of the first octave: a power of two, near the scale of the peak."""
    if not law.y_frame:
        return 2.0
    log_width = math.log2(law.modulus * law.alpha / 8) / law.alpha
    return max(2.0 ** math.floor(max(log_width, -1000.0)), _NARROWEST_CORE)


@inline
def _cell(position: float, core: float) -> np.uint64:
    """Unsigned, which spares the hot loops numba's test for a negative index."""
    outward = np.uint64((bits(abs(position) + core) - bits(core)) >> _CELL_SHIFT)
    behind = np.uint64(bits(position)) >> np.uint64(63)
    return min(outward, np.uint64(_CELLS)) + behind * np.uint64(_CELLS + 1)


@inline
def _edge(cell: int, core: float) -> float:
    return from_bits(bits(core) + (cell << _CELL_SHIFT)) - core


@inner
def _fit(
    panels: Record, methods: Record, law: Law, kind: int, start: int, near: float, far: float
) -> bool:
    """Store the polynomial on an interval, and say whether it has converged."""
    for j in range(TERMS):
        position = node(near, far, j)
        x, y = (position - law.tau, position) if law.y_frame else (position, position + law.tau)
        store(panels.space.values, 4 * j, at_point(methods, law, kind, x, y))
    return fit(panels.space, panels.polynomials, start, near, far)


@inner
def _build(panels: Record, methods: Record, law: Law, kind: int, core: float) -> None:
    """Cover each side from the centre outwards, halving a panel until it converges or is sparse."""
    start = 0
    for behind in range(2):
        base, sign = behind * (_CELLS + 1), 1 - 2 * behind
        cell, span = 0, 0
        while cell < _CELLS and start < _MOST_PANELS * POLYNOMIAL_SIZE:
            if span == 0:  # the widest aligned run; whole octaves seldom converge in the body
                widest = _OCTAVE if law.y_frame or cell >= 3 * _OCTAVE else _OCTAVE // 2
                span = min(widest, cell & -cell) if cell else widest
            points = 0
            for c in range(base + cell, base + cell + span):
                points += panels.counts[np.uint64(c)]
            if points >= _FEWEST_POINTS:
                near, far = sign * _edge(cell, core), sign * _edge(cell + span, core)
                hides_peak = cell == 0 and core == _NARROWEST_CORE  # no node would see it
                if not hides_peak and _fit(panels, methods, law, kind, start, near, far):
                    for c in range(base + cell, base + cell + span):
                        panels.starts[c] = start
                    start += POLYNOMIAL_SIZE
                elif span > 1:
                    span //= 2
                    continue
            cell, span = cell + span, 0


@inline
def write_column(out: Array, i: int, result: Quad) -> None:
    for channel in range(4):
        out[channel, np.uint64(i)] = lane(result, channel)


@inline
def _run_in_panels(
    panels: Record, z: Array, out: Array, first: int, count: int, shift: float, core: float
) -> int:
    """The hot loop, kept free of calls. Returns the first point that has no panel."""
    for i in range(first, count):
        position = z[np.uint64(i)] + shift
        start = panels.starts[_cell(position, core)]
        if start < 0:
            return i
        write_column(out, i, value_at(panels.polynomials, start, position))
    return count


@inner
def fill(
    panels: Record, methods: Record, law: Law, kind: int, z: Array, out: Array, count: int
) -> None:
    """Write the result for each of the first `count` points into the columns of `out`."""
    begin_law(methods, law, count)
    to_x, to_y = (-law.tau, 0.0) if law.from_zeta else (0.0, law.tau)
    shift, core = to_y if law.y_frame else to_x, 1.0
    dense = count >= 2 * _FEWEST_POINTS
    if dense:
        core = _core_width(law)
        for c in range(2 * (_CELLS + 1)):
            panels.counts[c], panels.starts[c] = 0, -1
        for i in range(count):
            panels.counts[_cell(z[i] + shift, core)] += 1
        _build(panels, methods, law, kind, core)

    i = 0
    while i < count:
        if dense:
            i = _run_in_panels(panels, z, out, i, count, shift, core)
        if i < count:
            write_column(out, i, at_point(methods, law, kind, z[i] + to_x, z[i] + to_y))
            i += 1
