"""The choice among the methods for a law's points. Each declines what it cannot do accurately."""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.chebyshev import TERMS
from pymc_stable._kernels.simd.elementary import log
from pymc_stable._kernels.simd.lanes import (
    WIDTH,
    Vec4,
    lane,
    load,
    magnitude,
    scratch_record,
    store,
    vec,
    where_below,
)
from pymc_stable._kernels.stable.batch import BATCH, BATCH_SIZE, ROW, sums_of, take_logarithms
from pymc_stable._kernels.stable.bergstrom import TAILS, integral_sums, nearest_for_series, series
from pymc_stable._kernels.stable.fourier import (
    BODY,
    SMALLEST_ALPHA,
    in_window,
    prepare_window,
    sample_window,
)
from pymc_stable._kernels.stable.peak import PEAK, PEAK_FLOOR, on_peak
from pymc_stable._kernels.stable.plan import (
    DENSITY,
    StablePlan,
    complement,
    declined,
    logarithm,
    succeeded,
    to_callers_frame,
)
from pymc_stable._kernels.stable.zolotarev import at_zeta, steepest_descent
from pymc_stable._types import Array, Record

# Flags that record which methods a call has used. Called from C, a kernel that fails returns 0.
FFT, SERIES, INTEGRAL, ZOLOTAREV, FINISHED = 1, 2, 4, 8, 16

_LEFT_OUT = 1e-13  # the share of an integral that may lie beyond its last node

# Scratch space, in which each method prepares what it needs the first time it is asked.
METHODS = scratch_record(
    [
        ("used", "i8"),
        ("waiting", "i8"),
        ("queue", "i8", BATCH_SIZE),  # the columns of the points that wait
        ("nodes", "f8", TERMS),  # of a panel
        ("at_nodes", "f8", (4, TERMS)),
        ("batch", BATCH),
        ("peak", PEAK),
        ("tails", TAILS),
        ("body", BODY),
    ]
)


@inline
def write_column(out: Array, i: int, result: Vec4) -> None:
    for channel in range(4):
        out[channel, np.uint64(i)] = lane(result, channel)


@inner
def _by_quadrature(methods: Record, plan: StablePlan, kind: int, x: float, y: float) -> Vec4:
    """One point that the window and the series have not taken."""
    if not math.isfinite(x):
        return vec(x, x, x, x) if math.isnan(x) else vec(-math.inf, 0.0, 0.0, 0.0)
    position, axis = y if plan.y_frame else x, declined()
    if abs(position) >= methods.body.reach and plan.alpha >= SMALLEST_ALPHA:
        sums, left_out = integral_sums(methods.tails, plan, kind, position)
        if left_out < _LEFT_OUT * lane(sums, 0):
            methods.used |= INTEGRAL
            result = logarithm(sums, 0.0)
            if kind != DENSITY and position < 0:  # between x = 0 and zeta, so in neither tail
                result = complement(result)
            return to_callers_frame(plan, result, plan.y_frame)
        if not plan.y_frame and 0 < left_out * abs(x * x * x) < _LEFT_OUT / 10:
            axis = sums  # a light tail outweighs it, but beside any heavy one it is right

    methods.used |= ZOLOTAREV
    if plan.y_frame:
        result = at_zeta(plan, kind, y)
        if succeeded(result):
            return to_callers_frame(plan, result, True)
    return steepest_descent(plan, kind, x, y, axis)


