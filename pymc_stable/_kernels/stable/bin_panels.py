"""Many bins of one law and one width, as in a regression: `simd.panels` in the bin's centre.

The rules are quick only on many bins at once. So `list_centres` lists the nodes of every panel and
the bins that have none, and `read` uses the results. No panel is halved.
"""

import math

import numpy as np

from pymc_stable._kernels.groups import element
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.chebyshev import POLYNOMIAL_SIZE, TERMS, fit, node, value_at
from pymc_stable._kernels.simd.lanes import lane, store, vec
from pymc_stable._kernels.simd.panels import cell_of, clear_cells, panel_builder, panels_record
from pymc_stable._kernels.stable.bin_rules import Bins, write_result
from pymc_stable._types import Array, Indices, Record

_PANEL_SIZE = 2 * POLYNOMIAL_SIZE  # the partial in the width takes a second polynomial
_CELLS_A_PANEL = 8  # half an octave
# A difference of tails is noisier than `fit` allows, so values are shrunk by these factors: the
# tolerance is then 1e-10 on the value, and 1e-7 on a partial.
_VALUE_SLACK, _PARTIAL_SLACK = 100.0, 10.0

PANELS = panels_record(_PANEL_SIZE)
Lists = tuple[Indices, Indices]  # the chosen bins, and where each one's panel starts, or -1


@inline
def _list_nodes(
    panels: Record, centres: Array, peak: float, kind: int, start: int, near: float, far: float
) -> bool:
    """The panel's ends wait in the place of its polynomial."""
    panels.polynomials[start], panels.polynomials[start + 1] = peak + near, peak + far
    for j in range(TERMS):
        centres[start // _PANEL_SIZE * TERMS + j] = node(peak + near, peak + far, j)
    return True


_build = panel_builder(_PANEL_SIZE, 2 * TERMS, inline(lambda *_: _CELLS_A_PANEL), _list_nodes)


@inner
def list_centres(
    panels: Record, peak: float, core: float, bins: Bins, lists: Lists, centres: Array
) -> tuple[int, int]:
    """Fill the start of `centres`. Returns the numbers of panels and of centres."""
    chosen, starts = lists
    clear_cells(panels)
    for j, i in enumerate(chosen):  # each bin's cell waits there until its panel is known
        starts[np.uint64(j)] = cell = cell_of(element(bins.centre, i) - peak, core)
        panels.counts[cell] += 1
    built = _build(panels, centres, peak, 0, core) // _PANEL_SIZE
    count = built * TERMS
    for j, i in enumerate(chosen):
        starts[np.uint64(j)] = start = panels.starts[np.uint64(starts[np.uint64(j)])]
        if start < 0:
            centres[count], count = element(bins.centre, i), count + 1
    return built, count


@inner
def read(panels: Record, built: int, bins: Bins, lists: Lists, results: Array, out: Array) -> int:
    """Use the `results` at the listed centres. Bins whose polynomial has not converged are moved
    to the front of the chosen, and counted.
    """
    polynomials, space, width = panels.polynomials, panels.space, bins.width[0]
    slack, used = vec(_VALUE_SLACK, _PARTIAL_SLACK, _PARTIAL_SLACK, _PARTIAL_SLACK), 0
    for start in range(0, built * _PANEL_SIZE, _PANEL_SIZE):
        near, far = polynomials[start], polynomials[start + 1]
        for second in range(2):
            for j in range(used, used + TERMS):
                four = vec(results[0, j], results[1, j], results[2, j], results[3, j])
                four = vec(0.0, width * results[4, j], 0.0, 0.0) if second else four
                store(space.values, 4 * (j - used), four / slack)
            if not fit(space, polynomials, start + second * POLYNOMIAL_SIZE, near, far):
                polynomials[start] = math.nan
        used += TERMS

    (chosen, starts), refused, to_width = lists, 0, _PARTIAL_SLACK / width
    for j, i in enumerate(chosen):
        centre, start = element(bins.centre, i), starts[np.uint64(j)]
        if start < 0:
            for row in range(5):
                out[row, i] = results[row, used]
            used += 1
        elif math.isnan(polynomials[np.uint64(start)]):
            chosen[refused], refused = i, refused + 1
        else:
            four = value_at(polynomials, start, centre) * slack
            by_width = lane(value_at(polynomials, start + POLYNOMIAL_SIZE, centre), 1)
            write_result(out, i, lane(four, 0), four, by_width * to_width)
    return refused
