"""The state of one series' recursion between two times, and a step of it.

A state is a row: a particle's log weight, s^power at the next time, the last few d, and the last
few e.
"""

import math

from pymc_stable._kernels.jit.decorators import inline
from pymc_stable._types import Array
from pymc_stable.timeseries.garch.order import (
    ANY_POWER,
    FLOOR,
    GIVEN,
    LAGS,
    MEMORY,
    POWER,
    POWER_TWO,
    REACTION,
    UNSCALED,
    impact_of,
)

LOG_WEIGHT, LEVEL, PAST = range(3)  # places in a state
_LARGEST = 1e300  # an exploding path is held here, so that inf - inf cannot turn it into NaN
Recursion = tuple[tuple[int, int, int], Array, Array]  # the order; one series' weights and floors


@inline
def clipped(value: float) -> float:
    return math.copysign(_LARGEST, value) if abs(value) > _LARGEST else value


@inline
def unclipped(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= _LARGEST else value


@inline
def next_level(recursion: Recursion, t: int, level: float, error: float) -> float:
    """That after time t."""
    (_, _, scaling), weights, floors = recursion
    if scaling == UNSCALED:
        return 1.0
    floor = floors[min(t + 1, floors.size - 1)] if floors.size else weights[FLOOR]
    impact = clipped(impact_of(scaling, weights, error))
    return clipped(floor + weights[REACTION] * impact + weights[MEMORY] * level)


@inline
def scale_of(recursion: Recursion, level: float) -> float:
    (_, _, scaling), weights, _ = recursion
    if scaling == ANY_POWER:
        return clipped(level ** (1 / weights[POWER]))
    return math.sqrt(level) if scaling == POWER_TWO and level < _LARGEST else level


@inline
def location_of(recursion: Recursion, state: Array) -> float:
    order, weights, _ = recursion
    location = 0.0
    for lag in range(order[0] + order[1]):
        location += weights[LAGS + lag] * state[PAST + lag]
    return location


@inline
def is_given(recursion: Recursion, t: int) -> bool:
    order, weights, _ = recursion
    place = LAGS + order[0] + order[1] + t
    return place < weights.size and weights[place] == GIVEN


@inline
def push(recursion: Recursion, t: int, state: Array, d: float, error: float) -> None:
    """Take in time t."""
    ar, ma, _ = recursion[0]
    for place in range(PAST + ar + ma - 1, PAST, -1):
        state[place] = state[place - 1]
    if ar:
        state[PAST] = clipped(d)
    if ma:
        state[PAST + ar] = clipped(error)
    state[LEVEL] = next_level(recursion, t, state[LEVEL], clipped(error))


@inline
def copy_state(source: Array, target: Array) -> None:
    for place in range(target.size):
        target[place] = source[place]
