"""Random draws, by the method of Chambers, Mallows and Stuck (1976)."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Floats, Namespace, Numeric, Seed
from pymc_stable._validation import checked_parameters, refuses_scipy_keywords
from pymc_stable.parameterizations import (
    check_parameterization,
    checked_temper,
    standard_form,
    tangent,
)
from pymc_stable.stats.tempered import draws

# Farther than this from alpha = 1, subtracting beta tan(pi alpha / 2) loses no digits.
_NEAR_ONE = 0.25


@refuses_scipy_keywords
def rvs(
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    size: int | tuple[int, ...] | None = None,
    rng: Seed = None,
    parameterization: str = "S0",
) -> Floats:
    """Draw from a stable law.

    Parameters
    ----------
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. They broadcast.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. A tempered draw is the quantile of a uniform one.
    size : int or tuple of int, optional
        The shape of the result. By default, that of the parameters.
    rng : numpy.random.Generator or int, optional
        The source of randomness, or a seed for one.
    parameterization : {"S0", "S1", "B"}

    Returns
    -------
    float or ndarray
        Independent draws.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> stats.rvs(1.7, 0.3, size=(2, 3), rng=1).shape
    (2, 3)
    """
    check_parameterization(parameterization)
    parameters = checked_parameters(alpha, beta, mu, sigma)
    temper = checked_temper(temper, parameters[0], parameterization)
    shape = np.broadcast_shapes(temper.shape, *(p.shape for p in parameters))
    generator = np.random.default_rng(rng)
    angle = generator.uniform(-np.pi / 2, np.pi / 2, shape if size is None else size)
    if np.broadcast_shapes(shape, angle.shape) != angle.shape:
        raise ValueError(f"size {size} cannot hold parameters of shape {shape}")
    if temper.any():
        beta, mu, sigma, from_zeta = standard_form(*parameters, parameterization)
        uniform = np.asarray(angle / np.pi + 0.5)
        with np.errstate(over="ignore"):
            return mu + sigma * draws(uniform, parameters[0], beta, temper, from_zeta=from_zeta)
    exponential = generator.standard_exponential(angle.shape)
    with np.errstate(over="ignore", invalid="ignore"):  # a tiny alpha can draw past 1e308
        return chambers_mallows_stuck(angle, exponential, *parameters, parameterization)[()]


def chambers_mallows_stuck(
    angle: Numeric,
    exponential: Numeric,
    alpha: Numeric,
    beta: Numeric,
    mu: Numeric,
    sigma: Numeric,
    parameterization: str,
    xp: Namespace = np,
) -> Numeric:
    """Map V, uniform on (-pi/2, pi/2), and W, standard exponential, to a stable variable.

    With e = 1 - alpha and tau = beta tan(pi alpha / 2), the standard S1 variable is

        (sin(alpha V) + tau cos(alpha V)) / cos(V) * Z,
        Z = ((cos(e V) + tau sin(e V)) / (W cos(V)))^(e / alpha).

    S0 subtracts tau. Near alpha = 1 that is done inside the formula, where tau multiplies only
    terms of order e.
    """
    beta, location, scale, from_zeta = standard_form(alpha, beta, mu, sigma, parameterization, xp)
    at_one = xp.abs(1 - alpha) <= 0
    gap = xp.where(at_one, 1e-30, 1 - alpha)  # the limit at alpha = 1, to rounding
    tau = beta * xp.where(at_one, 2 / (np.pi * gap), tangent(alpha, xp))
    cosine, turn = xp.cos(angle), xp.sin(gap * angle)
    base = xp.abs(xp.cos(gap * angle) + tau * turn) / (exponential * cosine)
    log_z = gap / alpha * xp.log(base)
    z, symmetric = xp.exp(log_z), xp.sin(alpha * angle) / cosine

    s1 = (symmetric + tau * xp.cos(alpha * angle) / cosine) * z
    excess = xp.tan(angle) * turn - 2 * xp.sin(gap * angle / 2) ** 2  # cos(alpha V) / cos(V) - 1
    s0 = symmetric * z + tau * (xp.expm1(log_z) + excess * z)
    if from_zeta:
        return location + scale * xp.where(at_one, s0, s1)
    return location + scale * xp.where(xp.abs(gap) < _NEAR_ONE, s0, s1 - tau)
