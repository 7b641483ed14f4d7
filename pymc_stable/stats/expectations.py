"""Expectations under a stable law, by quadrature over its tail probability.

Quadrature over x misses a peak that is narrow or far away, and cannot follow a heavy tail. Here
each half of the law is integrated in the depth `t = -log(p)`, where p is the probability of lying
farther out. A power of x is then an exponential in t, so the pieces of the integral fall or grow by
a constant ratio, which gives the rest of the sum or shows that there is none.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad

from pymc_stable._validation import warn
from pymc_stable.stats.functions import cdf, isf, logpdf, ppf, sf
from pymc_stable.stats.risk import expected_shortfall

_PIECE = 4.0  # in depth
_SHALLOWEST = 36.0  # no tail is cut short of 2e-16 of its probability, however little it adds
_LEAST_PROBABILITY, _LARGEST_X = 1e-300, 1e300
_TOLERANCE, _DOUBTFUL = 1e-10, 1e-6  # of the integral of the function's size
_LEAST_ALPHA_FOR_ENTROPY = 0.05  # below it, more than 1e-15 of the law lies beyond the doubles


class ScalarParameters(NamedTuple):
    """The scalar arguments of this package's functions."""

    alpha: float
    beta: float
    mu: float
    sigma: float
    parameterization: str

    def bound(self, function: Callable[..., object]) -> Callable:
        alpha, beta, mu, sigma, name = self
        return partial(function, alpha=alpha, beta=beta, mu=mu, sigma=sigma, parameterization=name)


def entropy(alpha: float, beta: float) -> float:
    """That of the standard law, in S0 and S1 alike."""
    if alpha < _LEAST_ALPHA_FOR_ENTROPY:
        warn(f"The entropy is NaN: it cannot be computed for alpha < {_LEAST_ALPHA_FOR_ENTROPY}")
        return np.nan
    law = ScalarParameters(alpha, beta, 0.0, 1.0, "S1" if alpha < 0.5 else "S0")  # a peak near 0
    return -expectation(law.bound(logpdf), law, -np.inf, np.inf)


def expectation(
    function: Callable[[float], float] | None,
    law: ScalarParameters,
    lower: float,
    upper: float,
    *,
    conditional: bool = False,
    **quad_options: object,
) -> float:
    """The integral of `function`, or else of x, against the law, from `lower` up to `upper`."""
    total = probability = error = size = 0.0
    for tail, beyond, quantile, near, far in (
        ("lower", cdf, ppf, upper, lower),
        ("upper", sf, isf, lower, upper),
    ):
        most, least = (min(float(law.bound(beyond)(x)), 0.5) for x in (near, far))
        if most <= least:
            continue
        if function is None and least == 0:
            mean = float(law.bound(expected_shortfall)(most, tail=tail))
            half = _Sum(mean, abs(mean), 0.0)
        else:
            depth = math.log1p((most - least) / least) if least else np.inf
            half = _down_a_tail(function or float, law.bound(quantile), most, depth, quad_options)
        total, probability = total + most * half.value, probability + (most - least)
        size, error = size + most * half.size, error + most * half.error
    divisor = (probability or np.nan) if conditional else 1.0
    if error > _DOUBTFUL * size:
        warn(
            f"The expectation may be off by {error / divisor:.1g}: the function is too rough, or "
            "the tail too heavy for it. Give finite bounds, or a larger limit="
        )
    return total / divisor


class _Sum(NamedTuple):
    value: float
    size: float  # of its pieces, whatever their signs
    error: float


def _down_a_tail(
    function: Callable[[float], float],
    quantile: Callable[[float], float],
    start: float,
    depth: float,
    quad_options: dict[str, object],
) -> _Sum:
    """The integral of `function(quantile(start * exp(-t))) * exp(-t)`, for t from 0 to `depth`."""

    def integrand(t: float) -> float:
        return function(quantile(start * math.exp(-t))) * math.exp(-t)

    total = size = error = top = 0.0
    piece, rest, doubt = np.nan, 0.0, np.inf
    while top < depth:
        bottom = min(top + _PIECE, depth)
        reached = start * math.exp(-bottom)
        if top and not (reached > _LEAST_PROBABILITY and abs(quantile(reached)) < _LARGEST_X):
            break
        enough = max(_TOLERANCE * size, error / 10)  # after a rough piece, more digits are no use
        options = {"epsabs": enough, "epsrel": _TOLERANCE, "limit": 100} | quad_options
        before = piece
        piece, roughness, *_ = quad(integrand, top, bottom, full_output=True, **options)
        if not math.isfinite(piece):
            return _Sum(piece, np.inf, 0.0)
        total, size, error, top = total + piece, size + abs(piece), error + roughness, bottom
        rest, doubt = _rest_of_the_series(before, piece, rest)
        if depth == np.inf and top >= _SHALLOWEST and doubt < enough:
            break
    if top == depth:
        return _Sum(total, size, error)
    return _Sum(total + rest, size + abs(rest), error + doubt)


def _rest_of_the_series(before: float, last: float, foreseen: float) -> tuple[float, float]:
    """The sum of the later pieces if they keep this ratio, and how far that is from `foreseen`.

    Pieces that grow may yet turn and fall, as those of exp(x) do in a light tail. So a sum is taken
    to be infinite only when no more pieces can be had.
    """
    ratio = last / before if before else np.nan
    if ratio >= 1 - _TOLERANCE:
        return math.copysign(np.inf, last), np.inf
    rest = last * ratio / (1 - ratio) if ratio > 0 else 0.0
    return rest, abs(last + rest - foreseen)
