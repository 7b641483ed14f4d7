"""The plan of a standard tempered law: its constants, and the exponent that the methods integrate.

The density and the survival function are the integrals of `stable.plan`, on a path that leaves the
real axis between the branch points -temper and temper. With rho = |temper + i|,

    K(s) = weight [(1 + beta)/2 B(p+) + (1 - beta)/2 B(p-) - B(p0)] + beta drift s,
    p+ = (temper - s) / rho,    p- = (temper + s) / rho,    p0 = temper / rho,

and `weight` and `drift` make K(i) = -1. B is p^alpha / (alpha - 1), plus any line, since the
drift takes that up. The choice of line is the *frame*. In the y frame there is none, which keeps
the sharp peak of a small alpha in place. The x frame subtracts the tangent at p = 1, and is smooth
through alpha = 1 and as a large temper makes the law Gaussian.

The methods work with y = x - beta drift and u = s - temper, and hold both fixed in their partials.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from pymc_stable._kernels.jit.decorators import inner, shared
from pymc_stable._kernels.simd.elementary import exp, exp_remainder, log, norm, reciprocal
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    Vec8,
    count_from,
    imag,
    join,
    lane,
    load8,
    real,
    where_below,
)
from pymc_stable._kernels.stable.plan import Y_FRAME_BELOW

# Past these, a peak is too tall for a double, or the partials are lost in rounding.
LEAST_ALPHA, MOST_TEMPER = 0.02, 1e4
LEAST_TEMPER = 1e-300  # a smaller one is taken for this
Y_FRAME_TEMPER = 4.0  # the y frame's rounding grows as the square of temper
# A path must lean the right way where the integrand dies: at the first of these to reach exp(-20).
_FREQUENCIES, _DEAD = 8 * 2.5 ** np.arange(8), 20.0

# A logarithm with its partials in x, alpha and beta; and its partial in log temper.
Result: TypeAlias = tuple[Vec4, float]


class Frame(NamedTuple):
    """All that does not depend on beta. Partials in temper are in its logarithm."""

    alpha: float
    temper: float
    y_frame: bool
    log_rho: float
    inverse_rho: float
    weight: float
    log_weight_alpha: float
    log_weight_temper: float
    drift: float
    drift_alpha: float
    drift_temper: float
    base: float  # B(p0)
    base_alpha: float
    base_temper: float


class TemperedPlan(NamedTuple):
    frame: Frame
    beta: float
    drift: float  # x less y
    lean: float  # the y to the right of which a path should lean right
    exponent: float  # the power of t as which K(i t) grows, where that matters: from alpha to 2


@shared
def in_range(alpha: float, beta: float, temper: float) -> bool:
    return LEAST_ALPHA <= alpha <= 2 and abs(beta) <= 1 and 0 < temper <= MOST_TEMPER


@inner
def _power(alpha: float, y_frame: bool, p: Vec8, log_p: Vec8) -> tuple[Vec8, Vec8, Vec8]:
    """B, p dB/dp and dB/dalpha, at eight complex p."""
    excess, raised = alpha - 1, exp(alpha * log_p)
    curve = (raised if y_frame else raised - p) * (1 / excess)
    by_alpha = (raised * log_p - curve) * (1 / excess)
    if y_frame:
        return curve, alpha * curve, by_alpha

    w, lead = excess * log_p, p * log_p  # the differences above cancel where w is small
    remainder, size = exp_remainder(w), norm(w)
    curve = where_below(size, 0.25, lead * (1.0 + w * remainder), curve)
    by_alpha = where_below(size, 0.25, lead * log_p * (1.0 + (w - 1.0) * remainder), by_alpha)
    near_one = lead * log_p * (exp_remainder(-log_p) + excess * remainder)
    return where_below(norm(log_p), 0.25, near_one, curve + (1.0 - p)), alpha * curve, by_alpha


@inner
def make_frame(alpha: float, temper: float, y_frame: bool) -> Frame:
    temper = max(temper, LEAST_TEMPER)
    log_rho, angle = math.log1p(temper * temper) / 2, math.atan2(1.0, temper)
    log_base = math.log(temper) - log_rho if temper < 1 else -math.log1p(temper**-2) / 2
    inverse_rho = 1 / math.hypot(1.0, temper)
    p0, lanes = temper * inverse_rho, count_from(0)
    # The first lane is p0, and the others are p- at s = i.
    p = join(p0, where_below(lanes, 0.5, 0.0, inverse_rho))
    log_p = join(where_below(lanes, 0.5, log_base, 0.0), where_below(lanes, 0.5, 0.0, angle))
    power, slope, by_alpha = _power(alpha, y_frame, p, log_p)
    by_temper = slope * join(p0 * p0, -p0 * inverse_rho + 0.0 * lanes)
    base, base_alpha = lane(real(power), 0), lane(real(by_alpha), 0)
    base_temper = lane(real(slope), 0)

    weight = 1 / (base - lane(real(power), 1))
    if y_frame:  # to the last digit, since it places the peak
        weight = (alpha - 1) / (math.expm1(alpha * log_base) + 2 * math.sin(alpha * angle / 2) ** 2)
    log_weight_alpha = weight * (lane(real(by_alpha), 1) - base_alpha)
    log_weight_temper = weight * (lane(real(by_temper), 1) - base_temper)
    drift = weight * lane(imag(power), 1)
    return Frame(
        alpha,
        temper,
        y_frame,
        log_rho,
        inverse_rho,
        weight,
        log_weight_alpha,
        log_weight_temper,
        drift,
        weight * lane(imag(by_alpha), 1) + log_weight_alpha * drift,
        weight * lane(imag(by_temper), 1) + log_weight_temper * drift,
        base,
        base_alpha,
        base_temper,
    )


@inner
def exponent_with_log(
    frame: Frame, beta: float, u: Vec8, log_p: Vec8
) -> tuple[Vec8, Vec8, Vec8, Vec8, Vec8]:
    """K less its drift, u dK/du, and its partials in alpha, beta and log temper.

    `log_p` is that of p+, which says on which side of the cut u lies, and does not underflow.
    """
    alpha, weight, behind = frame.alpha, frame.weight, u + 2 * frame.temper
    p_minus, inverse = behind * frame.inverse_rho, reciprocal(behind)
    right, right_slope, right_alpha = _power(alpha, frame.y_frame, u * -frame.inverse_rho, log_p)
    left, left_slope, left_alpha = _power(alpha, frame.y_frame, p_minus, log(p_minus))
    up, down = weight * (1 + beta) / 2, weight * (1 - beta) / 2
    value = up * right + down * left - weight * frame.base
    by_alpha = up * right_alpha + down * left_alpha - weight * frame.base_alpha
    by_temper = 2 * down * left_slope * (frame.temper * inverse) - weight * frame.base_temper
    return (
        value,
        up * right_slope + down * left_slope * (u * inverse),
        by_alpha + frame.log_weight_alpha * value,
        (right - left) * (weight / 2),
        by_temper + frame.log_weight_temper * value,
    )


@inner
def exponent_at(frame: Frame, beta: float, u: Vec8) -> tuple[Vec8, Vec8, Vec8, Vec8, Vec8]:
    """The same, for u above the real axis or left of the branch point."""
    return exponent_with_log(frame, beta, u, log(u * -frame.inverse_rho))


@inner
def make_plan(alpha: float, beta: float, temper: float) -> TemperedPlan:
    frame = make_frame(alpha, temper, alpha < Y_FRAME_BELOW and temper < Y_FRAME_TEMPER)
    value = exponent_at(frame, beta, join(-frame.temper, load8(_FREQUENCIES, 0)))[0]
    index, lean = math.log(-lane(real(value), 0)) / math.log(_FREQUENCIES[0]), 0.0
    for i in range(8):
        if lane(real(value), i) < -_DEAD:
            lean = lane(imag(value), i) / _FREQUENCIES[i]
            break
    return TemperedPlan(frame, beta, beta * frame.drift, lean, index)
