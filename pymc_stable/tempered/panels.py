"""How a tempered law is laid out in the panels of `vectors.panels`."""

import math

import numpy as np

from pymc_stable._types import Array, Record
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.density.panels import write_column
from pymc_stable.tempered.hyperbola import forget_paths
from pymc_stable.tempered.law import Law, Result
from pymc_stable.tempered.point import at_point
from pymc_stable.vectors.chebyshev import (
    POLYNOMIAL_SIZE,
    TERMS,
    fit,
    node,
    pack_lane,
    packed_value_at,
    value_at,
)
from pymc_stable.vectors.lanes import lane, quad, store
from pymc_stable.vectors.panels import (
    FEWEST_POINTS,
    NARROWEST_CORE,
    OCTAVE,
    panel_filler,
    panels_record,
)

_PANEL_SIZE = 2 * POLYNOMIAL_SIZE  # the partial in temper takes a second polynomial
_WIDEST_CORE = 2.0
_SLACK = 16.0  # values are shrunk by this, which makes `fit` allow for the quadrature's noise
PANELS = panels_record(_PANEL_SIZE)


@inline
def core_width(law: Law) -> float:
    """The width of the first octave: a power of two, near the scale of the peak."""
    frame = law.frame
    if not frame.y_frame:
        return _WIDEST_CORE
    alpha, angle = frame.alpha, math.pi / 2 * frame.alpha
    # At high frequencies t, K is this times (t / rho)^alpha in size.
    size = frame.weight / (1 - alpha) * math.hypot(math.cos(angle), law.beta * math.sin(angle))
    log_width = math.log2(size * alpha / 5) / alpha + math.log2(frame.inverse_rho)
    width = math.pow(2.0, float(math.floor(min(max(log_width, -1000.0), 10.0))))
    return min(max(width, NARROWEST_CORE), _WIDEST_CORE)


@inline
def _widest_run(law: Law, side: int, cell: int) -> int:
    if law.frame.y_frame or cell >= 3 * OCTAVE:
        return OCTAVE
    return OCTAVE // 2


@inner
def _fit(
    panels: Record, methods: Record, law: Law, kind: int, start: int, near: float, far: float
) -> bool:
    """Store the polynomials on an interval, and say whether they have converged."""
    is_in_y, second = core_width(law) < _WIDEST_CORE, start + POLYNOMIAL_SIZE
    for j in range(TERMS):
        position = node(near, far, j)
        x, y = (position + law.drift, position) if is_in_y else (position, position - law.drift)
        four, panels.polynomials[second + j] = at_point(methods, law, kind, x, y)
        if not lane(four, 0) > -math.inf:
            return False
        store(panels.space.values, 4 * j, four * (1 / _SLACK))
    if not fit(panels.space, panels.polynomials, start, near, far):
        return False
    for j in range(TERMS):
        store(panels.space.values, 4 * j, quad(0.0, panels.polynomials[second + j], 0.0, 0.0))
    return fit(panels.space, panels.polynomials, second, near, far) and pack_lane(
        panels.polynomials, second, 1
    )


@inline
def write_result(out: Array, i: int, result: Result) -> None:
    write_column(out, i, result[0])
    out[4, np.uint64(i)] = result[1]


@inline
def _write_from_panel(out: Array, i: int, polynomials: Array, start: int, position: float) -> None:
    by_temper = packed_value_at(polynomials, start + POLYNOMIAL_SIZE, position)
    write_result(out, i, (value_at(polynomials, start, position) * _SLACK, by_temper))


@inline
def _write_alone(out: Array, i: int, methods: Record, law: Law, kind: int, x: float) -> None:
    write_result(out, i, at_point(methods, law, kind, x, x - law.drift))


_fill = panel_filler(_PANEL_SIZE, _widest_run, _fit, _write_from_panel, _write_alone)


@inner
def fill(
    panels: Record, methods: Record, law: Law, kind: int, x: Array, out: Array, count: int
) -> None:
    """Write the result for each of the first `count` points into the columns of `out`."""
    forget_paths(methods)
    core = core_width(law) if count >= 2 * FEWEST_POINTS else 0.0
    shift = -law.drift if core < _WIDEST_CORE else 0.0
    _fill(panels, methods, law, kind, x, out, count, shift, core)
