"""How a stable law is laid out in the panels of `vectors.panels`."""

import math

import numpy as np

from pymc_stable._types import Array, Record
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.density.body import FEWEST_FOR_FFT
from pymc_stable.density.law import Law
from pymc_stable.density.point import at_point, begin_law
from pymc_stable.vectors.chebyshev import POLYNOMIAL_SIZE, TERMS, fit, node, value_at
from pymc_stable.vectors.lanes import Quad, lane, load4, magnitude, quad, store, total
from pymc_stable.vectors.panels import NARROWEST_CORE, OCTAVE, panel_filler, panels_record

_FEWEST_POINTS = 22  # a panel costs about as much as this many points on their own
PANELS = panels_record(POLYNOMIAL_SIZE)


@inline
def _core_width(law: Law) -> float:
    """The width of the first octave: a power of two, near the scale of the peak."""
    if not law.y_frame:
        return 2.0
    log_width = math.log2(law.modulus * law.alpha / 8) / law.alpha
    return max(math.pow(2.0, float(math.floor(max(log_width, -1000.0)))), NARROWEST_CORE)


@inline
def _saturates_between(values: Array) -> bool:
    """Spot the kink where a partial across the domain's edge stops growing, near 1e150."""
    one, other = total(magnitude(load4(values, 0))), total(magnitude(load4(values, 4 * TERMS - 4)))
    return min(one, other) < 1e140 < max(one, other)


@inner
def _fit(
    panels: Record, methods: Record, law: Law, kind: int, start: int, near: float, far: float
) -> bool:
    """Store the polynomial on an interval, and say whether it has converged."""
    for turn in range(TERMS):
        j = (turn - 1) & (TERMS - 1)  # the two ends first
        position = node(near, far, j)
        x, y = (position - law.tau, position) if law.y_frame else (position, position + law.tau)
        store(panels.space.values, 4 * j, at_point(methods, law, kind, x, y))
        if turn == 1 and _saturates_between(panels.space.values):
            return False
    return fit(panels.space, panels.polynomials, start, near, far)


@inline
def _widest_run(law: Law, side: int, cell: int) -> int:
    """How many cells to try from this one on: a run that is likely to converge."""
    widest = OCTAVE
    if not law.y_frame and cell < 3 * OCTAVE:
        # Where a near-Gaussian body gives way to the tail, from 2 to 6, log f bends sharply.
        widest //= 4 if law.alpha > 1.5 and OCTAVE <= cell < 2 * OCTAVE else 2
    elif side * law.beta == -1 and law.alpha < 1.5:  # a light tail that falls as a high power
        widest //= 2
    return widest


@inline
def read_column(out: Array, i: int) -> Quad:
    column = np.uint64(i)
    return quad(out[0, column], out[1, column], out[2, column], out[3, column])


@inline
def write_column(out: Array, i: int, result: Quad) -> None:
    for channel in range(4):
        out[channel, np.uint64(i)] = lane(result, channel)


@inline
def _write_from_panel(out: Array, i: int, polynomials: Array, start: int, position: float) -> None:
    write_column(out, i, value_at(polynomials, start, position))


@inline
def _write_alone(out: Array, i: int, methods: Record, law: Law, kind: int, z: float) -> None:
    x, y = (z - law.tau, z) if law.from_zeta else (z, z + law.tau)
    write_column(out, i, at_point(methods, law, kind, x, y))


_fill = panel_filler(
    POLYNOMIAL_SIZE, _FEWEST_POINTS, _widest_run, _fit, _write_from_panel, _write_alone
)


@inner
def fill(
    panels: Record, methods: Record, law: Law, kind: int, z: Array, out: Array, count: int
) -> None:
    """Write the result for each of the first `count` points into the columns of `out`."""
    to_x, to_y = (-law.tau, 0.0) if law.from_zeta else (0.0, law.tau)
    shift = to_y if law.y_frame else to_x
    begin_law(methods, law, kind, z, shift, count)
    core = _core_width(law) if count >= FEWEST_FOR_FFT else 0.0
    _fill(panels, methods, law, kind, z, out, count, shift, core)
