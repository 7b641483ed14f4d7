"""Run a series on: through its known values, and by given innovations where it has none."""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.jit.decorators import inline, kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, MATRIX, Entry
from pymc_stable._types import Array
from pymc_stable.timeseries.garch.order import (
    ASYMMETRY,
    CUBE,
    FIRST_SCALE,
    FLOOR,
    MEMORY,
    ORDER,
    POWER,
    POWER_ONE,
    REACTION,
    SHAPE_ERROR,
    UNSCALED,
    Order,
    lags_of,
    shapes_agree,
)

_LARGEST = 1e300  # an exploding path is held here, so that inf - inf cannot turn it into NaN


@inline
def _clipped(value: float) -> float:
    return math.copysign(_LARGEST, value) if abs(value) > _LARGEST else value


@inline
def _unclipped(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= _LARGEST else value


@kernel
def run(
    order: tuple[int, int, int], known: Array, weights: Array, z: Array, first: int, out: Array
) -> int:
    """See `simulate`. The times before `first` are run only once."""
    (paths, count, length), scaling = z.shape, order[2]
    n = first + length
    if not shapes_agree(order, weights, count, n) or len(known) != count or known.shape[1] < first:
        return BAD_SHAPES
    d, errors, levels = np.empty(n), np.empty(n), np.empty(n + 1)
    for i in range(count):
        w, (ar, ma, flags) = weights[i], lags_of(order, weights[i])
        levels[0] = 1.0 if scaling == UNSCALED else w[FIRST_SCALE] ** w[POWER]
        for path in range(paths):
            for t in range(first if path else 0, n):
                location = 0.0
                for lag in range(min(ar.size, t)):
                    location += ar[lag] * d[t - 1 - lag]
                for lag in range(min(ma.size, t)):
                    location += ma[lag] * errors[t - 1 - lag]
                scale = _clipped(levels[t] ** (1 / w[POWER])) if scaling > POWER_ONE else levels[t]
                if t < first or (t < known.shape[1] and not math.isnan(known[i, t])):
                    d[t], error = known[i, t], _clipped(known[i, t] - location)
                else:
                    error = _clipped(scale * z[path, i, t - first])
                    d[t] = _clipped(location + error)
                if t < flags.size and flags[t]:
                    error, location = 0.0, math.nan
                errors[t], levels[t + 1] = error, 1.0
                if scaling != UNSCALED:
                    impact = abs(error) - w[ASYMMETRY] * error
                    impact = _clipped(impact ** w[POWER]) if scaling > POWER_ONE else impact
                    level = w[FLOOR] + w[REACTION] * impact + w[MEMORY] * levels[t]
                    levels[t + 1] = _clipped(level)
                if t >= first:
                    out[0, path, i, t - first] = _unclipped(d[t])
                    out[1, path, i, t - first] = _unclipped(location)
                    out[2, path, i, t - first] = _unclipped(scale)
    return DONE


_ARGUMENT_TYPES = (ORDER, MATRIX, MATRIX, CUBE, types.int64, types.float64[:, :, :, ::1])
SIMULATE = Entry(f"{__name__}:SIMULATE", run, _ARGUMENT_TYPES, SHAPE_ERROR)


def simulate(order: Order, known: Array, weights: Array, z: Array, first: int = 0) -> Array:
    """d, its location and its scale, stacked, from time `first` on. A given point has no location.

    `z` has a matrix of innovations for each path. They are used where `known` is NaN or has ended.
    """
    arrays = [np.ascontiguousarray(array, np.float64) for array in (known, weights, z)]
    out = np.empty((3, *z.shape))
    SIMULATE(tuple(order), *arrays, first, out)
    return out
