"""The rest: light tails, and the peak of a small alpha. All of it in log space.

The path of `plan.py`'s integral follows the real axis down to the saddle point, and then
Zolotarev's (1986) arc of steepest descent. The first leg is the heavy tail and the second the light
one, so each keeps its relative accuracy, however faint the other. For a totally skewed law the
first leg vanishes, and the second is Zolotarev's integral as it is usually written.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import cis, exp, log1p
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    Vec8,
    count_from,
    imag,
    join,
    lane,
    least,
    load8,
    magnitude,
    real,
    repeat8,
    total,
    totals,
    vec,
    where_below,
)
from pymc_stable._kernels.stable.plan import (
    DENSITY,
    Exponent,
    StablePlan,
    declined,
    exponent_from,
    laplace_exponent,
    logarithm,
    powers_at,
    succeeded,
    to_callers_frame,
)

_AXIS_STEP = 0.18  # the trapezoid rule's error is exp(-pi^2 / step) at best
_MOST_AXIS_BLOCKS = 800  # enough to cross every exponent that a double has
_DEPTH = 42.0  # an integrand is dropped once it has fallen by exp(-42)
_GAUSSIAN_DEPTH = 1e8  # deeper in a light tail, the saddle-point approximation is exact to rounding
_LARGEST_LOG = 690.0
_SATURATED = 1e150
# Three rules on (0, 1), end to end. The deeper in a light tail, the nearer the arc's integrand is
# to half a Gaussian. The last, Gauss and Hermite's, is poor on the odd part that a heavy tail adds,
# but by its depth the first leg dwarfs that.
_DEEP, _DEEPER = 6.0, 80.0
_LEGENDRE = np.hstack([np.polynomial.legendre.leggauss(nodes) for nodes in (64, 32)])
_HERMITE = np.array(np.polynomial.hermite.hermgauss(16))[:, 8:]
_ARC_FRACTIONS = np.append((_LEGENDRE[0] + 1) / 2, _HERMITE[0] / _DEPTH**0.5)
_ARC_WEIGHTS = np.append(_LEGENDRE[1] / 2, _HERMITE[1] * np.exp(_HERMITE[0] ** 2) / _DEPTH**0.5)


@inline
def _integrand(
    k: Exponent, position: float, origin: float, offset: Vec8, order: float
) -> tuple[Vec8, Vec8, Vec8, Vec8]:
    """At log s = origin + offset: the integrand's log, s / exp(origin), dK/dalpha and dK/dbeta."""
    relative, log_r = exp(offset), offset + origin
    raised, curve, curve_alpha = powers_at(k, relative * math.exp(min(origin, _LARGEST_LOG)), log_r)
    value, by_alpha, by_beta = exponent_from(k, log_r, raised, curve, curve_alpha)
    pull = math.copysign(math.exp(math.log(abs(position)) + origin), position)
    return value - pull * relative + order * offset, relative, by_alpha, by_beta


@inner
def _axis(
    k: Exponent, plan: StablePlan, position: float, saddle: float, order: float
) -> tuple[Vec4, float]:
    """The leg along the real axis, over exp(order * origin); and that origin of log s.

    Nodes are evenly spaced in log s, and thin out double-exponentially towards both ends.
    """
    onset = origin = -math.log(abs(position))
    if k.y_frame:
        decay_begins = -math.log(plan.modulus) / plan.alpha
        onset = min(onset, decay_begins)
        origin = min(origin, decay_begins - order * math.log(plan.alpha) / plan.alpha)
    left, end = min(onset, saddle) - origin - 0.5, min(saddle - origin, 1e6)
    first = left - math.log(_DEPTH / (plan.alpha + order))

    value = by_x = by_alpha = by_beta = repeat8(0.0)
    mass = moment = 0.0
    for block in range(_MOST_AXIS_BLOCKS):
        v = first + _AXIS_STEP * count_from(8 * block)
        squeeze_left, squeeze_right = exp(left - v), exp(v - end - 1.0)
        free = v - squeeze_left + squeeze_right
        near = exp(-magnitude(free - end))  # a logistic map holds s below the saddle
        offset = least(free, end) - log1p(near)
        weight = where_below(free, end, 1.0, near) / (1.0 + near)
        weight *= _AXIS_STEP * (1.0 + squeeze_left + squeeze_right)

        log_term, relative, k_alpha, k_beta = _integrand(k, position, origin, offset, order)
        size = weight * exp(real(log_term))
        term = size * cis(imag(log_term))
        value += imag(term)
        by_x += imag(term) * relative
        by_alpha += imag(term * k_alpha)
        by_beta += imag(term * k_beta)
        # Without its sine, the survival function's integrand does not vanish at s = 0.
        size *= least(exp(plan.alpha * offset), 1.0)
        mass, moment = mass + total(size), moment + total(size * relative)
        last = lane(size, 7)
        if lane(v, 7) > left and last < 1e-21 * mass and last * lane(relative, 7) < 1e-15 * moment:
            break
    return totals(value, -by_x, by_alpha, by_beta), origin


