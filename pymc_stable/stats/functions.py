"""The density, the distribution function and their relatives."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable._kernels.tempered.entry import EVALUATE, QUANTILE
from pymc_stable._kernels.tempered.from_zeta import FROM_ZETA
from pymc_stable._types import Array, Floats
from pymc_stable._validation import as_floats, checked_parameters, refuses_scipy_keywords
from pymc_stable.parameterizations import (
    check_parameterization,
    checked_temper,
    standard_form,
    tangent,
    translate,
)
from pymc_stable.stats.tempered import by_family, log_cf

_NO_PHASE = 1e150  # long before this frequency, rounding has left nothing of the phase
Given = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike, ArrayLike]  # alpha to sigma, and temper


def _standard(
    given: Given, parameterization: str, kind: int, inverse: bool
) -> tuple[Callable[[Array], Array], Array, Array]:
    """The function of the standard law, and the location and scale."""
    check_parameterization(parameterization)
    alpha, beta, mu, sigma = checked_parameters(*given[:4])
    temper = checked_temper(given[4], alpha, parameterization)
    beta, location, scale, from_zeta = standard_form(alpha, beta, mu, sigma, parameterization)

    def function(z: Array) -> Array:
        if temper.any():
            return (QUANTILE if inverse else EVALUATE).pointwise(
                (z, alpha, beta, temper), kind + FROM_ZETA * from_zeta
            )[0]
        value = with_partials(Request(kind, from_zeta, inverse), z, alpha, beta)[0]
        return value + temper if temper.ndim else value  # for its shape

    return function, location, scale


def _logarithm(kind: int, x: ArrayLike, parameters: Given, parameterization: str) -> Floats:
    function, location, scale = _standard(parameters, parameterization, kind, inverse=False)
    value = function((as_floats("x", x) - location) / scale)
    return value - (np.log(scale) if kind == DENSITY else 0.0)


def _quantile(kind: int, q: ArrayLike, parameters: Given, parameterization: str) -> Floats:
    function, location, scale = _standard(parameters, parameterization, kind, inverse=True)
    z = function(as_floats("q", q))
    with np.errstate(over="ignore"):
        return location + scale * z


@refuses_scipy_keywords
def logpdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The log of the density at `x`.

    Parameters
    ----------
    x : array_like
        The points.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        It is -inf outside the support.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.logpdf([0.0, 1e6], 1.7, 0.3).round(4))
    [ -1.26   -38.5391]
    >>> print(stats.logpdf(100.0, 1.7, 0.3, temper=[0.0, 0.1]).round(2))
    [-13.66 -23.56]
    """
    return _logarithm(DENSITY, x, (alpha, beta, mu, sigma, temper), parameterization)


@refuses_scipy_keywords
def pdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The density at `x`.

    Parameters
    ----------
    x : array_like
        The points.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        It is 0 outside the support.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.pdf(0.0, 1.0).round(6))
    0.31831
    """
    return np.exp(
        logpdf(x, alpha, beta, mu, sigma, temper=temper, parameterization=parameterization)
    )


@refuses_scipy_keywords
def logcdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The log of the probability of at most `x`, accurate far into the left tail.

    Parameters
    ----------
    x : array_like
        The points.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        At most 0.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.logcdf(-100.0, 2.0).round(2))
    -2505.18
    """
    return _logarithm(CUMULATIVE, x, (alpha, beta, mu, sigma, temper), parameterization)


@refuses_scipy_keywords
def cdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The probability of at most `x`.

    Parameters
    ----------
    x : array_like
        The points.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        From 0 to 1.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.cdf(1.0, 1.0).round(6))
    0.75
    """
    return np.exp(
        logcdf(x, alpha, beta, mu, sigma, temper=temper, parameterization=parameterization)
    )


@refuses_scipy_keywords
def logsf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The log of the probability of more than `x`, accurate far into the right tail.

    Parameters
    ----------
    x : array_like
        The points.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        At most 0.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.logsf(30000, 0.93, 1.0).round(4))
    -10.0001
    """
    return _logarithm(SURVIVAL, x, (alpha, beta, mu, sigma, temper), parameterization)


@refuses_scipy_keywords
def sf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The probability of more than `x`. Unlike 1 - cdf, it keeps its digits when tiny.

    Parameters
    ----------
    x : array_like
        The points.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        From 0 to 1.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.sf(30000, 0.93, 1.0).round(7))
    4.54e-05
    """
    return np.exp(
        logsf(x, alpha, beta, mu, sigma, temper=temper, parameterization=parameterization)
    )


@refuses_scipy_keywords
def ppf(
    q: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The `x` at which `cdf` is `q`: an end of the support at 0 and 1, and NaN outside them.

    Parameters
    ----------
    q : array_like
        The probabilities.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        The quantiles.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.ppf([0.0, 0.5, 1.0], 0.5, 1.0).round(4))
    [-1.      1.1981     inf]
    """
    return _quantile(CUMULATIVE, q, (alpha, beta, mu, sigma, temper), parameterization)


@refuses_scipy_keywords
def isf(
    q: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> Floats:
    """The `x` at which `sf` is `q`: an end of the support at 0 and 1, and NaN outside them.

    Parameters
    ----------
    q : array_like
        The probabilities.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    float or ndarray
        The quantiles, counted from the right.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.isf(0.001, 1.0).round(2))
    318.31
    """
    return _quantile(SURVIVAL, q, (alpha, beta, mu, sigma, temper), parameterization)


@refuses_scipy_keywords
def cf(
    t: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
) -> np.complex128 | NDArray[np.complex128]:
    """The characteristic function, E exp(i t X).

    Parameters
    ----------
    t : array_like
        The frequencies.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. All the arrays broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It needs S0 or S1.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    complex or ndarray
        Its modulus is at most 1.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(abs(stats.cf(1.0, 1.5, 0.5)).round(6))
    0.367879
    """
    check_parameterization(parameterization)
    law = checked_parameters(alpha, beta, mu, sigma)
    t, temper = as_floats("t", t), checked_temper(temper, law[0], parameterization)
    alpha, beta, mu, sigma = translate(*law, source=parameterization, target="S0", temper=temper)
    with np.errstate(over="ignore"):
        scaled = sigma * t
    standard = by_family(_stable_cf, lambda *law: np.exp(log_cf(*law)), scaled, alpha, beta, temper)
    return standard * np.exp(1j * mu * np.clip(t, -_NO_PHASE, _NO_PHASE))


def _stable_cf(t: Array, alpha: Array, beta: Array) -> NDArray[np.complex128]:
    with np.errstate(over="ignore"):
        modulus, size = np.exp(-(np.abs(t) ** alpha)), np.clip(np.abs(t), 1e-300, _NO_PHASE)
    twist = np.where(
        alpha == 1, 2 / np.pi * np.log(size), -tangent(alpha) * np.expm1((alpha - 1) * np.log(size))
    )
    return modulus * np.exp(-1j * beta * np.sign(t) * size * twist)
