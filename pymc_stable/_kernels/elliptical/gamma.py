"""Ratios of gamma functions, on complex `Lanes`."""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import log, norm, sqrt
from pymc_stable._kernels.simd.lanes import Vec8, imag, join, real, repeat8, where_below

_SHIFT = 8  # from here on, Stirling's series is right to 1e-16
_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510])
_ORDERS = 2.0 * np.arange(1, _BERNOULLI.size + 1)
_DIGAMMA_TERMS = (_BERNOULLI / _ORDERS)[::-1].copy()
_STIRLING_TERMS = (_BERNOULLI / _ORDERS / (_ORDERS - 1))[::-1].copy()
_ARCTANGENT_TERMS = np.array([(-1) ** k / (2 * k + 1) for k in range(11, -1, -1)])


@inline
def reciprocal(z: Vec8) -> Vec8:
    return join(real(z), -imag(z)) * (repeat8(1.0) / norm(z))


@inner
def _log1p(z: Vec8) -> Vec8:
    """log(1 + z), to within a multiple of 2 pi i if its real part is negative."""
    x, y = 1.0 + real(z), imag(z)
    square = x * x + y * y
    rounded_off = where_below(norm(z), 0.25, (2.0 * real(z) + norm(z)) - (square - 1.0), 0.0)

    side = where_below(x, 0.0, -1.0, 1.0)
    across = side * x
    for _ in range(3):  # each halves the angle, which ends below 0.2
        across += sqrt(across * across + y * y)
    tangent, series = side * y / across, repeat8(0.0)
    for term in _ARCTANGENT_TERMS:
        series = series * (tangent * tangent) + term
    angle = 8.0 * tangent * series + (1.0 - side) * (math.pi / 2)
    return join(0.5 * (log(square) + rounded_off / square), angle)


@inner
def log_gamma_ratio(z: Vec8, step: Vec8) -> tuple[Vec8, Vec8]:
    """log(Gamma(z + step) / Gamma(z)) and digamma(z + step), for arguments right of 0.

    Every difference is taken in closed form, so the first keeps its digits however small the step.
    """
    below, above, change, slope = z, z + step, step, z * 0.0 + 1.0
    for j in range(1, _SHIFT):  # the rising factorials, their difference, and the upper's slope
        factor = z + step + j
        change, slope = change * factor + step * below, slope * factor + above
        below, above = below * (z + j), above * factor

    start, end = z + _SHIFT, z + step + _SHIFT
    u, v = reciprocal(end), reciprocal(start)
    stirling = divided = digamma = z * 0.0
    for k in range(_BERNOULLI.size):
        divided = divided * (v * v) + stirling  # the divided difference between u^2 and v^2
        stirling = stirling * (u * u) + _STIRLING_TERMS[k]
        digamma = (digamma + _DIGAMMA_TERMS[k]) * (u * u)
    log_end = _log1p(end - 1.0)
    ratio = (start - 0.5) * _log1p(step * v) - _log1p(change * reciprocal(below))
    ratio += step * (log_end - 1.0 - u * v * (stirling + v * (u + v) * divided))
    return ratio, log_end - 0.5 * u - digamma - slope * reciprocal(above)


@inline
def real_log_gamma_ratio(z: Vec8, step: Vec8) -> tuple[Vec8, Vec8]:
    ratio, digamma = log_gamma_ratio(join(z, 0.0), join(step, 0.0))
    return real(ratio), real(digamma)
