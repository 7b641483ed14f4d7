"""Fit the polynomial of `symmetric.py` to the package's own distribution function."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from pymc_stable._kernels.angles import sincos_half_pi
from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.plan import CUMULATIVE
from pymc_stable._types import Array
from pymc_stable.timeseries.state_space.mixing.symmetric import (
    ALPHA_RADIUS,
    MIDDLE_ALPHA,
    WIDEST,
    abscissa,
    log_mixing,
)

_TERMS_IN_V, _TERMS_IN_ALPHA = 28, 14  # enough for 1e-6 in rho


@cache
def rho_table() -> Array:
    """The Chebyshev coefficients of rho: a row for each degree in v, a column for each in alpha."""
    nodes = chebyshev.chebpts1(_TERMS_IN_ALPHA)
    series = [_series_in_v((MIDDLE_ALPHA + ALPHA_RADIUS * node) / 2) for node in nodes]
    return np.ascontiguousarray(chebyshev.chebfit(nodes, series, _TERMS_IN_ALPHA - 1).T)


def _series_in_v(a: float) -> Array:
    """Choose values of x, and find the v of each. That way round needs no quantile."""
    nearly_v = 1.15 * WIDEST * chebyshev.chebpts1(8 * _TERMS_IN_V)  # as rho is not quite 0
    log_x = -np.log(np.logaddexp(0, -nearly_v))
    log_scale = np.log(sincos_half_pi(a, np)[1]) / a  # of A, in S1
    z = np.exp(log_mixing(a, log_x) - log_scale)
    wait = -with_partials(Request(CUMULATIVE, from_zeta=True), z, np.array(a), np.array(1.0))[0]
    v = -np.log(np.expm1(wait))
    return chebyshev.chebfit(abscissa(v), log_x + np.log(wait), _TERMS_IN_V - 1)
