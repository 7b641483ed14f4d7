"""Move between the readings of a wild run.

With two stable terms, wild points in a row may be noise, a jump up and back, or a mix. Each reading
has its own large mixing variables, and NUTS cannot pass from one to another. Here all the mixing
variables in a window are drawn afresh by a particle filter that holds the present ones as one of
its particles. That leaves the posterior as it is (Andrieu, Doucet and Holenstein, 2010).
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
    Track,
    forget,
    log_future,
    new_track,
    reach,
)
from pymc_stable.timeseries.state_space.kalman.update import SYSTEM, System
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.smc.candidates import (
    CANDIDATES,
    MEMORY,
    Candidates,
    stable_terms,
    survey,
    tabulate,
)
from pymc_stable.timeseries.state_space.smc.particles import (
    Cloud,
    cell_of,
    gather,
    make_trials,
    new_cloud,
    place_cells,
    select,
)

_WINDOW = 2 * MEMORY  # observed points, so that half of the placings hold the longest run
# Particles: the longer a run, the more are needed to keep its rarer readings alive to its end.
_FEWEST, _FOR_EACH, _MOST, _TRIALS = 32, 15, 200, 8
_A_RUN = 3 * _FOR_EACH  # a window with so many particles holds one, and is always visited
_LOWEST, _SPACING = -7.0, 1.0


class Focus(NamedTuple):
    """A window with no mixing variable as large as `wild` is visited only at the `idle` rate.

    The filter's final weights have the same factor, which keeps the posterior right.
    """

    wild: float  # a whole number, so that it is the edge of a cell
    idle: float


def reread(model: Model, y: Array, focus: Focus, rng: np.random.Generator) -> Model:
    """Return the model after one pass along the series."""
    seen = np.flatnonzero(~np.isnan(y))
    edges = np.unique(np.r_[0, seen[rng.integers(_WINDOW) :: _WINDOW] + 1, y.size])
    if not (terms := stable_terms(model)):
        return model
    sizes = np.array([term.mixing[0] for term in terms.values()])
    is_wild = np.maximum.reduceat(sizes.max(axis=0), edges[:-1]) >= focus.wild
    visited = is_wild | (rng.random(is_wild.size) < focus.idle)
    if not (visited.any() or len(terms) > 1) or not (found := survey(model, y)):
        return model
    wild_points = np.add.reduceat(found.is_wild, edges[:-1], dtype=np.int64) * (len(terms) > 1)
    particles = (_FOR_EACH * wild_points).clip(_FEWEST, _MOST)
    visited |= particles >= _A_RUN
    if not visited.any():
        return model
    slots, count = found.slots, math.ceil((found.top - _LOWEST) / _SPACING)
    windows = np.column_stack([edges[:-1], edges[1:], particles])[visited]
    times = np.flatnonzero(visited.repeat(np.diff(edges)))

    # The grid runs through the present value. One that lies beyond its ends is left as it is.
    present = sizes[:, times, None]
    places = np.floor((present - _LOWEST) / _SPACING)
    cells = places.clip(0, count - 1).astype(np.int64)
    is_present = np.arange(count) == cells
    firsts = present + _SPACING * (np.arange(count) - cells) * (cells == places)
    grids = []
    for slot, first, same in zip(slots, firsts, is_present, strict=True):
        others = zip(slot.term.mixing[1:], (rng.logistic, rng.normal), strict=False)
        fresh = [np.where(same, v[times, None], draw(size=same.shape)) for v, draw in others]
        grids.append((first, *fresh))
    candidates = tabulate(found, grids, times, _LOWEST, _SPACING)
    candidates.prior[...] = np.where(cells == places, candidates.prior, is_present)

    chosen = np.ascontiguousarray(cells[..., 0].T)
    system = contiguous(gaussian_system(model, y, np), copy=True)
    REREAD(system, candidates, windows, chosen, focus, rng)
    shock, noise = ([v.copy() for v in term.mixing] for term in (model.shock, model.noise))
    for slot, grid, picks in zip(slots, grids, chosen.T, strict=True):
        is_noise = slot.number == model.selection.shape[1]
        for v, values in zip(noise if is_noise else shock, grid, strict=True):
            (v if is_noise else v[slot.number])[times] = values[np.arange(times.size), picks]
    return model.with_mixing(shock, noise)


@inner
def _choose_a_path(
    candidates: Candidates,
    track: Track,
    cloud: Cloud,
    focus: Focus,
    last: int,
    count: int,
    parents: Indices,
    picks: Indices,
    uniform: float,
) -> int:
    """Draw a particle by its weight given all the data. Returns -1 if none has any."""
    wild, best, total = cell_of(candidates, focus.wild), -math.inf, 0.0
    for i in range(count):
        rate, ancestor, particle = 1.0 if count >= _A_RUN else focus.idle, i, cloud.particles[i]
        for row in range(len(parents) - 1, -1, -1):
            for cell in picks[row, ancestor]:
                rate = 1.0 if cell >= wild else rate
            ancestor = parents[row, ancestor]
        future = log_future(track, last, cloud.beliefs[1 - last % 2, i])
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
def reread_windows(
    system: System,
    candidates: Candidates,
    windows: Indices,
    cells: Indices,
    focus: Focus,
    rng: np.random.Generator,
) -> int:
    """Replace `cells`, which has a row for each time in the windows and a column for each slot.

    A window is its first time, the time after its last, and its number of particles.
    """
    track, cloud = new_track(system), new_cloud(system, candidates, _MOST, _TRIALS)
    parents = np.empty((len(cells), _MOST), np.int64)
    picks = np.empty((len(cells), _MOST, cells.shape[1]), np.int64)
    uniforms, stop = np.empty(cells.shape[1]), 0
    for w in range(len(windows)):
        first, last, count = windows[w, 0], windows[w, 1] - 1, windows[w, 2]
        start, stop = stop, stop + 1 + last - first
        reach(system, track, first, last)
        gather(cloud, first, track.beliefs[first], count)
        heir = int(rng.random() * count)
        for row in range(start, stop):
            t, kept = first + row - start, heir * _TRIALS + int(rng.random() * _TRIALS)
            for s in range(uniforms.size):
                uniforms[s] = rng.random()
            make_trials(system, candidates, cloud, t, row, count, uniforms, kept, cells[row])
            heir = select(system, candidates, cloud, t, row, count, count, rng.random(), kept)
            for i in range(count):
                parents[row, i] = cloud.particles[i].trial // _TRIALS
                for s in range(uniforms.size):
                    picks[row, i, s] = cloud.picks[cloud.particles[i].trial, s]
        history = parents[start:stop], picks[start:stop]
        i = _choose_a_path(candidates, track, cloud, focus, last, count, *history, rng.random())
        i = heir if i < 0 else i
        for row in range(stop - 1, start - 1, -1):
            for s in range(uniforms.size):
                cells[row, s] = picks[row, i, s]
            place_cells(system, candidates, first + row - start, row, cells[row])
            i = parents[row, i]
        forget(track, first, last)
    return DONE


_TABLE, _FOCUS = types.int64[:, ::1], types.NamedUniTuple(types.float64, 2, Focus)
REREAD = Entry(
    f"{__name__}:REREAD",
    reread_windows,
    (SYSTEM, CANDIDATES, _TABLE, _TABLE, _FOCUS, types.npy_rng),
)
