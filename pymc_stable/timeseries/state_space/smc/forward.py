"""A particle filter that looks only at the past: its scores, its forecasts, and a path.

It estimates each score's error. If that is too large, it goes back a little, and comes again with
more particles.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types
from numba.extending import register_jitable
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import CUBE, DONE, MATRIX, VECTOR, Entry
from pymc_stable._kernels.simd.elementary import exp, polynomial
from pymc_stable._kernels.simd.lanes import load4, magnitude, repeat4, store, total, where_below
from pymc_stable._kernels.simd.tracing import traced
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.kalman.lanes import LANES
from pymc_stable.timeseries.state_space.kalman.update import (
    SYSTEM,
    System,
    kalman_step,
    new_beliefs,
    prepare_step,
    time_of,
)
from pymc_stable.timeseries.state_space.smc.candidates import CANDIDATES, Candidates
from pymc_stable.timeseries.state_space.smc.lining_up import TRIALS, line_up
from pymc_stable.timeseries.state_space.smc.particles import (
    Cloud,
    make_trials,
    new_cloud,
    place_cells,
    start_particles,
)
from pymc_stable.timeseries.state_space.smc.pilot import LOOKAHEAD
from pymc_stable.timeseries.state_space.smc.selection import advance, select

_LAG = 5  # a score's error is traced back over this many informative points, or up to twice as many
_MARGIN, _MOST_GROWTH = 2.0, 8.0  # times the particles that would just do, and that there were
_AIMED = 0.3  # the share of trials that are drawn given the point
_LEAK = 7.0  # standard deviations, from a component to a far narrower one in a light tail
# The Gaussian's tail beyond x is t exp(-x^2 / 2) times this polynomial in t = 3 / (3 + x), to 1e-7.
_TAIL = Chebyshev.interpolate(lambda t: erfcx(3 * (1 / t - 1) / 2**0.5) / (2 * t), 11, [0, 1])
_tail_factor = traced(lambda t: polynomial(t, _TAIL.convert(kind=Polynomial).coef.tolist()))


class Records(NamedTuple):
    """What a run leaves. The last two are filled only if they have any rows."""

    scores: Array  # (3, n): the rows of a `Scores`, less the powers of 2 pi
    shown: Array  # (few, 2, n): the forecasts of a few particles, picked by weight
    cells: Indices  # (n, s): those of one path, drawn given all the data


class _Run(NamedTuple):
    cloud: Cloud
    lineages: Indices  # each particle's ancestors at two earlier times, before even and odd times
    gains: Array  # the rest is scratch space
    uniforms: Array
    keys: Array
    bins: Indices


class _Checkpoint(NamedTuple):
    """The particles before a time."""

    t: int
    informative: int  # the number of such points so far
    particles: np.ndarray
    beliefs: Array
    lineages: Indices


@inner
def _shuffle(turns: Indices, rng: np.random.Generator) -> None:
    """In a fixed order, a particle's choices at successive times would keep in step.

    The error from that would not fall with more particles, nor show in their spread.
    """
    for i in range(turns.size):
        other = int(rng.random() * (1 + i))
        turns[i] = turns[other]
        turns[other] = i


@inline
def _leaked(cloud: Cloud, m: int) -> float:
    """A trial's weight, if it reaches y only by a component's Gaussian tail, and not the law's."""
    largest, trials = 0.0, cloud.trials
    for s in range(len(cloud.table)):
        largest = max(largest, cloud.table[s, cloud.picks[m, s]].variance)
    return trials.weight[m] * (trials.residual[m] ** 2 * largest > _LEAK**2 * trials.variance[m])


