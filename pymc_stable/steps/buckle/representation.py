"""Buckle's (1995) representation of the stable density, and its inversion.

Let z > 0 be a standardised point's distance from zeta (mirror z and beta otherwise),
T = tan(pi alpha / 2), H = hypot(1, beta T) and k = alpha / (alpha - 1). Then

    f(z) = |k| / (pi z) * integral over 0 < phi < L of w exp(-w) dphi
    w    = (z sin(psi) / (H sin(alpha phi)))^k * H sin(alpha phi + psi) / sin(psi)

with L = pi / 2 + atan(beta T) / alpha and psi = L - phi. Buckle's latent y is phi, shifted and
divided by pi, and his v = t(y) is z / w^(1 / k) in form B.

w is monotone in phi. An angle is held as two distances, `near` to the end where w is least and
`far` to the other, or as `logit` = log(near / far). Both keep their relative accuracy when the
integrand is pressed against an end.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from pymc_stable._kernels.angles import sincos_half_pi
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import acute_sine, exp, log
from pymc_stable._kernels.simd.lanes import Vec8, least, magnitude, where_below
from pymc_stable._types import Array
from pymc_stable.steps.model.rows import ALPHA, BETA, IS_S1, LOCATION, SIGMA, Y

Nodes = TypeVar("Nodes", float, Vec8)  # A quantity at one angle, or at eight.

# The representation has no alpha = 1, but the S0 law is smooth there. Keeping alpha this far from
# 1 changes the density by about as much as k amplifies rounding: the square root of epsilon.
_ALPHA_GAP = 2.0**-26
# Leading asymptotic terms take over where the next one is exp(-40) times smaller.
_ASYMPTOTIC = 40.0
# In a light tail they take over at this w, where their error of 1 / w is 1e-12 of log f.
_LARGEST_LEAST_W = 1e6
# exp(-700) is still a normal number.
_LOGIT_LIMIT = 700.0
# Bisection alone narrows the whole range of the logit to one rounding error in 64 steps.
_MAX_NEWTON_STEPS = 150


class BucklePlan(NamedTuple):
    """What observations with the same alpha, beta and sigma share."""

    given_alpha: float
    beta: float
    sigma: float
    alpha: float  # Kept away from 1.
    s0_shift: float  # Added to a standardised S0 point, it gives z.
    s1_shift: float  # The same for an S1 point; zero unless alpha was moved.
    radius: float  # H
    log_constant: float  # log(|k| / (pi H sigma))
    least_log_distance: float
    right_angles: tuple[float, float]  # alpha L and pi - alpha L, for z > 0.
    left_angles: tuple[float, float]


class Integrand(NamedTuple):
    """One observation's density is exp(log_factor) times the integral of w exp(-w)."""

    alpha: float
    is_mirrored: bool  # The point lies left of zeta.
    span: float  # L
    span_gap: float  # pi - L
    alpha_span_gap: float  # pi - alpha L
    radius: float
    log_distance: float  # log(z / H)
    least_w: float  # Positive only in a light tail.
    log_factor: float  # -inf where the density is zero; nothing else is then defined.


@inner
def _angles(sine: float, cosine: float, beta: float) -> tuple[float, float]:
    """Return alpha L and its distance from pi, each to full relative accuracy."""
    rise = sine * abs(cosine) * (1.0 + beta)
    run = math.copysign(1.0, cosine) * (cosine * cosine - beta * sine * sine)
    return math.atan2(rise, run), math.atan2(rise, -run)


