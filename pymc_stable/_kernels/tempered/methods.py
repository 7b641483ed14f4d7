"""The choice between the methods, for one point."""

import math

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.lanes import lane, vec
from pymc_stable._kernels.stable.plan import DENSITY, Y_FRAME_BELOW, complement, succeeded
from pymc_stable._kernels.tempered.descent import from_branch_point, from_saddle, saddle_within
from pymc_stable._kernels.tempered.hyperbola import along_hyperbola
from pymc_stable._kernels.tempered.plan import Frame, Result, TemperedPlan, make_frame
from pymc_stable._types import Record


@inline
def mirrored(result: Result, side: float) -> Result:
    return result[0] * vec(1.0, side, 1.0, side), result[1]


@inline
def other_tail(result: Result) -> Result:
    p = math.exp(lane(result[0], 0))
    return complement(result[0]), result[1] * (p / (p - 1))


@inline
def at_fixed_x(frame: Frame, beta: float, result: Result) -> Result:
    by_x = lane(result[0], 1)
    moved = result[0] - by_x * vec(0.0, 0.0, beta * frame.drift_alpha, frame.drift)
    return moved, result[1] - by_x * beta * frame.drift_temper


@inner
def on_right_side(frame: Frame, beta: float, order: int, x: float, y: float) -> Result:
    """Descend on the right of s = 0. Left of x = 0, that suits only order 2."""
    v = saddle_within(frame, beta, order, y)
    if not math.isnan(v):
        return at_fixed_x(frame, beta, from_saddle(frame, beta, order, y, v))
    if frame.alpha < Y_FRAME_BELOW and not frame.y_frame:  # the support may end near here
        frame = make_frame(frame.alpha, frame.temper, True)
        y = x - beta * frame.drift
    return at_fixed_x(frame, beta, from_branch_point(frame, beta, order, y))


@inline
def by_descent(plan: TemperedPlan, kind: int, x: float, y: float) -> Result:
    side, order = -1.0 if x < 0 else 1.0, 0 if kind == DENSITY else 1
    result = mirrored(on_right_side(plan.frame, side * plan.beta, order, side * x, side * y), side)
    return other_tail(result) if order and side < 0 else result


@inner
def at_point(methods: Record, plan: TemperedPlan, kind: int, x: float, y: float) -> Result:
    """The log density, or the log survival function from about x = 0 on, with its partials."""
    if math.isnan(x):
        return vec(x, x, x, x), x
    if math.isinf(x * max(plan.frame.temper, 1.0)):  # so the logarithm overflows too
        return vec(0.0 if kind != DENSITY and x < 0 else -math.inf, 0.0, 0.0, 0.0), 0.0
    result = along_hyperbola(methods, plan, kind, y, 0)
    if not succeeded(result[0]):
        result = along_hyperbola(methods, plan, kind, y, 1)
    if succeeded(result[0]):
        result = at_fixed_x(plan.frame, plan.beta, result)
    else:
        result = by_descent(plan, kind, x, y)
    # What is 0 by symmetry is the sum of terms that may be huge.
    if plan.frame.alpha == 2:
        return result[0] * vec(1.0, 1.0, 1.0, 0.0), 0.0
    if kind == DENSITY and x == 0 and plan.beta == 0:
        return result[0] * vec(1.0, 0.0, 1.0, 1.0), result[1]
    return result
