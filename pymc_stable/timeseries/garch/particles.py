"""A particle filter's step: across one gap of a series, and through some of the points after it.

A particle is a state, as `state.py` lays it out. Paths drawn from the model seldom foresee an
unlikely point, so a quarter of the paths are of each of these kinds:

- the model's own;
- a bridge to the next point, which is exact for a Gaussian ARMA;
- the model's, but for one jump that is aimed at one of the next points;
- the model's, but for one jump of any size, which may explain a high scale after the gap.

Each is weighed against the mixture of all four, as in multiple importance sampling.
"""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.jit.decorators import allocating, inline, inner, kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, MATRIX, VECTOR, Entry
from pymc_stable._types import Array
from pymc_stable.timeseries.garch.law_table import (
    LEAST_SIZE,
    cdf_at,
    log_density_at,
    place_of,
    quantile,
)
from pymc_stable.timeseries.garch.order import CUBE, LAGS, ORDER, SHAPE_ERROR
from pymc_stable.timeseries.garch.state import (
    LEVEL,
    LOG_WEIGHT,
    PAST,
    Recursion,
    copy_state,
    is_given,
    location_of,
    push,
    scale_of,
    unclipped,
)

LOG_DENSITY, PIT, LOCATION, SCALE, VARIANCE = range(5)  # rows of the results
_OWN, _BRIDGE, _AIMED, _WIDE = range(4)
_WIDEST = 16.0  # a jump of any size is sinh of a uniform up to this, in spreads of the law
_EVEN = 0.2  # of the offspring go to all alike: a later point may yet bear out an unlikely parent

# What an e in the gap adds to each next point's location; its sums from there on; their squares'
Responses = tuple[Array, Array, Array]
# The tables; each one's median and spread; the gap's first time
Gap = tuple[Array, Array, int]


@inline
def _log_sum(a: float, b: float) -> float:
    high, low = (a, b) if a > b else (b, a)
    return high + math.log1p(math.exp(low - high)) if math.isfinite(low) else high


@inner
def _look_ahead(
    recursion: Recursion, particle: Array, d: Array, first: int, end: int, gain: float, out: Array
) -> None:
    """The errors from `end` on, if no missing point has one. The data are times `gain`."""
    for t in range(first, end + out.size):
        location, error = location_of(recursion, particle), 0.0
        value = location if math.isnan(d[t]) else gain * d[t]
        if not is_given(recursion, t):
            error = value - location
        push(recursion, t, particle, value, error)
        if t >= end:
            out[t - end] = error


@allocating
def _responses(recursion: Recursion, d: Array, first: int, end: int, targets: int) -> Responses:
    length, particle = end - first, np.empty(PAST + recursion[0][0] + recursion[0][1])
    each = np.zeros((length, targets))
    sums, squares = np.zeros((length + 1, targets)), np.zeros((length + 1, targets))
    for j in range(length - 1 if targets else -1, -1, -1):
        for place in range(particle.size):
            particle[place] = 0.0
        push(recursion, first + j, particle, -1.0, -1.0)
        _look_ahead(recursion, particle, d, first + j + 1, end, 0.0, each[j])
        for m in range(targets):
            sums[j, m] = sums[j + 1, m] + each[j, m]
            squares[j, m] = squares[j + 1, m] + each[j, m] ** 2
    return each, sums, squares


