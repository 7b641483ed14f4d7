"""Make or remove a burst of large shocks.

A shock to a speed shows only later. To follow one wild point, such a state must set off, turn back
and stop: three large shocks, none of which helps without the others. A particle filter would have
to guess them before it saw the cause. So Metropolis moves propose them together, about each point
that a Gaussian filter finds wild.
"""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.jit.decorators import inner, kernel
from pymc_stable._kernels.jit.entry import DONE, Entry
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.kalman.entry import contiguous
from pymc_stable.timeseries.state_space.kalman.two_filter import (
    invalidate,
    log_likelihood_after_change,
    new_two_filter,
)
from pymc_stable.timeseries.state_space.kalman.update import SYSTEM, System, width
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.smc.candidates import CANDIDATES, Candidates
from pymc_stable.timeseries.state_space.smc.grid import grid_through
from pymc_stable.timeseries.state_space.smc.particles import cell_of, place_cells
from pymc_stable.timeseries.state_space.smc.pilot import pilot_filter

_LENGTH, _TRIES, _SPACING = 4, 200, 1.0  # a burst's times, and the moves of each
_CHANGED, _LARGE = 0.75, 0.6  # the shares of its shocks that a move changes, and then makes large
_BELOW, _ABOVE = 2.0, 5.0  # their range, about the mixing variable that one jump would need
_GROWTH = 1.2  # of a shock's effect from its own time to the next, if it shows late


def may_burst(model: Model) -> bool:
    """Whether a batch's stable shocks show late. Stable noise would explain more easily."""
    if not model.shock.mixing or (model.noise.mixing and model.noise.alpha.max() < 2):
        return False
    rows = slice(None if model.shock.is_joint() else model.shock.mixed_rows())
    designs, moved = (
        model.designs()[..., : model.start_mean.shape[1]],
        model.selections()[..., rows],
    )
    now, later = (
        np.abs(designs @ each).sum(axis=(0, 1, 2)) for each in (moved, model.transitions() @ moved)
    )
    return bool((later > _GROWTH * now).any())


def move_bursts(model: Model, y: Array, rng: np.random.Generator) -> Model:
    """Return the model after the moves. Their places depend on no mixing variable."""
    n, p = y.shape[-1], model.width()
    if n <= _LENGTH or not (found := pilot_filter(model, y)):
        return model
    firsts = (np.flatnonzero(found.is_outlier & (rng.random(n) < 0.5)) - 1).clip(1, n - _LENGTH)
    firsts = firsts[np.diff(firsts, prepend=-_LENGTH) >= _LENGTH]
    shocks = sum(each.number < model.selection.shape[-1] for each in found.stable_terms)
    if not (firsts.size and shocks):
        return model
    grid = grid_through(
        model, (p * firsts[:, None] + np.arange(p * _LENGTH)).ravel(), found.top, _SPACING, rng
    )
    system, cells = contiguous(gaussian_system(model, y, np), copy=True), grid.cells()
    MOVE_BURSTS(system, grid.candidates(found), p * firsts, shocks, cells, rng)
    return grid.read(model, cells)


@inner
def _propose(prior: Array, low: int, high: int, uniform: float) -> int:
    """A cell from the prior, or a large one."""
    for cell in range(prior.size):
        uniform -= _chance(prior, low, high, cell)
        if uniform < 0:
            return cell
    return prior.size - 1


@inner
def _chance(prior: Array, low: int, high: int, cell: int) -> float:
    return (1 - _LARGE) * prior[cell] + _LARGE * (low <= cell <= high) / (1 + high - low)


@kernel
def redraw_bursts(
    system: System,
    candidates: Candidates,
    firsts: Indices,
    shocks: int,
    cells: Indices,
    rng: np.random.Generator,
) -> int:
    """Replace `cells`, which has a row for each step. The first so many terms are `shocks`."""
    filters, p, kept = new_two_filter(system), width(system), np.empty(_LENGTH, np.int64)
    for burst in range(firsts.size):
        first, last = firsts[burst], firsts[burst] + p * _LENGTH - 1
        current = log_likelihood_after_change(system, filters, first, last)
        for _ in range(_TRIES):
            s, ratio = int(rng.random() * shocks), 1.0
            for i in range(_LENGTH):
                t, row = first + p * i, p * (burst * _LENGTH + i)
                prior, needed = candidates.prior[s, row], candidates.largest_needed[s, t]
                low, high = (
                    cell_of(candidates, needed - _BELOW),
                    cell_of(candidates, needed + _ABOVE),
                )
                old = kept[i] = cells[row, s]
                if rng.random() < _CHANGED:
                    new = cells[row, s] = _propose(prior, low, high, rng.random())
                    ratio *= prior[new] / _chance(prior, low, high, new)
                    ratio /= prior[old] / _chance(prior, low, high, old)
                place_cells(system, candidates, t, row, cells[row])
            proposed = log_likelihood_after_change(system, filters, first, last)
            if math.log(rng.random()) < math.log(ratio) + proposed - current:
                current = proposed
                continue
            for i in range(_LENGTH):
                row = p * (burst * _LENGTH + i)
                cells[row, s] = kept[i]
                place_cells(system, candidates, first + p * i, row, cells[row])
        invalidate(filters, first, last)
    return DONE


MOVE_BURSTS = Entry(
    f"{__name__}:MOVE_BURSTS",
    redraw_bursts,
    (SYSTEM, CANDIDATES, types.int64[::1], types.int64, types.int64[:, ::1], types.npy_rng),
)
