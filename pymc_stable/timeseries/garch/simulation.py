"""Run a series on: through its known values, and by given innovations where it has none."""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.jit.decorators import inline, kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, MATRIX, Entry
from pymc_stable._types import Array
from pymc_stable.timeseries.garch.order import (
    ANY_POWER,
    CUBE,
    FIRST_SCALE,
    FLOOR,
    GIVEN,
    MEMORY,
    ORDER,
    POWER,
    POWER_TWO,
    REACTION,
    SHAPE_ERROR,
    UNSCALED,
    Order,
    impact_of,
    lags_of,
    shapes_agree,
)

_LARGEST = 1e300  # an exploding path is held here, so that inf - inf cannot turn it into NaN


@inline
def clipped(value: float) -> float:
    return math.copysign(_LARGEST, value) if abs(value) > _LARGEST else value


@inline
def unclipped(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= _LARGEST else value


@inline
def next_level(scaling: int, weights: Array, level: float, error: float) -> float:
    if scaling == UNSCALED:
        return 1.0
    impact = clipped(impact_of(scaling, weights, error))
    return clipped(weights[FLOOR] + weights[REACTION] * impact + weights[MEMORY] * level)


@inline
def scale_of(scaling: int, weights: Array, level: float) -> float:
    if scaling == ANY_POWER:
        return clipped(level ** (1 / weights[POWER]))
    return math.sqrt(level) if scaling == POWER_TWO and level < _LARGEST else level


@kernel
def run(
    order: tuple[int, int, int], known: Array, weights: Array, z: Array, first: int, out: Array
) -> int:
    """See `simulate`. The times before `first` are run only once."""
    (paths, count, length), scaling = z.shape, order[2]
    n = first + length
    fits = len(known) == count and 0 <= first <= known.shape[1]
    if not (fits and out.shape == (3, paths, count, length)):
        return BAD_SHAPES
    if not shapes_agree(order, weights, count, n):
        return BAD_SHAPES
    d, errors, levels = np.empty(n), np.empty(n), np.empty(n + 1)
    for i in range(count):
        w, (ar, ma, flags) = weights[i], lags_of(order, weights[i])
        levels[0] = 1.0 if scaling == UNSCALED else clipped(w[FIRST_SCALE] ** w[POWER])
        for path in range(paths):
            for t in range(first if path else 0, n):
                location = 0.0
                for lag in range(min(ar.size, t)):
                    location += ar[lag] * d[t - 1 - lag]
                for lag in range(min(ma.size, t)):
                    location += ma[lag] * errors[t - 1 - lag]
                scale = scale_of(scaling, w, levels[t])
                if t < first or (t < known.shape[1] and not math.isnan(known[i, t])):
                    d[t], error = known[i, t], clipped(known[i, t] - location)
                else:
                    error = clipped(scale * z[path, i, t - first])
                    d[t] = clipped(location + error)
                if t < flags.size and flags[t] == GIVEN:
                    error, location = 0.0, math.nan
                errors[t], levels[t + 1] = error, next_level(scaling, w, levels[t], error)
                if t >= first:
                    out[0, path, i, t - first] = unclipped(d[t])
                    out[1, path, i, t - first] = unclipped(location)
                    out[2, path, i, t - first] = unclipped(scale)
    return DONE


_ARGUMENT_TYPES = (ORDER, MATRIX, MATRIX, CUBE, types.int64, types.float64[:, :, :, ::1])
SIMULATE = Entry(f"{__name__}:SIMULATE", run, _ARGUMENT_TYPES, SHAPE_ERROR)


def simulate(order: Order, known: Array, weights: Array, z: Array, first: int = 0) -> Array:
    """d, its location and its scale, stacked, from time `first` on. A given point has no location.

    `z` has a matrix of innovations for each path. They are used where `known` is NaN or has ended.
    The weights must hold the first scale itself.
    """
    arrays = [np.ascontiguousarray(array, np.float64) for array in (known, weights, z)]
    out = np.empty((3, *z.shape))
    SIMULATE(tuple(order), *arrays, first, out)
    return out