@inner
def _cross(
    recursion: Recursion,
    gap: Gap,
    responses: Responses,
    kind: int,
    uniforms: Array,
    errors: Array,
    particle: Array,
    shown: Array,
) -> None:
    """Take a particle across the gap, and write its path in `shown` if that has rows.

    `errors` are those that the next points would have, were there none in the gap.
    """
    (tables, shapes, first), (each, sums, squares) = gap, responses
    length, log_bridge, log_jumps = len(each), 0.0, -math.inf
    for j in range(length):
        row, u = min(j, len(tables) - 1), uniforms[2 + j]
        table, median, spread = tables[row], shapes[row, 0], shapes[row, 1]
        location, scale = location_of(recursion, particle), scale_of(recursion, particle[LEVEL])
        if len(shown):
            shown[LOCATION, first + j] = unclipped(location)
            shown[SCALE, first + j] = unclipped(scale)
        shift, shrink, reach = 0.0, 1.0, 0.0
        for m in range(errors.size):
            reach += abs(each[j, m])
        if errors.size:
            excess = errors[0] / scale - median * (1 + sums[j, 0])
            shift = each[j, 0] * excess / (1 + squares[j, 0])
            shrink = math.sqrt((1 + squares[j + 1, 0]) / (1 + squares[j, 0]))

        jumps_here = kind >= _AIMED and j <= uniforms[0] * length < j + 1
        if not jumps_here:
            z = quantile(table, u)
            z = median + shift + shrink * (z - median) if kind == _BRIDGE else z
        else:
            z, left = median + spread * math.sinh(_WIDEST * (2 * u - 1)), uniforms[1] * reach
            for m in range(errors.size if kind == _AIMED else 0):
                if 0 <= left < abs(each[j, m]):
                    centre, slope = _aim(responses, j, m, errors[m] / scale, median)
                    z = centre + slope * (quantile(table, u) - median)
                left -= abs(each[j, m])

        wide = (z - median) / spread
        wide = (abs(wide) < math.sinh(_WIDEST)) / (2 * _WIDEST * spread * math.hypot(1.0, wide))
        aimed = 0.0 if reach else wide
        for m in range(errors.size):
            if each[j, m]:
                centre, slope = _aim(responses, j, m, errors[m] / scale, median)
                place = place_of(table, median + (z - centre) / slope)
                aimed += abs(each[j, m] / reach / slope) * math.exp(log_density_at(table, place))
        own = log_density_at(table, place_of(table, z))
        if own == -math.inf:
            particle[LOG_WEIGHT] = -math.inf
        else:
            unbridged = median + (z - median - shift) / shrink
            log_bridge += log_density_at(table, place_of(table, unbridged)) - own - math.log(shrink)
            log_jumps = _log_sum(log_jumps, math.log((aimed + wide) / length) - own)
        for m in range(errors.size):
            errors[m] -= each[j, m] * scale * z
        push(recursion, first + j, particle, location + scale * z, scale * z)
    particle[LOG_WEIGHT] -= _log_sum(_log_sum(0.0, log_bridge), log_jumps)


@inline
def _aim(responses: Responses, j: int, m: int, error: float, median: float) -> tuple[float, float]:
    """The z at j that leaves point m with the median z, and the change in it for one in that."""
    each, sums, squares = responses
    centre = (error - median * (1 + sums[j + 1, m])) / each[j, m]
    return centre, -math.sqrt(1 + squares[j + 1, m]) / each[j, m]


@inner
def normalise(particles: Array, shares: Array) -> float:
    """Returns the log of the weights' total. If none has any weight, all get the same."""
    most, total = -math.inf, 0.0
    for k in range(shares.size):
        if not particles[k, LOG_WEIGHT] < math.inf:
            particles[k, LOG_WEIGHT] = -math.inf
        most = max(most, particles[k, LOG_WEIGHT])
    for k in range(shares.size):
        particles[k, LOG_WEIGHT] = particles[k, LOG_WEIGHT] - most if most > -math.inf else 0.0
        shares[k] = math.exp(particles[k, LOG_WEIGHT])
        total += shares[k]
    log_total = math.log(total)
    for k in range(shares.size):
        shares[k] /= total
        particles[k, LOG_WEIGHT] -= log_total
    return most + log_total


@inner
def pick(shares: Array, u: float) -> int:
    for k in range(shares.size):
        u -= shares[k]
        if u < 0:
            return k
    return shares.size - 1


@inner
def resample(parents: Array, shares: Array, u: float, particles: Array) -> None:
    """Systematically."""
    i, passed, even = -1, 0.0, _EVEN / shares.size
    for k in range(len(particles)):
        while i < 0 or (passed <= (k + u) / len(particles) and i < shares.size - 1):
            i += 1
            passed += (1 - _EVEN) * shares[i] + even
        copy_state(parents[i], particles[k])
        particles[k, LOG_WEIGHT] -= math.log((1 - _EVEN) * shares[i] + even)


