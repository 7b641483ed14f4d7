"""The one kernel: any points, any parameters, the value and four partials."""

import math

import numpy as np

from pymc_stable._kernels.groups import differ, element, sorted_points
from pymc_stable._kernels.jit.decorators import allocating, inner, kernel
from pymc_stable._kernels.simd.lanes import repeat4, scratch_record
from pymc_stable._kernels.stable.evaluate import evaluate as evaluate_stable
from pymc_stable._kernels.stable.panels import read_column
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable._kernels.tempered.from_zeta import FROM_ZETA, from_s0, to_s0
from pymc_stable._kernels.tempered.methods import mirrored, other_tail
from pymc_stable._kernels.tempered.panels import METHODS, PANELS, fill, write_result
from pymc_stable._kernels.tempered.plan import LEAST_TEMPER, in_range, make_plan
from pymc_stable._types import Array, Indices, Record

_BATCH = 2**16  # points sorted into groups at a time: few enough to stay in cache
_SCRATCH = scratch_record([("panels", PANELS), ("methods", METHODS)])


@inner
def _fill_group(
    scratch: Record,
    parameters: tuple[float, float, float],
    kind: int,
    members: Indices,
    x: Array,
    out: Array,
    buffer: Array,
    places: Indices,
) -> None:
    """Evaluate the points `members` of one law. Each tail is computed on its own side of x = 0.

    `buffer` and `places` are scratch. The first has five rows for results and one for x.
    """
    alpha, beta, temper = parameters
    if not in_range(alpha, beta, temper):
        for i in members:
            write_result(out, i, (repeat4(math.nan), math.nan))
        return
    wanted = -1.0 if kind == CUMULATIVE else 1.0
    for side in (1.0, -1.0):
        count = 0
        for i in members:
            if (kind != DENSITY and x[i] < 0) == (side < 0):
                buffer[5, count], places[count] = side * x[i], i
                count += 1
        if count:
            plan = make_plan(alpha, side * beta, temper)
            fill(
                scratch.panels, scratch.methods, plan, min(kind, SURVIVAL), buffer[5], buffer, count
            )
        for j in range(count):
            result = mirrored((read_column(buffer, j), buffer[4, j]), side)
            write_result(out, places[j], result if side == wanted else other_tail(result))


@allocating
def _fill_groups(
    scratch: Record, x: Array, alpha: Array, beta: Array, temper: Array, kind: int, out: Array
) -> None:
    size, shapes = min(x.size, _BATCH), np.empty(max(alpha.size, beta.size))
    buffer, places = np.empty((6, size)), np.empty(size, np.int64)
    for j in range(shapes.size):  # laws that collide here are told apart below
        shapes[j] = element(alpha, j) + math.pi * element(beta, j)
    for first in range(0, x.size, _BATCH):
        (points, ends), start = sorted_points(shapes, temper, first, min(size, x.size - first)), 0
        for end in ends:
            while start < end:
                i, stop = points[start], start + 1
                law = element(alpha, i), element(beta, i), element(temper, i)
                while stop < end and not differ(alpha, beta, i, points[np.uint64(stop)]):
                    stop += 1
                _fill_group(scratch, law, kind, points[start:stop], x, out, buffer, places)
                start = stop


@allocating
def _fill_untempered(
    x: Array, alpha: Array, beta: Array, temper: Array, kind: int, out: Array
) -> None:
    places, table, count = np.empty(x.size, np.int64), np.empty((3, x.size)), 0
    for i in range(x.size):
        if element(temper, i) == 0:
            table[0, count], table[1, count] = x[i], element(alpha, i)
            table[2, count], places[count] = element(beta, i), i
            count += 1
    results, laws = np.empty((4, count)), 1 if alpha.size == beta.size == 1 else count
    if count:
        evaluate_stable(
            table[0, :count],
            table[1, :laws],
            table[2, :laws],
            kind >= FROM_ZETA,
            kind % FROM_ZETA,
            results,
        )
    for j in range(count):
        write_result(out, places[j], (read_column(results, j), 0.0))


@kernel
def evaluate(x: Array, alpha: Array, beta: Array, temper: Array, kind: int, out: Array) -> int:
    """Fill `out` with a logarithm for the standard law, and its partials in the four inputs.

    Parameters
    ----------
    x : contiguous vector
    alpha, beta, temper : contiguous vectors
        Of one element, or one for each point. A law out of range gives NaN. At temper = 0 the
        result is the stable kernel's, and the partial in temper, which may not exist, is 0.
    kind : DENSITY, SURVIVAL or CUMULATIVE
        Add FROM_ZETA if the law is standard in S1.
    out : contiguous array of shape (5, x.size)
    """
    holder = np.empty(1, _SCRATCH)
    scratch, is_one_law = holder[0], alpha.size == beta.size == temper.size == 1
    own, points = kind % FROM_ZETA, x
    if kind >= FROM_ZETA:
        points = np.empty(x.size)
        to_s0(x, (alpha, beta, temper), points)
    if is_one_law and own == DENSITY and in_range(alpha[0], beta[0], temper[0]):
        plan = make_plan(alpha[0], beta[0], temper[0])
        fill(scratch.panels, scratch.methods, plan, own, points, out, x.size)
    elif x.size:
        _fill_groups(scratch, points, alpha, beta, temper, own, out)
    if kind >= FROM_ZETA:
        from_s0(scratch.methods.hyperbolas, x, (alpha, beta, temper), own, out)

    has_zero, by_temper = False, out[4]
    for each in temper:
        has_zero |= each == 0
    for i in range(x.size):  # from the partial in log temper
        by_temper[np.uint64(i)] /= max(
            temper[0] if temper.size == 1 else temper[np.uint64(i)], LEAST_TEMPER
        )
    if has_zero:
        _fill_untempered(x, alpha, beta, temper, kind, out)
    return holder.size  # 1. numba frees an array after its last use, and a record is not a use
