"""Expected shortfall, by quadrature of the tail probability.

Everything here is for the right tail of a standard law. With S its survival function and
S(x) = q, the shortfall is x + (the integral of S from x on) / q. That is stationary in x, so an
error in the quantile does not reach it.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gamma, roots_legendre

from pymc_stable._kernels.angles import sincos_half_pi
from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.plan import CUMULATIVE, SURVIVAL
from pymc_stable._types import Array, Floats, Indices
from pymc_stable._validation import as_floats, checked_parameters, refuses_scipy_keywords
from pymc_stable.parameterizations import (
    check_parameterization,
    checked_temper,
    standard_form,
    tangent,
)
from pymc_stable.stats.summaries import locate, standard_mean
from pymc_stable.stats.tempered import by_family, upper_shortfall


def _tail_rule() -> tuple[Array, Array]:
    """A double-exponential rule on (0, inf), in units of the distance over which S falls by e.

    It runs from 1e-13 to 1e14, and is densest where a light tail plunges. Below 1e-4, S is as good
    as straight, so one node stands for all.
    """
    step = 0.07
    v = step * np.arange(-58, 60)
    nodes = np.exp(0.5 + np.sinh(v))
    weights, near = step * np.cosh(v) * nodes, nodes < 1e-4
    centroid = np.average(nodes[near], weights=weights[near])
    return np.r_[centroid, nodes[~near]], np.r_[weights[near].sum(), weights[~near]]


_DISTANCES, _WEIGHTS = _tail_rule()
_LIGHT_REACH = 40.0  # in those units, a light tail has fallen by exp(-40) at least
_POLE = -2.0  # of the power law that is taken out of a heavy tail: left of every median
_BODY_NODES = 192  # 128 leave 4e-8 as q nears 1
_BATCH = 1024  # laws at a time, which bounds the memory


@refuses_scipy_keywords
def expected_shortfall(
    q: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike = 0.0,
    mu: ArrayLike = 0.0,
    sigma: ArrayLike = 1.0,
    *,
    temper: ArrayLike = 0.0,
    parameterization: str = "S0",
    tail: str = "lower",
) -> Floats:
    """The mean of the tail that has probability `q`, in the data's own sign.

    Parameters
    ----------
    q : array_like
        The tail's probability: 0.01 for the worst 1%, in either tail. At 0 the result is the end
        of the support, at 1 it is :func:`mean`, and outside them it is NaN.
    alpha, beta, mu, sigma : array_like
        As in :class:`pymc_stable.Stable`. They broadcast with `q`.
    temper : array_like, default 0
        As in :class:`pymc_stable.TemperedStable`. It broadcasts too.
    parameterization : {"S0", "S1", "B"}
    tail : {"lower", "upper"}
        ``E[X | X <= ppf(q)]``, or ``E[X | X >= isf(q)]``.

    Returns
    -------
    float or ndarray
        Infinite if alpha <= 1 and temper = 0, except in the light tail that beta = 1 or -1 gives.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> print(stats.expected_shortfall(0.01, [2.0, 1.7, 1.0]).round(4))
    [ -3.7692 -11.4713     -inf]
    """
    check_parameterization(parameterization)
    if not (isinstance(tail, str) and tail in ("lower", "upper")):
        raise ValueError(f"Unknown tail {tail!r}: use 'lower' or 'upper'")
    alpha, beta, mu, sigma = checked_parameters(alpha, beta, mu, sigma)
    temper = checked_temper(temper, alpha, parameterization)
    beta, location, scale, from_zeta = standard_form(alpha, beta, mu, sigma, parameterization)
    side, q = 1.0 if tail == "upper" else -1.0, as_floats("q", q)

    def stable(alpha: Array, beta: Array, q: Array) -> Array:
        shortfall = locate(_upper_shortfall, from_zeta, alpha, beta, q)
        return np.where(q == 1, standard_mean(alpha, beta, from_zeta), shortfall)

    with np.errstate(over="ignore"):
        upper = by_family(
            stable, partial(upper_shortfall, from_zeta=from_zeta), alpha, side * beta, q, temper
        )
        return location + scale * side * upper


def _upper_shortfall(in_s1: bool, alpha: Array, beta: Array, q: Array) -> Array:
    quantile = Request(SURVIVAL, in_s1, inverse=True)
    x = with_partials(quantile, q, alpha, beta)[0]
    has_mean = (alpha > 1) | (beta == -1)
    shortfall = np.where(has_mean | np.isnan(x), x, np.inf)
    # A quantile that overflows, or underflows onto the support's end, is left as the answer.
    resolved = np.isfinite(x) & (np.abs(x) > 1e-300 if in_s1 else True)
    pending = np.flatnonzero(has_mean & resolved & (q > 0) & (q < 1))
    for first in range(0, pending.size, _BATCH):
        rows = pending[first : first + _BATCH]
        tail, wide = rows[q[rows] <= 0.5], rows[q[rows] > 0.5]
        shortfall[tail] += _mean_excess(in_s1, *_columns(tail, alpha, beta, x, q))
        if wide.size:
            shortfall[wide] = _across_the_median(in_s1, *_columns(wide, alpha, beta, x, q))
    return shortfall


def _columns(rows: Indices, *vectors: Array) -> list[Array]:
    return [vector[rows, None] for vector in vectors]


def _room(in_s1: bool, alpha: Array, x: Array) -> Array:
    """The distance to the end of the support. If alpha < 1, beta is -1 here."""
    return np.where(alpha < 1, -x if in_s1 else tangent(alpha) - x, np.inf)


def _mean_excess(in_s1: bool, alpha: Array, beta: Array, x: Array, q: Array) -> Array:
    """The integral of S / q from x on, for columns of laws with q <= 1/2.

    A heavy tail goes as C x^-alpha, which no rule can follow as alpha nears 1. So that term is
    taken out, and integrated exactly. A tail that ends is integrated in the log of the room left.
    """
    survival, room = Request(SURVIVAL, in_s1), _room(in_s1, alpha, x)
    unit = 1 / (1 / room - with_partials(survival, x, alpha, beta)[1])
    ends = room < np.inf
    decay = unit / room * _DISTANCES
    if in_s1:
        points = x * np.exp(-decay)
    else:
        points = x + np.where(ends, -np.where(ends, room, 0) * np.expm1(-decay), unit * _DISTANCES)

    weight = gamma(alpha) * sincos_half_pi(alpha, np)[0] * (1 + beta) / np.pi  # C
    heavy = weight[:, 0] > 0
    points[np.ix_(~heavy, _DISTANCES > _LIGHT_REACH)] = np.inf  # which costs nothing
    integrand = np.exp(with_partials(survival, points, alpha, beta)[0] - np.log(q) - decay)

    excess = np.zeros_like(x)
    index, reach = alpha[heavy], x[heavy] - _POLE
    height = np.exp(np.log(weight[heavy]) - index * np.log(reach) - np.log(q[heavy]))
    integrand[heavy] -= height * ((points[heavy] - _POLE) / reach) ** -index
    excess[heavy] = height * reach / (index - 1)
    return excess[:, 0] + unit[:, 0] * (integrand @ _WEIGHTS)


def _across_the_median(in_s1: bool, alpha: Array, beta: Array, x: Array, q: Array) -> Array:
    """The shortfall for columns of laws with q > 1/2: the half past the median m, and the rest.

    The rest lowers q times the shortfall by the integral of cdf - (1 - q) from x to m, which a
    Gauss rule takes in log(1 + (m - x) / unit). Using the mean would fail near alpha = 1.
    """
    half = np.full_like(q, 0.5)
    median = with_partials(Request(SURVIVAL, in_s1, inverse=True), half, alpha, beta)[0]
    unit = np.minimum(_room(in_s1, alpha, median), 1.0)
    roots, weights = roots_legendre(_BODY_NODES)
    span = np.log1p((median - x) / unit)
    distances = unit * np.expm1(span * (roots + 1) / 2)
    cdf = np.exp(with_partials(Request(CUMULATIVE, in_s1), median - distances, alpha, beta)[0])
    below = ((cdf - (1 - q)) * (unit + distances) * span / 2) @ weights
    above = _mean_excess(in_s1, alpha, beta, median, half) / 2
    return median[:, 0] + (above - below) / q[:, 0]
