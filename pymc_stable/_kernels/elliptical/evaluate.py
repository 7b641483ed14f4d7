"""The one kernel: the standard law's log-density at any vectors, with its gradient."""

import math

import numpy as np

from pymc_stable._kernels.elliptical.methods import METHODS
from pymc_stable._kernels.elliptical.panels import PANELS, fill
from pymc_stable._kernels.elliptical.plan import make_plan
from pymc_stable._kernels.groups import element, sorted_points
from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import MATRIX, VECTOR, Entry, flat
from pymc_stable._kernels.simd.lanes import scratch_record
from pymc_stable._types import Array, Indices, Record

_SAFE = 1e100  # a sum of squares within this factor of 1 needs no rescaling
_LOG_FOUR = math.log(4)
_SCRATCH = scratch_record([("panels", PANELS), ("methods", METHODS)])
# The rows of the buffer. The first three are those that `fill` writes.
_VALUE, _BY_X, _BY_ALPHA, _X, _SQUARES, _UNIT = range(6)


@inline
def _measure(z: Array, i: int) -> tuple[float, float]:
    """A row's squared length in some unit, and that unit, so that neither overflows."""
    squares = 0.0
    for j in range(z.shape[1]):
        squares += z[np.uint64(i), np.uint64(j)] ** 2
    if 1 / _SAFE < squares < _SAFE:
        return squares, 1.0
    unit = 0.0
    for j in range(z.shape[1]):
        if abs(z[i, j]) > unit:
            unit = abs(z[i, j])
    if not 0 < unit < math.inf:
        return (math.inf if unit else squares), 1.0
    squares = 0.0
    for j in range(z.shape[1]):
        squares += (z[i, j] / unit) ** 2
    return squares, unit


@inner
def _fill_group(
    scratch: Record,
    alpha: float,
    dimensions: float,
    members: Indices,
    z: Array,
    out: Array,
    gradient: Array,
    buffer: Array,
) -> None:
    """Evaluate the rows `members`, which have one law."""
    if not (0 < alpha <= 2 and dimensions >= 1):
        nothing = 0.0 if 0 < alpha <= 2 and dimensions == 0 else math.nan
        for i in members:
            out[0, i] = out[1, i] = nothing
            for j in range(z.shape[1]):
                gradient[i, j] = nothing
        return

    for m in range(members.size):
        squares, unit = _measure(z, members[m])
        buffer[_X, m] = math.log(squares) - _LOG_FOUR + (0.0 if unit == 1 else 2 * math.log(unit))
        buffer[_SQUARES, m], buffer[_UNIT, m] = squares, unit
    plan = make_plan(alpha, dimensions)
    fill(scratch.panels, scratch.methods, plan, buffer[_X], buffer, members.size)

    for m in range(members.size):
        i, squares, unit = np.uint64(members[m]), buffer[_SQUARES, m], buffer[_UNIT, m]
        out[0, i], out[1, i] = buffer[_VALUE, m], buffer[_BY_ALPHA, m]
        pull = 2 * buffer[_BY_X, m] / squares if squares else 0.0
        if alpha == 2:  # its slope in x overflows long before its gradient does
            pull, unit = -0.5, 1.0
        if unit == 1:
            for j in range(z.shape[1]):
                gradient[i, np.uint64(j)] = pull * z[i, np.uint64(j)]
        else:
            for j in range(z.shape[1]):
                gradient[i, j] = pull * (z[i, j] / unit) / unit


@kernel
def evaluate(z: Array, alpha: Array, dimensions: Array, out: Array, gradient: Array) -> int:
    """Fill `out` with the log-density and its slope in alpha, and `gradient` with its slope in z.

    Parameters
    ----------
    z, gradient : contiguous matrices, with a row for each point
    alpha, dimensions : contiguous vectors
        Of one element, or one for each point. A margin has fewer dimensions than `z` has columns,
        and zeros in the rest. An alpha out of range gives NaN.
    out : contiguous array of shape (2, len(z))
    """
    if len(z) == 0:
        return 1
    holder, buffer, start = np.empty(1, _SCRATCH), np.empty((6, len(z))), 0
    points, ends = sorted_points(alpha, dimensions, 0, len(z))
    for stop in ends:
        a, d = element(alpha, points[start]), element(dimensions, points[start])
        _fill_group(holder[0], a, d, points[start:stop], z, out, gradient, buffer)
        start = stop
    return holder.size  # 1. numba frees an array after its last use, and a record is not a use


EVALUATE = Entry(
    f"{__name__}:EVALUATE", evaluate, (MATRIX, VECTOR, VECTOR, MATRIX, MATRIX), points_a_call=2**13
)


def with_gradient(z: Array, alpha: Array, dimensions: Array) -> tuple[Array, Array, Array]:
    """The log-density, and its slopes in z and alpha. The others broadcast with z's rows."""
    shape = np.broadcast_shapes(z.shape[:-1], alpha.shape, dimensions.shape)
    count, width = math.prod(shape), z.shape[-1]
    rows = flat(z, (*shape, width)).reshape(count, width)
    laws = [flat(p, p.shape if p.size == 1 else shape) for p in (alpha, dimensions)]
    out, gradient = np.empty((2, count)), np.empty((count, width))
    for span, parameters in EVALUATE.chunks(count, laws):
        results = np.empty(out[:, span].shape)
        EVALUATE(rows[span], *parameters, results, gradient[span])
        out[:, span] = results
    return out[0].reshape(shape), gradient.reshape(*shape, width), out[1].reshape(shape)
