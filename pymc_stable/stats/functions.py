"""The density, the distribution function and their relatives."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_stable._types import Array, Floats
from pymc_stable._validation import as_floats, checked_parameters, refuses_scipy_keywords
from pymc_stable.density.entry import Request, with_partials
from pymc_stable.density.law import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable.parameterizations import (
    check_parameterization,
    standard_form,
    tangent,
    translate,
)

Given = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike]  # alpha, beta, mu and sigma


def _standard(parameters: Given, parameterization: str) -> tuple[Array, Array, Array, Array, bool]:
    check_parameterization(parameterization)
    alpha, beta, mu, sigma = checked_parameters(*parameters)
    return alpha, *standard_form(alpha, beta, mu, sigma, parameterization)


def _logarithm(kind: int, x: ArrayLike, parameters: Given, parameterization: str) -> Floats:
    alpha, beta, location, scale, from_zeta = _standard(parameters, parameterization)
    z = (as_floats("x", x) - location) / scale
    value = with_partials(Request(kind, from_zeta), z, alpha, beta)[0]
    return value - (np.log(scale) if kind == DENSITY else 0.0)


def _quantile(kind: int, q: ArrayLike, parameters: Given, parameterization: str) -> Floats:
    alpha, beta, location, scale, from_zeta = _standard(parameters, parameterization)
    z = with_partials(Request(kind, from_zeta, inverse=True), as_floats("q", q), alpha, beta)[0]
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
    parameterization: str = "S0",
) -> Floats:
    """The log of the density at `x`.

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `x`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.logpdf([0.0, 1e6], 1.7, 0.3).round(4))
    [ -1.26   -38.5391]
    """
    return _logarithm(DENSITY, x, (alpha, beta, mu, sigma), parameterization)


@refuses_scipy_keywords
def pdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    parameterization: str = "S0",
) -> Floats:
    """The density at `x`.

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `x`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.pdf(0.0, 1.0).round(6))
    0.31831
    """
    return np.exp(logpdf(x, alpha, beta, mu, sigma, parameterization=parameterization))


@refuses_scipy_keywords
def logcdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    parameterization: str = "S0",
) -> Floats:
    """The log of the probability of at most `x`, accurate far into the left tail.

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `x`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.logcdf(-100.0, 2.0).round(2))
    -2505.18
    """
    return _logarithm(CUMULATIVE, x, (alpha, beta, mu, sigma), parameterization)


@refuses_scipy_keywords
def cdf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    parameterization: str = "S0",
) -> Floats:
    """The probability of at most `x`.

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `x`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.cdf(1.0, 1.0).round(6))
    0.75
    """
    return np.exp(logcdf(x, alpha, beta, mu, sigma, parameterization=parameterization))


@refuses_scipy_keywords
def logsf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    parameterization: str = "S0",
) -> Floats:
    """The log of the probability of more than `x`, accurate far into the right tail.

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `x`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.logsf(30000, 0.93, 1.0).round(4))
    -10.0001
    """
    return _logarithm(SURVIVAL, x, (alpha, beta, mu, sigma), parameterization)


@refuses_scipy_keywords
def sf(
    x: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    parameterization: str = "S0",
) -> Floats:
    """The probability of more than `x`. Unlike 1 - cdf, it keeps its digits when tiny.

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `x`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.sf(30000, 0.93, 1.0).round(7))
    4.54e-05
    """
    return np.exp(logsf(x, alpha, beta, mu, sigma, parameterization=parameterization))


@refuses_scipy_keywords
def ppf(
    q: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    parameterization: str = "S0",
) -> Floats:
    """The `x` at which `cdf` is `q`: an end of the support at 0 and 1, and NaN outside them.

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `q`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.ppf([0.0, 0.5, 1.0], 0.5, 1.0).round(4))
    [-1.      1.1981     inf]
    """
    return _quantile(CUMULATIVE, q, (alpha, beta, mu, sigma), parameterization)


@refuses_scipy_keywords
def isf(
    q: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    parameterization: str = "S0",
) -> Floats:
    """The `x` at which `sf` is `q`: an end of the support at 0 and 1, and NaN outside them.

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `q`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.isf(0.001, 1.0).round(2))
    318.31
    """
    return _quantile(SURVIVAL, q, (alpha, beta, mu, sigma), parameterization)


@refuses_scipy_keywords
def cf(
    t: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    parameterization: str = "S0",
) -> np.complex128 | NDArray[np.complex128]:
    """The characteristic function, E exp(i t X).

    The parameters are those of :class:`pymc_stable.Stable`, and broadcast with `t`.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(abs(stats.cf(1.0, 1.5, 0.5)).round(6))
    0.367879
    """
    check_parameterization(parameterization)
    alpha, beta, mu, sigma = translate(
        *checked_parameters(alpha, beta, mu, sigma), source=parameterization, target="S0"
    )
    t = as_floats("t", t)
    with np.errstate(over="ignore"):
        size = np.abs(sigma * t)
        modulus = np.exp(-(size**alpha))
        # Long before these bounds, rounding has left nothing of the phase.
        size, drift = np.clip(size, 1e-300, 1e150), mu * np.clip(t, -1e150, 1e150)
    twist = np.where(
        alpha == 1, 2 / np.pi * np.log(size), -tangent(alpha) * np.expm1((alpha - 1) * np.log(size))
    )
    return modulus * np.exp(1j * (drift - beta * np.sign(t) * size * twist))
