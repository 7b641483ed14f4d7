"""Run a series by given innovations: from its start and through its known values, or onwards."""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, MATRIX, Entry
from pymc_stable._types import Array
from pymc_stable.timeseries.garch.order import (
    CUBE,
    FIRST_SCALE,
    LAGS,
    ORDER,
    POWER,
    SHAPE_ERROR,
    UNSCALED,
    Order,
    lags_of,
    shapes_agree,
)
from pymc_stable.timeseries.garch.state import (
    LEVEL,
    PAST,
    clipped,
    copy_state,
    is_given,
    location_of,
    next_level,
    push,
    scale_of,
    unclipped,
)


@kernel
def run(
    order: tuple[int, int, int], known: Array, weights: Array, floors: Array, z: Array, out: Array
) -> int:
    """See `simulate`."""
    count, n = z.shape
    if not (len(known) == count and out.shape == (3, count, n)):
        return BAD_SHAPES
    if not shapes_agree(order, weights, floors, count, n):
        return BAD_SHAPES
    d, errors = np.empty(n), np.empty(n)
    for i in range(count):
        w, (ar, ma, _) = weights[i], lags_of(order, weights[i])
        recursion = order, w, floors[i]
        level = 1.0 if order[2] == UNSCALED else clipped(w[FIRST_SCALE] ** w[POWER])
        for t in range(n):
            location = 0.0
            for lag in range(min(ar.size, t)):
                location += ar[lag] * d[t - 1 - lag]
            for lag in range(min(ma.size, t)):
                location += ma[lag] * errors[t - 1 - lag]
            scale = scale_of(recursion, level)
            if t < known.shape[1] and not math.isnan(known[i, t]):
                d[t], error = known[i, t], clipped(known[i, t] - location)
            else:
                error = clipped(scale * z[i, t])
                d[t] = clipped(location + error)
            if is_given(recursion, t):
                error, location = 0.0, math.nan
            errors[t], level = error, next_level(recursion, t, level, error)
            out[0, i, t], out[1, i, t] = unclipped(d[t]), unclipped(location)
            out[2, i, t] = unclipped(scale)
    return DONE


@kernel
def run_on(
    order: tuple[int, int, int], states: Array, weights: Array, floors: Array, z: Array
) -> int:
    """See `go_on`. It writes over z."""
    (count, paths, length), width = z.shape, PAST + order[0] + order[1]
    fits = states.shape == (count, width) and weights.shape == (count, LAGS + width - PAST)
    if not (fits and shapes_agree(order, weights, floors, count, length)):
        return BAD_SHAPES
    state = np.empty(width)
    for i in range(count):
        recursion = order, weights[i], floors[i]
        for path in range(paths):
            copy_state(states[i], state)
            for t in range(length):
                error = clipped(scale_of(recursion, state[LEVEL]) * z[i, path, t])
                d = clipped(location_of(recursion, state) + error)
                push(recursion, t, state, d, error)
                z[i, path, t] = unclipped(d)
    return DONE


SIMULATE = Entry(f"{__name__}:SIMULATE", run, (ORDER, *[MATRIX] * 4, CUBE), SHAPE_ERROR)
RUN_ON = Entry(f"{__name__}:RUN_ON", run_on, (ORDER, *[MATRIX] * 3, CUBE), SHAPE_ERROR)


def simulate(order: Order, known: Array, weights: Array, floors: Array, z: Array) -> Array:
    """d, its location and its scale, stacked. A given point has no location.

    `z` is used where `known` is NaN or has ended. The weights must hold the first scale itself.
    """
    arrays = [np.ascontiguousarray(array, np.float64) for array in (known, weights, floors, z)]
    out = np.empty((3, *z.shape))
    SIMULATE(tuple(order), *arrays, out)
    return out


def go_on(order: Order, states: Array, weights: Array, floors: Array, z: Array) -> Array:
    """d along some paths from each state. The last two axes of `z` are of paths and of times.

    The other arrays have one last axis, and broadcast to the rest. The floors are the future's.
    """
    d, lead = np.array(z, np.float64, order="C"), z.shape[:-2]
    arrays = states, weights[..., : LAGS + order.ar_lags + order.ma_lags], floors
    rows = [np.array(np.broadcast_to(a, (*lead, a.shape[-1])), order="C") for a in arrays]
    count = math.prod(lead)
    RUN_ON(
        tuple(order),
        *(a.reshape(count, a.shape[-1]) for a in rows),
        d.reshape(count, *z.shape[-2:]),
    )
    return d
