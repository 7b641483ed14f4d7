"""Conditional SMC: move between the explanations of a run of outliers.

With two stable terms, outliers in a row may be noise, a jump up and back, or a mix. Each
explanation has its own large mixing variables, and NUTS cannot pass from one to another. Here all
the mixing variables in a window are drawn afresh by a particle filter that holds the present ones
as one of its particles. That leaves the posterior as it is (Andrieu, Doucet and Holenstein, 2010).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from pymc_stable._kernels.jit.decorators import inner, kernel
from pymc_stable._kernels.jit.entry import DONE, Entry
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.kalman.entry import contiguous
from pymc_stable.timeseries.state_space.kalman.two_filter import (
    TwoFilter,
    invalidate,
    new_two_filter,
    refresh,
)
from pymc_stable.timeseries.state_space.kalman.update import SYSTEM, System
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.smc.candidates import CANDIDATES, Candidates
from pymc_stable.timeseries.state_space.smc.grid import grid_through
from pymc_stable.timeseries.state_space.smc.particles import (
    Cloud,
    cell_of,
    make_trials,
    new_cloud,
    place_cells,
    start_particles,
)
from pymc_stable.timeseries.state_space.smc.pilot import LOOKAHEAD, pilot_filter
from pymc_stable.timeseries.state_space.smc.selection import log_future_of, resample
from pymc_stable.timeseries.state_space.smc.terms import has_rival_terms, non_gaussian_terms

_WINDOW = 2 * LOOKAHEAD  # observed times, so that half of the placings hold the longest run
# Particles: the longer a run, the more are needed to keep its rarer explanations alive to its end.
_FEWEST, _FOR_EACH, _MOST, _TRIALS = 32, 15, 200, 8
_A_RUN = 3 * _FOR_EACH  # a window with so many particles holds one, and is always visited
_SPACING = 1.0


class WindowRates(NamedTuple):
    """A window with no mixing variable as large as `threshold` is visited at the `base_rate`.

    The filter's final weights have the same factor, which keeps the posterior right.
    """

    threshold: float  # a whole number, so that it is the edge of a cell
    base_rate: float


def conditional_smc_update(
    model: Model, y: Array, rates: WindowRates, rng: np.random.Generator
) -> Model:
    """Return the model after one pass along the series."""
    seen, p = np.flatnonzero(model.is_seen(y)), model.width()
    edges = np.unique(np.r_[0, seen[rng.integers(_WINDOW) :: _WINDOW] + 1, y.shape[-1]])
    if not (terms := non_gaussian_terms(model)):
        return model
    sizes = np.array([term.mixing[0] for term in terms.values()])
    is_outlier = np.maximum.reduceat(sizes.max(axis=0), p * edges[:-1]) >= rates.threshold
    visited = is_outlier | (rng.random(is_outlier.size) < rates.base_rate)
    has_rivals = has_rival_terms(model)
    if not (visited.any() or has_rivals) or not (found := pilot_filter(model, y)):
        return model
    outliers = np.add.reduceat(found.is_outlier, edges[:-1], dtype=np.int64) * has_rivals
    particles = (_FOR_EACH * outliers).clip(_FEWEST, _MOST)
    visited |= particles >= _A_RUN
    if not visited.any():
        return model
    windows = np.column_stack([p * edges[:-1], p * edges[1:], particles])[visited]
    steps = np.flatnonzero(visited.repeat(p * np.diff(edges)))
    grid = grid_through(model, steps, found.top, _SPACING, rng)
    system, cells = contiguous(gaussian_system(model, y, np), copy=True), grid.cells()
    CONDITIONAL_SMC(system, grid.candidates(found), windows, cells, rates, rng)
    return grid.read(model, cells)


@inner
def _choose_a_path(
    candidates: Candidates,
    filters: TwoFilter,
    cloud: Cloud,
    rates: WindowRates,
    last: int,
    count: int,
    parents: Indices,
    picks: Indices,
    uniform: float,
) -> int:
    """Draw a particle by its weight given all the data. Returns -1 if none has any."""
    threshold, best, total = cell_of(candidates, rates.threshold), -math.inf, 0.0
    for i in range(count):
        rate = 1.0 if count >= _A_RUN else rates.base_rate
        ancestor, particle = i, cloud.particles[i]
        for row in range(len(parents) - 1, -1, -1):
            for cell in picks[row, ancestor]:
                rate = 1.0 if cell >= threshold else rate
            ancestor = parents[row, ancestor]
        future = log_future_of(filters, cloud, last, i)
        particle.weight = math.log(particle.weight * rate) + future
        best = particle.weight if particle.weight > best else best
    for particle in cloud.particles[:count]:
        total += math.exp(particle.weight - best) if particle.weight <= best else 0.0
        particle.weight = total
    for i in range(count):
        if uniform * total < cloud.particles[i].weight:
            return i
    return -1


@kernel
def update_windows(
    system: System,
    candidates: Candidates,
    windows: Indices,
    cells: Indices,
    rates: WindowRates,
    rng: np.random.Generator,
) -> int:
    """Replace `cells`, which has a row for each step in the windows and a column for each term.

    A window is its first step, the step after its last, and its number of particles.
    """
    filters, cloud = new_two_filter(system), new_cloud(system, candidates, _MOST, _TRIALS)
    parents = np.empty((len(cells), _MOST), np.int64)
    picks = np.empty((len(cells), _MOST, cells.shape[1]), np.int64)
    uniforms, stop = np.empty(cells.shape[1]), 0
    for w in range(len(windows)):
        first, last, count = windows[w, 0], windows[w, 1] - 1, windows[w, 2]
        start, stop = stop, stop + 1 + last - first
        refresh(system, filters, first, last)
        start_particles(cloud, first, filters.beliefs[first], count)
        reference = int(rng.random() * count)
        for row in range(start, stop):
            t, kept = first + row - start, reference * _TRIALS + int(rng.random() * _TRIALS)
            for s in range(uniforms.size):
                uniforms[s] = rng.random()
            make_trials(system, candidates, cloud, t, row, count, uniforms, kept, cells[row])
            uniform = rng.random()
            reference = resample(system, candidates, cloud, t, row, count, uniform, kept)
            for i in range(count):
                parents[row, i] = cloud.particles[i].trial // _TRIALS
                for s in range(uniforms.size):
                    picks[row, i, s] = cloud.picks[cloud.particles[i].trial, s]
        history = parents[start:stop], picks[start:stop]
        i = _choose_a_path(candidates, filters, cloud, rates, last, count, *history, rng.random())
        i = reference if i < 0 else i
        for row in range(stop - 1, start - 1, -1):
            for s in range(uniforms.size):
                cells[row, s] = picks[row, i, s]
            place_cells(system, candidates, first + row - start, row, cells[row])
            i = parents[row, i]
        invalidate(filters, first, last)
    return DONE


_TABLE, _RATES = types.int64[:, ::1], types.NamedUniTuple(types.float64, 2, WindowRates)
CONDITIONAL_SMC = Entry(
    f"{__name__}:CONDITIONAL_SMC",
    update_windows,
    (SYSTEM, CANDIDATES, _TABLE, _TABLE, _RATES, types.npy_rng),
)
