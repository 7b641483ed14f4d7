"""A randomly shifted quadrature of Buckle's integrand: unbiased, and nearly free of noise.

The nodes are the quantiles (j + offset) / draws of an importance density over the logit. With a
uniform offset each is marginally a draw from its stratum, so the estimate is unbiased wherever
the density is put. Put over the peak, it makes the weight a smooth function that vanishes at both
ends of (0, 1), and for those an equally spaced rule converges faster than any power.

The density's quantile function is  centre + scale (UPPER r - LOWER / r),  r = sqrt(u / (1 - u)).
Its tails are polynomial and the integrand's exponential, so the weights are bounded.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.simd.elementary import exp, sqrt
from pymc_stable._kernels.simd.lanes import Vec8, count_from, lane, magnitude, total, where_below
from pymc_stable._types import Array
from pymc_stable.steps.buckle.envelope import allocate_envelope, draw_angle
from pymc_stable.steps.buckle.representation import (
    Integrand,
    Nodes,
    angle_at,
    first_plan,
    invert,
    log_height,
    log_w_at,
    make_integrand,
    plateau_w,
)

# These only affect the noise. They minimise it at 16 draws over 18 laws, with alpha from 0.3 to 2.
# The lower tail is the longer because w exp(-w) falls far more slowly towards w = 0.
_TUNED_DRAWS = 16
_UPPER, _LOWER = 0.7, 7.0
_CENTRE_SHIFT, _JACOBIAN_SHIFT, _LEAST_SLOPE = 4.6, 1.5, 1.25
# Beside a light tail, w climbs from 0 within a thin layer and then rests on a plateau. The layer
# counts as thin below this width, and as a peak of its own under a plateau this high.
_THIN_LAYER, _HIGH_PLATEAU = 0.5, 6.0
_NEGLIGIBLE_SHARE = 1e-3
_SMALL_ALPHA = 0.4

Placement = tuple[float, float]  # The centre and scale of an importance density.


@inner
def _place_above(integrand: Integrand, base_w: float, draws: int) -> tuple[Placement, float]:
    """Place a density where w passes base_w + 1. Also return that peak's width in the angle."""
    peak_w = base_w + 1.0
    logit, slope, stretch = invert(integrand, math.log(peak_w), 0.0, 0.2 / peak_w, 0.0)
    slope *= peak_w
    scale = 1.0 / math.sqrt(slope**2 + _LEAST_SLOPE**2)
    width = stretch * scale
    shift = _CENTRE_SHIFT - _JACOBIAN_SHIFT * scale * math.tanh(logit / 2)
    if integrand.alpha < _SMALL_ALPHA and logit < 0.0:
        # w climbs so slowly that the Jacobian carries the mass out to w = 1 + 1 / slope.
        drift = min(math.log1p(1.0 / slope) / slope, -logit)
        logit += drift
        bend = _LEAST_SLOPE / math.cosh(logit / 2)
        scale, shift = 1.0 / math.sqrt(slope**2 * math.exp(slope * drift) + bend**2), _CENTRE_SHIFT
    scale *= math.sqrt(min(draws / _TUNED_DRAWS, 1.0))  # Few nodes cannot afford to reach far.
    return (logit + scale * shift, scale), width


@inner
def _place(integrand: Integrand, draws: int) -> tuple[Placement, Placement, bool]:
    """Return two placements, and whether the integrand has a second peak for the second."""
    alpha = integrand.alpha
    gap = integrand.span_gap if alpha < 1.0 else integrand.alpha_span_gap
    plateau = 0.0
    if gap < _THIN_LAYER * abs(alpha - 1.0):
        plateau = plateau_w(alpha, integrand.radius, integrand.log_distance)
    if gap == 0.0 or plateau < _HIGH_PLATEAU:
        only, _ = _place_above(integrand, plateau, draws)
        return only, only, False
    layer, layer_mass = _place_above(integrand, 0.0, draws)
    if plateau * math.exp(-plateau) > _NEGLIGIBLE_SHARE * layer_mass:
        return layer, _place_above(integrand, plateau, draws)[0], True
    return layer, layer, False


@inline
def _quantile(placement: Placement, u: Vec8) -> tuple[Vec8, Vec8]:
    """Return an importance density's quantiles, and the density there: NaN for u above 1."""
    centre, scale = placement
    square = u * (1.0 - u)
    root, upper, lower = sqrt(square), _UPPER * u, _LOWER * (1.0 - u)
    return centre + scale * (upper - lower) / root, 2.0 * square * root / (scale * (upper + lower))


@inner
def _probability(placement: Placement, logit: Nodes) -> tuple[Nodes, Nodes]:
    """Return an importance density's distribution function, and the density."""
    centre, scale = placement
    middle = math.sqrt(_UPPER * _LOWER)
    sinh = (logit - centre) / (2.0 * scale * middle)
    growth = magnitude(sinh) + sqrt(1.0 + sinh * sinh)
    r = middle / _UPPER * where_below(sinh, 0.0, 1.0 / growth, growth)
    both = r + 1.0 / r
    return r / both, 2.0 / (both * both * scale * (_UPPER * r + _LOWER / r))


@inner
def _log_estimate(integrand: Integrand, draws: int, offset: float) -> float:
    """Sum the rule. Two placements each get all the nodes, weighted by their summed density."""
    first, second, has_second = _place(integrand, draws)
    largest, summed = -math.inf, 0.0
    for _ in range(1 + has_second):
        for start in range(0, draws, 8):
            logits, own = _quantile(first, (count_from(start) + offset) / draws)
            densities = own + _probability(second, logits)[1] if has_second else own
            near, far = angle_at(integrand, logits)
            values = where_below(0.0, own, log_height(log_w_at(integrand, near, far)), -math.inf)
            earlier = largest
            for index in range(8):
                largest = max(largest, lane(values, index))
            if largest > earlier:
                summed *= math.exp(earlier - largest)
            terms = near * far / densities * exp(values - largest)
            summed += total(where_below(-math.inf, values, terms, 0.0))
        first, second = second, first
    return integrand.log_factor + largest + math.log(summed / (integrand.span * draws))


@kernel
def estimate_with_strata(observations: Array, draws: int, offsets: Array) -> Array:
    """Return the log of each density's estimate, which is unbiased if its offset is uniform."""
    estimates = np.full(offsets.size, -math.inf)
    plan = first_plan()
    for index in range(offsets.size):
        integrand, plan = make_integrand(observations, index, plan)
        if integrand.log_factor > -math.inf:
            estimates[index] = _log_estimate(integrand, draws, offsets[index])
    return estimates


@kernel
def draw_conditional_offsets(observations: Array, draws: int, rng: np.random.Generator) -> Array:
    """Draw each offset in proportion to the estimate that it gives.

    That is the offset which puts one of the nodes on an exact draw from the integrand.
    """
    offsets = np.zeros(observations.shape[1])
    envelope = allocate_envelope()
    plan = first_plan()
    for index in range(offsets.size):
        integrand, plan = make_integrand(observations, index, plan)
        if integrand.log_factor == -math.inf:
            continue
        near, far, _, _ = draw_angle(integrand, envelope, rng)
        logit = math.log(near / far)
        first, second, has_second = _place(integrand, draws)
        u, density = _probability(first, logit)
        if has_second:
            second_u, second_density = _probability(second, logit)
            if rng.random() * (density + second_density) > density:
                u = second_u
        offsets[index] = (draws * u) % 1.0
    return offsets
