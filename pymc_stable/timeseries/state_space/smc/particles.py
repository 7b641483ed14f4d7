"""One step of a particle filter over the mixing variables, with a Kalman filter in each particle.

Each particle makes several *trials*: choices of a candidate for each stable term. A trial's weight
takes a few operations, whatever the number of states. Only those that are then selected take a
step of the Kalman filter.

An explanation of an outlier may have almost no weight until later data bear it out. So half of the
selection goes by weight, and half is shared equally among groups: the particles that lately needed
a large value of each term, those that hold a large value on speculation, and the rest. The weights
undo that, so it adds no bias.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._types import Array, Indices, Record
from pymc_stable.timeseries.state_space.kalman.givens import dot
from pymc_stable.timeseries.state_space.kalman.update import (
    System,
    Workspace,
    kalman_step,
    new_workspace,
    prepare_step,
)
from pymc_stable.timeseries.state_space.mixing.model import LARGE
from pymc_stable.timeseries.state_space.smc.candidates import LOOKAHEAD, Candidates

_TAIL_SHARE = 0.25  # the share of a term's trials that look for a large value
# A large value is needed if with a usual one the error would be so many standard deviations.
# Each of these has its own group.
_NEEDED = (3.0, 10.0, 50.0)
_HOPELESS = 100.0  # a squared error, in variances
_MOST_BOOST = 300.0  # a speculation counts as no more than so many ordinary trials
_ORDINARY, _SPECULATIVE, _FIRST_NEEDED = range(3)  # the groups

_INHERITED = [("weight", float), ("boost", float), ("group", np.int64), ("age", np.int64)]
_PARTICLE = np.dtype(
    [*_INHERITED, ("trial", np.int64), ("error", float), ("variance", float)], align=True
)
_TRIAL = np.dtype(
    [*_INHERITED, ("prior", float), ("residual", float), ("chance", float)], align=True
)
_CELL = np.dtype(
    [(name, float) for name in ("mean", "variance", "fit", "ratio", "below")]
    + [("guide", np.int64)],
    align=True,
)


class Cloud(NamedTuple):
    """The particles, and their trials. Trial m belongs to particle m // `each`.

    A weight of a particle or a trial is its share of the posterior. A speculative one's `boost`
    is the factor by which its large value cut that weight. A trial's `prior` is its share before
    y was seen, and its `chance` is that of being selected. A particle's `error` and `variance` are
    those of its prediction of y, without the stable terms.
    """

    work: Workspace
    beliefs: Array  # (2, most, ...): before an even time, and before an odd one
    particles: np.ndarray
    trials: np.ndarray
    turns: Indices  # the order in which the particles pick. A conditional filter must leave it be.
    picks: Indices  # (trials, s): the cells chosen
    table: np.ndarray  # (s, cells): each cell's effect on y at this time, and how to draw one
    on_y: Array  # each state's effect on the next y
    totals: Array  # for each group
    each: int
    usual: int  # the cell of a median mixing variable
    large: int  # and the first of a large one
    # The share of trials that aim at the cloud's error. A conditional filter must have none, as a
    # particle's trials may not depend on the others.
    aimed: float


@register_jitable
def new_cloud(
    system: System, candidates: Candidates, most: int, each: int, aimed: float = 0.0
) -> Cloud:
    work, (s, _, cells) = new_workspace(system), candidates.sd.shape
    height = work.columns.shape[1]
    beliefs = np.empty((2, most, 2 + system.start_mean.size, height))
    records = np.empty(most, _PARTICLE), np.empty(most * each, _TRIAL)
    choices = np.empty((most * each, s), np.int64), np.empty((s, cells), _CELL)
    spare = np.zeros(height), np.empty(2 * (_FIRST_NEEDED + s * len(_NEEDED)))
    cells_of = cell_of(candidates, 0.0), cell_of(candidates, LARGE)
    return Cloud(work, beliefs, *records, np.arange(most), *choices, *spare, each, *cells_of, aimed)


@inner
def start_particles(cloud: Cloud, t: int, belief: Array, count: int) -> None:
    """Start `count` particles from one belief, before time t."""
    for i in range(count):
        particle = cloud.particles[i]
        particle.weight, particle.boost, particle.group, particle.age = 1 / count, 1.0, _ORDINARY, 0
        for j in range(belief.shape[0]):
            for m in range(belief.shape[1]):
                cloud.beliefs[t % 2, i, j, m] = belief[j, m]


@inline
def cell_of(candidates: Candidates, value: float) -> int:
    """The cell that holds a value of the mixing variable, or the nearest. For NaN, the first."""
    return _index((value - candidates.lowest) / candidates.spacing, candidates.sd.shape[2])


@inline
def _index(place: float, count: int) -> int:
    """Round down into range(count). The bounds come first, since NaN and 1e300 have no integer."""
    return int(min(place, count - 1)) if place > 0 else 0


@inline
def _gain(system: System, work: Workspace, number: int, t: int) -> float:
    """The effect on y[t] of a unit of one shock, or of the noise."""
    d, k = system.selection.shape
    return 1.0 if number == k else work.effects[1 + d + number, 0]


@inner
def _fill_effects(
    system: System, candidates: Candidates, cloud: Cloud, s: int, t: int, row: int
) -> None:
    gain = _gain(system, cloud.work, candidates.numbers[s], t)
    scale = gain * candidates.sigma[s, t]
    for c in range(cloud.table.shape[1]):
        cell = cloud.table[s, c]
        cell.mean = gain * candidates.mu[s, t] + scale * candidates.mean[s, row, c]
        cell.variance, cell.fit = (scale * candidates.sd[s, row, c]) ** 2, 0.0


@inner
def _fill_fits(candidates: Candidates, cloud: Cloud, s: int, row: int, count: int) -> float:
    """Weight each cell by how well it alone would explain y. Returns the sum.

    The particles count by their precision, so that a few that know little do not spoil the aim.
    """
    table, others_mean, others_variance = cloud.table[s], 0.0, 0.0
    for other in range(len(cloud.table)):
        if other != s:
            usual = cloud.table[other, cloud.usual]
            others_mean += usual.mean
            others_variance += usual.variance + usual.mean**2
    usual_variance = table[cloud.usual].variance + others_variance
    weight, error, spread, total = 0.0, 0.0, 0.0, 0.0
    for i in range(count):
        particle = cloud.particles[i]
        share, step = particle.weight / (particle.variance + usual_variance), particle.error - error
        if share > 0:
            weight += share
            error += step * (share / weight)
            spread += share * (particle.variance + step * (particle.error - error))
    target, variance = error - others_mean, spread / weight + others_variance
    for c in range(table.size):
        cell, precision = table[c], 1 / (variance + table[c].variance)
        square = (target - cell.mean) ** 2 * precision
        if square < _HOPELESS:
            cell.fit = candidates.prior[s, row, c] * math.exp(-square / 2) * math.sqrt(precision)
            total += cell.fit
    return total


@inner
def _fill_chances(
    system: System, candidates: Candidates, cloud: Cloud, s: int, t: int, row: int, fits: float
) -> None:
    """Trials follow the prior, or its tail: of any large size, or near the largest needed."""
    number, table = candidates.numbers[s], cloud.table[s]
    share = 0.0 if number == len(system.shock_sd) and math.isnan(system.y[t]) else _TAIL_SHARE
    needed, count = candidates.largest_needed[s, t], table.size
    low, high = cell_of(candidates, 2.0), cell_of(candidates, needed + 3)
    near, far = cell_of(candidates, needed - 2), cell_of(candidates, needed + 2)
    anywhere, nearby = share / 2 / (1 + high - low), share / 2 / (1 + far - near)
    aimed = cloud.aimed if 1e-300 < fits < math.inf else 0.0
    below, guided = 0.0, 0
    for c in range(count):
        cell, prior = table[c], candidates.prior[s, row, c]
        chance = (1 - share - aimed) * prior + (aimed / fits * cell.fit if aimed else 0.0)
        chance += anywhere * (low <= c <= high) + nearby * (near <= c <= far)
        cell.ratio, cell.below = prior / chance if prior > 0 else 0.0, below
        below += chance
        while guided < count and (guided < below * count or c == count - 1):
            table[guided].guide, guided = c, guided + 1


@inner
def _pick(cloud: Cloud, s: int, count: int, first: float, stride: float) -> None:
    """Give the m-th trial in turn the cell at the quantile `first + m * stride`, modulo 1."""
    table = cloud.table[s]
    first = first if math.isfinite(first) else 0.0
    for turn in range(count):
        for j in range(cloud.each):
            quantile = first + (turn * cloud.each + j) * stride
            quantile -= math.floor(quantile)
            c = table[min(int(quantile * table.size), table.size - 1)].guide
            while c + 1 < table.size and table[c + 1].below <= quantile:
                c += 1
            cloud.picks[cloud.turns[turn] * cloud.each + j, s] = c


@inner
def make_trials(
    system: System,
    candidates: Candidates,
    cloud: Cloud,
    t: int,
    row: int,
    count: int,
    uniforms: Array,
    kept: int,
    kept_cells: Indices,
) -> float:
    """Make and weight `count` particles' trials at time t. Returns the log-density of y[t].

    That lacks the power of 2 pi. `uniforms` has an element for each stable term. Unless `kept` is
    negative, that trial is given `kept_cells`, and the others are drawn conditionally on it.
    """
    (d, k), work, numbers = system.selection.shape, cloud.work, candidates.numbers
    prepare_step(system, work, t)
    for i in range(1, 1 + d):
        cloud.on_y[i] = work.effects[i, 0]
    for s in range(numbers.size):
        _fill_effects(system, candidates, cloud, s, t, row)
        place(system, numbers[s], t, 0.0, 0.0)
    error, variance = system.y[t] - system.noise_mean[t], system.noise_sd[t] ** 2
    for j in range(k):  # the Gaussian shocks
        error -= _gain(system, work, j, t) * system.shock_mean[j, t]
        variance += (_gain(system, work, j, t) * system.shock_sd[j, t]) ** 2
    for i in range(count):
        belief, own = cloud.beliefs[t % 2, i], variance
        for j in range(1, 1 + d):
            own += dot(belief[j], cloud.on_y) ** 2
        particle = cloud.particles[i]
        particle.error, particle.variance = error - dot(belief[1 + d], cloud.on_y), own

    for s in range(numbers.size):
        table, first, stride = cloud.table[s], uniforms[s], candidates.strides[s]
        is_aimed = cloud.aimed > 0 and _gain(system, work, numbers[s], t) != 0
        fits = _fill_fits(candidates, cloud, s, row, count) if is_aimed else 0.0
        _fill_chances(system, candidates, cloud, s, t, row, fits)
        if kept >= 0:
            c = kept_cells[s]
            above = table[c + 1].below if c + 1 < table.size else 1.0
            first = table[c].below + first * (above - table[c].below) - kept * stride
        _pick(cloud, s, count, first, stride)
        if kept >= 0:
            cloud.picks[kept, s] = kept_cells[s]

    least = math.inf
    for i in range(count):
        for m in range(i * cloud.each, (i + 1) * cloud.each):
            _describe(candidates, cloud, t, i, m)
            if cloud.trials[m].weight > 0 and cloud.trials[m].residual ** 2 < least:
                least = cloud.trials[m].residual ** 2

    seen, before, after = not math.isnan(error), 0.0, 0.0
    for m in range(count * cloud.each):
        trial = cloud.trials[m]
        if not seen:
            trial.weight = trial.prior
        elif trial.weight > 0:
            trial.weight *= math.exp((least - trial.residual**2) / 2)
        else:
            trial.weight = 0.0
        before, after = before + trial.prior, after + trial.weight
    for m in range(count * cloud.each):
        cloud.trials[m].prior *= 1 / before
        cloud.trials[m].weight *= 1 / after
    return math.log(after / before) - least / 2 if seen else 0.0


@inline
def _describe(candidates: Candidates, cloud: Cloud, t: int, i: int, m: int) -> None:
    """Give trial m, of particle i, its group, and its weight but for the Gaussian's exponential."""
    particle, trial = cloud.particles[i], cloud.trials[m]
    prior, error, variance = particle.weight, particle.error, particle.variance
    usual_error, usual_variance = error, variance
    largest_term, excess, oversampling = 0, 0.0, 1.0
    for s in range(cloud.picks.shape[1]):
        cell, usual = cloud.table[s, cloud.picks[m, s]], cloud.table[s, cloud.usual]
        prior, error, variance = prior * cell.ratio, error - cell.mean, variance + cell.variance
        usual_error, usual_variance = usual_error - usual.mean, usual_variance + usual.variance
        if cell.variance - usual.variance > excess:
            largest_term, excess = s, cell.variance - usual.variance
        if cloud.picks[m, s] >= cloud.large and cell.ratio > 0:
            oversampling = max(oversampling, 1 / cell.ratio)
    precision = 1 / math.sqrt(variance)
    trial.prior, trial.weight, trial.residual = prior, prior * precision, error * precision

    trial.group, trial.boost = particle.group, particle.boost
    trial.age = particle.age + candidates.is_informative[t]
    if excess > usual_variance and usual_error**2 > _NEEDED[0] ** 2 * usual_variance:
        trial.group, trial.boost, trial.age = _FIRST_NEEDED + largest_term * len(_NEEDED), 1.0, 0
        for size in _NEEDED[1:]:
            trial.group += usual_error**2 > size**2 * usual_variance
    elif oversampling > particle.boost:
        trial.group, trial.boost, trial.age = _SPECULATIVE, oversampling, 0
    elif trial.age > LOOKAHEAD:
        trial.group, trial.boost, trial.age = _ORDINARY, 1.0, 0