@inner
def _pit_and_error(
    cloud: Cloud, count: int, lineages: Indices, gains: Array
) -> tuple[float, float]:
    """Lineages are nearly independent, so the spread of their gains in weight gives the error."""
    trials, pit, variance, leaked = cloud.trials, repeat4(0.0), 0.0, 0.0
    for i in range(count):
        prior, weight = load4(trials.prior, 4 * i), load4(trials.weight, 4 * i)
        residual = load4(trials.residual, 4 * i)
        t = 3.0 / (3.0 + magnitude(residual))
        tail = t * _tail_factor(t) * exp(-0.5 * residual * residual)
        pit += where_below(0.0, prior, prior * where_below(residual, 0.0, tail, 1.0 - tail), 0.0)
        gains[lineages[i]] += total(weight - prior)
        if total(where_below(_LEAK, magnitude(residual), weight, 0.0)) > 1e-9:
            for m in range(4 * i, 4 * i + 4):
                leaked += _leaked(cloud, m)
    for i in range(count):
        variance, gains[lineages[i]] = variance + gains[lineages[i]] ** 2, 0.0
    return min(total(pit), 1.0), math.sqrt(variance) + leaked


@inner
def _show(cloud: Cloud, count: int, y: float, uniform: float, shown: Array, t: int) -> None:
    whole, i = 0.0, 0
    for particle in cloud.particles[:count]:
        whole += particle.weight
    passed = cloud.particles[0].weight
    for k in range(len(shown)):
        while passed * len(shown) < whole * (k + uniform) and i + 1 < count:
            i += 1
            passed += cloud.particles[i].weight
        shown[k, 0, t] = y - cloud.particles[i].error
        shown[k, 1, t] = math.sqrt(cloud.particles[i].variance)


