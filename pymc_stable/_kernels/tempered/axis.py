"""The part of a path that lies on the real axis: finding a saddle point, and following the cut.

A point of the axis is u = sign exp(v). Between the branch points the integrand is real, and adds
nothing. Along the top of the cut, its imaginary part has a factor (1 + beta) sin(pi alpha), which
is taken exactly. So a faint tail keeps its relative accuracy, however far out.

The integrand is exp(K(s) - x s) / s^order.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import cis, exp, log, norm
from pymc_stable._kernels.simd.lanes import (
    Vec8,
    count_from,
    greatest,
    imag,
    join,
    lane,
    load8,
    real,
    repeat4,
    repeat8,
    total,
    totals,
    where_below,
)
from pymc_stable._kernels.tempered.plan import Frame, Result, exponent_with_log

NEAREST = -760.0  # a v at which u y is nothing, for any y
AT_BRANCH_POINT = -1e5  # and one at which |u|^alpha is nothing too
SADDLE_WITHIN, SADDLE_BEYOND, FIRST_CHANGE = range(3)
LOG_NEGLIGIBLE = -36.0
_MOST_CHANGE, _LITTLE_CHANGE = 8.0, 0.5  # of the exponent, along one piece
_LONGEST_OUTWARD, _LONGEST_INWARD = 2.0, 5.0  # in v. The other singularities lie pi off its axis
_MOST_PIECES = 2000

_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_RULE = np.concatenate([(_ROOTS + 1) / 2, _WEIGHTS / (2 * np.pi)])


@inline
def gauss_rule(half: int) -> tuple[Vec8, Vec8]:
    """Eight of the sixteen nodes on (0, 1), and their weights over pi."""
    return load8(_RULE, 8 * half), load8(_RULE, 16 + 8 * half)


@inline
def farthest(frame: Frame) -> float:
    """The v past which the exponent could overflow."""
    return 680 / max(frame.alpha, 1.0) - 10


@inner
def on_axis(
    frame: Frame, beta: float, y: float, sign: float, v: Vec8
) -> tuple[Vec8, Vec8, Vec8, Vec8, Vec8]:
    """`exponent_at`, with u y taken from the value and from the slope."""
    u, log_p = join(sign * exp(v), 0.0), join(v - frame.log_rho, -math.pi if sign > 0 else 0.0)
    value, slope, by_alpha, by_beta, by_temper = exponent_with_log(frame, beta, u, log_p)
    pull = exp(v + math.log(abs(y))) * math.copysign(1.0, sign * y)
    return value - pull, slope - pull, by_alpha, by_beta, by_temper


@inline
def height_at(frame: Frame, beta: float, y: float, sign: float, v: float) -> float:
    return lane(real(on_axis(frame, beta, y, sign, repeat8(v))[0]), 0)


@inline
def _leading(flags: Vec8) -> int:
    """How many lanes are set before the first that is not."""
    count = 0
    while count < 8 and lane(flags, count):
        count += 1
    return count


@inner
def search(
    frame: Frame,
    beta: float,
    order: int,
    y: float,
    goal: int,
    start: float,
    end: float,
    rounds: int,
) -> float:
    """Go from `start` towards `end`, to the v that meets the goal. A round narrows it by 9."""
    sign = -1.0 if goal == SADDLE_WITHIN else 1.0
    level = height_at(frame, beta, y, 1.0, AT_BRANCH_POINT) if goal == FIRST_CHANGE else 0.0
    stride = end - start
    for _ in range(rounds):
        stride /= 9
        v = start + stride * count_from(1)
        value, slope = on_axis(frame, beta, y, sign, v)[:2]
        if goal == FIRST_CHANGE:
            change = greatest(norm(value - level), norm(slope))
            short = where_below(change, _LITTLE_CHANGE**2, 1.0, 0.0)
        else:
            rise = sign * real(slope)
            if order:
                rise -= order * exp(v) / (frame.temper + sign * exp(v))
            short = where_below(rise, 1e-300, 1.0, 0.0)
        start += stride * _leading(short)
    return start


@inline
def _log_weight(frame: Frame, order: int, v: float) -> float:
    """That of ds / dv, over s^order."""
    log_temper = math.log(frame.temper)
    return v - order * (max(v, log_temper) + math.log1p(math.exp(-abs(v - log_temper))))


@inner
def _piece(
    frame: Frame, beta: float, order: int, y: float, pivot: float, level: float, a: float, b: float
) -> Result:
    """The integrals from v = a to b, over the weight and |p|^alpha at the pivot, and exp(level)."""
    alpha, excess, temper = frame.alpha, frame.alpha - 1, frame.temper
    sine = math.pi  # sin(pi excess) / excess
    if excess:
        sine = math.sin(math.pi * min(abs(excess), alpha, 2 - alpha)) / abs(excess)
    sine_alpha = -(math.pi**3) / 3 * excess
    if abs(excess) > 1e-4:
        sine_alpha = (math.pi * math.cos(math.pi * excess) - sine) / excess
    share, unit = (1 + beta) / 2, math.exp(alpha * (pivot - frame.log_rho))
    shift = level + _log_weight(frame, order, pivot)

    sums, by_log_temper = repeat4(0.0), 0.0
    for half in range(2):
        nodes, weights = gauss_rule(half)
        v = a + (b - a) * nodes
        value, _, by_alpha, by_beta, by_temper = on_axis(frame, beta, y, 1.0, v)
        s, log_weight, pole = temper + exp(v), v, repeat8(0.0)
        if order:
            log_weight, pole = v - order * log(s), order * temper / s
        power = frame.weight * exp(alpha * (v - pivot))
        phase = greatest(power * (share * sine * unit), 1e-30)
        turn = cis(phase)
        size = (b - a) * weights * power * exp(real(value) - shift + log_weight)
        across, along = size * (share * sine) * imag(turn) / phase, size * real(turn)
        growth = sine * (v + (frame.log_weight_alpha - frame.log_rho)) + sine_alpha
        sums += totals(
            across,
            -s * across,
            across * real(by_alpha) + along * share * growth,
            across * real(by_beta) + along * (sine / 2),
        )
        by_log_temper += total(
            across * (real(by_temper) - pole) + along * (share * sine * frame.log_weight_temper)
        )
    return sums, by_log_temper


@inner
def along_cut(frame: Frame, beta: float, order: int, y: float) -> tuple[float, Result, float]:
    """Integrate from the branch point, for as long as the integrand falls and hardly turns.

    Returns the log of a scale, the sums in that scale, and the v at which the path must leave the
    axis. That is infinite if the rest is negligible.
    """
    level = height_at(frame, beta, y, 1.0, AT_BRANCH_POINT)
    pivot = search(frame, beta, order, y, FIRST_CHANGE, NEAREST, farthest(frame), 4)
    log_power = frame.alpha * (pivot - frame.log_rho)
    log_scale = level + log_power + _log_weight(frame, order, pivot)

    sums, by_temper, v, length = repeat4(0.0), 0.0, pivot, _LONGEST_OUTWARD
    for _ in range(_MOST_PIECES):
        more, more_temper = _piece(frame, beta, order, y, pivot, level, v - length, v)
        sums, by_temper = sums + more, by_temper + more_temper
        v, length = v - length, _LONGEST_INWARD
        fall = _log_weight(frame, order, v) - _log_weight(frame, order, pivot)
        if fall + frame.alpha * (v - pivot) < LOG_NEGLIGIBLE + 3:
            break

    v, length, here = pivot, _LONGEST_OUTWARD, height_at(frame, beta, y, 1.0, pivot)
    for _ in range(_MOST_PIECES):
        value, slope = on_axis(frame, beta, y, 1.0, v + count_from(1) * (length / 8))[:2]
        drop = here - real(value)
        falls = where_below(real(slope), 0.0, where_below(drop, _MOST_CHANGE, 1.0, 0.0), 0.0)
        # A light tail does not turn at all, though rounding may say so.
        turn = imag(value) * (0.0 if frame.alpha == 2 else 1.0)
        eighths = _leading(where_below(turn, 1.0, falls, 0.0))
        if eighths == 0:
            if abs(lane(drop, 0)) < _LITTLE_CHANGE and abs(lane(real(slope), 0)) * length < 8:
                break
            length /= 8
            continue
        length *= eighths / 8
        more, more_temper = _piece(frame, beta, order, y, pivot, level, v, v + length)
        sums, by_temper = sums + more, by_temper + more_temper
        v, here = v + length, lane(real(value), eighths - 1)
        length = min(1.5 * length, _LONGEST_OUTWARD)
        # With no jumps to this side the value is 0, but not its partials across the domain's edge.
        found = lane(sums, 0) or abs(lane(sums, 2)) + abs(lane(sums, 3)) or 1.0
        rest = here + _log_weight(frame, order, v) - log_scale
        if rest < math.log(found) + LOG_NEGLIGIBLE or v > farthest(frame):
            return log_scale, (sums, by_temper), math.inf
    return log_scale, (sums, by_temper), v