@inner
def evaluate_in_place(
    methods: Record, plan: StablePlan, has_peak: bool, z: Array, out: Array, first: int, stop: int
) -> None:
    """Write what a prepared window in the x frame, or its peak, gives for `z[first:stop]`.

    That must be at least `WIDTH` points. The value is NaN for each that is declined.
    """
    body, batch, sums, width = methods.body, methods.batch, methods.batch.sums, out.shape[1]
    shift = -plan.tau if plan.from_zeta else 0.0
    floor = body.floor * (PEAK_FLOOR if has_peak else 1)
    to_alpha, to_beta = (plan.tau_alpha, plan.tangent) if plan.from_zeta else (0.0, 0.0)
    methods.used |= FFT
    for start in range(first, stop, BATCH_SIZE):
        count = min(stop - start + WIDTH - 1 & -WIDTH, BATCH_SIZE)
        for j in range(0, count, WIDTH):  # the last lanes may overlap those before them
            x = load(z, min(start + j, stop - WIDTH)) + shift
            store(batch.positions, j, where_below(magnitude(x), body.reach, x, math.nan))
        if has_peak:
            on_peak(methods.peak, batch, count, body.reach)
        else:
            in_window(body, batch, count)
        for j in range(0, count, WIDTH):
            value, column = load(sums, j), min(start + j, stop - WIDTH)
            inverse = 1.0 / value
            by_x = load(sums, j + ROW) * inverse
            store(out, column, where_below(floor, value, log(value), math.nan))
            store(out, column + width, by_x)
            store(out, column + 2 * width, load(sums, j + 2 * ROW) * inverse - by_x * to_alpha)
            store(out, column + 3 * width, load(sums, j + 3 * ROW) * inverse - by_x * to_beta)


@inner
def evaluate_queue(
    methods: Record, plan: StablePlan, kind: int, z: Array, is_y: bool, out: Array
) -> None:
    """Write the log density, or the log survival function right of x = 0, with its partials.

    It empties the queue. For each i there, `z[i]` is a point's x or y, and `out[:, i]` its result.
    """
    body, batch, queue, waiting = methods.body, methods.batch, methods.queue, methods.waiting
    if waiting == 0:
        return
    to_x, to_y = (-plan.tau, 0.0) if is_y else (0.0, plan.tau)
    shift, reach, nearest = to_y if plan.y_frame else to_x, body.reach, nearest_for_series(plan)
    if plan.gap > 0 and abs(plan.beta) == 1:  # the law has one side
        beyond = vec(0.0 if kind != DENSITY and plan.beta > 0 else -math.inf, 0.0, 0.0, 0.0)
        waiting = 0
        for j in range(methods.waiting):
            i = queue[np.uint64(waiting)] = queue[np.uint64(j)]
            write_column(out, i, beyond)
            waiting += not (z[np.uint64(i)] + to_y) * plan.beta <= 0
    for turn in range(3):  # the window, and then the series on the right and on the left
        side, count, left = 3 - 2 * turn, 0, 0
        for j in range(waiting):  # with no branch on the point, which could not be predicted
            i = queue[np.uint64(j)]
            position, y = z[np.uint64(i)] + shift, z[np.uint64(i)] + to_y
            if turn:
                fits = (side * position >= reach) & (side * y > nearest) & (abs(y) < math.inf)
            else:
                fits = abs(position) < reach
            batch.places[np.uint64(count)] = queue[np.uint64(left)] = i
            batch.positions[np.uint64(count)] = y if turn else position
            count, left = count + fits, left + 1 - fits
        waiting = left
        if count == 0:
            continue

        if turn:
            series(methods.tails, batch, plan, kind, turn - 1, count)
        else:
            if not body.ready:
                prepare_window(body, methods.tails, plan, kind)
            if body.points:
                sample_window(body, plan)
            in_window(body, batch, count)
            take_logarithms(batch, count, body.floor)
        for j in range(count):
            i, result = batch.places[np.uint64(j)], sums_of(batch, j)
            if not succeeded(result):
                queue[np.uint64(waiting)], waiting = i, waiting + 1
                continue
            if turn == 2 and kind != DENSITY:  # between x = 0 and zeta, so in neither tail
                result = complement(result)
            write_column(out, i, to_callers_frame(plan, result, plan.y_frame or turn > 0))
        if waiting < left + count:
            methods.used |= SERIES if turn else FFT

    for j in range(waiting):
        i = queue[np.uint64(j)]
        point = z[np.uint64(i)]
        write_column(out, i, _by_quadrature(methods, plan, kind, point + to_x, point + to_y))
    methods.waiting = 0