@register_jitable
def _new_run(system: System, candidates: Candidates, most: int) -> _Run:
    cloud = new_cloud(system, candidates, most, TRIALS, _AIMED)
    lineages, bins = np.empty((2, 2, most), np.int64), cloud.totals.size * (most // 2 + 1) + 1
    spare = np.empty(len(candidates.sd)), np.empty(most * TRIALS), np.empty(bins, np.int64)
    return _Run(cloud, lineages, np.zeros(most), *spare)


@register_jitable
def _save(run: _Run, t: int, informative: int, count: int) -> _Checkpoint:
    beliefs, lineages = run.cloud.beliefs[t % 2, : count // LANES], run.lineages[t % 2, :, :count]
    particles = run.cloud.particles[:count].copy()
    return _Checkpoint(t, informative, particles, beliefs.copy(), lineages.copy())


@inner
def _restore(saved: _Checkpoint, run: _Run, count: int) -> None:
    """To a multiple of the number that were saved. Only the ratios of the weights matter."""
    for i in range(count):
        run.cloud.particles[i] = saved.particles[i % saved.particles.size]
        for which in range(2):
            run.lineages[saved.t % 2, which, i] = saved.lineages[which, i % saved.particles.size]
    for i in range(count // LANES):
        group = run.cloud.beliefs[saved.t % 2, i]
        for at in range(0, group.size, 4):
            store(group, at, load4(saved.beliefs[i % len(saved.beliefs)], at))


@inner
def _score(
    system: System,
    candidates: Candidates,
    run: _Run,
    t: int,
    informative: int,
    count: int,
    records: Records,
    rng: np.random.Generator,
) -> None:
    cloud, scores, row = run.cloud, records.scores, t % candidates.sd.shape[1]
    for s in range(run.uniforms.size):
        run.uniforms[s] = rng.random()
    _shuffle(cloud.turns[:count], rng)
    scores[0, t] = make_trials(system, candidates, cloud, t, row, count, run.uniforms, -1, run.bins)
    scores[1, t] = scores[2, t] = math.nan
    if len(records.shown):
        _show(cloud, count, system.y[t], rng.random(), records.shown, t)
    if not math.isnan(system.y[t]):
        lineages = run.lineages[t % 2, informative // _LAG % 2]
        scores[1, t], scores[2, t] = _pit_and_error(cloud, count, lineages, run.gains)


@inner
def _hand_down(run: _Run, t: int, count: int, renewed: int, history: Indices) -> None:
    """The new particles get their lineages. Each begins the `renewed` one, if that is 0 or 1."""
    for i in range(count):
        m = run.cloud.particles[i].trial
        for which in range(2):
            parent = run.lineages[t % 2, which, m // TRIALS]
            run.lineages[1 - t % 2, which, i] = i if which == renewed else parent
        if len(history):
            history[i, 0] = m // TRIALS
            for s in range(run.uniforms.size):
                history[i, 1 + s] = run.cloud.picks[m, s]


@inline
def _in_groups(count: float, size: int) -> int:
    return int(np.ceil(count / size)) * size


@kernel
def filter_forwards(
    system: System,
    candidates: Candidates,
    first: int,
    counts: Array,
    tolerance: float,
    most: float,
    records: Records,
    rng: np.random.Generator,
) -> int:
    """With `counts[t]` particles before time t, which it raises. Before `first`, the terms hold.

    If a path is drawn, the system is left with its terms.
    """
    n, cells, count = counts.size, records.cells, _in_groups(counts[first], LANES)
    run = _new_run(system, candidates, _in_groups(counts[first:].max(), LANES))
    beliefs, work = new_beliefs(system, 2), run.cloud.work
    for t in range(first):
        prepare_step(system, work, t)
        kalman_step(system, work, t, beliefs[t % 2], beliefs[1 - t % 2], counts[:0])
    start_particles(run.cloud, first, beliefs[first % 2], count)
    for i in range(count):
        run.lineages[first % 2, 0, i] = run.lineages[first % 2, 1, i] = i
    oldest = older = latest = _save(run, first, 0, count)
    history = [np.empty((0, 0), np.int64)] * n  # each particle's parent and cells

    t, informative = first, 0
    while t < n:
        _score(system, candidates, run, t, informative, count, records, rng)
        excess = 0.0
        for error in records.scores[2, t - time_of(system, t)[1] : t + 1]:  # the time's, so far
            excess += 0.0 if math.isnan(error) else (error / tolerance) ** 2
        if excess > 1 and count < most:
            wanted = min(count * min(_MARGIN * excess, _MOST_GROWTH), most)
            for earlier in range(oldest.t, t + 1):
                counts[earlier] = max(counts[earlier], wanted)
            t, informative, older, latest = oldest.t, oldest.informative, oldest, oldest
            count = _in_groups(wanted, oldest.particles.size)
            if count > run.gains.size:
                run = _new_run(system, candidates, count)
            _restore(oldest, run, count)
            continue

        cloud, epoch = run.cloud, informative // _LAG
        informative += candidates.is_informative[t]
        is_early = first == 0 and informative <= 2 * LOOKAHEAD
        line_up(system, candidates, cloud, t, count, is_early, run.keys, run.bins)
        for m in range(count * TRIALS if t + 1 == n else 0):  # the path goes by weight alone
            cloud.trials.chance[m] = cloud.trials.weight[m]
        new_count = _in_groups(counts[t + 1], LANES) if t + 1 < n else 1
        select(cloud, count, new_count, rng.random(), -1)
        advance(system, candidates, cloud, t, t % candidates.sd.shape[1], new_count)
        if len(cells):
            history[t] = np.empty((new_count, 1 + cells.shape[1]), np.int64)
        is_new_epoch = informative // _LAG > epoch
        _hand_down(run, t, new_count, epoch % 2 if is_new_epoch else -1, history[t])
        t, count = t + 1, new_count
        if is_new_epoch:
            oldest, older, latest = older, latest, _save(run, t, informative, count)

    i = 0
    for t in range(len(cells) - 1, first - 1, -1):
        for s in range(cells.shape[1]):
            cells[t, s] = history[t][i, 1 + s]
        place_cells(system, candidates, t, t % candidates.sd.shape[1], cells[t])
        i = history[t][i, 0] % (len(history[t - 1]) if t > first else 1)  # copies stand for one
    return DONE


_RECORDS = types.NamedTuple((MATRIX, CUBE, types.int64[:, ::1]), Records)
_EFFORT = types.int64, VECTOR, types.float64, types.float64
FORWARD = Entry(
    f"{__name__}:FORWARD", filter_forwards, (SYSTEM, CANDIDATES, *_EFFORT, _RECORDS, types.npy_rng)
)
