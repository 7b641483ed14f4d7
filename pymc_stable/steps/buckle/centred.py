"""Buckle's latent as an offset from the integrand's peak, in units of the peak's width.

Near alpha = 2, and in any nearly light tail, w rests on a plateau over most of the angle. A latent
w then lies just above its plateau, which pins the parameters far more tightly than the data do. The
offset does not, since the peak and its width move with the parameters. Any centre and width that
depend only on the parameters and the point leave the sampler exact.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inner, kernel
from pymc_stable._types import Array
from pymc_stable.steps.buckle.representation import (
    Integrand,
    angle_at,
    first_plan,
    invert,
    log_height,
    log_w_at,
    make_integrand,
    plateau_w,
)

# These minimise what the offsets tell of the parameters, for alpha from 1.5 to 1.97.
_HIGH_PLATEAU, _LEAST_SLOPE = 7.0, 1.25
_LOGIT_TOLERANCE = 1e-7  # The log-density's error is about as large.


@inner
def _peak(integrand: Integrand, guess: float) -> tuple[float, float]:
    """Return the logit at which w is one more than its plateau, and the peak's width there."""
    base_w = integrand.least_w
    if base_w == 0.0 and integrand.alpha > 1.0:
        # The plateau fades smoothly where the tail is far from light, and where it is so high that
        # the mass lies below it.
        base_w = plateau_w(integrand.alpha, integrand.radius, integrand.log_distance)
        base_w /= 1.0 + (integrand.alpha_span_gap / (integrand.alpha - 1.0)) ** 2
        base_w = 1.0 / (1.0 / base_w + base_w / _HIGH_PLATEAU**2)
    centre, slope, _ = invert(integrand, math.log1p(base_w), guess, 0.0, _LOGIT_TOLERANCE)
    return centre, 1.0 / math.hypot(slope * (1.0 + base_w), _LEAST_SLOPE)


@kernel
def to_offsets(observations: Array, logits: Array) -> tuple[Array, Array]:
    """Return each latent's offset, and the logit of its peak."""
    offsets, centres = np.zeros_like(logits), np.zeros_like(logits)
    plan = first_plan()
    for index in range(logits.size):
        integrand, plan = make_integrand(observations, index, plan)
        if integrand.log_factor > -math.inf:
            centres[index], width = _peak(integrand, logits[index])
            offsets[index] = (logits[index] - centres[index]) / width
    return offsets, centres


@kernel
def log_density_with_offsets(
    observations: Array, offsets: Array, guesses: Array
) -> tuple[Array, Array, Array]:
    """Return each log p(observation, offset), and the logits of the peaks and of the latents.

    The peaks are sought from `guesses`.
    """
    centres, logits = guesses.copy(), guesses.copy()
    log_densities = np.full(guesses.size, -math.inf)
    plan = first_plan()
    for index in range(offsets.size):
        integrand, plan = make_integrand(observations, index, plan)
        if integrand.log_factor == -math.inf:
            continue
        centres[index], width = _peak(integrand, guesses[index])
        logits[index] = centres[index] + width * offsets[index]
        near, far = angle_at(integrand, logits[index])
        log_joint = integrand.log_factor + log_height(log_w_at(integrand, near, far))
        log_densities[index] = log_joint + math.log(width * near * far / integrand.span)
    return log_densities, centres, logits
