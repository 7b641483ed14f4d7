"""How an elliptical law is laid out in `simd.panels`. A position is x less log(h)."""

import math

import numpy as np

from pymc_stable._kernels.elliptical.methods import at_point, begin_plan
from pymc_stable._kernels.elliptical.plan import EllipticalPlan
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.chebyshev import POLYNOMIAL_SIZE, TERMS, fit, node, value_at
from pymc_stable._kernels.simd.lanes import Vec4, lane, load4, store, vec
from pymc_stable._kernels.simd.panels import OCTAVE, panel_builder, panel_filler, panels_record
from pymc_stable._types import Array, Record

_FEWEST_POINTS = 24  # a panel costs about as much as this many points on their own
_WIDEST_PANEL = 2.0  # in units of 1 / a, over which the tail's probability falls by e
_MOST_STEEPENING = 32.0  # across a panel, so that the slope in x is right relative to itself
_PANEL_SIZE = 8 + POLYNOMIAL_SIZE  # an offset and a factor for each lane, then the polynomial

PANELS = panels_record(_PANEL_SIZE)


@inline
def _widest_run(plan: EllipticalPlan, side: int, cell: int) -> int:
    """x is a logarithm already, so panels do not widen away from the centre as the cells do."""
    return max(OCTAVE >> cell // OCTAVE, 1)


@inner
def _fit(
    panels: Record,
    methods: Record,
    plan: EllipticalPlan,
    kind: int,
    start: int,
    near: float,
    far: float,
) -> bool:
    """Store the polynomial, relative to the innermost node, and say whether it has converged."""
    low, high, centre = min(near, far), max(near, far), math.log(plan.h)
    inmost = at_point(methods, plan, centre + node(low, high, TERMS - 1))
    offset, factor = vec(lane(inmost, 0), 0.0, 0.0, 0.0), vec(1.0, lane(inmost, 1), 1.0, 1.0)
    for j in range(TERMS):
        result = at_point(methods, plan, centre + node(low, high, j)) if j < TERMS - 1 else inmost
        result = (result - offset) / factor
        if not lane(result, 1) < _MOST_STEEPENING:
            return False
        store(panels.space.values, 4 * j, result)
    store(panels.polynomials, start, offset)
    store(panels.polynomials, start + 4, factor)
    return fit(panels.space, panels.polynomials, start + 8, low, high)


@inline
def _write(out: Array, i: int, result: Vec4) -> None:
    for channel in range(3):
        out[channel, np.uint64(i)] = lane(result, channel)


@inline
def _write_from_panel(out: Array, i: int, polynomials: Array, start: int, position: float) -> None:
    relative = value_at(polynomials, start + 8, position)
    _write(out, i, load4(polynomials, start) + load4(polynomials, start + 4) * relative)


@inline
def _write_alone(
    out: Array, i: int, methods: Record, plan: EllipticalPlan, kind: int, x: Array
) -> None:
    _write(out, i, at_point(methods, plan, x[i]))


_build = panel_builder(_PANEL_SIZE, _FEWEST_POINTS, _widest_run, _fit)
_fill = panel_filler(_build, _write_from_panel, _write_alone)


@inner
def fill(
    panels: Record, methods: Record, plan: EllipticalPlan, x: Array, out: Array, count: int
) -> None:
    """Write the result for each of the first `count` points into the columns of `out`."""
    begin_plan(methods, plan)
    core = _WIDEST_PANEL / plan.a if count >= 2 * _FEWEST_POINTS else 0.0
    _fill(panels, methods, plan, 0, x, out, 0, count, -math.log(plan.h), core)
