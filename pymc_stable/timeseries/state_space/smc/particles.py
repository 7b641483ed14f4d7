"""One step of a particle filter over the mixing variables, with a Kalman filter in each particle.

Each particle makes several *trials*: choices of a candidate for each stable term. A trial's weight
takes a few operations, whatever the number of states. Only those that are then selected take a
step of the Kalman filter.

`selection.py` then chooses among them, by weight and by the group that each is given here.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import exp, sqrt
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    greatest,
    lane,
    least,
    load4,
    repeat4,
    store,
    total,
    vec,
    where_below,
)
from pymc_stable._types import Array, Indices, Mask
from pymc_stable.timeseries.state_space.kalman.lanes import LANES, fill, predict_y
from pymc_stable.timeseries.state_space.kalman.update import (
    System,
    Workspace,
    first_shock,
    new_workspace,
    prepare_step,
    sizes,
    time_of,
)
from pymc_stable.timeseries.state_space.mixing.model import LARGE
from pymc_stable.timeseries.state_space.smc.candidates import Candidates
from pymc_stable.timeseries.state_space.smc.pilot import LOOKAHEAD

_TAIL_SHARE = 0.25  # the share of a term's trials that look for a large value
# A large value is needed if with a usual one the error would be so many standard deviations.
# Each of these has its own group.
_NEEDED = (3.0, 10.0, 50.0)
_HOPELESS = 100.0  # a squared error, in variances
ORDINARY, SPECULATIVE, FIRST_NEEDED = range(3)  # the groups

_PARTICLE = np.dtype(
    [(name, float) for name in ("weight", "boost", "group", "age", "error", "variance")]
    + [("trial", np.int64)],
    align=True,
)
_CELL = np.dtype(
    [(name, float) for name in ("mean", "variance", "fit", "ratio", "oversampling", "below")],
    align=True,
)


class Trials(NamedTuple):
    """Each has an element for each trial. They are worked on four at a time."""

    weight: Array
    boost: Array
    group: Array
    age: Array
    prior: Array  # its share before y was seen
    residual: Array
    variance: Array  # of its prediction of y
    share: Array  # of the selection, for which it competes
    chance: Array  # of being selected


class Cloud(NamedTuple):
    """The particles, and their trials. Trial m belongs to particle m // `each`, a multiple of 4.

    A weight of a particle or a trial is its share of the posterior. A speculative one's `boost`
    is the factor by which its large value cut that weight. A particle's `error` and `variance` are
    those of its prediction of y, without the stable terms.
    """

    work: Workspace
    beliefs: Array  # (2, groups, ...): before an even time, and before an odd one
    terms: Array  # scratch, for a group's step
    sources: Indices
    places: Indices
    particles: np.ndarray
    trials: Trials
    # The orders in which the particles pick, and in which the trials are lined up to be selected.
    # A conditional filter must leave them be.
    turns: Indices
    line: Indices
    in_order: Indices  # scratch, for the cells that the trials pick
    picks: Indices  # (trials, s): the cells chosen
    table: np.ndarray  # (s, cells): each cell's effect on y at this time, and how to draw one
    is_felt: Mask  # (s,): whether the term has any such effect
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
    (d, k), a = sizes(system), np.empty((9, most * each))
    beliefs = np.empty((2, 2 + most // LANES, 2 + d + k, 1 + d, LANES))
    places = np.empty(LANES, np.int64), np.empty((d * (d + 1), 2), np.int64)
    steps = work, beliefs, np.empty((k + 1, 2, LANES))
    records = (
        np.empty(most + LANES, _PARTICLE),
        Trials(a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8]),
    )
    orders = np.arange(most), np.arange(most * each), np.arange(most * each)
    choices = np.empty((most * each, s), np.int64), np.empty((s, cells), _CELL)
    is_felt, totals = np.empty(s, np.bool_), np.empty(2 * (FIRST_NEEDED + s * len(_NEEDED)))
    cells_of = cell_of(candidates, 0.0), cell_of(candidates, LARGE)
    return Cloud(
        *steps, *places, *records, *orders, *choices, is_felt, totals, each, *cells_of, aimed
    )


@inner
def start_particles(cloud: Cloud, t: int, belief: Array, count: int) -> None:
    """Start `count` particles from one belief, before time t."""
    for i in range(count):
        particle = cloud.particles[i]
        particle.weight, particle.boost, particle.group, particle.age = 1 / count, 1.0, ORDINARY, 0
    for first in range(0, count, LANES):
        fill(cloud.beliefs[t % 2, first // LANES], belief)


@inline
def cell_of(candidates: Candidates, value: float) -> int:
    """The cell that holds a value of the mixing variable, or the nearest. For NaN, the first."""
    return bounded_index((value - candidates.lowest) / candidates.spacing, candidates.sd.shape[2])


@inline
def bounded_index(place: float, count: int) -> int:
    """Round down into range(count). The bounds come first, since NaN and 1e300 have no integer."""
    return int(min(place, count - 1)) if place > 0 else 0


@inline
def _gain(system: System, work: Workspace, number: int, t: int) -> float:
    """The effect on y[t] of a unit of one shock, or of the noise."""
    d, k = sizes(system)
    return 1.0 if number == k else work.effects[1 + d + number, 0]


@inline
def _comes(system: System, number: int, t: int) -> bool:
    """Whether a shock, or the noise, has a value in step t."""
    if number == len(system.shock_sd):
        return not math.isnan(system.y[t])
    return number >= first_shock(system, t)


@inner
def _fill_effects(
    system: System, candidates: Candidates, cloud: Cloud, s: int, t: int, row: int
) -> bool:
    """Returns whether the term has any on y[t]."""
    shift, scale, square = 0.0, 0.0, 0.0
    for e in range(candidates.firsts[s], candidates.firsts[s + 1]):
        gain = _gain(system, cloud.work, candidates.numbers[e], t)
        shift, scale = shift + gain * candidates.mu[e, t], scale + gain * candidates.sigma[e, t]
        square += (gain * candidates.sigma[e, t]) ** 2
    for c in range(cloud.table.shape[1]):
        cell = cloud.table[s, c]
        cell.mean = shift + scale * candidates.mean[s, row, c]
        cell.variance, cell.fit = square * candidates.sd[s, row, c] * candidates.sd[s, row, c], 0.0
    return square > 0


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
    number, table = candidates.numbers[candidates.firsts[s]], cloud.table[s]
    share = _TAIL_SHARE if _comes(system, number, t) else 0.0
    needed, count = candidates.largest_needed[s, t], table.size
    low, high = cell_of(candidates, 2.0), cell_of(candidates, needed + 3)
    near, far = cell_of(candidates, needed - 2), cell_of(candidates, needed + 2)
    anywhere, nearby = share / 2 / (1 + high - low), share / 2 / (1 + far - near)
    aimed = cloud.aimed if 1e-300 < fits < math.inf else 0.0
    below = 0.0
    for c in range(count):
        cell, prior = table[c], candidates.prior[s, row, c]
        chance = (1 - share - aimed) * prior + (aimed / fits * cell.fit if aimed else 0.0)
        chance += anywhere * (low <= c <= high) + nearby * (near <= c <= far)
        cell.ratio, cell.below = prior / chance if prior > 0 else 0.0, below
        cell.oversampling = chance / prior if c >= cloud.large and prior > 0 else 1.0
        below += chance


@inner
def _stride(size: int, share: float) -> int:
    """About that share of `size`, with no factor in common, so that its multiples reach all."""
    stride = int(size * share)
    while math.gcd(stride, size) > 1:
        stride += 1
    return stride


@inner
def _pick(cloud: Cloud, s: int, count: int, first: float, stride: int) -> None:
    """Give the m-th trial in turn the cell at the quantile `(first + m * stride) / size`, modulo 1.

    `size` is the number of trials. Their quantiles are evenly spaced, so none needs a search.
    """
    table, size, cells, start = cloud.table[s], count * cloud.each, cloud.in_order, 0
    first = first - size * np.floor(first / size) if math.isfinite(first) else 0.0
    place = bounded_index(first, size)
    for c in range(table.size):
        above = table[c + 1].below * size - (first - place) if c + 1 < table.size else math.inf
        stop = bounded_index(np.ceil(above), size + 1)
        for m in range(start, stop):
            cells[m] = c
        start = max(start, stop)
    for turn in cloud.turns[:count]:
        for m in range(turn * cloud.each, (turn + 1) * cloud.each):
            cloud.picks[m, s] = cells[place]
            place += stride - size * (place + stride >= size)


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
    k, work, (time, _) = len(system.shock_sd), cloud.work, time_of(system, t)
    prepare_step(system, work, t)
    for s in range(len(cloud.table)):
        cloud.is_felt[s] = _fill_effects(system, candidates, cloud, s, t, row)
    for number in candidates.numbers:
        place(system, number, t, 0.0, 0.0)
    error, variance = system.y[t] - system.noise_mean[t], system.noise_sd[t] ** 2
    for j in range(k):  # the Gaussian shocks
        error -= _gain(system, work, j, t) * system.shock_mean[j, time]
        variance += (_gain(system, work, j, t) * system.shock_sd[j, time]) ** 2
    for start in range(0, count, LANES):
        means, variances = predict_y(work.effects, t, cloud.beliefs[t % 2, start // LANES])
        for each in range(LANES):
            particle = cloud.particles[start + each]
            particle.error = error - lane(means, each)
            particle.variance = variance + lane(variances, each)

    for s in range(len(cloud.table)):
        table, size = cloud.table[s], count * cloud.each
        first, stride = size * uniforms[s], _stride(size, candidates.strides[s])
        is_aimed = cloud.aimed > 0 and cloud.is_felt[s]
        fits = _fill_fits(candidates, cloud, s, row, count) if is_aimed else 0.0
        _fill_chances(system, candidates, cloud, s, t, row, fits)
        if kept >= 0:
            c = kept_cells[s]
            above = table[c + 1].below if c + 1 < table.size else 1.0
            first = size * table[c].below + first * (above - table[c].below) - kept * stride
        _pick(cloud, s, count, first, stride)
        if kept >= 0:
            cloud.picks[kept, s] = kept_cells[s]

    trials, closest = cloud.trials, repeat4(math.inf)
    for i in range(count):
        for m in range(i * cloud.each, (i + 1) * cloud.each, 4):
            closest = least(closest, _describe(candidates, cloud, t, i, m))
    smallest = min(lane(closest, 0), lane(closest, 1), lane(closest, 2), lane(closest, 3))

    seen, priors, weights = not math.isnan(error), repeat4(0.0), repeat4(0.0)
    for m in range(0, count * cloud.each, 4):
        weight, residual = load4(trials.weight, m), load4(trials.residual, m)
        weight = weight * exp(0.5 * (smallest - residual * residual))
        weight = where_below(0.0, weight, weight, 0.0) if seen else load4(trials.prior, m)
        store(trials.weight, m, weight)
        priors, weights = priors + load4(trials.prior, m), weights + weight
    before, after = total(priors), total(weights)
    for m in range(0, count * cloud.each, 4):
        store(trials.prior, m, load4(trials.prior, m) * (1 / before))
        store(trials.weight, m, load4(trials.weight, m) * (1 / after))
    return math.log(after / before) - smallest / 2 if seen else 0.0


@inline
def _describe(candidates: Candidates, cloud: Cloud, t: int, i: int, m: int) -> Vec4:
    """Give four trials of particle i their groups, and their weights but for the exponential.

    Returns the squared residuals of those that have any weight.
    """
    particle, trials, picks = cloud.particles[i], cloud.trials, cloud.picks
    usual_error, usual_variance = particle.error, particle.variance
    prior, error, variance = repeat4(particle.weight), repeat4(usual_error), repeat4(usual_variance)
    largest_term, excess, oversampling = repeat4(0.0), repeat4(0.0), repeat4(1.0)
    for s in range(picks.shape[1]):
        a, b = cloud.table[s, picks[m, s]], cloud.table[s, picks[m + 1, s]]
        c, d = cloud.table[s, picks[m + 2, s]], cloud.table[s, picks[m + 3, s]]
        own, usual = (
            vec(a.variance, b.variance, c.variance, d.variance),
            cloud.table[s, cloud.usual],
        )
        prior = prior * vec(a.ratio, b.ratio, c.ratio, d.ratio)
        error, variance = error - vec(a.mean, b.mean, c.mean, d.mean), variance + own
        usual_error, usual_variance = usual_error - usual.mean, usual_variance + usual.variance
        largest_term = where_below(excess, own - usual.variance, s, largest_term)
        excess = greatest(excess, own - usual.variance)
        oversampling = greatest(
            oversampling, vec(a.oversampling, b.oversampling, c.oversampling, d.oversampling)
        )
    precision = 1.0 / sqrt(variance)
    weight, residual = prior * precision, error * precision
    store(trials.prior, m, prior)
    store(trials.weight, m, weight)
    store(trials.residual, m, residual)
    store(trials.variance, m, variance)

    group, boost, age = particle.group, particle.boost, particle.age + candidates.is_informative[t]
    if age > LOOKAHEAD:
        group, boost, age = ORDINARY, 1.0, 0.0
    surprise = 0
    for size in _NEEDED:
        surprise += usual_error**2 > size**2 * usual_variance
    enough = usual_variance if surprise else math.inf
    needed = largest_term * len(_NEEDED) + (FIRST_NEEDED + surprise - 1)
    groups = where_below(particle.boost, oversampling, SPECULATIVE, group)
    boosts = where_below(particle.boost, oversampling, oversampling, boost)
    ages = where_below(particle.boost, oversampling, 0.0, age)
    store(trials.group, m, where_below(enough, excess, needed, groups))
    store(trials.boost, m, where_below(enough, excess, 1.0, boosts))
    store(trials.age, m, where_below(enough, excess, 0.0, ages))
    return where_below(0.0, weight, residual * residual, math.inf)


@inline
def place(system: System, number: int, t: int, mean: float, sd: float) -> None:
    """Set a shock, or the noise, in step t."""
    time, column = time_of(system, t)
    if number == len(system.shock_sd):
        system.noise_mean[t], system.noise_sd[t] = mean, sd
    elif column == 0:
        system.shock_mean[number, time], system.shock_sd[number, time] = mean, sd


@inline
def place_cells(system: System, candidates: Candidates, t: int, row: int, cells: Indices) -> None:
    """Set each stable term in step t to a candidate."""
    for s in range(cells.size):
        for e in range(candidates.firsts[s], candidates.firsts[s + 1]):
            sigma = candidates.sigma[e, t]
            mean = candidates.mu[e, t] + sigma * candidates.mean[s, row, cells[s]]
            place(system, candidates.numbers[e], t, mean, sigma * candidates.sd[s, row, cells[s]])
