"""The default first scale: where s would have settled, had earlier shocks been like the first few.

    s[0]^power = (floor + reaction * a weighted mean of the early shocks' impacts) / (1 - memory)

So it is in the model's own unit, whatever the scale of the innovations, and with no shocks it is
the scale after a long calm. The weights fall in a line. A jump says nothing of the scale before it,
so each shock is cut to a few times the upper quartile of their sizes. Nor do the large shocks that
follow a jump. So from a shock that raises the level by r times the first level so far, all weights
are divided by 1 + r^2.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import allocating, inline, inner
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.garch.order import (
    ANY_POWER,
    ASYMMETRY,
    FLOOR,
    MEMORY,
    POWER,
    REACTION,
    impact_of,
)

EARLY = 40  # shocks. Their mean is as precise as arch's, which weighs 75 by powers of 0.94.
_CUT = 3.0  # upper quartiles: 3.5 standard deviations of a Normal
# The sum of the weighted impacts, that of the weights, and the share of a weight that jumps leave
Sums = tuple[float, float, float]


@allocating
def early_shocks(flags: Array, errors: Array) -> tuple[Indices, Array]:
    """Their times, and their values."""
    times, shocks, count = np.empty(EARLY, np.int64), np.empty(EARLY), 0
    for t in range(min(errors.size, flags.size + EARLY)):
        if count < EARLY and (t >= flags.size or flags[t] == 0):
            times[count], shocks[count] = t, errors[t]
            count += 1
    return times[:count], shocks[:count]


@inner
def _upper_quartile(shocks: Array) -> int:
    """Its place. It leaves out zeros, and is never the largest of two or more."""
    zeros = 0
    for shock in shocks:
        zeros += shock == 0
    rank = zeros + 3 * (shocks.size - zeros - 1) // 4
    for place in range(shocks.size):
        size, below, ties = abs(shocks[place]), 0, 0
        for k in range(shocks.size):
            below += abs(shocks[k]) < size
            ties += abs(shocks[k]) == size
        if below <= rank < below + ties:
            return place
    return 0  # some are NaN


@inline
def _forgetting(weights: Array) -> float:
    """Under a memory of 1 the scale never settles."""
    return 1 - weights[MEMORY] if weights[MEMORY] < 1 else 1.0


@inline
def _cut(shock: float, quartile: float) -> float:
    return math.copysign(min(abs(shock), _CUT * abs(quartile)), shock)


@inline
def _level(weights: Array, sums: Sums) -> float:
    impacts, total, _ = sums
    mean = impacts / total if total else 0.0
    return (weights[FLOOR] + weights[REACTION] * mean) / _forgetting(weights)


@inline
def _rise(weights: Array, sums: Sums, impact: float) -> float:
    """r. The first shock has nothing to be compared with."""
    level = _level(weights, sums)
    return weights[REACTION] * impact / level if sums[1] and level > 0 else 0.0


@inner
def _added(scaling: int, weights: Array, sums: Sums, k: int, shock: float, cut: float) -> Sums:
    impact = impact_of(scaling, weights, shock)
    kept = sums[2] / (1 + _rise(weights, sums, impact) ** 2)
    impact = impact if cut == shock else impact_of(scaling, weights, cut)
    return sums[0] + (EARLY - k) * kept * impact, sums[1] + (EARLY - k) * kept, kept


@inner
def first_level(scaling: int, weights: Array, shocks: Array) -> float:
    """s[0]^power."""
    sums, quartile = (0.0, 0.0, 1.0), shocks[_upper_quartile(shocks)] if shocks.size else 0.0
    for k in range(shocks.size):
        sums = _added(scaling, weights, sums, k, shocks[k], _cut(shocks[k], quartile))
    return _level(weights, sums)


@inner
def _through_level(weights: Array, sums: Sums, bar: float, slopes: Array) -> tuple[float, float]:
    """Adds to `slopes`, and returns those in the two sums."""
    impacts, total, _ = sums
    bar /= _forgetting(weights)
    slopes[FLOOR] += bar
    slopes[MEMORY] += bar * _level(weights, sums) if weights[MEMORY] < 1 else 0.0
    if not total:
        return 0.0, 0.0
    slopes[REACTION] += bar * impacts / total
    impacts_bar = bar * weights[REACTION] / total
    return impacts_bar, -impacts_bar * impacts / total


@inner
def _through_impact(scaling: int, weights: Array, shock: float, bar: float, slopes: Array) -> float:
    """`bar` is a slope in the impact's logarithm. Adds to `slopes`, and returns the shock's."""
    base = abs(shock) - weights[ASYMMETRY] * shock
    if not base > 0:
        return 0.0
    slopes[ASYMMETRY] -= bar * weights[POWER] * shock / base
    if scaling == ANY_POWER:
        slopes[POWER] += bar * math.log(base)
    return bar * weights[POWER] / shock


@allocating
def pull_back_first_level(
    scaling: int, weights: Array, shocks: Array, bar: float, slopes: Array
) -> Array:
    """`bar` is a slope in the first level. Adds to `slopes`, and returns those in the shocks."""
    count, place = shocks.size, _upper_quartile(shocks)
    sums, tape, bars = (0.0, 0.0, 1.0), np.empty((count, 3)), np.zeros(count)
    for k in range(count):
        tape[k, 0], tape[k, 1], tape[k, 2] = sums
        sums = _added(scaling, weights, sums, k, shocks[k], _cut(shocks[k], shocks[place]))
    impacts_bar, total_bar = _through_level(weights, sums, bar, slopes)
    log_kept_bar = 0.0
    for k in range(count - 1, -1, -1):
        weight, cut = (EARLY - k) * sums[2], _cut(shocks[k], shocks[place])
        term_bar = impacts_bar * weight * impact_of(scaling, weights, cut)
        cut_bar = _through_impact(scaling, weights, cut, term_bar, slopes)
        if cut == shocks[k]:
            bars[k] += cut_bar
        elif cut:
            bars[place] += cut_bar * cut / shocks[place]
        log_kept_bar += term_bar + total_bar * weight
        sums, impact = (tape[k, 0], tape[k, 1], tape[k, 2]), impact_of(scaling, weights, shocks[k])
        rise = _rise(weights, sums, impact)
        if rise != 0 and log_kept_bar != 0:
            log_rise_bar = -2 * log_kept_bar / (1 + 1 / (rise * rise))
            slopes[REACTION] += log_rise_bar / weights[REACTION]
            bars[k] += _through_impact(scaling, weights, shocks[k], log_rise_bar, slopes)
            level_bar = -log_rise_bar / _level(weights, sums)
            more = _through_level(weights, sums, level_bar, slopes)
            impacts_bar, total_bar = impacts_bar + more[0], total_bar + more[1]
    return bars