@inner
def make_plan(given_alpha: float, beta: float, sigma: float) -> BucklePlan:
    """Work out the constants of a law. Invalid parameters give a `log_constant` of -inf."""
    alpha = given_alpha
    if abs(alpha - 1.0) < _ALPHA_GAP:
        alpha = 1.0 + math.copysign(_ALPHA_GAP, alpha - 1.0)
    sine, cosine = sincos_half_pi(alpha, np)
    shift = beta * sine / cosine
    given_shift = shift
    if given_alpha == 1.0:
        given_shift = 0.0
    elif alpha != given_alpha:
        given_sine, given_cosine = sincos_half_pi(given_alpha, np)
        given_shift = beta * given_sine / given_cosine

    radius = math.sqrt(1.0 + shift * shift)
    log_constant = -math.inf
    if 0.0 < alpha <= 2.0 and abs(beta) <= 1.0 and 0.0 < sigma < math.inf:
        log_constant = math.log(alpha / (abs(alpha - 1.0) * math.pi * radius)) - math.log(sigma)
    # The peak at zeta is about (2 / alpha)^(-1 / alpha) wide.
    least_log_distance = max(-_ASYMPTOTIC - math.log(2.0 / alpha) / alpha, 50.0 - _LOGIT_LIMIT)
    return BucklePlan(
        given_alpha,
        beta,
        sigma,
        alpha,
        shift,
        shift - given_shift,
        radius,
        log_constant,
        least_log_distance,
        _angles(sine, cosine, beta),
        _angles(sine, cosine, -beta),
    )


@inner
def first_plan() -> BucklePlan:
    """Return a law with which to start a loop over `make_integrand`."""
    return make_plan(2.0, 0.0, 1.0)


@inline
def make_integrand(
    observations: Array, index: int, plan: BucklePlan
) -> tuple[Integrand, BucklePlan]:
    """Return an observation's integrand and its law, reusing `law` if that is the same."""
    column = observations[:, index]
    alpha, beta, sigma = column[ALPHA], column[BETA], column[SIGMA]
    if alpha != plan.given_alpha or beta != plan.beta or sigma != plan.sigma:
        plan = make_plan(alpha, beta, sigma)
    z = (column[Y] - column[LOCATION]) / sigma
    z += plan.s1_shift if column[IS_S1] else plan.s0_shift
    return _integrand_at(z, plan), plan


@inner
def plateau_w(alpha: float, radius: float, log_distance: float) -> float:
    """Return the least w of a light tail. In a nearly light one, w lingers at this value."""
    power = alpha / (alpha - 1.0) * (log_distance - math.log(alpha))
    return math.exp(power + math.log(radius * abs(alpha - 1.0)))


@inline
def _integrand_at(z: float, plan: BucklePlan) -> Integrand:
    """Build the integrand. Far out or at zeta, borrow one from where the asymptotics begin."""
    alpha = plan.alpha
    own, other = plan.right_angles, plan.left_angles
    if z < 0.0:
        own, other = other, own
    span, span_gap, alpha_span_gap = own[0] / alpha, other[0] / alpha, own[1]

    log_distance = math.log(abs(z) / plan.radius)
    is_light = alpha_span_gap == 0.0 if alpha > 1.0 else span_gap == 0.0
    log_factor = plan.log_constant
    if log_distance < plan.least_log_distance and not (is_light and alpha < 1.0):
        log_distance = plan.least_log_distance
    log_factor -= log_distance
    if alpha * log_distance > _ASYMPTOTIC and not (is_light and alpha > 1.0):
        log_factor -= alpha * log_distance - _ASYMPTOTIC
        log_distance = _ASYMPTOTIC / alpha

    least_w = 0.0
    if is_light:
        least_w = plateau_w(alpha, plan.radius, log_distance)
        if least_w > _LARGEST_LEAST_W:
            # The integral tends to a constant times sqrt(least_w) exp(-least_w).
            log_excess = math.log(least_w / _LARGEST_LEAST_W)
            log_factor += 0.5 * log_excess - (least_w - _LARGEST_LEAST_W)
            log_distance -= log_excess * (alpha - 1.0) / alpha
            least_w = _LARGEST_LEAST_W

    if not (span > 0.0 and math.isfinite(log_factor)):
        log_factor = -math.inf
    return Integrand(
        alpha,
        z < 0.0,
        span,
        span_gap,
        alpha_span_gap,
        plan.radius,
        log_distance,
        least_w,
        log_factor,
    )


@inline
def _sines(integrand: Integrand, phi: Nodes, psi: Nodes) -> tuple[Nodes, Nodes, Nodes]:
    """Return the sines of alpha phi, psi and their sum, each from the nearer of 0 and pi."""
    alpha = integrand.alpha
    if alpha < 1.0:
        sum_gap = integrand.span_gap + (1.0 - alpha) * phi
    else:
        sum_gap = integrand.alpha_span_gap + (alpha - 1.0) * psi
    return (
        acute_sine(least(alpha * phi, integrand.alpha_span_gap + alpha * psi)),
        acute_sine(least(psi, integrand.span_gap + phi)),
        acute_sine(least(alpha * phi + psi, sum_gap)),
    )


