"""The choice between the methods, for one point."""

import math
from typing import NamedTuple

from pymc_stable._types import Record
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.density.law import DENSITY, Y_FRAME_BELOW, complement, succeeded
from pymc_stable.tempered.descent import from_branch_point, from_saddle, saddle_within
from pymc_stable.tempered.hyperbola import along_hyperbola
from pymc_stable.tempered.law import Frame, Result, exponent_at, has_y_frame, make_frame
from pymc_stable.vectors.lanes import imag, join, lane, quad, repeat8

_TYPICAL_FREQUENCY = 8.0  # of those that decide which way a path should lean


class Law(NamedTuple):
    frame: Frame
    beta: float
    drift: float  # x less y
    lean: float  # the y to the right of which paths lean right


@inner
def make_law(alpha: float, beta: float, temper: float) -> Law:
    frame, lean = make_frame(alpha, temper, has_y_frame(alpha, temper)), 0.0
    if not frame.y_frame:
        u = join(repeat8(-frame.temper), _TYPICAL_FREQUENCY)
        lean = lane(imag(exponent_at(frame, beta, u)[0]), 0) / _TYPICAL_FREQUENCY
    return Law(frame, beta, beta * frame.drift, lean)


@inline
def mirrored(result: Result, side: float) -> Result:
    return result[0] * quad(1.0, side, 1.0, side), result[1]


@inline
def other_tail(result: Result) -> Result:
    p = math.exp(lane(result[0], 0))
    return complement(result[0]), result[1] * (p / (p - 1))


@inline
def _at_fixed_x(frame: Frame, beta: float, result: Result) -> Result:
    by_x = lane(result[0], 1)
    moved = result[0] - by_x * quad(0.0, 0.0, beta * frame.drift_alpha, frame.drift)
    return moved, result[1] - by_x * beta * frame.drift_temper


@inner
def by_descent(law: Law, kind: int, x: float, y: float) -> Result:
    side, frame = -1.0 if x < 0 else 1.0, law.frame
    beta, y = side * law.beta, side * y
    v = saddle_within(frame, beta, kind, y)
    if math.isnan(v):
        if frame.alpha < Y_FRAME_BELOW and not frame.y_frame:  # the support may end near here
            frame = make_frame(frame.alpha, frame.temper, True)
            y = side * x - beta * frame.drift
        result = from_branch_point(frame, beta, kind, y)
    else:
        result = from_saddle(frame, beta, kind, y, v)
    result = mirrored(_at_fixed_x(frame, beta, result), side)
    return other_tail(result) if kind != DENSITY and side < 0 else result


@inner
def at_point(methods: Record, law: Law, kind: int, x: float, y: float) -> Result:
    """The log density, or the log survival function from about x = 0 on, with its partials."""
    if math.isnan(x):
        return quad(x, x, x, x), x
    if math.isinf(x):
        return quad(0.0 if kind != DENSITY and x < 0 else -math.inf, 0.0, 0.0, 0.0), 0.0
    result = along_hyperbola(methods, law.frame, law.beta, kind, y, y - law.lean)
    if succeeded(result[0]):
        result = _at_fixed_x(law.frame, law.beta, result)
    else:
        result = by_descent(law, kind, x, y)
    # What is 0 by symmetry is the sum of terms that may be huge.
    if law.frame.alpha == 2:
        return result[0] * quad(1.0, 1.0, 1.0, 0.0), 0.0
    if kind == DENSITY and x == 0 and law.beta == 0:
        return result[0] * quad(1.0, 0.0, 1.0, 1.0), result[1]
    return result
