"""The one kernel: any points, any parameters, the value and three partials."""

import math

import numpy as np

from pymc_stable._jit import inner, kernel
from pymc_stable._types import Array, Indices, Record
from pymc_stable.density.groups import element, link_groups
from pymc_stable.density.law import CUMULATIVE, DENSITY, SURVIVAL, complement, in_range, make_law
from pymc_stable.density.panels import PANELS, fill, write_column
from pymc_stable.density.point import FINISHED, METHODS
from pymc_stable.vectors.lanes import quad, scratch_record

_BATCH = 2**16  # points sorted into groups at a time: few enough to stay in cache
_SCRATCH = scratch_record([("panels", PANELS), ("methods", METHODS)])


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
) -> None:
    """Evaluate the points `members` of one law. `buffer` has four result rows and one for z.

    A tail probability is computed directly on its own side of x = 0, which is near the median.
    """
    if not in_range(alpha, beta):
        for i in members:
            out[0, i] = out[1, i] = out[2, i] = out[3, i] = math.nan
        return
    law = make_law(alpha, beta, from_zeta)
    pivot = law.tau if law.from_zeta else 0.0
    wanted = -1.0 if kind == CUMULATIVE else 1.0
    for side in (1.0, -1.0):
        count = 0
        for i in members:
            buffer[4, count] = side * z[i]
            count += (kind != DENSITY and z[i] < pivot) == (side < 0)
        if count == 0:
            continue
        if side < 0:
            law = make_law(alpha, -beta, from_zeta)
        fill(scratch.panels, scratch.methods, law, min(kind, SURVIVAL), buffer[4], buffer, count)

        j = 0
        for i in members:
            if (kind != DENSITY and z[i] < pivot) == (side < 0):
                result = quad(buffer[0, j], side * buffer[1, j], buffer[2, j], side * buffer[3, j])
                if side != wanted:
                    result = complement(result)
                write_column(out, i, result)
                j += 1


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
    if count == 0:
        return FINISHED
    if alpha.size == beta.size == 1 and kind == DENSITY and in_range(alpha[0], beta[0]):
        law = make_law(alpha[0], beta[0], from_zeta)
        fill(scratch.panels, scratch.methods, law, kind, z, out, count)
        return holder[0].methods.used

    size, slots = min(count, _BATCH), 2
    while slots < 1.25 * size and alpha.size + beta.size > 2:
        slots *= 2
    table, following = np.empty(slots, np.int64), np.empty(size, np.int64)
    members, buffer = np.empty(size, np.int64), np.empty((5, size + 1))
    for first in range(0, count, _BATCH):
        link_groups(alpha, beta, first, min(first + _BATCH, count), table, following)
        for i in table:
            if i >= 0:
                a, b, size = element(alpha, i), element(beta, i), 0
                while i >= 0:
                    members[size], size, i = i, size + 1, following[i - first]
                _fill_group(scratch, a, b, from_zeta, kind, members[:size], z, out, buffer)
    return holder[0].methods.used
