"""Many points of one law: piecewise polynomials of the result, built where the points are dense.

The line is cut into cells, 16 to an octave of the distance from the law's centre, so that a
point's cell is read off its bits. A panel is a run of cells. It gets a Chebyshev interpolant if
it holds enough points to repay one, and is halved if the interpolant has not converged.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.chebyshev import FITTING_SPACE
from pymc_stable._kernels.simd.lanes import bits, from_bits, scratch_record
from pymc_stable._types import Array, Record

_CELL_SHIFT, OCTAVE = 48, 16
_CELLS = 40 * OCTAVE  # on each side; one more cell takes all that is farther, and NaN
NARROWEST_CORE = 2.0**-20
_MOST_PANELS = 256


def panels_record(panel_size: int) -> np.dtype:
    """Scratch space for panels that each take this many doubles."""
    return scratch_record(
        [
            ("polynomials", "f8", _MOST_PANELS * panel_size),
            ("space", FITTING_SPACE),
            ("counts", "i4", 2 * (_CELLS + 1)),
            ("starts", "i4", 2 * (_CELLS + 1)),  # where a cell's polynomial is, or -1
        ]
    )


@inline
def cell_of(position: float, core: float) -> np.uint64:
    """Unsigned, which spares the hot loops numba's test for a negative index."""
    outward = np.uint64((bits(abs(position) + core) - bits(core)) >> _CELL_SHIFT)
    behind = np.uint64(bits(position)) >> np.uint64(63)
    return min(outward, np.uint64(_CELLS)) + behind * np.uint64(_CELLS + 1)


@inline
def _edge(cell: int, core: float) -> float:
    return from_bits(bits(core) + (cell << _CELL_SHIFT)) - core


@inline
def _points_in(panels: Record, first: int, cells: int) -> int:
    points = 0
    for cell in range(first, first + cells):
        points += panels.counts[np.uint64(cell)]
    return points


@inline
def clear_cells(panels: Record) -> None:
    for c in range(2 * (_CELLS + 1)):
        panels.counts[c], panels.starts[c] = 0, -1


def panel_builder(
    panel_size: int, fewest_points: int, widest_run: Callable[..., int], fit: Callable[..., bool]
) -> Callable[..., int]:
    """Make the subroutine that builds one family's panels. Each function is a subroutine too.

    Parameters
    ----------
    panel_size, fewest_points : int
        The doubles that a panel takes, and the points that repay it.
    widest_run : (law, side, cell) -> cells
        The longest run from this cell on that is likely to converge: a power of two.
    fit : (panels, methods, law, kind, start, near, far) -> whether it has converged
    """

    @inner
    def build(panels: Record, methods: Any, plan: Any, kind: int, core: float) -> int:
        """Cover the counted cells from the centre out. Returns where the last panel ends."""
        start = 0
        for behind in range(2):
            base, sign = behind * (_CELLS + 1), 1 - 2 * behind
            cell, span, remaining = 0, 0, _points_in(panels, base, _CELLS)
            while remaining >= fewest_points and start < _MOST_PANELS * panel_size:
                if span == 0:
                    span = min(widest_run(plan, sign, cell), cell & -cell if cell else OCTAVE)
                points = _points_in(panels, base + cell, span)
                if points >= fewest_points:
                    near, far = sign * _edge(cell, core), sign * _edge(cell + span, core)
                    hides_peak = cell == 0 and core == NARROWEST_CORE  # no node would see it
                    if not hides_peak and fit(panels, methods, plan, kind, start, near, far):
                        for c in range(base + cell, base + cell + span):
                            panels.starts[c] = start
                        start += panel_size
                    elif span > 1:
                        span //= 2
                        continue
                cell, span, remaining = cell + span, 0, remaining - points
        return start

    return build


def panel_filler(
    build: Callable[..., int], write_from_panel: Callable[..., None], write_alone: Callable
) -> Callable[..., None]:
    """Make the subroutine that evaluates a law's points: from the panels, or else one by one.

    Parameters
    ----------
    build : from `panel_builder`
    write_from_panel : (out, column, polynomials, start, position)
    write_alone : (out, column, methods, law, kind, z)
        Here `z` holds all the points.
    """

    @inline
    def run(panels: Record, z: Array, out: Array, first: int, stop: int, shift: float) -> int:
        """The hot loop, kept free of calls. Returns the first point that has no panel."""
        for i in range(first, stop):
            start = panels.starts[np.uint64(bits(out[0, np.uint64(i)]))]
            if start < 0:
                return i
            write_from_panel(out, i, panels.polynomials, start, z[np.uint64(i)] + shift)
        return stop

    @inline
    def fill(
        panels: Record,
        methods: Record,
        plan: Any,
        kind: int,
        z: Array,
        out: Array,
        first: int,
        stop: int,
        shift: float,
        core: float,
    ) -> None:
        """Write the result for each of `z[first:stop]` into the same columns of `out`.

        A point's position is `z + shift`. `core` is the first octave's width, or 0 for no panels.
        """
        if core:
            clear_cells(panels)
            cells = out[0]  # each point's cell waits there until its result replaces it
            for i in range(first, stop):
                cells[np.uint64(i)] = from_bits(cell_of(z[np.uint64(i)] + shift, core))
            for i in range(first, stop):
                panels.counts[np.uint64(bits(cells[np.uint64(i)]))] += 1
            build(panels, methods, plan, kind, core)

        i = first
        while i < stop:
            if core:
                i = run(panels, z, out, i, stop, shift)
            if i < stop:
                write_alone(out, i, methods, plan, kind, z)
                i += 1

    return fill
