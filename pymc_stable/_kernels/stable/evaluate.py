"""The one kernel: any points, any parameters, the value and three partials."""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.groups import element, sort_groups
from pymc_stable._kernels.jit.decorators import inner, kernel
from pymc_stable._kernels.jit.entry import MATRIX, VECTOR, Entry
from pymc_stable._kernels.jit.symbols import by_symbol
from pymc_stable._kernels.simd.lanes import repeat4, scratch_record, vec
from pymc_stable._kernels.stable.methods import FINISHED, METHODS, write_column
from pymc_stable._kernels.stable.panels import PANELS, fill, read_column
from pymc_stable._kernels.stable.plan import (
    CUMULATIVE,
    DENSITY,
    SURVIVAL,
    complement,
    in_range,
    make_plan,
)
from pymc_stable._types import Array, Indices, Record

_BATCH = 2**16  # points sorted into groups at a time: few enough to stay in cache
_SCRATCH = scratch_record([("panels", PANELS), ("methods", METHODS)])


@inner
def _fill_law(
    scratch: Record,
    alpha: float,
    beta: float,
    from_zeta: bool,
    kind: int,
    z: Array,
    out: Array,
    first: int,
    stop: int,
    buffer: Array,
    places: Indices,
) -> None:
    """Evaluate `z[first:stop]`, which share one law, into the same columns of `out`.

    `buffer` and `places` are scratch for tail probabilities. The first has four rows for results
    and one for z.
    """
    if not in_range(alpha, beta):
        for i in range(first, stop):
            write_column(out, i, repeat4(math.nan))
        return
    plan = make_plan(alpha, beta, from_zeta)
    # The z of x = 0, which is near the median. Each tail is computed on its own side of it.
    pivot, misses = plan.tau if plan.from_zeta else 0.0, 0
    if kind == SURVIVAL:
        for i in range(first, stop):
            misses += not pivot <= z[np.uint64(i)] < math.inf
    if kind != CUMULATIVE and misses == 0:
        fill(scratch.panels, scratch.methods, plan, kind, z, out, first, stop)
        return
    wanted = -1.0 if kind == CUMULATIVE else 1.0
    for side in (1.0, -1.0):
        count = 0
        for i in range(first, stop):
            point = z[np.uint64(i)]
            if (point < pivot) != (side < 0):
                continue
            if math.isinf(point):  # which is how a censored model passes over a point
                write_column(out, i, vec(-math.inf if side == wanted else 0.0, 0.0, 0.0, 0.0))
            else:
                buffer[4, count], places[count] = side * point, i
                count += 1
        if count == 0:
            continue
        if side < 0:
            plan = make_plan(alpha, -beta, from_zeta)
        fill(scratch.panels, scratch.methods, plan, SURVIVAL, buffer[4], buffer, 0, count)
        for j in range(count):
            result = read_column(buffer, j) * vec(1.0, side, 1.0, side)
            write_column(out, places[j], result if side == wanted else complement(result))


@kernel
def _evaluate(z: Array, alpha: Array, beta: Array, from_zeta: bool, kind: int, out: Array) -> int:
    """Fill `out` with a logarithm for the standard law, and its partials in z, alpha and beta.

    Parameters
    ----------
    z : contiguous vector
        The points: in S1 if `from_zeta`, and else in S0.
    alpha, beta : contiguous vectors
        Of one element, or one for each point. A pair out of range gives NaN.
    kind : DENSITY, SURVIVAL or CUMULATIVE
    out : contiguous array of shape (4, z.size)

    Returns
    -------
    The flags, from `methods`, of the methods used.
    """
    holder = np.empty(1, _SCRATCH)
    scratch, is_one_law = holder[0], alpha.size == beta.size == 1
    scratch.methods.used = FINISHED
    batch = max(z.size, 1) if is_one_law and kind == DENSITY else _BATCH
    size = min(z.size, batch)
    for_tails, for_groups = size * (kind != DENSITY), size * (not is_one_law)
    buffer, places = np.empty((5, for_tails)), np.empty(for_tails, np.int64)
    ordered = np.empty((5, for_groups))
    leaders, ends = np.empty(for_groups, np.int64), np.empty(for_groups, np.int64)
    ranks, table = np.empty(for_groups, np.int64), np.empty(3 * for_groups, np.int64)
    for first in range(0, z.size, batch):
        count, points = min(batch, z.size - first), ordered[4]
        if is_one_law:
            a, b, stop = alpha[0], beta[0], first + count
            _fill_law(scratch, a, b, from_zeta, kind, z, out, first, stop, buffer, places)
            continue
        laws, stop = sort_groups(alpha, beta, first, ranks[:count], table, leaders, ends), 0
        for j in range(count):
            points[np.uint64(ranks[j])] = z[np.uint64(first + j)]
        for law in range(laws):
            a, b = element(alpha, leaders[law]), element(beta, leaders[law])
            start, stop = stop, ends[law]
            _fill_law(scratch, a, b, from_zeta, kind, points, ordered, start, stop, buffer, places)
        for j in range(count):
            write_column(out, first + j, read_column(ordered, ranks[j]))
    # numba frees an array after its last use, and a record does not count as one.
    return scratch.methods.used * holder.size


ARGUMENT_TYPES = (VECTOR, VECTOR, VECTOR, types.boolean, types.int64, MATRIX)
EVALUATE = Entry(f"{__name__}:EVALUATE", _evaluate, ARGUMENT_TYPES)
evaluate = by_symbol(EVALUATE, lazily=True)  # for other kernels
