"""The mean, the mode, and the law of a sum."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._kernels.angles import HALF_PI
from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.plan import DENSITY
from pymc_stable._types import Array, Floats
from pymc_stable._validation import as_floats, checked_parameters, refuses_scipy_keywords
from pymc_stable.parameterizations import (
    check_parameterization,
    checked_temper,
    standard_form,
    tangent,
)
from pymc_stable.stats.tempered import (
    LOG_TINIEST,
    by_family,
    scale_of_sum,
    shift_in_sum,
    tempered_mean,
    tempered_mode,
)

_SHARP_BELOW = 0.8  # a smaller alpha has detail beside zeta that S0 would round away
_HALVINGS = 52  # they take a bracket of 700 to 2e-13


@refuses_scipy_keywords
def mean(
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The mean, which is finite if alpha > 1 or temper > 0.

    Parameters
    ----------
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        Where there is no mean it is NaN, or infinite if beta is 1 or -1, since then only one tail
        is heavy.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.mean([1.5, 0.9, 0.9], [0.5, 0.5, 1.0]).round(6))
    [0.5 nan inf]
    """
    check_parameterization(parameterization)
    alpha, beta, mu, sigma = checked_parameters(alpha, beta, mu, sigma)
    temper = checked_temper(temper, alpha, parameterization)
    beta, location, scale, from_zeta = standard_form(alpha, beta, mu, sigma, parameterization)
    stable = partial(standard_mean, from_zeta=from_zeta)
    with np.errstate(over="ignore"):
        return location + scale * by_family(
            stable, partial(tempered_mean, from_zeta=from_zeta), alpha, beta, temper
        )


@refuses_scipy_keywords
def mode(
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The point of highest density. Every stable law has exactly one.

    Parameters
    ----------
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        In S0 it is near `mu`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.mode(0.5, 1.0, parameterization="S1").round(6))  # Levy's law
    0.333333
    """
    check_parameterization(parameterization)
    alpha, beta, mu, sigma = checked_parameters(alpha, beta, mu, sigma)
    temper = checked_temper(temper, alpha, parameterization)
    beta, location, scale, from_zeta = standard_form(alpha, beta, mu, sigma, parameterization)
    stable = partial(locate, _standard_mode, from_zeta)
    return location + scale * by_family(
        stable, partial(tempered_mode, from_zeta=from_zeta), alpha, beta, temper
    )


@refuses_scipy_keywords
def sum_of(
    n: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike | None = None,
    parameterization: str = "S0",
) -> tuple[Floats, ...]:
    """The law of the sum of `n` independent copies, such as a log return over `n` days.

    Parameters
    ----------
    n : array_like
        Positive. A fraction gives the law over that part of a period.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. They broadcast with `n`.
    temper : array_like, optional
        As in :class:`pymc_stable.TemperedStable`.
    parameterization : {"S0", "S1", "B"}
        That of the arguments, and of the result.

    Returns
    -------
    alpha, beta, mu, sigma : float or ndarray
        All of one shape. In S0, a skewed law's `mu` is not `n` times that of one copy.
    temper : float or ndarray
        Only if it was passed. It grows as sigma does, so a long sum is nearly Gaussian.

    Examples
    --------
    >>> import numpy as np
    >>> from pymc_stable import stats
    >>> print(np.round(stats.sum_of(8, 1.5, 0.5), 6))
    [1.5 0.5 2.  4. ]
    """
    check_parameterization(parameterization)
    n = as_floats("n", n)
    if (bad := n[~((n > 0) & (n < np.inf))]).size:
        raise ValueError(f"n must be positive and finite, but got {bad[0]}")
    law = checked_parameters(alpha, beta, mu, sigma)
    rate = checked_temper(0.0 if temper is None else temper, law[0], parameterization)
    n, alpha, beta, mu, sigma, rate = np.broadcast_arrays(n, *law, rate)
    widening = by_family(lambda n, a, _: n ** (1 / a), scale_of_sum, n, alpha, beta, rate)
    if parameterization == "S0":
        shift = by_family(_stable_shift, shift_in_sum, n, widening, alpha, beta, rate)
        mu = mu + sigma * shift
    elif (is_shifted := (alpha == 1) & (rate > 0)).any():  # S1's origin does not add up there
        shift = by_family(_stable_shift, shift_in_sum, n, widening, alpha, beta, rate)
        logs = np.log(sigma) - widening / n * np.log(sigma * widening)
        mu = mu + np.where(is_shifted, sigma * (shift + beta * logs / HALF_PI), 0.0)
    four = alpha.copy()[()], beta.copy()[()], n * mu, sigma * widening
    return four if temper is None else (*four, rate * np.where(rate > 0, widening, 0.0))


def _stable_shift(n: Array, widening: Array, alpha: Array, beta: Array) -> Array:
    """What each copy adds to the location: beta T (n^(1 / alpha - 1) - 1), or its limit at 1."""
    growth = tangent(alpha) * np.expm1((1 - alpha) / alpha * np.log(n))
    return beta * np.where(alpha == 1, np.log(n) / HALF_PI, growth)


def standard_mean(alpha: Array, beta: Array, from_zeta: bool) -> Array:
    """The mean of the standard law: in S1 if `from_zeta`, and else in S0."""
    divergent = np.where(np.abs(beta) == 1, np.copysign(np.inf, beta), np.nan)
    return np.where(alpha > 1, 0.0 if from_zeta else -beta * tangent(alpha), divergent)


def locate(point: Callable[..., Array], from_zeta: bool, *arrays: Array) -> Array:
    """Find a point of each standard law where rounding harms it least, and give it in S1 or S0.

    `arrays` begin with alpha and beta, and broadcast. `point(in_s1, *vectors)` is called in S1 for
    the laws with a sharp peak, and in S0 for the rest, since S1 runs away near alpha = 1.
    """
    arrays = tuple(np.broadcast_arrays(*arrays))
    alpha, beta = arrays[:2]
    sharp, found = alpha < _SHARP_BELOW, np.empty(alpha.shape)
    for in_s1 in (True, False):
        if (chosen := sharp == in_s1).any():
            found[chosen] = point(in_s1, *(array[chosen] for array in arrays))
    return found + (float(from_zeta) - sharp) * beta * tangent(alpha)


def _standard_mode(in_s1: bool, alpha: Array, beta: Array) -> Array:
    """Bisect on the density's slope: in x, or in the log of the distance from zeta.

    For beta > 0 the mode lies within 1 of x = 0, and right of zeta if alpha < 1.
    """
    position = np.exp if in_s1 else np.positive
    low = np.full_like(alpha, LOG_TINIEST if in_s1 else -1.0)
    high = np.log1p(tangent(alpha)) if in_s1 else -low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        logs = with_partials(Request(DENSITY, in_s1), position(middle), alpha, np.abs(beta))
        rising = (logs[1] > 0) | (logs[0] == -np.inf)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.where(alpha == 2, 0.0, np.sign(beta) * position((low + high) / 2))
