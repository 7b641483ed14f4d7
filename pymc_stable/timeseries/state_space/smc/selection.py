"""Select the next particles from the trials, and take each through the Kalman filter.

An explanation of an outlier may have almost no weight until later data bear it out. So half of the
selection goes by weight, and half is shared equally among groups: the particles that lately needed
a large value of each term, those that hold a large value on speculation, and the rest. The weights
undo that, so it adds no bias.
"""

import numpy as np

from pymc_stable._kernels.jit.decorators import inner
from pymc_stable._kernels.simd.lanes import (
    greatest,
    least,
    load4,
    repeat4,
    store,
    total,
    where_below,
)
from pymc_stable.timeseries.state_space.kalman.lanes import LANES, list_effects, read, step_group
from pymc_stable.timeseries.state_space.kalman.two_filter import TwoFilter, log_future
from pymc_stable.timeseries.state_space.kalman.update import System, time_of
from pymc_stable.timeseries.state_space.smc.candidates import Candidates
from pymc_stable.timeseries.state_space.smc.particles import (
    FIRST_NEEDED,
    ORDINARY,
    SPECULATIVE,
    Cloud,
    bounded_index,
)

_MOST_BOOST = 300.0  # a speculation counts as no more than so many ordinary trials


@inner
def set_chances(cloud: Cloud, count: int) -> None:
    """Give each trial of so many particles its chance of selection."""
    trials, totals, squares, groups = cloud.trials, cloud.totals, repeat4(0.0), 0
    for m in range(0, count * cloud.each, 4):
        squares = squares + load4(trials.weight, m) * load4(trials.weight, m)
    typical = total(squares)
    for m in range(0, count * cloud.each, 4):
        weight, group = load4(trials.weight, m), load4(trials.group, m)
        # A speculation that is borne out is ordinary. No other group has a boost.
        boost = where_below(typical / 10, weight, 1.0, load4(trials.boost, m))
        settled = where_below(group, SPECULATIVE + 0.5, ORDINARY, group)
        group = where_below(typical / 10, weight, settled, group)
        store(trials.group, m, group)
        # Those that needed a large value just now stand apart from those that did so before.
        is_old = where_below(group, FIRST_NEEDED, 0.0, least(load4(trials.age, m), 1.0))
        store(trials.share, m, 2.0 * group + is_old)
        store(trials.boost, m, boost)
        store(trials.chance, m, greatest(weight, least(weight * boost, _MOST_BOOST * typical)))
    for share in range(totals.size):
        totals[share] = 0.0
    for m in range(count * cloud.each):
        totals[int(trials.share[m])] += trials.chance[m]
    for each in totals:
        groups += each > 1e-300
    for share in range(totals.size):
        totals[share] = 1 / (groups * totals[share]) if totals[share] > 1e-300 else 0.0
    for m in range(count * cloud.each):
        trials.chance[m] = (trials.weight[m] + trials.chance[m] * totals[int(trials.share[m])]) / 2


@inner
def select(cloud: Cloud, count: int, new_count: int, uniform: float, kept: int) -> int:
    """Make `new_count` particles from the trials of `count`, at evenly spaced quantiles.

    Unless `kept` is negative, they are drawn conditionally on that trial's being one of them, and
    its particle's number is returned.
    """
    trials, particles, reference = cloud.trials, cloud.particles, -1
    if kept >= 0:
        quantile = uniform * trials.chance[kept]
        for m in range(kept):
            quantile += trials.chance[m]
        reference = bounded_index(quantile * new_count, new_count)
        uniform = quantile * new_count - reference
    # Each trial marks the first particle that could be its own, so that no branch is mispredicted.
    for i in range(new_count):
        particles[i].trial = 0
    reached, place = 0.0, 0
    for turn in range(count * cloud.each):
        first = bounded_index(np.ceil(reached * new_count - uniform), new_count + 1)
        particles[first].trial, reached = turn, reached + trials.chance[cloud.line[turn]]
    for i in range(new_count):
        particle = particles[i]
        place = max(place, particle.trial)
        m = particle.trial = kept if i == reference else cloud.line[place]
        particle.weight = trials.weight[m] / trials.chance[m] if trials.chance[m] > 0 else 0.0
        particle.group, particle.boost, particle.age = (
            trials.group[m],
            trials.boost[m],
            trials.age[m],
        )
    return reference


@inner
def advance(
    system: System, candidates: Candidates, cloud: Cloud, t: int, row: int, count: int
) -> None:
    """Give each selected particle its belief after time t."""
    terms, k, before = cloud.terms, len(system.shock_sd), cloud.beliefs[t % 2]
    places = cloud.places[: list_effects(cloud.work.effects, before.shape[2], cloud.places)]
    time, _ = time_of(system, t)
    for j in range(k + 1):
        for each in range(LANES):
            terms[j, 0, each] = system.shock_mean[j, time] if j < k else system.noise_mean[t]
            terms[j, 1, each] = system.shock_sd[j, time] if j < k else system.noise_sd[t]
    for first in range(0, count, LANES):
        for each in range(LANES):
            m = cloud.particles[min(first + each, count - 1)].trial
            cloud.sources[each] = m // cloud.each
            for s in range(len(cloud.table)):
                cell = cloud.picks[m, s]
                mean, sd = candidates.mean[s, row, cell], candidates.sd[s, row, cell]
                for e in range(candidates.firsts[s], candidates.firsts[s + 1]):
                    j, sigma = candidates.numbers[e], candidates.sigma[e, t]
                    terms[j, 0, each] = candidates.mu[e, t] + sigma * mean
                    terms[j, 1, each] = sigma * sd
        after = cloud.beliefs[1 - t % 2, first // LANES]
        step_group(cloud.work.effects, places, t, system.y[t], terms, before, cloud.sources, after)


@inner
def log_future_of(filters: TwoFilter, cloud: Cloud, t: int, i: int) -> float:
    """The log-likelihood of the data after time t, given a particle there."""
    read(cloud.beliefs[1 - t % 2], i, filters.beliefs[-1])
    return log_future(filters, t, filters.beliefs[-1])


@inner
def resample(
    system: System,
    candidates: Candidates,
    cloud: Cloud,
    t: int,
    row: int,
    count: int,
    uniform: float,
    kept: int,
) -> int:
    """All three, for as many particles as before."""
    set_chances(cloud, count)
    reference = select(cloud, count, count, uniform, kept)
    advance(system, candidates, cloud, t, row, count)
    return reference
