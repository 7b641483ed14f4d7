"""The one kernel: any points, any parameters, the value and three partials."""

import math

import numpy as np

from pymc_stable._types import Array, Indices, Record
from pymc_stable.compilation.jit import inline, inner, kernel
from pymc_stable.density.groups import element, link_groups
from pymc_stable.density.law import (
    CUMULATIVE,
    DENSITY,
    SURVIVAL,
    Law,
    complement,
    in_range,
    make_law,
)
from pymc_stable.density.panels import PANELS, fill, read_column, write_column
from pymc_stable.density.point import FINISHED, METHODS
from pymc_stable.vectors.lanes import quad, repeat4, scratch_record

_BATCH = 2**16  # points sorted into groups at a time: few enough to stay in cache
_SCRATCH = scratch_record([("panels", PANELS), ("methods", METHODS)])


@inline
def _pivot(law: Law) -> float:
    """The z of x = 0, which is near the median. Each tail is computed on its own side of it."""
    return law.tau if law.from_zeta else 0.0


@inline
def _lies_right(z: Array, pivot: float) -> bool:
    misses = 0
    for point in z:
        misses += not pivot <= point < math.inf
    return misses == 0


@inner
def _fill_group(
    scratch: Record,
    alpha: float,
    beta: float,
    from_zeta: bool,
    kind: int,
    members: Indices,
    z: Array,
    out: Array,
    buffer: Array,
    places: Indices,
) -> None:
    """Evaluate the points `members` of one law.

    `buffer` and `places` are scratch. The first has four rows for results and one for z.
    """
    if not in_range(alpha, beta):
        for i in members:
            write_column(out, i, repeat4(math.nan))
        return
    law = make_law(alpha, beta, from_zeta)
    pivot = -math.inf if kind == DENSITY else _pivot(law)
    wanted = -1.0 if kind == CUMULATIVE else 1.0
    for side in (1.0, -1.0):
        count = 0
        for i in members:
            if (z[i] < pivot) != (side < 0):
                continue
            if math.isinf(z[i]):  # which is how a censored model passes over a point
                is_certain = kind != DENSITY and side != wanted
                write_column(out, i, quad(0.0 if is_certain else -math.inf, 0.0, 0.0, 0.0))
            else:
                buffer[4, count], places[count] = side * z[i], i
                count += 1
        if count == 0:
            continue
        if side < 0:
            law = make_law(alpha, -beta, from_zeta)
        fill(scratch.panels, scratch.methods, law, min(kind, SURVIVAL), buffer[4], buffer, count)
        for j in range(count):
            result = read_column(buffer, j) * quad(1.0, side, 1.0, side)
            write_column(out, places[j], result if side == wanted else complement(result))


@kernel
def evaluate(z: Array, alpha: Array, beta: Array, from_zeta: bool, kind: int, out: Array) -> int:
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
    The flags, from `point`, of the methods used.
    """
    count = z.size
    holder = np.empty(1, _SCRATCH)
    scratch = holder[0]
    scratch.methods.used = FINISHED
    is_direct = alpha.size == beta.size == 1 and kind != CUMULATIVE and in_range(alpha[0], beta[0])
    if is_direct:
        law = make_law(alpha[0], beta[0], from_zeta)
        if kind == DENSITY or _lies_right(z, _pivot(law)):
            fill(scratch.panels, scratch.methods, law, kind, z, out, count)
        else:
            is_direct = False
    if count and not is_direct:
        size, slots = min(count, _BATCH), 2
        while slots < 1.25 * size and alpha.size + beta.size > 2:
            slots *= 2
        table, following = np.empty(slots, np.int64), np.empty(size, np.int64)
        members, places = np.empty(size, np.int64), np.empty(size, np.int64)
        buffer = np.empty((5, size))
        for first in range(0, count, _BATCH):
            link_groups(alpha, beta, first, min(first + _BATCH, count), table, following)
            for i in table:
                if i >= 0:
                    a, b, size = element(alpha, i), element(beta, i), 0
                    while i >= 0:
                        members[size], size, i = i, size + 1, following[i - first]
                    group = members[:size]
                    _fill_group(scratch, a, b, from_zeta, kind, group, z, out, buffer, places)
    # numba frees an array after its last use, and a record does not count as one.
    return scratch.methods.used * holder.size
