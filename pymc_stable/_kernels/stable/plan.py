"""A standard stable law's plan: its constants, and the exponent that every method integrates.

With S = sin(pi alpha / 2), c = cos(pi alpha / 2), T = S / c and tau = beta T, a point has two
coordinates: x in S0, and y = x + tau, its distance from zeta. For any path from 0 that starts
along the real axis and ends where the integrand vanishes,

    pdf(x) = Im integral exp(K(s) - x s) ds / pi,
    sf(x)  = Im integral exp(K(s) - x s) / s ds / pi,

where K(i t) is the log of the characteristic function. Up the imaginary axis this is Fourier
inversion; along the real axis, Bergstrom's integral; by steepest descent, Zolotarev's.

A *frame* is the coordinate that a method works in, and holds fixed in its partials. The y frame
keeps the sharp peak of a small alpha in place. The x frame is smooth through alpha = 1.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_stable._kernels.angles import HALF_PI, sincos_half_pi
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import exp, exp_remainder, norm
from pymc_stable._kernels.simd.lanes import Vec4, Vec8, greatest, lane, least, vec, where_below

# What is asked for. Each is returned as a logarithm.
DENSITY, SURVIVAL, CUMULATIVE = 0, 1, 2

Y_FRAME_BELOW = 0.8  # here the two frames need FFTs of about equal length
_LARGEST_PARTIAL = 1e300


class StablePlan(NamedTuple):
    alpha: float
    beta: float
    gap: float  # 1 - alpha
    sine: float
    cosine: float
    tangent: float
    tau: float
    tau_alpha: float
    slope: float  # q = gap T, which is 2 / pi at alpha = 1
    slope_alpha: float
    modulus: float  # sqrt(1 + tau^2)
    y_frame: bool  # the frame that the FFT and Bergstrom's integral use
    from_zeta: bool  # the caller gives y, and wants partials at fixed y


class Exponent(NamedTuple):
    """K(r) = power r^alpha + bend (r^alpha - r) / gap, and the coefficients' partials."""

    power: complex
    power_alpha: complex
    power_beta: complex
    bend: complex
    bend_alpha: complex
    bend_beta: complex
    alpha: float
    gap: float
    y_frame: bool  # then there is no bend


@inline
def in_range(alpha: float, beta: float) -> bool:
    return 0 < alpha <= 2 and abs(beta) <= 1


@inner
def make_plan(alpha: float, beta: float, from_zeta: bool) -> StablePlan:
    # Every formula is a ratio of terms in gap, so this one gives the limit at 1 to rounding.
    gap = 1e-30 if alpha == 1 else 1 - alpha
    sine, cosine = sincos_half_pi(alpha, np)
    cosine = cosine or HALF_PI * gap
    tangent = sine / cosine
    tangent_alpha = HALF_PI / (cosine * cosine)
    slope_alpha = math.pi * gap / 3 if abs(gap) < 1e-4 else gap * tangent_alpha - tangent
    tau = beta * tangent
    return StablePlan(
        alpha,
        beta,
        gap,
        sine,
        cosine,
        tangent,
        tau,
        beta * tangent_alpha,
        gap * tangent,
        slope_alpha,
        math.sqrt(1 + tau * tau),
        alpha < Y_FRAME_BELOW,
        from_zeta and alpha != 1,
    )


@inner
def fourier_exponent(plan: StablePlan) -> Exponent:
    """K(i t) as a function of t."""
    if plan.y_frame:
        power, power_beta = complex(-1, plan.tau), complex(0, plan.tangent)
        power_alpha = complex(0, plan.tau_alpha)
        return Exponent(power, power_alpha, power_beta, 0j, 0j, 0j, plan.alpha, plan.gap, True)
    bend, bend_alpha = complex(0, plan.beta * plan.slope), complex(0, plan.beta * plan.slope_alpha)
    bend_beta = complex(0, plan.slope)
    return Exponent(-1 + 0j, 0j, 0j, bend, bend_alpha, bend_beta, plan.alpha, plan.gap, False)


