"""The two series that the integrand's poles give: one near the centre, and one far from it.

    near:  F = sum over k >= 0 of  (-1)^k R(h + k) / k!  exp(k x)
    far:   F = sum over k >= 1 of  Gamma(h + a k) Gamma(1 + a k) sin(pi k (1 - a)) / (pi k!)
                                   exp(-(h + a k) x)

The first is only asymptotic if alpha < 1, and the second if alpha > 1. Each is used as far as its
terms fall below rounding with little cancellation.
"""

import math

import numpy as np

from pymc_stable._kernels.elliptical.gamma import real_log_gamma_ratio
from pymc_stable._kernels.elliptical.plan import EllipticalPlan
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import cis
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    count_from,
    imag,
    lane,
    load4,
    real,
    repeat4,
    repeat8,
    scratch_record,
    store,
    vec,
)
from pymc_stable._types import Record

_TERMS = 24
_LOG_TOLERANCE = math.log(1e-16)
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TERMS + 1)])

# The sum is exp(log_scale + power x) times a polynomial in exp(rate x - reach), valid up to 1.
# A term's lanes are its value, its slope in x, its slope in a at x = 0, and that slope's fall in x.
SERIES = scratch_record(
    [
        ("terms", "f8", 4 * _TERMS),
        ("log_sizes", "f8", _TERMS),
        *[(name, "f8") for name in ("log_scale", "power", "rate", "reach")],
        ("length", "i8"),
    ]
)


@inner
def prepare_near(series: Record, plan: EllipticalPlan) -> None:
    for first in range(0, _TERMS, 8):
        w = count_from(first) + plan.h
        log_r, digamma = real_log_gamma_ratio(1.0 + w, plan.stretch * w)
        for k in range(first, first + 8):
            log_ratio, sign = lane(log_r, k - first), 1 - 2 * (k % 2)
            share = -math.expm1(-log_ratio) if plan.less_gaussian else 1.0
            by_a = -(plan.h + k) / plan.a**2 * lane(digamma, k - first)
            store(series.terms, 4 * k, sign * vec(share, k * share, by_a, 0.0))
            series.log_sizes[k] = log_ratio - _LOG_FACTORIALS[k]
    series.log_scale, series.power, series.rate = 0.0, 0.0, 1.0
    _truncate(series)


@inner
def prepare_far(series: Record, plan: EllipticalPlan) -> None:
    for first in range(0, _TERMS, 8):
        orders = count_from(first + 1)
        log_one, digamma_one = real_log_gamma_ratio(repeat8(plan.h), plan.a * orders)
        log_other, digamma_other = real_log_gamma_ratio(repeat8(1.0), plan.a * orders)
        turns = cis(math.pi * min(plan.a, 1 - plan.a) * orders)  # accurate beside the sine's zeros
        for j in range(8):
            k = first + j + 1
            sine, cosine = lane(imag(turns), j), lane(real(turns), j)
            if plan.a < 0.5:
                sine, cosine = (sine, -cosine) if k % 2 else (-sine, cosine)
            by_a = k * (sine * lane(digamma_one + digamma_other, j) - math.pi * cosine)
            store(series.terms, 4 * k - 4, vec(sine, -(plan.h + plan.a * k) * sine, by_a, k * sine))
            series.log_sizes[k - 1] = lane(log_one + log_other, j) - _LOG_FACTORIALS[k]
    series.log_scale = math.lgamma(plan.h) - math.log(math.pi)
    series.power, series.rate = -plan.h - plan.a, -plan.a
    _truncate(series)


@inner
def _truncate(series: Record) -> None:
    """Keep the number of terms that reaches farthest, and scale them to that reach.

    The neglected term is held against the second, with which the near series' slope begins.
    """
    logs, reach, series.length = series.log_sizes, -math.inf, 0
    for k in range(2, _TERMS):
        candidate = (_LOG_TOLERANCE + logs[1] - logs[k]) / (k - 1)
        if candidate > reach:
            reach, series.length = candidate, k
    series.reach = min(reach, logs[0] - logs[1])  # past a rising term, digits would cancel
    series.log_scale += logs[0]
    for k in range(1, series.length):
        size = math.exp(logs[k] - logs[0] + k * series.reach)
        store(series.terms, 4 * k, size * load4(series.terms, 4 * k))


@inline
def limit(series: Record) -> float:
    """The x at which a series stops being valid."""
    return series.reach / series.rate


@inner
def prepare_aliases(aliases: Record, series: Record, abscissa: float, period: float) -> None:
    """Make a series of what the midpoint rule on Re s = c misses on one side.

    That is the sum over m >= 1 of -(-1)^m exp(c m P) F(x + m P), with P negative on the near side.
    Term by term, it is geometric.
    """
    rate = abs(series.rate)
    clearance = (abscissa + series.power) * (series.rate / rate)  # from the line to the first pole
    decay, ratio = math.exp(-clearance * period), math.exp(-rate * period)
    for k in range(series.length):
        weight, term = 1 / (1 + decay), load4(series.terms, 4 * k)
        moved = vec(0.0, 0.0, lane(term, 3) * period * weight, 0.0)
        store(aliases.terms, 4 * k, weight * (term - moved))
        decay *= ratio
    aliases.log_scale = series.log_scale - clearance * period
    aliases.reach = series.reach + rate * period
    aliases.power, aliases.rate, aliases.length = series.power, series.rate, series.length


@inner
def sum_series(series: Record, x: float) -> tuple[float, Vec4]:
    """The log of a factor, and over it F with its slopes in x and a."""
    variable, total = math.exp(series.rate * x - series.reach), repeat4(0.0)
    for k in range(series.length - 1, -1, -1):
        total = total * variable + load4(series.terms, 4 * k)
    return series.log_scale + series.power * x, total - lane(total, 3) * vec(0.0, 0.0, x, 1.0)
