"""The map between a stable law and the Gaussian weights of its Poisson series.

With weights ``W ~ N(mu_w, sigma_w**2)`` the series has the S1 parameters (Lemke and Godsill, eq. 4)

    sigma**alpha = E|W|**alpha / C(alpha),    beta = E[|W|**alpha sign W] / E|W|**alpha.

Beta depends on the weights only through their ratio ``r = mu_w / sigma_w``.
"""

import math

import numpy as np

from pymc_stable._kernels.angles import sincos_half_pi
from pymc_stable._kernels.jit.decorators import inner, kernel

# Beta rounds to 1 before the ratio reaches 9, whatever alpha is.
LARGEST_RATIO = 9.0
# Near beta = 1 each Newton step divides 1 - beta by e, so 40 steps reach the last float.
_NEWTON_STEPS = 60


@inner
def _skewness(alpha: float, ratio: float) -> tuple[float, float, float]:
    """Return beta, its derivative in the ratio, and ``log E|ratio + Z|**alpha``.

    Expanding ``exp(ratio * w)`` under the expectation gives a series of positive terms. Its even
    part is the absolute moment and its odd part the signed one. Both solve
    ``y'' = ratio * y' + (alpha + 1) * y``, so their Wronskian gives the derivative without the
    cancellation that the quotient rule suffers near beta = 1.
    """
    square = ratio * ratio
    slope_at_zero = math.sqrt(2.0) * math.gamma(alpha / 2 + 1) / math.gamma((alpha + 1) / 2)
    even = even_term = 1.0
    odd = odd_term = slope_at_zero * ratio
    k = 0
    while even_term > 1e-17 * even:
        even_term *= square * (alpha + k + 1) / ((k + 1) * (k + 2))
        odd_term *= square * (alpha + k + 2) / ((k + 2) * (k + 3))
        even += even_term
        odd += odd_term
        k += 2
    moment_at_zero = 2 ** (alpha / 2) * math.gamma((alpha + 1) / 2) / math.sqrt(math.pi)
    slope = slope_at_zero * math.exp(square / 2) / even**2
    return odd / even, slope, math.log(moment_at_zero * even) - square / 2


@inner
def _log_scale_ratio(alpha: float, log_moment: float) -> float:
    """Return ``log(sigma / sigma_w)``, with C(alpha) in a form that is regular at alpha = 1."""
    tail_constant = 2 / math.pi * math.gamma(alpha) * sincos_half_pi(alpha, np)[0]
    return (log_moment - math.log(tail_constant)) / alpha


@kernel
def to_stable(alpha: float, mu_w: float, sigma_w: float) -> tuple[float, float, float]:
    """Return beta, sigma and ``log |d(beta, sigma) / d(mu_w, sigma_w)|``.

    All three are NaN where beta would round to 1 or -1.
    """
    ratio = mu_w / sigma_w
    if not abs(ratio) < LARGEST_RATIO:
        return np.nan, np.nan, np.nan
    beta, slope, log_moment = _skewness(alpha, ratio)
    if not abs(beta) < 1:
        return np.nan, np.nan, np.nan
    log_scale_ratio = _log_scale_ratio(alpha, log_moment)
    log_jacobian = math.log(slope / sigma_w) + log_scale_ratio
    return beta, sigma_w * math.exp(log_scale_ratio), log_jacobian


@kernel
def to_weights(alpha: float, beta: float, sigma: float) -> tuple[float, float]:
    """Return mu_w and sigma_w, or NaN for a law that has no series with Gaussian weights."""
    if not (0 < alpha < 2 and abs(beta) < 1 and sigma > 0):
        return np.nan, np.nan
    # Beta is concave in a positive ratio, so Newton's method climbs from zero without overshoot.
    ratio = 0.0
    for _ in range(_NEWTON_STEPS):
        reached, slope, log_moment = _skewness(alpha, ratio)
        shortfall = abs(beta) - reached
        if shortfall <= 1e-15 * abs(beta):
            break
        ratio += shortfall / slope
    sigma_w = sigma * math.exp(-_log_scale_ratio(alpha, log_moment))
    return math.copysign(ratio * sigma_w, beta), sigma_w
