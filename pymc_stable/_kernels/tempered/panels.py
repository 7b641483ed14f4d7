"""How a tempered law is laid out in the panels of `simd.panels`."""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.chebyshev import (
    POLYNOMIAL_SIZE,
    TERMS,
    fit,
    node,
    pack_lane,
    packed_value_at,
    value_at,
)
from pymc_stable._kernels.simd.lanes import (
    lane,
    load4,
    magnitude,
    scratch_record,
    store,
    total,
    vec,
)
from pymc_stable._kernels.simd.panels import (
    NARROWEST_CORE,
    OCTAVE,
    panel_builder,
    panel_filler,
    panels_record,
)
from pymc_stable._kernels.stable.methods import write_column
from pymc_stable._kernels.tempered.hyperbola import PATHS, reset_paths
from pymc_stable._kernels.tempered.methods import at_point
from pymc_stable._kernels.tempered.plan import Result, TemperedPlan
from pymc_stable._kernels.tempered.taylor import SERIES, fill_nodes
from pymc_stable._types import Array, Record

_PANEL_SIZE = 2 * POLYNOMIAL_SIZE  # the partial in temper takes a second polynomial
_WIDEST_CORE = 2.0
_SLACK = 16.0  # values are shrunk by this, which makes `fit` allow for the quadrature's noise
_AGREEMENT, _LAX = 1e-11, 1e-3  # of a series with a point's own sum; a partial's weight in that
_FEWEST_POINTS = 9  # a panel costs about as much as this many points on their own
PANELS = panels_record(_PANEL_SIZE)
METHODS = scratch_record([("hyperbolas", PATHS), ("series", SERIES), ("d_temper", "f8", TERMS)])


@inline
def core_width(plan: TemperedPlan) -> float:
    """The width of the first octave: a power of two, near the scale of the peak."""
    frame = plan.frame
    if not frame.y_frame:
        return _WIDEST_CORE
    alpha, angle = frame.alpha, math.pi / 2 * frame.alpha
    # At high frequencies t, K is this times (t / rho)^alpha in size.
    size = frame.weight / (1 - alpha) * math.hypot(math.cos(angle), plan.beta * math.sin(angle))
    log_width = math.log2(size * alpha / 5) / alpha + math.log2(frame.inverse_rho)
    width = math.pow(2.0, float(math.floor(min(max(log_width, -1000.0), 10.0))))
    return min(max(width, NARROWEST_CORE), _WIDEST_CORE)


@inline
def _widest_run(plan: TemperedPlan, side: int, cell: int) -> int:
    if plan.frame.y_frame or cell >= 3 * OCTAVE:
        return OCTAVE
    return OCTAVE // 2


@inline
def _at_node(
    methods: Record, plan: TemperedPlan, kind: int, position: float, is_in_y: bool
) -> Result:
    x, y = (position + plan.drift, position) if is_in_y else (position, position - plan.drift)
    return at_point(methods.hyperbolas, plan, kind, x, y)


@inline
def _agrees(methods: Record, values: Array, j: int, result: Result) -> bool:
    gaps = magnitude(load4(values, 4 * j) - result[0]) * vec(1.0, _LAX, _LAX, _LAX)
    return total(gaps) + _LAX * abs(methods.d_temper[j] - result[1]) < _AGREEMENT


@inner
def _fit(
    panels: Record,
    methods: Record,
    plan: TemperedPlan,
    kind: int,
    start: int,
    near: float,
    far: float,
) -> bool:
    """Store the polynomials on an interval, and say whether they have converged."""
    is_in_y = core_width(plan) < _WIDEST_CORE
    values, d_temper, paths = panels.space.values, methods.d_temper, methods.hyperbolas
    outer = _at_node(methods, plan, kind, node(near, far, 0), is_in_y)
    inmost = _at_node(methods, plan, kind, node(near, far, TERMS - 1), is_in_y)
    if not min(lane(outer[0], 0), lane(inmost[0], 0)) > -math.inf:
        return False
    to_y = 0.0 if is_in_y else -plan.drift
    if not (
        fill_nodes(methods.series, paths, plan, kind, near + to_y, far + to_y, values, d_temper)
        and _agrees(methods, values, 0, outer)
        and _agrees(methods, values, TERMS - 1, inmost)
    ):
        for j in range(TERMS):
            result = inmost if j else outer
            if 0 < j < TERMS - 1:
                result = _at_node(methods, plan, kind, node(near, far, j), is_in_y)
            four, d_temper[j] = result
            store(values, 4 * j, four)

    for j in range(TERMS):
        store(values, 4 * j, load4(values, 4 * j) * (1 / _SLACK))
    if not fit(panels.space, panels.polynomials, start, near, far):
        return False
    for j in range(TERMS):
        store(values, 4 * j, vec(0.0, d_temper[j], 0.0, 0.0))
    second = start + POLYNOMIAL_SIZE
    has_converged = fit(panels.space, panels.polynomials, second, near, far)
    return has_converged and pack_lane(panels.polynomials, second, 1)


@inline
def write_result(out: Array, i: int, result: Result) -> None:
    write_column(out, i, result[0])
    out[4, np.uint64(i)] = result[1]


@inline
def _write_from_panel(out: Array, i: int, polynomials: Array, start: int, position: float) -> None:
    by_temper = packed_value_at(polynomials, start + POLYNOMIAL_SIZE, position)
    write_result(out, i, (value_at(polynomials, start, position) * _SLACK, by_temper))


@inline
def _write_alone(
    out: Array, i: int, methods: Record, plan: TemperedPlan, kind: int, x: Array
) -> None:
    write_result(out, i, at_point(methods.hyperbolas, plan, kind, x[i], x[i] - plan.drift))


_build = panel_builder(_PANEL_SIZE, _FEWEST_POINTS, _widest_run, _fit)
_fill = panel_filler(_build, _write_from_panel, _write_alone)


@inner
def fill(
    panels: Record, methods: Record, plan: TemperedPlan, kind: int, x: Array, out: Array, count: int
) -> None:
    """Write the result for each of the first `count` points into the columns of `out`."""
    reset_paths(methods.hyperbolas)
    core = core_width(plan) if count >= 4 * _FEWEST_POINTS else 0.0
    shift = -plan.drift if core < _WIDEST_CORE else 0.0
    _fill(panels, methods, plan, kind, x, out, 0, count, shift, core)