@inline
def _share_of(trial: Record) -> int:
    """Those that needed a large value just now stand apart from those that did so before."""
    return 2 * trial.group + (trial.group >= _FIRST_NEEDED and trial.age > 0)


@inline
def place(system: System, number: int, t: int, mean: float, sd: float) -> None:
    """Set a shock, or the noise, at time t."""
    if number == len(system.shock_sd):
        system.noise_mean[t], system.noise_sd[t] = mean, sd
    else:
        system.shock_mean[number, t], system.shock_sd[number, t] = mean, sd


@inline
def place_cells(system: System, candidates: Candidates, t: int, row: int, cells: Indices) -> None:
    """Set each stable term at time t to a candidate."""
    for s in range(cells.size):
        sigma = candidates.sigma[s, t]
        mean = candidates.mu[s, t] + sigma * candidates.mean[s, row, cells[s]]
        place(system, candidates.numbers[s], t, mean, sigma * candidates.sd[s, row, cells[s]])


@inner
def _set_chances(cloud: Cloud, trials: np.ndarray) -> None:
    """Give each trial its chance of selection."""
    typical, groups = 0.0, 0
    for group in range(cloud.totals.size):
        cloud.totals[group] = 0.0
    for trial in trials:
        typical += trial.weight**2
    for trial in trials:
        if trial.group == _SPECULATIVE and trial.weight > typical / 10:  # it is borne out
            trial.group, trial.boost = _ORDINARY, 1.0
        trial.chance = max(trial.weight, min(trial.weight * trial.boost, _MOST_BOOST * typical))
        cloud.totals[_share_of(trial)] += trial.chance
    for total in cloud.totals:
        groups += total > 1e-300
    for group in range(cloud.totals.size):
        total = cloud.totals[group]
        cloud.totals[group] = 1 / (groups * total) if total > 1e-300 else 0.0
    for trial in trials:
        trial.chance = (trial.weight + trial.chance * cloud.totals[_share_of(trial)]) / 2


