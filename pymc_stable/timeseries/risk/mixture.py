"""The quantile, and the mean below it, of a mixture of laws that each have a cdf.

Each law is tabulated over the stretch in which the quantile can lie, evenly in u = asinh(z), and
read by Hermite's cubics. Newton's method then finds each time's quantile. The mean below x is
x - E max(x - X, 0) / prob, and that expectation is the integral of the cdf.
"""

import numpy as np

from pymc_stable._types import Array
from pymc_stable.timeseries.risk.laws import Laws
from pymc_stable.timeseries.risk.root import NODES, SOLVE

_FINE = 0.02  # a step in u under which the table's error is below 1e-6
_MOST_TABLES = 8
_MARGIN = 0.02  # the share of the bracket that is kept on each side, for a finer table


def tail_of_mixture(laws: Laws, location: Array, scale: Array, shares: Array, prob: float) -> Array:
    """Two rows. `location` and `scale` have a row for each law and a column for each time."""
    scale, (below, above) = np.maximum(scale, 1e-150), laws.bracket(prob)
    low, high = (location + scale * below).min(axis=0), (location + scale * above).max(axis=0)
    out, by_time = np.empty((2, low.size)), [np.ascontiguousarray(a.T) for a in (location, scale)]
    for _ in range(_MOST_TABLES):
        first = np.arcsinh(((low - location) / scale).min(axis=1, keepdims=True)) - 1e-6
        last = np.arcsinh(((high - location) / scale).max(axis=1, keepdims=True)) + 1e-6
        step = (last - first) / (NODES - 1)
        tables = _tabulated(laws, first + step * np.arange(NODES), step)
        *laid_out, brackets = map(
            np.ascontiguousarray, (shares, np.c_[first, step], tables, np.c_[low, high])
        )
        SOLVE(*by_time, *laid_out, prob, brackets, out)
        # Over many times the stretch is wide, however narrow each one's bracket.
        enough = _FINE if low.size > 1 else _FINE / 10
        if step.max() < enough or ((high - low) / scale.min(axis=0)).max() < enough * NODES / 2:
            break
        low, high = out[0] - _MARGIN * (high - low), out[0] + _MARGIN * (high - low)
    deficit = out[1] + (shares * laws.deficit(np.sinh(first))[:, 0]) @ scale
    return np.array([out[0], out[0] - deficit / prob])


def _tabulated(laws: Laws, u: Array, step: Array) -> Array:
    """The integral is from the first node, by the trapezium rule with its end corrections."""
    z, stretch = np.sinh(u), np.cosh(u)
    cdf, slope = laws.cdf(z), laws.pdf(z) * stretch
    integrand, bend = cdf * stretch, slope * stretch + cdf * z
    cells = step / 2 * (integrand[:, 1:] + integrand[:, :-1]) - step**2 / 12 * np.diff(bend)
    integral = np.pad(cells.cumsum(axis=1), [(0, 0), (1, 0)])
    return np.stack([cdf, slope * step, integral, integrand * step], axis=-1)
