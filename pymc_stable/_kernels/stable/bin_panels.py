"""Many bins of one law and one width, as in a regression: polynomials in the bin's centre.

The line is cut into cells, two to an octave of the distance from the peak. `plan` lists the
centres to work out: the Chebyshev nodes of each crowded cell, and the bins of the other cells.
`read` then gives every bin its result.
"""

from typing import NamedTuple

import numpy as np

from pymc_stable._kernels.groups import element
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.chebyshev import POLYNOMIAL_SIZE, TERMS, fit, node, value_at
from pymc_stable._kernels.simd.lanes import bits, from_bits, lane, quad, store
from pymc_stable._kernels.stable.bin_rules import Bins, write_result
from pymc_stable._types import Array, Indices, Record

_CELL_SHIFT, _A_SIDE = 51, 48  # the last cell of a side takes all that is farther, and NaN
CELLS = 2 * _A_SIDE
CELL_SIZE = 2 * POLYNOMIAL_SIZE  # the partial in the width takes a second polynomial
_CROWDED = 2 * TERMS
_SPARSE, _FAILED, _FITTED = range(3)
# A difference of tails is noisier than `fit` allows, so values are shrunk by these factors: the
# tolerance is then 1e-10 on the value, and 1e-7 on a partial.
_VALUE_SLACK, _PARTIAL_SLACK = 100.0, 10.0


class Panels(NamedTuple):
    peak: float
    core: float  # the width of the first octave
    states: Indices  # of each cell: at first its count
    polynomials: Array


@inline
def _cell(panels: Panels, centre: float) -> int:
    position = centre - panels.peak
    outward = (bits(abs(position) + panels.core) - bits(panels.core)) >> _CELL_SHIFT
    return min(outward, _A_SIDE - 1) + _A_SIDE * (position < 0)


@inline
def _ends(panels: Panels, cell: int) -> tuple[float, float]:
    side, first = 1 - 2 * (cell // _A_SIDE), bits(panels.core) + (cell % _A_SIDE << _CELL_SHIFT)
    near, far = from_bits(first), from_bits(first + (1 << _CELL_SHIFT))
    return panels.peak + side * (near - panels.core), panels.peak + side * (far - panels.core)


@inner
def plan(panels: Panels, bins: Bins, chosen: Indices, centres: Array) -> int:
    """Fill the start of `centres`, and return how many that is: no more than were chosen."""
    states, count = panels.states, 0
    states[:] = 0
    for i in chosen:
        states[np.uint64(_cell(panels, element(bins.centre, i)))] += 1
    for cell in range(CELLS):
        crowded = states[cell] >= _CROWDED and cell % _A_SIDE < _A_SIDE - 1
        states[cell] = _FITTED if crowded else _SPARSE
        near, far = _ends(panels, cell)
        for j in range(TERMS * crowded):
            centres[count], count = node(near, far, j), count + 1
    for i in chosen:
        if states[np.uint64(_cell(panels, element(bins.centre, i)))] == _SPARSE:
            centres[count], count = element(bins.centre, i), count + 1
    return count


@inner
def read(
    panels: Panels, bins: Bins, chosen: Indices, results: Array, out: Array, spaces: Record
) -> int:
    """Use the `results` at the planned centres. Bins whose polynomial has not converged are moved
    to the front of `chosen`, and counted.
    """
    states, polynomials, space, width = panels.states, panels.polynomials, spaces[0], bins.width[0]
    slack, used = quad(_VALUE_SLACK, _PARTIAL_SLACK, _PARTIAL_SLACK, _PARTIAL_SLACK), 0
    for cell in range(CELLS):
        if states[cell] == _SPARSE:
            continue
        near, far = _ends(panels, cell)
        for second in range(2):
            for j in range(used, used + TERMS):
                four = quad(results[0, j], results[1, j], results[2, j], results[3, j])
                four = quad(0.0, width * results[4, j], 0.0, 0.0) if second else four
                store(space.values, 4 * (j - used), four / slack)
            if not fit(space, polynomials, cell * CELL_SIZE + second * POLYNOMIAL_SIZE, near, far):
                states[cell] = _FAILED
        used += TERMS

    refused, to_width = 0, _PARTIAL_SLACK / width
    for i in chosen:
        centre = element(bins.centre, i)
        cell = _cell(panels, centre)
        if states[np.uint64(cell)] == _FITTED:
            four = value_at(polynomials, cell * CELL_SIZE, centre) * slack
            by_width = lane(value_at(polynomials, cell * CELL_SIZE + POLYNOMIAL_SIZE, centre), 1)
            write_result(out, i, lane(four, 0), four, by_width * to_width)
        elif states[np.uint64(cell)] == _SPARSE:
            for row in range(5):
                out[row, i] = results[row, used]
            used += 1
        else:
            chosen[refused], refused = i, refused + 1
    return refused
