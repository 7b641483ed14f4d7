"""The sure method: a path for each point, on which the integrand only falls, and little cancels.

It leaves the real axis at the saddle point. Where that has run into the branch point, it first
follows the cut. Then it goes downhill in straight pieces. There is always a way down: dK/ds maps
the upper half-plane into itself, so the integrand falls along every upward line.

The integrand is exp(K(s) - x s) / s^order. Order 0 gives the density, 1 the survival function, and
2 the mean of max(X - x, 0).
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import exp, reciprocal
from pymc_stable._kernels.simd.lanes import (
    imag,
    join,
    lane,
    load8,
    real,
    repeat4,
    repeat8,
    total,
    totals,
    vec,
)
from pymc_stable._kernels.stable.plan import logarithm
from pymc_stable._kernels.tempered.axis import (
    AT_BRANCH_POINT,
    LOG_NEGLIGIBLE,
    NEAREST,
    SADDLE_BEYOND,
    SADDLE_WITHIN,
    along_cut,
    farthest,
    gauss_rule,
    height_at,
    on_axis,
    search,
)
from pymc_stable._kernels.tempered.plan import Frame, Result, exponent_at

_ANGLES = np.radians([90.0, 75, 105, 60, 120, 45, 135, 90])
_HEADINGS = np.concatenate([np.cos(_ANGLES), np.sin(_ANGLES)])
# A piece's length over the room at its start, and the room at its middle over that length.
_STRIDE, _CLEARANCE = 1.4, 0.9
_MOST_CHANGE = 10.0  # of the exponent, along the first piece. Deeper ones matter less
_MOST_PIECES = 2000
_LAPLACE_DEPTH = 1e8  # from here on, Laplace's approximation has a relative error of 1e-16
_LOG_STEEPEST = 400.0  # a partial across the domain's edge stops growing there


@inline
def _room(temper: float, order: int, u: complex) -> float:
    """The distance to the nearest branch point or pole."""
    room = min(abs(u), abs(u + 2 * temper))
    return min(room, abs(u + temper)) if order else room


@inner
def _upwards(
    frame: Frame, beta: float, order: int, y: float, sign: float, v: float
) -> tuple[float, Result]:
    """From a point of the real axis. Returns the log of a scale, and the sums in that scale."""
    start, temper = on_axis(frame, beta, y, sign, repeat8(v))[0], frame.temper
    u, here = complex(sign * math.exp(v), 0.0), complex(lane(real(start), 0), lane(imag(start), 0))
    level, headings = here.real, join(load8(_HEADINGS, 0), load8(_HEADINGS, 8))
    sums, by_log_temper, largest, length = repeat4(0.0), 0.0, -math.inf, math.inf
    for _ in range(_MOST_PIECES):
        length = min(length, _STRIDE * _room(temper, order, u))
        ends = u + length * headings
        values, best = exponent_at(frame, beta, ends)[0] - y * ends, 0
        for i in range(1, 7):
            best = i if lane(real(values), i) < lane(real(values), best) else best
        there = complex(lane(real(values), best), lane(imag(values), best))
        allowed = (_MOST_CHANGE + (level - here.real) / 2) / abs(there - here)
        move = length * complex(_HEADINGS[best], _HEADINGS[8 + best])
        allowed = min(allowed, (_room(temper, order, u + move / 2) / length / _CLEARANCE) ** 2)
        if not allowed > 1:
            length *= max(0.7 * math.sqrt(allowed), 1e-3) if allowed > 0 else 1e-3
            continue

        for half in range(2):
            nodes, weights = gauss_rule(half)
            at = u + move * nodes
            value, _, by_alpha, by_beta, by_temper = exponent_at(frame, beta, at)
            s, term = at + temper, exp(value - y * at - level) * (move * weights)
            for _ in range(order):
                inverse = reciprocal(s)
                term, by_temper = term * inverse, by_temper - temper * inverse
            sums += totals(imag(term), -imag(term * s), imag(term * by_alpha), imag(term * by_beta))
            by_log_temper += total(imag(term * by_temper))
        log_weight = -order * math.log(abs(u + temper))
        largest = max(largest, here.real + math.log(length) + log_weight)
        u, here, length = u + move, there, length * min(allowed, 2.5)
        if here.real + math.log(abs(u)) + log_weight < largest + LOG_NEGLIGIBLE:
            return level, (sums, by_log_temper)
    return level, (repeat4(math.nan), math.nan)


@inner
def _light_tail(frame: Frame, beta: float, order: int, y: float) -> tuple[float, Result]:
    """The part at a saddle point far past the branch point, on a side that has no jumps."""
    v = search(frame, beta, order, y, SADDLE_BEYOND, NEAREST, farthest(frame), 14)
    if v > farthest(frame) - 1e-6:  # outside the support, or as good as
        return -math.inf, (vec(1.0, 0.0, 0.0, 0.0), 0.0)
    value, slope, by_alpha, by_beta, by_temper = on_axis(frame, beta, y, 1.0, repeat8(v))
    level, temper = lane(real(value), 0), frame.temper
    if height_at(frame, beta, y, 1.0, AT_BRANCH_POINT) - level < _LAPLACE_DEPTH:
        return _upwards(frame, beta, order, y, 1.0, v)

    s = temper + math.exp(v)
    log_curvature = (frame.alpha - 2) * math.log(s + temper) - frame.alpha * frame.log_rho
    level -= (math.log(2 * math.pi * frame.weight * frame.alpha) + log_curvature) / 2
    sums = vec(1.0, -s, lane(real(by_alpha), 0), lane(real(by_beta), 0))
    by_log_temper = lane(real(by_temper), 0) - lane(real(slope), 0) * temper * math.exp(-v)
    return level - order * math.log(s), (sums, by_log_temper)


@inner
def saddle_within(frame: Frame, beta: float, order: int, y: float) -> float:
    """The v of a saddle point that stands clear of the branch point, or else NaN."""
    top = math.log(frame.temper)
    v = search(frame, beta, order, y, SADDLE_WITHIN, top, NEAREST, 9 if top > 2 else 6)
    depth = height_at(frame, beta, y, -1.0, AT_BRANCH_POINT) - height_at(frame, beta, y, -1.0, v)
    if order:
        depth += order * math.log1p(-math.exp(v - top))
    return v if depth > 1 else math.nan


@inline
def _result(frame: Frame, y: float, log_scale: float, sums: Result) -> Result:
    pull = frame.temper * y  # what s y has more than u y
    return logarithm(sums[0], log_scale - pull), sums[1] / lane(sums[0], 0) - pull


@inner
def from_saddle(frame: Frame, beta: float, order: int, y: float, v: float) -> Result:
    """The integral's logarithm, with its partials at fixed y."""
    log_scale, sums = _upwards(frame, beta, order, y, -1.0, v)
    return _result(frame, y, log_scale, sums)


@inner
def from_branch_point(frame: Frame, beta: float, order: int, y: float) -> Result:
    """The same, where no saddle point stands clear."""
    cut_scale, cut, v = along_cut(frame, beta, order, y)
    if v < math.inf:
        log_scale, rest = _upwards(frame, beta, order, y, 1.0, v)
    elif beta == -1 or frame.alpha == 2:
        log_scale, rest = _light_tail(frame, beta, order, y)
    else:
        return _result(frame, y, cut_scale, cut)
    if log_scale == -math.inf:
        return vec(-math.inf, 0.0, 0.0, 0.0), 0.0
    factor = math.exp(min(cut_scale - log_scale, _LOG_STEEPEST))
    return _result(frame, y, log_scale, (rest[0] + factor * cut[0], rest[1] + factor * cut[1]))
