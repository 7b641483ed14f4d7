"""The two halves of Buckle's Gibbs sampler: the latents' draw, and the density given them."""

import math

import numpy as np
from numpy.typing import NDArray

from pymc_stable._kernels.jit.decorators import kernel
from pymc_stable._types import Array
from pymc_stable.steps.buckle.envelope import allocate_envelope, draw_angle
from pymc_stable.steps.buckle.representation import (
    angle_at,
    first_plan,
    invert,
    log_height,
    log_w_at,
    make_integrand,
)

# The log-density's error is about that of the logit.
_LOGIT_TOLERANCE = 1e-7


@kernel
def draw_latents(observations: Array, rng: np.random.Generator) -> tuple[Array, Array, float]:
    """Draw each latent exactly. Returns the logits, log w, and the mean number of candidates."""
    count = observations.shape[1]
    logits, log_ws = np.zeros(count), np.zeros(count)
    envelope = allocate_envelope()
    plan = first_plan()
    candidates = 0
    for index in range(count):
        integrand, plan = make_integrand(observations, index, plan)
        if integrand.log_factor > -math.inf:
            near, far, log_ws[index], tried = draw_angle(integrand, envelope, rng)
            logits[index] = math.log(near / far)
            candidates += tried
    return logits, log_ws, candidates / max(count, 1)


@kernel
def log_density_given_w(observations: Array, log_ws: Array, guesses: Array) -> tuple[Array, Array]:
    """Return each log p(observation | w), and the logits at which each w is reached.

    A priori w is a standard exponential variable whatever the parameters are, so this is all
    that they need. It is smooth where a point crosses zeta, and where alpha crosses 1.
    """
    log_densities, logits = np.full(guesses.size, -math.inf), guesses.copy()
    plan = first_plan()
    for index in range(logits.size):
        integrand, plan = make_integrand(observations, index, plan)
        is_out_of_reach = integrand.least_w > 0.0 and log_ws[index] <= math.log(integrand.least_w)
        if integrand.log_factor == -math.inf or is_out_of_reach:
            continue
        logits[index], slope, stretch = invert(
            integrand, log_ws[index], guesses[index], 0.0, _LOGIT_TOLERANCE
        )
        log_densities[index] = integrand.log_factor + math.log(stretch / slope)
    return log_densities, logits


@kernel
def log_density_with_angles(
    observations: Array, logits: Array
) -> tuple[Array, Array, NDArray[np.int8]]:
    """Return each log p(observation, logit), each log w, and each point's branch.

    The branch says on which side of zeta the point lies, and on which side of 1 its alpha.
    """
    log_ws, branches = np.zeros_like(logits), np.zeros(logits.size, np.int8)
    log_densities = np.empty_like(logits)
    plan = first_plan()
    for index in range(logits.size):
        integrand, plan = make_integrand(observations, index, plan)
        branches[index] = integrand.is_mirrored + 2 * (integrand.alpha > 1.0)
        log_densities[index] = integrand.log_factor
        if integrand.log_factor > -math.inf:
            near, far = angle_at(integrand, logits[index])
            log_ws[index] = log_w_at(integrand, near, far)
            log_densities[index] += log_height(log_ws[index]) + math.log(
                near * far / integrand.span
            )
    return log_densities, log_ws, branches