@inner
def laplace_exponent(plan: StablePlan, side: float, y_frame: bool) -> Exponent:
    """K(s) for the right side of the law (`side` 1), or of its mirror image (-1).

    The imaginary part has the factor (1 + beta) S, which vanishes with the heavy tail. So a faint
    tail keeps its relative accuracy.
    """
    beta, sine, cosine = side * plan.beta, plan.sine, plan.cosine
    if y_frame:
        skew, skew_alpha = plan.tangent * sine, HALF_PI * sine * (1 + 1 / (cosine * cosine))
        slope = slope_alpha = 0.0
    else:
        skew = -sine * cosine / (1 + sine)
        skew_alpha = HALF_PI * (sine * sine + sine - 1) / (1 + sine)
        slope, slope_alpha = plan.slope, plan.slope_alpha
    return Exponent(
        complex(beta * skew - cosine, (1 + beta) * sine),
        complex(beta * skew_alpha + HALF_PI * sine, (1 + beta) * HALF_PI * cosine),
        complex(side * skew, side * sine),
        complex(beta * slope, 0),
        complex(beta * slope_alpha, 0),
        complex(side * slope, 0),
        plan.alpha,
        plan.gap,
        y_frame,
    )


@inline
def powers_at(k: Exponent, r: Vec8, log_r: Vec8) -> tuple[Vec8, Vec8, Vec8]:
    """r^alpha, (r^alpha - r) / gap and the latter's partial in alpha, at real or complex r."""
    raised = exp(k.alpha * log_r)
    if k.y_frame:  # which uses only the first
        return raised, raised, raised
    inverse_gap = 1 / k.gap
    curve = (raised - r) * inverse_gap
    curve_alpha = (raised * log_r + curve) * inverse_gap
    if abs(k.gap) < 0.1:  # the differences above cancel where gap log(r) is small
        w = -k.gap * log_r
        remainder, lead, size = exp_remainder(w), -r * log_r, norm(w)
        curve = where_below(size, 0.25, lead * (1.0 + w * remainder), curve)
        series = lead * log_r * (1.0 + (w - 1.0) * remainder)
        curve_alpha = where_below(size, 0.25, series, curve_alpha)
    return raised, curve, curve_alpha


@inline
def exponent_from(
    k: Exponent, log_r: Vec8, raised: Vec8, curve: Vec8, curve_alpha: Vec8
) -> tuple[Vec8, Vec8, Vec8]:
    """K, dK/dalpha and dK/dbeta, from `powers_at`."""
    value = k.power * raised
    by_alpha = k.power_alpha * raised + value * log_r
    by_beta = k.power_beta * raised
    if k.y_frame:
        return value, by_alpha, by_beta
    return (
        value + k.bend * curve,
        by_alpha + k.bend_alpha * curve + k.bend * curve_alpha,
        by_beta + k.bend_beta * curve,
    )


@inline
def declined() -> Vec4:
    """What a method returns for a point that it cannot do accurately."""
    return vec(math.nan, 0.0, 0.0, 0.0)


@inline
def succeeded(result: Vec4) -> bool:
    return not math.isnan(lane(result, 0))


@inline
def logarithm(raw: Vec4, log_scale: float) -> Vec4:
    """Turn (f, partials of f) / exp(log_scale) into (log f, partials of log f)."""
    value = lane(raw, 0)
    ratio = raw / value
    return vec(math.log(value) + log_scale, lane(ratio, 1), lane(ratio, 2), lane(ratio, 3))


@inline
def complement(result: Vec4) -> Vec4:
    """Turn (log p, partials) into (log(1 - p), partials), for p not near 1."""
    p = math.exp(lane(result, 0))
    scaled = result * (p / (p - 1))
    return vec(math.log1p(-p), lane(scaled, 1), lane(scaled, 2), lane(scaled, 3))


@inline
def _saturate(result: Vec4) -> Vec4:
    bound = vec(math.inf, _LARGEST_PARTIAL, _LARGEST_PARTIAL, _LARGEST_PARTIAL)
    return greatest(least(result, bound), -bound)


@inline
def to_callers_frame(plan: StablePlan, result: Vec4, y_frame: bool) -> Vec4:
    """Hold the caller's coordinate fixed in the partials, and keep them finite."""
    result = _saturate(result)
    if y_frame == plan.from_zeta:
        return result
    by_x = lane(result, 1) if y_frame else -lane(result, 1)
    return _saturate(result + vec(0.0, 0.0, by_x * plan.tau_alpha, by_x * plan.tangent))