@inline
def _log_w_from_sines(integrand: Integrand, sines: tuple[Nodes, Nodes, Nodes]) -> Nodes:
    sin_alpha_phi, sin_psi, sin_sum = sines
    exponent = integrand.alpha / (integrand.alpha - 1.0)
    power = exponent * (integrand.log_distance + log(sin_psi / sin_alpha_phi))
    return power + log(integrand.radius * (sin_sum / sin_psi))


@inline
def log_w_at(integrand: Integrand, near: Nodes, far: Nodes) -> Nodes:
    """Return log w at an angle."""
    phi, psi = (near, far) if integrand.alpha < 1.0 else (far, near)
    return _log_w_from_sines(integrand, _sines(integrand, phi, psi))


@inline
def log_height(log_w: Nodes) -> Nodes:
    """Return the log of the integrand, w exp(-w)."""
    return where_below(log_w, math.inf, log_w - exp(log_w), -math.inf)


@inline
def angle_at(integrand: Integrand, logit: Nodes) -> tuple[Nodes, Nodes]:
    """Return `near` and `far`. The derivative of `near` by the logit is near * far / span."""
    odds = exp(-least(magnitude(logit), _LOGIT_LIMIT))
    larger = integrand.span / (1.0 + odds)
    smaller = larger * odds
    return where_below(logit, 0.0, smaller, larger), where_below(logit, 0.0, larger, smaller)


@inline
def log_w_and_slope(integrand: Integrand, logit: float) -> tuple[float, float, float]:
    """Return log w and its derivative by the logit, and the angle's derivative by the logit.

    With p = cot(alpha phi) and q = cot(psi), the derivative by the angle is
    ((alpha p + q)^2 + (alpha - 1)^2) / (|alpha - 1| (p + q)): positive, and free of cancellation.
    """
    near, far = angle_at(integrand, logit)
    alpha = integrand.alpha
    phi, psi = (near, far) if alpha < 1.0 else (far, near)
    sines = sin_alpha_phi, sin_psi, sin_sum = _sines(integrand, phi, psi)
    lean = (alpha - 1.0) * sin_psi
    across = sin_sum + lean * acute_sine(math.pi / 2 - alpha * phi)
    along = lean * sin_alpha_phi
    slope = across * (across / sin_sum) + along * (along / sin_sum)  # Squares could underflow.
    slope *= (phi / sin_alpha_phi) * (psi / sin_psi)
    slope /= abs(alpha - 1.0) * integrand.span
    return _log_w_from_sines(integrand, sines), slope, near * far / integrand.span


@inner
def invert(
    integrand: Integrand, log_w: float, logit: float, log_w_tolerance: float, logit_tolerance: float
) -> tuple[float, float, float]:
    """Find where log w takes a value, by safeguarded Newton steps from `logit`.

    Stops within either tolerance. Returns the logit, and there the derivatives of log w and of
    the angle by it. A step that leaves the bracket, or fails to halve, gives way to bisection;
    until the root is bracketed, steps grow no faster than by doubling.
    """
    lower, upper = -math.inf, math.inf
    reach, last_step, earlier_step = 2.0, math.inf, math.inf
    slope = stretch = math.nan
    for _ in range(_MAX_NEWTON_STEPS):
        value, slope, stretch = log_w_and_slope(integrand, logit)
        residual = value - log_w
        if abs(residual) <= log_w_tolerance + logit_tolerance * slope:
            break
        if residual < 0.0:
            lower = logit
        else:
            upper = logit

        step = -residual / slope
        if upper - lower == math.inf:
            if abs(logit) > _LOGIT_LIMIT:
                break
            if not abs(step) < reach:
                step, reach = math.copysign(reach, -residual), 2.0 * reach
        elif not (lower < logit + step < upper and abs(step) < 0.5 * earlier_step):
            step = 0.5 * (lower + upper) - logit
        if logit + step == logit:
            break
        logit += step
        last_step, earlier_step = abs(step), last_step
    return logit, slope, stretch
