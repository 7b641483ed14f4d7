"""A symmetric stable variable is Normal(0, sqrt(2 A)), where A is positive stable.

A has index a = alpha / 2. It is written as its quantile at a standard logistic variable v, whose
prior is then free of alpha, and in whose right tail log A is linear. With e = 1 - a,

    A = (e x)^(e / a) (a + e x),    x = exp(rho) / log(1 + exp(-v)).

This has the right form in both tails, and at a = 0 and a = 1. So what is left, rho(v, a), is small
and smooth, and `table.py` fits a polynomial to it.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, kernel, shared
from pymc_stable._kernels.jit.entry import MATRIX, VECTOR, Entry
from pymc_stable._types import Array, Namespace, Numeric

MIDDLE_ALPHA, ALPHA_RADIUS = 1.05, 0.95  # the polynomial is fitted on [0.1, 2]
WIDEST = 20.0  # rho is held constant where |v| is larger, which has probability 4e-9
_KNEE = 3.0  # rho changes on this scale near v = 0, and more slowly beyond
_SPAN = math.asinh(WIDEST / _KNEE)


@shared
def log_mixing(a: Numeric, e: Numeric, log_ex: Numeric, xp: Namespace) -> Numeric:
    """log A, from log(e x)."""
    return e / a * log_ex + xp.log(a + xp.exp(log_ex))


@shared
def abscissa(v: Numeric, xp: Namespace) -> Numeric:
    """The polynomial's variable, which runs from -1 to 1 as v does from -WIDEST to WIDEST."""
    return xp.log(v / _KNEE + xp.sqrt(1 + (v / _KNEE) ** 2)) / _SPAN


@inline
def _chebyshev(table: Array, row: int, t: float) -> tuple[float, float]:
    """The sum of one row's Chebyshev series, and its slope, by Clenshaw's recurrence."""
    value = last_value = slope = last_slope = 0.0
    for j in range(table.shape[1] - 1, 0, -1):
        slope, last_slope = 2 * t * slope + (2 * value - last_slope), slope
        value, last_value = 2 * t * value + (table[row, j] - last_value), value
    return table[row, 0] + t * value - last_value, value + t * slope - last_slope


@kernel
def normal_scale(v: Array, alpha: Array, table: Array, out: Array) -> int:
    """Fill `out` with sqrt(2 A), and its partials in v and alpha.

    `table` has a row for each degree in v, and a column for each degree in alpha.
    """
    series = np.empty((2, table.shape[0]))  # of rho, and of its partial in a
    current = a = e = log_e = math.nan
    for i in range(v.size):
        index = alpha[i if alpha.size > 1 else 0]
        if index != current:
            current, a = index, index / 2
            e = max(1 - a, 1e-300)
            log_e = math.log(e)
            for j in range(table.shape[0]):
                value, slope = _chebyshev(table, j, (index - MIDDLE_ALPHA) / ALPHA_RADIUS)
                series[0, j], series[1, j] = value, 2 * slope / ALPHA_RADIUS
        t = abscissa(min(max(v[i], -WIDEST), WIDEST), np)
        (rho, rho_t), rho_a = _chebyshev(series, 0, t), _chebyshev(series, 1, t)[0]
        rho_v = rho_t / (_SPAN * math.sqrt(_KNEE**2 + v[i] ** 2)) if abs(v[i]) < WIDEST else 0.0
        odds = math.exp(-v[i])
        wait = math.log1p(odds)
        log_ex = log_e + rho - math.log(wait)
        ex, scale = math.exp(log_ex), math.sqrt(2.0) * math.exp(log_mixing(a, e, log_ex, np) / 2)
        by_log_x = e / a + ex / (a + ex)
        by_a = (1 - ex / e) / (a + ex) - (log_ex + a) / a**2 + by_log_x * rho_a
        out[0, i] = scale
        out[1, i] = scale / 2 * by_log_x * (rho_v + odds / ((1 + odds) * wait))
        out[2, i] = scale / 4 * by_a
    return 1


NORMAL_SCALE = Entry(f"{__name__}:NORMAL_SCALE", normal_scale, (VECTOR, VECTOR, MATRIX, MATRIX))