@inner
def _arc(
    k: Exponent, position: float, saddle: float, order: float, height: float, depth: float
) -> Vec4:
    """The leg along s = exp(saddle + p(theta) + i theta), over exp(height + order * saddle).

    Here p = log(sin(alpha theta) / (alpha sin(theta))) / (1 - alpha). Along it the exponent falls
    by at least depth (exp(alpha theta^2 / 2) - 1).
    """
    alpha, gap = k.alpha, k.gap
    span = min(math.pi / max(alpha, 1.0), math.sqrt(2 * math.log1p(_DEPTH / depth) / alpha))
    log_alpha, inverse_gap = math.log1p(-gap), 1 / gap
    value = by_x = by_alpha = by_beta = repeat8(0.0)
    level = min(alpha, 1.0) * depth
    first, stop = (96, 104) if level > _DEEPER else (64, 96) if level > _DEEP else (0, 64)
    for j in range(first, stop, 8):
        theta = span * load8(_ARC_FRACTIONS, j)
        turn, half = cis(theta), cis(theta * (gap / 2))
        gap_sine, versine = 2 * real(half) * imag(half), 2 * imag(half) * imag(half)
        excess = -versine - gap_sine * real(turn) / imag(turn)  # sin(alpha theta) / sin(theta) - 1
        p = least((log1p(excess) - log_alpha) * inverse_gap, 12.0)  # nothing is left by then
        alpha_cosine = real(turn) * (1.0 - versine) + imag(turn) * gap_sine
        p_slope = (gap_sine * inverse_gap / imag(turn) - alpha_cosine) / (imag(turn) * (1 + excess))

        offset = join(p, theta)
        log_term, relative, k_alpha, k_beta = _integrand(k, position, saddle, offset, order)
        term = exp(log_term - height) * join(p_slope, 1.0) * (span * load8(_ARC_WEIGHTS, j))
        value += imag(term)
        by_x += imag(term * relative)
        by_alpha += imag(term * k_alpha)
        by_beta += imag(term * k_beta)
    return totals(value, -by_x, by_alpha, by_beta)


@inline
def _saddle(k: Exponent, position: float) -> float:
    """The log s at which the integrand is least on the real axis; infinite if it only falls."""
    if k.y_frame:
        if position >= 0 or k.power.real >= 0:
            return math.inf
        log_distance = math.log(-position)
        # Any turning point is exact. One before s = 1 / |y| would leave the arc too far to go.
        return max((math.log(-k.alpha * k.power.real) - log_distance) / k.gap, -log_distance)
    # The same equation, with both sides of its ratio multiplied by 1 - alpha to stay finite at 1.
    above, below = k.gap * k.power.real + k.bend.real, k.gap * position + k.bend.real
    if not (above < 0 and below < 0):
        return math.inf
    excess = k.gap * (k.power.real - position) / below
    log_ratio = math.log1p(excess) if excess > -0.5 else math.log(-above) - math.log(-below)
    return (math.log1p(-k.gap) + log_ratio) / k.gap


