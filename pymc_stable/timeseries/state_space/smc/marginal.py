"""The likelihood with the mixing variables integrated out, and a draw of them, by one filter.

A filter alone knows nothing of what comes later. So it has a *guide*: fixed mixing variables that
are large wherever a known explanation has them so. Each particle is also weighted by the likelihood
of the later data under the guide, and the next step undoes that, as in a twisted particle filter
(Guarniero, Johansen and Lee, 2017). From a wide start the filter would still take the first
outliers for the level. So it starts near the guide's first state, and a last weight undoes that.
A poor guide adds noise, and no bias.
"""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.jit.decorators import inner, kernel
from pymc_stable._kernels.jit.entry import DONE, VECTOR, Entry
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.kalman.entry import contiguous, with_gradient
from pymc_stable.timeseries.state_space.kalman.two_filter import new_two_filter, refresh
from pymc_stable.timeseries.state_space.kalman.update import SYSTEM, System, new_beliefs
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.smc.candidates import CANDIDATES, Candidates
from pymc_stable.timeseries.state_space.smc.grid import Grid, grid_through
from pymc_stable.timeseries.state_space.smc.particles import (
    Cloud,
    make_trials,
    new_cloud,
    start_particles,
)
from pymc_stable.timeseries.state_space.smc.pilot import Pilot, gaussian_approximation
from pymc_stable.timeseries.state_space.smc.selection import log_future_of, resample

_TRIALS, _WIDENING = 4, 3.0
_EXCESS = 1.0  # of a guide's large value over the usual one there
# The grid's error adds up along the series. A skewed term's must fill three dimensions.
_SPACING, _SKEWED_SPACING = 0.5, 0.1


def whole_grid(model: Model, top: float, rng: np.random.Generator) -> Grid:
    """One for all the times."""
    is_skewed = max(len(model.shock.mixing), len(model.noise.mixing)) > 1
    steps = np.arange(model.noise.mu.size)
    return grid_through(model, steps, top, _SKEWED_SPACING if is_skewed else _SPACING, rng)


def marginal_likelihood(
    guided: Model,
    y: Array,
    found: Pilot,
    grid: Grid,
    particles: int,
    rng: np.random.Generator,
    *,
    is_conditional: bool,
) -> tuple[float, Indices]:
    """The log of an unbiased estimate, less the powers of 2 pi, and the cells of one path.

    The mixing variables of `guided` are the guide, and `found` is its pilot. A conditional filter
    keeps the grid's present values as one of its particles.
    """
    symmetric = guided.with_mixing(guided.shock.mixing[:1], guided.noise.mixing[:1])
    guide = contiguous(gaussian_system(symmetric, y, np))
    start = _start_near(guide)
    system = contiguous(gaussian_approximation(guided, y)._replace(**start), copy=True)
    terms = [
        each._replace(largest_needed=np.fmax(each.largest_needed, each.term.mixing[0] - _EXCESS))
        for each in found.stable_terms
    ]
    candidates = grid.candidates(found._replace(stable_terms=terms))
    cells, total = grid.cells(), np.empty(1)
    MARGINAL_LIKELIHOOD(system, guide, candidates, particles, is_conditional, cells, total, rng)
    path = gaussian_system(grid.read(guided, grid.cells() if is_conditional else cells), y, np)
    total += with_gradient(path)[0] - with_gradient(path._replace(**start))[0]
    return total[0] if math.isfinite(total[0]) else -math.inf, cells


def _start_near(guide: System) -> dict[str, Array]:
    """The law of the first state given all the data, but `_WIDENING` times as wide.

    Its mean and covariance follow from the likelihood's gradient in the start's own.
    """
    partials, root = System(*with_gradient(guide)[1:]), guide.start_root
    shift = root.T @ partials.start_mean
    covariance = np.eye(shift.size) - np.outer(shift, shift) + root.T @ partials.start_root
    if not np.isfinite(covariance).all():
        return {}
    variances, axes = np.linalg.eigh(covariance)
    variances = (_WIDENING**2 * variances).clip(1e-12, 1)
    mean = guide.start_mean + root @ axes @ ((1 - variances) * (axes.T @ shift))
    upper = np.linalg.qr((root @ axes * np.sqrt(variances)).T, mode="r")
    return {"start_mean": mean, "start_root": upper.T * np.where(upper.diagonal() < 0, -1, 1)}


@inner
def _prior_weight(cloud: Cloud, count: int) -> float:
    """The trials' total before y was seen. `make_trials` divides by it, which would be a bias."""
    total = 0.0
    for m in range(count * _TRIALS):
        weight = cloud.particles[m // _TRIALS].weight
        for s in range(cloud.picks.shape[1]):
            weight *= cloud.table[s, cloud.picks[m, s]].ratio
        total += weight
    return total / _TRIALS


@kernel
def filter_series(
    system: System,
    guide: System,
    candidates: Candidates,
    count: int,
    is_conditional: bool,
    cells: Indices,
    out: Array,
    rng: np.random.Generator,
) -> int:
    """Replace `cells` by a path's, and put the log-likelihood in `out`."""
    (n, terms), filters = cells.shape, new_two_filter(guide)
    refresh(guide, filters, 0, 0)
    cloud = new_cloud(system, candidates, count, _TRIALS)
    start_particles(cloud, 0, new_beliefs(system, 1)[0], count)
    parents, picks = np.empty((n, count), np.int32), np.empty((n, count, terms), np.int32)
    futures, uniforms = np.zeros((2, count)), np.empty(terms)
    reference, total = int(rng.random() * count), 0.0
    for t in range(n):
        kept = reference * _TRIALS + int(rng.random() * _TRIALS) if is_conditional else -1
        for s in range(terms):
            uniforms[s] = rng.random()
        total += make_trials(system, candidates, cloud, t, t, count, uniforms, kept, cells[t])
        total += math.log(_prior_weight(cloud, count) / count)
        reference = resample(system, candidates, cloud, t, t, count, rng.random(), kept)
        best = -math.inf
        for i in range(count):
            particle = cloud.particles[i]
            parents[t, i] = particle.trial // _TRIALS
            for s in range(terms):
                picks[t, i, s] = cloud.picks[particle.trial, s]
            futures[1 - t % 2, i] = log_future_of(filters, cloud, t, i)
            gain = futures[1 - t % 2, i] - futures[t % 2, parents[t, i]]
            particle.weight = math.log(particle.weight) + gain
            best = particle.weight if particle.weight > best else best
        for particle in cloud.particles[:count]:
            particle.weight = math.exp(particle.weight - best) if particle.weight <= best else 0.0
        total += best

    chosen, weights = 0, 0.0
    for i in range(count):
        weights += cloud.particles[i].weight
        chosen = i if rng.random() * weights < cloud.particles[i].weight else chosen
    out[0] = total + math.log(weights)
    for t in range(n - 1, -1, -1):
        for s in range(terms):
            cells[t, s] = picks[t, chosen, s]
        chosen = parents[t, chosen]
    return DONE


_CELLS = types.int64[:, ::1]
MARGINAL_LIKELIHOOD = Entry(
    f"{__name__}:MARGINAL_LIKELIHOOD",
    filter_series,
    (SYSTEM, SYSTEM, CANDIDATES, types.int64, types.boolean, _CELLS, VECTOR, types.npy_rng),
)