@inner
def resample(
    system: System,
    candidates: Candidates,
    cloud: Cloud,
    t: int,
    row: int,
    count: int,
    new_count: int,
    uniform: float,
    kept: int,
) -> int:
    """Make `new_count` particles from the trials of `count`, at evenly spaced quantiles.

    Unless `kept` is negative, they are drawn conditionally on that trial's being one of them, and
    its particle's number is returned.
    """
    trials, reference, nothing = cloud.trials[: count * cloud.each], -1, cloud.on_y[:0]
    _set_chances(cloud, trials)
    if kept >= 0:
        quantile = uniform * trials[kept].chance
        for m in range(kept):
            quantile += trials[m].chance
        reference = _index(quantile * new_count, new_count)
        uniform = quantile * new_count - reference
    m, reached = 0, trials[0].chance
    for i in range(new_count):
        while reached * new_count <= i + uniform and m + 1 < trials.size:
            m += 1
            reached += trials[m].chance
        chosen = kept if i == reference else m
        trial, particle = trials[chosen], cloud.particles[i]
        particle.weight = trial.weight / trial.chance if trial.chance > 0 else 0.0
        particle.group, particle.boost, particle.age = trial.group, trial.boost, trial.age
        particle.trial = chosen
        place_cells(system, candidates, t, row, cloud.picks[chosen])
        before = cloud.beliefs[t % 2, chosen // cloud.each]
        kalman_step(system, cloud.work, t, before, cloud.beliefs[1 - t % 2, i], nothing)
    return reference
