"""Many points of one law: piecewise polynomials of the result, built where the points are dense.

The line is cut into cells, 16 to an octave of the distance from the law's centre, so that a
point's cell is read off its bits. A panel is a run of cells. It gets a Chebyshev interpolant if
it holds enough points to repay one, and is halved if the interpolant has not converged. A point
in a panel then costs one Horner loop, four lanes wide, with no logarithm or division.
"""

import math
from typing import Any

import numpy as np

from pymc_stable._jit import inline, inner
from pymc_stable.density.law import Law
from pymc_stable.density.point import at_point, begin_law
from pymc_stable.vectors.elementary import exp, log
from pymc_stable.vectors.lanes import (
    bits,
    from_bits,
    greatest,
    lane,
    least,
    load4,
    magnitude,
    quad,
    repeat4,
    scratch_record,
    store,
    total,
    where_below,
)

_TERMS = 16
_FEWEST_POINTS = 28  # a panel costs about as much as this many points on their own
_VALUE_TOLERANCE, _PARTIAL_TOLERANCE = 1e-12, 1e-8  # on the last two Chebyshev coefficients
_CELL_SHIFT, _OCTAVE = 48, 16
_CELLS = 40 * _OCTAVE  # on each side; one more cell takes all that is farther, and NaN
_NARROWEST_CORE = 2.0**-20
_MOST_PANELS = 256
# A panel: its centre, its inverse half-width, whether any lane is a logarithm, and a gap; the
# factors of those that are; then the coefficients.
_HEADER = 8
_PANEL_SIZE = _HEADER + 4 * _TERMS

_ANGLES = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
_NODES = np.cos(_ANGLES)
_TO_CHEBYSHEV = np.array([np.cos(n * _ANGLES) * min(n + 1, 2) / _TERMS for n in range(_TERMS)])
# Row n holds the powers in T_n. One matrix for both steps would lose five digits.
_TO_POWERS = np.array(
    [
        np.pad(np.polynomial.chebyshev.cheb2poly([0] * n + [1]), (0, _TERMS - 1 - n))
        for n in range(_TERMS)
    ]
)

PANELS = scratch_record(
    [
        ("polynomials", "f8", _MOST_PANELS * _PANEL_SIZE),
        ("values", "f8", 4 * _TERMS),
        ("chebyshev", "f8", 4 * _TERMS),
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
def _cell(position: float, core: float) -> Any:
    """Unsigned, which spares the hot loops numba's test for a negative index."""
    outward = np.uint64((bits(abs(position) + core) - bits(core)) >> _CELL_SHIFT)
    behind = np.uint64(bits(position)) >> np.uint64(63)
    return min(outward, np.uint64(_CELLS)) + behind * np.uint64(_CELLS + 1)


@inline
def _edge(cell: int, core: float) -> float:
    return from_bits(bits(core) + (cell << _CELL_SHIFT)) - core


@inner
def _expand(panels: Any) -> Any:
    """Turn the values at the nodes into Chebyshev coefficients. Returns the last two's size."""
    for n in range(_TERMS):
        coefficient = repeat4(0.0)
        for j in range(_TERMS):
            coefficient += _TO_CHEBYSHEV[n, j] * load4(panels.values, 4 * j)
        store(panels.chebyshev, 4 * n, coefficient)
    last = magnitude(load4(panels.chebyshev, 4 * _TERMS - 4))
    return last + magnitude(load4(panels.chebyshev, 4 * _TERMS - 8))


@inner
def _fit(
    panels: Any, methods: Any, law: Law, kind: int, start: int, near: float, far: float
) -> bool:
    """Store the polynomial on an interval, and say whether it has converged."""
    centre, half = (near + far) / 2, (far - near) / 2
    lowest, highest = repeat4(math.inf), repeat4(-math.inf)
    for j in range(_TERMS):
        position = centre + half * _NODES[j]
        x, y = (position - law.tau, position) if law.y_frame else (position, position + law.tau)
        result = at_point(methods, law, kind, x, y)
        lowest, highest = least(lowest, result), greatest(highest, result)
        store(panels.values, 4 * j, result)

    tolerance = quad(_VALUE_TOLERANCE, _PARTIAL_TOLERANCE, _PARTIAL_TOLERANCE, _PARTIAL_TOLERANCE)
    size = greatest(greatest(lowest, -highest), 1.0)
    failed = where_below(_expand(panels), size * tolerance, 0.0, 1.0)

    # In a light tail log f can grow exponentially, as its partial across the domain's edge does.
    # A lane that has failed, but keeps one sign, is tried again by its logarithm.
    signs = where_below(1.0, lowest, failed, where_below(highest, -1.0, -failed, 0.0))
    logarithms = total(magnitude(signs))
    if logarithms < total(failed):
        return False
    if logarithms:
        for j in range(_TERMS):
            result = load4(panels.values, 4 * j)
            relative = log(magnitude(result) / size)  # small, so that it keeps its last digits
            store(panels.values, 4 * j, where_below(0.0, failed, relative, result))
        if total(where_below(_expand(panels), tolerance, 0.0, failed)):
            return False

    store(panels.polynomials, start, quad(centre, 1 / half, logarithms, 0.0))
    store(panels.polynomials, start + 4, signs * size)
    for power in range(_TERMS):
        coefficient = repeat4(0.0)
        for n in range(power, _TERMS, 2):
            coefficient += _TO_POWERS[n, power] * load4(panels.chebyshev, 4 * n)
        store(panels.polynomials, start + _HEADER + 4 * power, coefficient)
    return True


@inner
def _build(panels: Any, methods: Any, law: Law, kind: int, core: float) -> None:
    """Cover each side from the centre outwards, halving a panel until it converges or is sparse."""
    start = 0
    for behind in range(2):
        base, sign = behind * (_CELLS + 1), 1 - 2 * behind
        cell, span = 0, 0
        while cell < _CELLS and start < _MOST_PANELS * _PANEL_SIZE:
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
                    start += _PANEL_SIZE
                elif span > 1:
                    span //= 2
                    continue
            cell, span = cell + span, 0


@inline
def _horner(polynomials: Any, start: int, position: float) -> Any:
    u = (position - polynomials[np.uint64(start)]) * polynomials[np.uint64(start + 1)]
    square, top = u * u, start + _PANEL_SIZE - 4
    even, odd = load4(polynomials, top - 4), load4(polynomials, top)
    for step in range(1, _TERMS // 2):
        even = even * square + load4(polynomials, top - 4 - 8 * step)
        odd = odd * square + load4(polynomials, top - 8 * step)
    result = even + u * odd
    if polynomials[np.uint64(start + 2)]:
        factors = load4(polynomials, start + 4)
        return where_below(0.0, magnitude(factors), factors * exp(result), result)
    return result


@inline
def write_column(out: Any, i: int, result: Any) -> None:
    for channel in range(4):
        out[channel, np.uint64(i)] = lane(result, channel)


@inline
def _run_in_panels(
    panels: Any, z: Any, out: Any, first: int, count: int, shift: float, core: float
) -> int:
    """The hot loop, kept free of calls. Returns the first point that has no panel."""
    for i in range(first, count):
        position = z[np.uint64(i)] + shift
        start = panels.starts[_cell(position, core)]
        if start < 0:
            return i
        write_column(out, i, _horner(panels.polynomials, start, position))
    return count


@inner
def fill(panels: Any, methods: Any, law: Law, kind: int, z: Any, out: Any, count: int) -> None:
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
