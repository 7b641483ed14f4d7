"""Many points of one law: piecewise polynomials of the result, built where the points are dense.

The line is cut into cells, 16 to an octave of the distance from the law's centre, so that a
point's cell is read off its bits. A panel is a run of cells. It gets a Chebyshev interpolant if
it holds enough points to repay one, and is halved if the interpolant has not converged.
"""

import math

import numpy as np

from pymc_stable._types import Array, Record
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.density.body import FEWEST_FOR_FFT
from pymc_stable.density.law import Law
from pymc_stable.density.point import at_point, begin_law
from pymc_stable.vectors.chebyshev import FITTING_SPACE, POLYNOMIAL_SIZE, TERMS, fit, node, value_at
from pymc_stable.vectors.lanes import (
    Quad,
    bits,
    from_bits,
    lane,
    load4,
    magnitude,
    quad,
    scratch_record,
    store,
    total,
)

_FEWEST_POINTS = 22  # a panel costs about as much as this many points on their own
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
    return max(math.pow(2.0, float(math.floor(max(log_width, -1000.0)))), _NARROWEST_CORE)


@inline
def _cell(position: float, core: float) -> np.uint64:
    """Unsigned, which spares the hot loops numba's test for a negative index."""
    outward = np.uint64((bits(abs(position) + core) - bits(core)) >> _CELL_SHIFT)
    behind = np.uint64(bits(position)) >> np.uint64(63)
    return min(outward, np.uint64(_CELLS)) + behind * np.uint64(_CELLS + 1)


@inline
def _edge(cell: int, core: float) -> float:
    return from_bits(bits(core) + (cell << _CELL_SHIFT)) - core


@inline
def _saturates_between(values: Array) -> bool:
    """Spot the kink where a partial across the domain's edge stops growing, near 1e150."""
    one, other = total(magnitude(load4(values, 0))), total(magnitude(load4(values, 4 * TERMS - 4)))
    return min(one, other) < 1e140 < max(one, other)


@inner
def _fit(
    panels: Record, methods: Record, law: Law, kind: int, start: int, near: float, far: float
) -> bool:
    """Store the polynomial on an interval, and say whether it has converged."""
    for turn in range(TERMS):
        j = (turn - 1) & (TERMS - 1)  # the two ends first
        position = node(near, far, j)
        x, y = (position - law.tau, position) if law.y_frame else (position, position + law.tau)
        store(panels.space.values, 4 * j, at_point(methods, law, kind, x, y))
        if turn == 1 and _saturates_between(panels.space.values):
            return False
    return fit(panels.space, panels.polynomials, start, near, far)


@inline
def _points_in(panels: Record, first: int, cells: int) -> int:
    points = 0
    for cell in range(first, first + cells):
        points += panels.counts[np.uint64(cell)]
    return points


@inline
def _widest_run(law: Law, side: int, cell: int) -> int:
    """How many cells to try from this one on: an aligned run that is likely to converge."""
    widest = _OCTAVE
    if not law.y_frame and cell < 3 * _OCTAVE:
        # Where a near-Gaussian body gives way to the tail, from 2 to 6, log f bends sharply.
        widest //= 4 if law.alpha > 1.5 and _OCTAVE <= cell < 2 * _OCTAVE else 2
    elif side * law.beta == -1 and law.alpha < 1.5:  # a light tail that falls as a high power
        widest //= 2
    return min(widest, cell & -cell) if cell else widest


@inner
def _build(panels: Record, methods: Record, law: Law, kind: int, core: float) -> None:
    """Cover each side from the centre outwards, halving a panel until it converges or is sparse."""
    start = 0
    for behind in range(2):
        base, sign = behind * (_CELLS + 1), 1 - 2 * behind
        cell, span, remaining = 0, 0, _points_in(panels, base, _CELLS)
        while remaining >= _FEWEST_POINTS and start < _MOST_PANELS * POLYNOMIAL_SIZE:
            if span == 0:
                span = _widest_run(law, sign, cell)
            points = _points_in(panels, base + cell, span)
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
            cell, span, remaining = cell + span, 0, remaining - points


@inline
def read_column(out: Array, i: int) -> Quad:
    column = np.uint64(i)
    return quad(out[0, column], out[1, column], out[2, column], out[3, column])


@inline
def write_column(out: Array, i: int, result: Quad) -> None:
    for channel in range(4):
        out[channel, np.uint64(i)] = lane(result, channel)


@inline
def _run_in_panels(
    panels: Record, z: Array, out: Array, first: int, count: int, shift: float
) -> int:
    """The hot loop, kept free of calls. Returns the first point that has no panel."""
    for i in range(first, count):
        start = panels.starts[np.uint64(bits(out[0, np.uint64(i)]))]
        if start < 0:
            return i
        write_column(out, i, value_at(panels.polynomials, start, z[np.uint64(i)] + shift))
    return count


@inner
def fill(
    panels: Record, methods: Record, law: Law, kind: int, z: Array, out: Array, count: int
) -> None:
    """Write the result for each of the first `count` points into the columns of `out`."""
    to_x, to_y = (-law.tau, 0.0) if law.from_zeta else (0.0, law.tau)
    shift = to_y if law.y_frame else to_x
    begin_law(methods, law, kind, z, shift, count)
    dense = count >= FEWEST_FOR_FFT
    if dense:
        core = _core_width(law)
        for c in range(2 * (_CELLS + 1)):
            panels.counts[c], panels.starts[c] = 0, -1
        cells = out[0]  # each point's cell waits there until its result replaces it
        for i in range(count):
            cells[np.uint64(i)] = from_bits(_cell(z[np.uint64(i)] + shift, core))
        for i in range(count):
            panels.counts[np.uint64(bits(cells[np.uint64(i)]))] += 1
        _build(panels, methods, law, kind, core)

    i = 0
    while i < count:
        if dense:
            i = _run_in_panels(panels, z, out, i, count, shift)
        if i < count:
            write_column(out, i, at_point(methods, law, kind, z[i] + to_x, z[i] + to_y))
            i += 1
