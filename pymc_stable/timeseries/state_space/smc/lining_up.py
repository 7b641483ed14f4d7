"""What a filter that is conditional on no path may do before each selection.

With one state, the trials are lined up by what they make of it. Evenly spaced picks then cover it
evenly, as in sequential quasi-Monte Carlo (Gerber and Chopin, 2015), and a quarter of the particles
give the same error. No one order suits several states, and each particle's trials stay together.
"""

import math

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import exp, sqrt
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    greatest,
    load4,
    magnitude,
    repeat4,
    store,
    total,
    vec,
    where_below,
)
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.kalman.update import System, first_shock
from pymc_stable.timeseries.state_space.smc.candidates import Candidates
from pymc_stable.timeseries.state_space.smc.particles import Cloud
from pymc_stable.timeseries.state_space.smc.selection import set_chances

TRIALS = 4  # of each particle
_OTHER_STARTS, _FAR = 0.3, 0.7  # their share of the selection, and of the largest error nearby
_KEPT = 0.8  # the share that goes evenly to the particles, in a step that must not undo that


@inline
def _last_variances(cloud: Cloud, m: int) -> Vec4:
    """Those of the last stable term in four trials. If the noise is stable, it is that."""
    table, picks = cloud.table[-1], cloud.picks[m : m + 4, -1]
    a, b, c, d = table[picks[0]], table[picks[1]], table[picks[2]], table[picks[3]]
    return vec(a.variance, b.variance, c.variance, d.variance)


@inner
def _estimate_noise(cloud: Cloud, count: int, is_noise: bool, keys: Array) -> float:
    """Each trial's estimate, in some unit if it is Gaussian, less their mean. Returns a spread."""
    trials, sums, spread = cloud.trials, repeat4(0.0), repeat4(0.0)
    for m in range(0, count * TRIALS, 4):
        key = load4(trials.residual, m) / sqrt(load4(trials.variance, m))
        key = key * _last_variances(cloud, m) if is_noise else key
        store(keys, m, where_below(magnitude(key), 1e300, key, 0.0))
        sums += load4(keys, m) * load4(trials.weight, m)
    centre = total(sums)
    for m in range(0, count * TRIALS, 4):
        store(keys, m, load4(keys, m) - centre)
        spread += magnitude(load4(keys, m)) * load4(trials.weight, m)
    return total(spread)


@inner
def _keep_other_starts(cloud: Cloud, count: int, distance: float, keys: Array) -> None:
    """Favour the trials under which the state may lie so far from where the rest put it.

    The first points may all be outliers. From a wide start no particle needs to think so, until it
    is too late.
    """
    trials, whole, spare = cloud.trials, 0.0, cloud.trials.prior  # which is no longer needed
    for m in range(0, count * TRIALS, 4):
        noise, gap = _last_variances(cloud, m), greatest(distance - magnitude(load4(keys, m)), 0.0)
        left = noise - noise * noise / load4(trials.variance, m)
        share = load4(trials.weight, m) * exp(-0.5 * gap * gap / left)
        store(spare, m, where_below(0.0, share, share, 0.0))
        whole += total(load4(spare, m))
    for m in range(count * TRIALS if 1e-300 < whole < math.inf else 0):
        trials.chance[m] += _OTHER_STARTS * (spare[m] / whole - trials.chance[m])


@inner
def _sort(cloud: Cloud, count: int, keys: Array, unit: float, bins: Indices) -> None:
    """Sort the trials by their shares, and then roughly by their keys."""
    half, size = count // 4, cloud.totals.size * (count // 2 + 1)
    for m in range(0, count * TRIALS, 4):
        place = load4(keys, m) / (unit + magnitude(load4(keys, m)))
        place = half + half * where_below(magnitude(place), 1.0, place, 0.0)
        store(keys, m, load4(cloud.trials.share, m) * (count // 2 + 1) + place)
    for i in range(size + 1):
        bins[i] = 0
    for m in range(count * TRIALS):
        bins[1 + int(keys[m])] += 1
    passed = 0
    for i in range(size):
        passed = bins[i] = passed + bins[i]
    for m in range(count * TRIALS):
        i = int(keys[m])
        cloud.line[bins[i]], bins[i] = m, bins[i] + 1


@inner
def line_up(
    system: System,
    candidates: Candidates,
    cloud: Cloud,
    t: int,
    count: int,
    is_early: bool,
    keys: Array,
    bins: Indices,
) -> None:
    """Set the trials' chances, and their order. `keys` and `bins` are scratch space."""
    set_chances(cloud, count)
    is_noise = candidates.numbers[-1] >= first_shock(system, 0)
    spread = _estimate_noise(cloud, count, is_noise, keys)
    if is_noise and is_early and not cloud.is_felt[-1]:  # joint noise, after a time's first step
        for m in range(count * TRIALS):
            cloud.trials.chance[m] += _KEPT * (1 / (count * TRIALS) - cloud.trials.chance[m])
    elif is_noise and is_early:
        _keep_other_starts(cloud, count, _FAR * candidates.largest_error[t], keys)
    _sort(cloud, count, keys, spread if system.transition.shape[1] == 1 else math.inf, bins)
