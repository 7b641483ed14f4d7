"""The choice among the methods, for one point. Each declines what it cannot do accurately."""

import math

from pymc_stable._types import Array, Record
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.density.bergstrom import TAILS, forget_tails, integral_sums, series
from pymc_stable.density.body import BODY, SMALLEST_ALPHA, invert, open_window
from pymc_stable.density.law import (
    DENSITY,
    Law,
    complement,
    declined,
    logarithm,
    succeeded,
    to_callers_frame,
)
from pymc_stable.density.zolotarev import at_zeta, descend
from pymc_stable.vectors.lanes import Quad, lane, quad, scratch_record

# Flags that record which methods a call has used. Called from C, a kernel that fails returns 0.
FFT, SERIES, INTEGRAL, ZOLOTAREV, FINISHED = 1, 2, 4, 8, 16

_LEFT_OUT = 1e-13  # the share of an integral that may lie beyond its last node

# Scratch space, in which each method prepares what it needs the first time it is asked.
METHODS = scratch_record([("used", "i8"), ("tails", TAILS), ("body", BODY)])


@inline
def begin_law(methods: Record, law: Law, kind: int, z: Array, shift: float, points: int) -> None:
    forget_tails(methods.tails)
    open_window(methods.body, law, kind, z, shift, points)


@inner
def at_point(methods: Record, law: Law, kind: int, x: float, y: float) -> Quad:
    """The log density, or the log survival function right of x = 0, with its partials."""
    if not math.isfinite(x):
        return quad(x, x, x, x) if math.isnan(x) else quad(-math.inf, 0.0, 0.0, 0.0)
    if law.gap > 0 and abs(law.beta) == 1 and y * law.beta <= 0:
        return quad(0.0 if kind != DENSITY and law.beta > 0 else -math.inf, 0.0, 0.0, 0.0)

    position, axis = y if law.y_frame else x, declined()
    if abs(position) < methods.body.reach:
        result = invert(methods.body, methods.tails, law, kind, position)
        if succeeded(result):
            methods.used |= FFT
            return to_callers_frame(law, result, law.y_frame)
    else:
        method, y_frame, outward = SERIES, True, y
        result = series(methods.tails, law, kind, y) if (y < 0) == (position < 0) else declined()
        if not succeeded(result) and law.alpha >= SMALLEST_ALPHA:
            method, y_frame, outward = INTEGRAL, law.y_frame, position
            sums, left_out = integral_sums(methods.tails, law, kind, position)
            if left_out < _LEFT_OUT * lane(sums, 0):
                result = logarithm(sums, 0.0)
            elif (
                not y_frame and 0 < left_out * abs(position * position * position) < _LEFT_OUT / 10
            ):
                axis = sums  # a light tail outweighs it, but beside any heavy one it is right
        if succeeded(result):
            methods.used |= method
            if kind != DENSITY and outward < 0:  # between x = 0 and zeta, so in neither tail
                result = complement(result)
            return to_callers_frame(law, result, y_frame)

    methods.used |= ZOLOTAREV
    if law.y_frame:
        result = at_zeta(law, kind, y)
        if succeeded(result):
            return to_callers_frame(law, result, True)
    return descend(law, kind, x, y, axis)
