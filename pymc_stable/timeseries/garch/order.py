"""How the kernels are told of a model. With d for a series less its mu,

    d[t] = sum(ar[i] d[t-1-i]) + sum(ma[j] e[t-1-j]) + e[t],    e[t] = s[t] z[t],
    s[t]^power = floor[t] + reaction (|e[t-1]| - asymmetry e[t-1])^power + memory s[t-1]^power.

Before the first time, d and e are 0. An array has a row for each series, so time is its last axis.
A series' row of weights holds the scale's six parameters, then ar, then ma, and then a flag for
each of the first few times. A point that is GIVEN has no density, and its e is 0. One that is
IMPUTED is like any other, but has no part in the first scale. A series' row of floors is empty
unless the floor varies in time. The one among its weights then serves only the first scale.
"""

from typing import NamedTuple

from numba import types

from pymc_stable._kernels.jit.decorators import allocating, inline
from pymc_stable._types import Array

FLOOR, REACTION, MEMORY, ASYMMETRY, POWER, FIRST_SCALE, LAGS = range(7)  # places in the weights
UNSCALED, POWER_ONE, POWER_TWO, ANY_POWER = range(4)  # s = 1; a power fixed at 1, or 2; any other
GIVEN, IMPUTED = 1.0, -1.0  # flags; any other point's is 0
FROM_SHOCKS = 0.0  # in place of the first scale, which `start.py` then gives
SHAPE_ERROR = (
    "ARMA or GARCH: the series is no longer than its lags, or its shape does not fit the "
    "parameters'. After pm.set_data, resize every array that runs in time"
)
ORDER, CUBE = types.UniTuple(types.int64, 3), types.float64[:, :, ::1]


class Order(NamedTuple):
    """A kernel takes it as a plain tuple."""

    ar_lags: int
    ma_lags: int
    scaling: int


@allocating  # for the views that it returns must be counted
def lags_of(order: tuple[int, int, int], weights: Array) -> tuple[Array, Array, Array]:
    """ar, ma and the flags, from one series' weights."""
    ma, flags = LAGS + order[0], LAGS + order[0] + order[1]
    return weights[LAGS:ma], weights[ma:flags], weights[flags:]


@inline
def shapes_agree(
    order: tuple[int, int, int], weights: Array, floors: Array, count: int, length: int
) -> bool:
    """Whether the weights and the floors suit so many series of that length."""
    if floors.shape != (count, 0) and floors.shape != (count, length):
        return False
    flags = weights.shape[1] - LAGS - order[0] - order[1]
    if weights.shape[0] != count or min(order[0], order[1], flags) < 0 or length < max(flags, 1):
        return False
    all_given = False  # then no point is left to have a density
    for i in range(count if flags == length else 0):
        all_given |= weights[i, -1] == GIVEN
    return not all_given


@inline
def impact_of(scaling: int, weights: Array, error: float) -> float:
    """(|e| - asymmetry e)^power."""
    base = abs(error) - weights[ASYMMETRY] * error
    if scaling == ANY_POWER:
        return base ** weights[POWER]
    return base * base if scaling == POWER_TWO else base