@inner
def _observe(
    recursion: Recursion, table: Array, d: float, t: int, particles: Array, shares: Array
) -> tuple[float, float, float]:
    """The point's log-density, its pit, and the first one's variance. `shares` has two rows."""
    pit = variance = 0.0
    is_fixed = is_given(recursion, t)
    for k in range(len(particles)):
        particle = particles[k]
        error = 0.0 if is_fixed else d - location_of(recursion, particle)
        if not is_fixed and len(particles) > 1:
            scale = scale_of(recursion, particle[LEVEL])
            place = place_of(table, error / scale)
            particle[LOG_WEIGHT] += log_density_at(table, place) - math.log(scale)
            pit += shares[0, k] * cdf_at(table, place)
        push(recursion, t, particle, d, error)
    if is_fixed or len(particles) == 1:
        return math.nan, math.nan, 0.0
    log_density = normalise(particles, shares[1])
    for k in range(len(particles)):
        variance += (shares[1, k] - shares[0, k]) ** 2
        shares[0, k] = shares[1, k]
    return log_density, min(pit, 1.0), variance


@kernel
def advance(
    order: tuple[int, int, int],
    weights: Array,
    floors: Array,
    d: Array,
    times: tuple[int, int, int],
    tables: Array,
    uniforms: Array,
    parents: Array,
    particles: Array,
    out: Array,
) -> int:
    """`times` are the gap's first, the first after it, and that at which to stop.

    There is a table for each of those times, or one for all. `uniforms` has a row for each particle
    and two more, each two longer than the gap. A lone particle gives a location and a scale, but no
    scores. Otherwise those two are of one particle, drawn by its weight.
    """
    (first, end, stop), (count, width), recursion = times, particles.shape, (order, weights, floors)
    if not (
        min(order[0], order[1]) >= 0
        and PAST + order[0] + order[1] == width == parents.shape[1]
        and weights.size >= LAGS + width - PAST
        and 0 <= first <= end <= stop <= d.size
        and out.shape == (VARIANCE + 1, d.size)
        and uniforms.shape == (count + 2, end - first + 2)
        and min(count, len(parents), len(tables)) > 0
        and tables.shape[1] == 2
        and tables.shape[2] >= LEAST_SIZE
    ):
        return BAD_SHAPES
    inherited, shares = np.empty(len(parents)), np.empty((2, count))
    normalise(parents, inherited)
    resample(parents, inherited, uniforms[count, 0], particles)
    if end > first:
        shapes = np.empty((min(len(tables), end - first), 2))
        for row in range(len(shapes)):
            shapes[row, 0] = quantile(tables[row], 0.5)
            shapes[row, 1] = (quantile(tables[row], 0.75) - quantile(tables[row], 0.25)) / 2
        errors = np.empty(min(max(order[0], order[1]), d.size - end))
        gap, spare = (tables, shapes, first), np.empty(width)
        responses = _responses(recursion, d, first, end, errors.size)
        turn = (uniforms[count, 1] > 0.5) * 2 + (uniforms[count + 1, 1] > 0.5)
        for k in range(count + 1):  # the last is the one to show, and then it is dropped
            is_shown = k == count
            source = parents[pick(inherited, uniforms[-1, 0])] if is_shown else particles[k]
            copy_state(source, spare)
            _look_ahead(recursion, spare, d, first, end, 1.0, errors)
            copy_state(source, spare)
            kind, shown = (_OWN, out) if is_shown else ((k + turn) % 4, out[:0])
            particle = spare if is_shown else source
            _cross(recursion, gap, responses, kind, uniforms[k], errors, particle, shown)
    normalise(particles, shares[0])
    for t in range(end, stop):
        particle = particles[pick(shares[0], uniforms[-1, 0])]
        location = math.nan if is_given(recursion, t) else location_of(recursion, particle)
        out[LOCATION, t], out[SCALE, t] = (
            unclipped(location),
            unclipped(scale_of(recursion, particle[LEVEL])),
        )
        table = tables[min(t - first, len(tables) - 1)]
        scores = _observe(recursion, table, d[t], t, particles, shares)
        out[LOG_DENSITY, t], out[PIT, t], out[VARIANCE, t] = scores
    return DONE


_TIMES = types.UniTuple(types.int64, 3)
_ARGUMENT_TYPES = (ORDER, VECTOR, VECTOR, VECTOR, _TIMES, CUBE, *[MATRIX] * 4)
ADVANCE = Entry(f"{__name__}:ADVANCE", advance, _ARGUMENT_TYPES, SHAPE_ERROR)
