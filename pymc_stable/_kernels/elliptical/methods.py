"""The choice among the methods, for one radius."""

import math

from pymc_stable._kernels.elliptical.contour import LINE, integrate, prepare_line
from pymc_stable._kernels.elliptical.gamma import real_log_gamma_ratio
from pymc_stable._kernels.elliptical.plan import EllipticalPlan
from pymc_stable._kernels.elliptical.series import (
    SERIES,
    limit,
    prepare_far,
    prepare_near,
    sum_series,
)
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.lanes import Vec4, lane, repeat8, scratch_record, vec
from pymc_stable._types import Record

_LINES = 8  # kept at a time. A law's body seldom needs more than five
_LOG_STEEPEST = 460.0  # at alpha = 2 the slope in alpha grows as exp(r^2 / 4). It stops near 1e200
_LOG_FOUR_PI = math.log(4 * math.pi)

METHODS = scratch_record(
    [("lines", LINE, _LINES), ("near", SERIES), ("far", SERIES), ("lines_made", "i8")]
)


@inline
def begin_plan(methods: Record, plan: EllipticalPlan) -> None:
    prepare_near(methods.near, plan)
    prepare_far(methods.far, plan)
    methods.lines_made = 0


@inline
def _line_for(methods: Record, plan: EllipticalPlan, x: float) -> Record:
    for i in range(min(methods.lines_made, _LINES)):
        if methods.lines[i].first_x <= x < methods.lines[i].last_x:
            return methods.lines[i]
    line = methods.lines[methods.lines_made % _LINES]
    methods.lines_made += 1
    prepare_line(line, methods.near, methods.far, plan, x)
    return line


@inline
def _at_centre(plan: EllipticalPlan) -> Vec4:
    """F is R(h). The near series says so too, but overflows if alpha is tiny."""
    w = plan.h / plan.a
    digamma = lane(real_log_gamma_ratio(repeat8(1 + w), repeat8(0.0))[1], 0)
    if w > 1e17:
        digamma = math.log(w)
    return vec(math.lgamma(1 + w) - math.lgamma(1 + plan.h), 0.0, -w / plan.a * digamma, 0.0)


@inline
def _logarithm(plan: EllipticalPlan, x: float, log_scale: float, sums: Vec4) -> Vec4:
    """log F and its slopes in x and a, with the Gaussian put back."""
    if plan.less_gaussian:
        q = math.exp(x)
        if plan.a == 1:
            return vec(-q, -q, lane(sums, 2) * math.exp(min(log_scale + q, _LOG_STEEPEST)), 0.0)
        if log_scale + q < _LOG_STEEPEST:
            top = max(log_scale, -q)
            sums = math.exp(log_scale - top) * sums + math.exp(-q - top) * vec(1.0, -q, 0.0, 0.0)
            log_scale = top
    slopes = sums / lane(sums, 0)
    return vec(log_scale + math.log(lane(sums, 0)), lane(slopes, 1), lane(slopes, 2), 0.0)


@inner
def at_point(methods: Record, plan: EllipticalPlan, x: float) -> Vec4:
    """The log-density, and its slopes in x and alpha."""
    if not x < math.inf:
        return vec(x, x, x, x) if math.isnan(x) else vec(-math.inf, 0.0, 0.0, 0.0)
    if x == -math.inf:
        result = _at_centre(plan)
    else:
        if x >= limit(methods.far):
            log_scale, sums = sum_series(methods.far, x)
        elif x <= limit(methods.near):
            log_scale, sums = sum_series(methods.near, x)
        else:
            log_scale, sums = integrate(_line_for(methods, plan, x), x)
        result = _logarithm(plan, x, log_scale, sums)
    return result * vec(1.0, 1.0, 0.5, 0.0) - vec(plan.h * _LOG_FOUR_PI, 0.0, 0.0, 0.0)