@inner
def steepest_descent(plan: StablePlan, kind: int, x: float, y: float, axis: Vec4) -> Vec4:
    """The log density, or for x >= 0 the log survival function, in the caller's frame.

    `axis` is the first leg as `bergstrom.integral_sums` gives it, unless that has declined.
    """
    side = 1.0
    if kind == DENSITY:  # mirror the law so that its lighter side is on the right
        side = math.copysign(1.0, (-plan.beta if plan.beta else y) if plan.y_frame else x)
    y_frame = plan.y_frame or (plan.gap > 0 and abs(y) < abs(plan.tau) / 2)
    position, order = side * (y if y_frame else x), 1.0 if kind == DENSITY else 0.0
    k = laplace_exponent(plan, side, y_frame)
    saddle = _saddle(k, position)

    if succeeded(axis) and not y_frame:
        origin, unit = -math.log(position), math.pi * (position if order else 1.0)
        sums = axis * vec(unit, side * unit * position, unit, unit)
    else:
        sums, origin = _axis(k, plan, position, saddle, order)
    scale = order * origin
    if saddle * (plan.alpha if y_frame else max(plan.alpha, 1.0)) < _LARGEST_LOG:
        depth = plan.gap * plan.cosine - side * plan.beta * plan.slope * plan.sine
        depth *= math.exp(plan.alpha * saddle)
        # At the saddle the integrand's log is -depth, a form that keeps its digits far out.
        height, k_alpha, k_beta = -depth, 0.0, 0.0
        if y_frame or not _DEEPER < depth < _GAUSSIAN_DEPTH:
            log_term, _, by_alpha, by_beta = _integrand(k, position, saddle, repeat8(0.0), order)
            k_alpha, k_beta = lane(real(by_alpha), 0), lane(real(by_beta), 0)
            height = -depth if depth >= _GAUSSIAN_DEPTH else lane(real(log_term), 0)
        lead = scale - (height + order * saddle)
        margin = min(math.log(abs(lane(sums, 0))), math.log(abs(lane(sums, 1))) + origin - saddle)
        if lead + margin < _DEPTH and (lead < _LARGEST_LOG / 2 or lane(sums, 0) == 0):
            # At alpha = 2 the approximation errs only in d/dalpha, which a heavy tail then dwarfs.
            is_gaussian = plan.alpha == 2 and kind == DENSITY and side * plan.beta > -1
            if depth < (_DEEPER if is_gaussian else _GAUSSIAN_DEPTH):
                light = _arc(k, position, saddle, order, height, depth)
            else:
                light = vec(1.0, -1.0, k_alpha, k_beta)
                light *= math.sqrt(math.pi / (2 * plan.alpha * depth))
            # On the edge of the domain the first leg is 0, but its partial across the edge is
            # not, and can outgrow any double. It saturates, at a size free of the arc's rounding.
            sums *= vec(1.0, math.exp(origin - saddle), 1.0, 1.0)
            sums *= math.exp(lead) if lead < _LARGEST_LOG / 2 else _SATURATED * lane(light, 0)
            sums += light
            origin, scale = saddle, height + order * saddle
    if not lane(sums, 0) > 0:
        return vec(-math.inf, 0.0, 0.0, 0.0)
    result = logarithm(sums, scale - math.log(math.pi))
    result *= vec(1.0, side * math.exp(min(origin, 709.0)), 1.0, 1.0)
    return to_callers_frame(plan, result, y_frame)


@inline
def _digamma(x: float) -> float:
    """For x > 0, to 1e-11: by recurrence up to 6, then the asymptotic series."""
    shift = 0.0
    while x < 6:
        shift, x = shift - 1 / x, x + 1
    w = 1 / (x * x)
    series = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))
    return shift + math.log(x) - 0.5 / x - series


@inner
def at_zeta(plan: StablePlan, kind: int, y: float) -> Vec4:
    """The closed form at zeta, with its Taylor terms in y. It declines unless they are tiny.

    With psi = pi / 2 + atan(tau) / alpha, the mass right of zeta is psi / pi, and the n-th
    derivative of the density has the factor Gamma((n + 1) / alpha) sin((n + 1) psi).
    """
    inverse, log_modulus = 1 / plan.alpha, math.log(plan.modulus)
    log_gamma, log_distance = math.lgamma(inverse), math.log(abs(y))
    log_first = math.lgamma(2 * inverse) - log_gamma - inverse * log_modulus
    log_second = math.lgamma(3 * inverse) - log_gamma - 2 * inverse * log_modulus
    side = -1.0 if kind == DENSITY and plan.beta > 0 else 1.0
    power = laplace_exponent(plan, side, True).power
    psi = math.atan2(power.imag, -power.real) * inverse
    if not (log_distance + log_second - log_first < math.log(1e-8) and psi > 0):
        return declined()

    eta, square = math.atan(side * plan.tau), plan.modulus * plan.modulus
    psi_alpha = (side * plan.tau_alpha / square - eta * inverse) * inverse
    psi_beta = side * plan.tangent / square * inverse
    sine, cosine = math.sin(psi), -math.sin(eta * inverse)
    log_peak = log_gamma + math.log(abs(sine) * inverse / math.pi) - inverse * log_modulus
    if kind != DENSITY:
        mass = psi / math.pi - math.copysign(math.exp(log_peak + log_distance), y)
        return vec(math.log(mass), -math.exp(log_peak) / mass, psi_alpha / psi, psi_beta / psi)

    linear = -2 * side * cosine * math.exp(min(log_first, _LARGEST_LOG))
    bending = (4 * cosine * cosine - 1) * math.exp(log_second + log_distance)
    pull = plan.tau / square * inverse
    by_alpha = (log_modulus - _digamma(1 + inverse)) * inverse * inverse - pull * plan.tau_alpha
    return vec(
        log_peak + linear * y,
        linear + math.copysign(1.0, y) * bending - linear * (linear * y),
        by_alpha + cosine / sine * psi_alpha,
        cosine / sine * psi_beta - pull * plan.tangent,
    )
