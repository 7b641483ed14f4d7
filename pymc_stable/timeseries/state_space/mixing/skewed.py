"""A skewed stable variable as a Gaussian, given three mixing variables.

In Lemke and Godsill's series, it is the sum of `W[i] * arrival[i]^(-1 / alpha)` over a unit Poisson
process, with Gaussian weights W. Given the arrivals that sum is Gaussian. Two of them are kept. The
rest add a random amount to its mean and to its variance, and one standard normal variable stands
for both, so that their share has nearly the right first three cumulants.
"""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.angles import sincos_half_pi
from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import MATRIX, VECTOR, Entry
from pymc_stable._types import Array, Namespace, Numeric
from pymc_stable.steps.poisson.weights import to_weights

WEIGHT_MEAN, WEIGHT_SD, SHIFT = range(3)  # the constants of a standard S0 law's series
LARGEST_ALPHA = 2 - 1e-10  # at 2 the weights vanish, and the count of terms that matter is infinite
# At |beta| = 1 the weights would have no variance, and the data would pin a jump's arrival exactly.
_SHRINKAGE = 1 - 1e-6
_NEAR_ONE = 1e-4  # within this of alpha = 1 the shift is interpolated, as its two terms cancel
_RELATIVE_STEP = 1e-4  # of a central difference, over the distance to the parameter's edge


def series_moments(
    mixing: tuple[Numeric, ...], alpha: Numeric, constants: list[Numeric], xp: Namespace
) -> tuple[Numeric, Numeric]:
    """The mean and standard deviation, given two standard logistic variables and a normal one.

    Past an arrival at time T, with terms of size c there, the j-th powers of the terms' sizes have
    an expected sum of `T c^j alpha / (j - alpha)`. Those are the cumulants that the rest must have.
    """
    (first, second, rest), (weight_mean, weight_sd, shift) = mixing, constants
    early = xp.log1p(xp.exp(-first))
    late = early + xp.log1p(xp.exp(-second))
    log_late = xp.log(late)
    largest, next_largest = xp.exp(-xp.log(early) / alpha), xp.exp(-log_late / alpha)
    power = 1 - 1 / alpha
    power = power + 2e-9 * (xp.abs(power) < 1e-9)
    expected_sum = -xp.expm1(power * log_late) / power  # less a constant, which is in the shift
    expected_squares = late * next_largest**2 * (alpha / (2 - alpha))

    # The sum of squares is lognormal. The sum is quadratic in `rest`, plus a Gaussian part.
    residual_share = 1 / (3 - alpha) ** 2  # 1 less the square of their correlation
    spread = (2 - alpha) / xp.sqrt(alpha * (4 - alpha)) / xp.sqrt(late)
    squares = expected_squares * xp.exp(spread * (rest - spread / 2))
    bend = (3 - alpha) ** 2 / (6 * (4 - alpha) * xp.sqrt(alpha * (4 - alpha))) / xp.sqrt(late)
    explained = (2 - alpha) * (4 - alpha) * residual_share
    size = xp.sqrt(explained * expected_squares / (1 + 2 * bend**2))
    total = largest + next_largest + expected_sum + size * (rest + bend * (rest**2 - 1))

    variance = weight_sd**2 * (largest**2 + next_largest**2 + squares)
    variance = variance + weight_mean**2 * residual_share * expected_squares
    return weight_mean * total + shift, xp.sqrt(variance)


@inline
def _shift(alpha: float, beta: float) -> float:
    sine, cosine = sincos_half_pi(alpha, np)
    return to_weights(alpha, beta, 1.0)[0] * alpha / (1 - alpha) - beta * sine / cosine


@inner
def _constant(alpha: float, beta: float, which: int) -> float:
    if which != SHIFT:
        mean, sd = to_weights(alpha, beta, 1.0)
        return mean if which == WEIGHT_MEAN else sd
    if abs(alpha - 1) >= _NEAR_ONE:
        return _shift(alpha, beta)
    below, above = _shift(1 - _NEAR_ONE, beta), _shift(1 + _NEAR_ONE, beta)
    return (below + above + (above - below) * (alpha - 1) / _NEAR_ONE) / 2


@kernel
def series_constant(alpha: Array, beta: Array, which: int, out: Array) -> int:
    """Fill `out` with WEIGHT_MEAN, WEIGHT_SD or SHIFT, and its partials in alpha and beta."""
    for i in range(alpha.size):
        a, b = alpha[i], _SHRINKAGE * beta[i if beta.size > 1 else 0]
        if not (1e-3 < a < 2 and abs(b) < 1):
            out[0, i] = out[1, i] = out[2, i] = math.nan
            continue
        out[0, i] = _constant(a, b, which)
        step = _RELATIVE_STEP * min(a, 2 - a)
        low, high = a - step, a + step
        out[1, i] = (_constant(high, b, which) - _constant(low, b, which)) / (high - low)
        step = _RELATIVE_STEP * (1 - abs(b))
        low, high = b - step, b + step
        rise = _constant(a, high, which) - _constant(a, low, which)
        out[2, i] = _SHRINKAGE * rise / (high - low)
    return 1


SERIES_CONSTANT = Entry(
    f"{__name__}:SERIES_CONSTANT", series_constant, (VECTOR, VECTOR, types.int64, MATRIX)
)
