"""A randomly shifted quadrature of Buckle's integrand: unbiased, and nearly free of noise."""

import math

import numpy as np

from pymc_stable._jit import kernel
from pymc_stable.latent.buckle import (
    Integrand,
    angle_at,
    first_law,
    invert,
    log_height,
    log_w_at,
    make_integrand,
)
from pymc_stable.latent.envelope import allocate_envelope, draw_angle


@kernel
def _place(integrand: Integrand) -> tuple[float, float]:
    """Return the centre and scale of the importance density, in the logit."""
    peak_w = integrand.least_w + 1.0
    logit, slope, _ = invert(integrand, math.log(peak_w), 0.0, 0.2 / peak_w, 0.0)
    return logit, min(2.0 / (slope * peak_w), 2.0)


@kernel
def _log_estimate(
    integrand: Integrand, centre: float, scale: float, draws: int, offset: float
) -> float:
    largest, total = -math.inf, 0.0
    for draw in range(draws):
        u = (draw + offset) / draws
        root = math.sqrt(u * (1 - u))
        if root == 0.0:
            continue
        near, far = angle_at(integrand, centre + scale * (u - 0.5) / root)
        value = log_height(log_w_at(integrand, near, far))
        weight = near * far / root**3
        if value > largest:
            total, largest = total * math.exp(largest - value) + weight, value
        elif value > -math.inf:
            total += weight * math.exp(value - largest)
    return integrand.log_factor + largest + math.log(total * scale / (4 * integrand.span * draws))


@kernel
def draw_offsets_given_estimate(
    observations: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    offsets = np.zeros(observations.shape[1])
    envelope = allocate_envelope()
    law = first_law()
    for index in range(offsets.size):
        integrand, law = make_integrand(observations, index, law)
        if integrand.log_factor > -math.inf:
            centre, scale = _place(integrand)
            near, far, _, _ = draw_angle(integrand, envelope, rng)
            q = (math.log(near / far) - centre) / scale
            offsets[index] = (draws * (0.5 + 0.5 * q / math.hypot(1.0, q))) % 1.0
    return offsets


@kernel
def estimate_with_strata(observations: np.ndarray, draws: int, offsets: np.ndarray) -> np.ndarray:
    """Return the log of each density's estimate, which is unbiased if its offset is uniform."""
    estimates = np.full(offsets.size, -math.inf)
    law = first_law()
    for index in range(offsets.size):
        integrand, law = make_integrand(observations, index, law)
        if integrand.log_factor > -math.inf:
            centre, scale = _place(integrand)
            estimates[index] = _log_estimate(integrand, centre, scale, draws, offsets[index])
    return estimates


@kernel
def log_likelihood_by_quadrature(observations: np.ndarray) -> float:
    """Return a repeatable log-likelihood, good enough to find the mode and its curvature."""
    return estimate_with_strata(observations, 32, np.full(observations.shape[1], 0.5)).sum()
