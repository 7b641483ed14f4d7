"""A particle filter's steps through a table whose rows have joint innovations, and gaps.

A particle is a row of states, one for each column, and its log weight is in the first. A row's
values count through their margin. Its missing innovations are then drawn given those: in standard
form they point in any direction, and their length has a law that a grid gives closely. Half of the
draws are moved to where they would explain the next row, which may follow a jump.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, MATRIX, Entry
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.garch.law_table import cdf_at, log_density_at, place_of
from pymc_stable.timeseries.garch.order import CUBE, LAGS, ORDER, SHAPE_ERROR
from pymc_stable.timeseries.garch.particles import (
    LOCATION,
    LOG_DENSITY,
    PIT,
    SCALE,
    VARIANCE,
    normalise,
    pick,
    resample,
)
from pymc_stable.timeseries.garch.state import (
    LEVEL,
    LOG_WEIGHT,
    PAST,
    copy_state,
    is_given,
    location_of,
    push,
    scale_of,
    unclipped,
)

# A pattern begins with how many columns are seen and missing, and with the numbers of the tables
# for the seen ones, for both kinds, and for one. Then come the columns, in that order.
SEEN, MISSING, OF_SEEN, OF_BOTH, OF_ONE, COLUMNS = range(6)
_SHORTEST, _STEP, _CELLS = -9.0, 0.05, 440  # the grid of the missing part's log length
_EVEN = 0.1  # the share of lengths that are drawn evenly from it
_WEAK = 0.1  # a smaller effect of an error on the next location is not aimed at


class Rows(NamedTuple):
    """The data, and the law of each row."""

    d: Array  # (times, columns)
    centres: Array  # for each time, or one for all
    numbers: Indices  # of each time's pattern
    patterns: Indices
    factors: Array  # for each pattern, with the columns in its order
    tables: Array  # of the standard log-density against the length, as in `law_table.py`


Series = tuple[tuple[int, int, int], Array, Array]  # the order; every column's weights and floors


@inline
def _log_radial(table: Array, squares: float) -> float:
    return log_density_at(table, place_of(table, math.sqrt(squares)))


@inline
def _mixed(factor: Array, a: int, u: Array, stop: int) -> float:
    total = 0.0
    for b in range(stop):
        total += factor[a, b] * u[b]
    return total


@inner
def _whiten(series: Series, rows: Rows, t: int, particle: Array, u: Array) -> tuple[float, float]:
    """Put the seen part in standard form. Returns its squared length, and the log of its scales."""
    pattern, factor = rows.patterns[rows.numbers[t]], rows.factors[rows.numbers[t]]
    centre, squares, logs, product = rows.centres[min(t, len(rows.centres) - 1)], 0.0, 0.0, 1.0
    for a in range(pattern[SEEN]):
        j = pattern[COLUMNS + a]
        recursion, state = (series[0], series[1][j], series[2][j]), particle[j]
        scale = scale_of(recursion, state[LEVEL])
        z = (rows.d[t, j] - location_of(recursion, state)) / scale - centre[j]
        u[a] = (z - _mixed(factor, a, u, a)) / factor[a, a]
        squares, product = squares + u[a] ** 2, product * scale * factor[a, a]
        if not 1e-100 < product < 1e100:
            logs, product = logs + math.log(product), 1.0
    return squares, logs + math.log(product)


@inner
def _show(
    series: Series, rows: Rows, t: int, particles: Array, shares: Array, u: float, out: Array
) -> None:
    """One particle's locations and scales, and the pit of all if there is a table for it."""
    pattern, factor = rows.patterns[rows.numbers[t]], rows.factors[rows.numbers[t]]
    shown, centre = particles[pick(shares, u)], rows.centres[min(t, len(rows.centres) - 1)]
    for j in range(rows.d.shape[1]):
        recursion, state = (series[0], series[1][j], series[2][j]), shown[j]
        location = math.nan if is_given(recursion, t) else location_of(recursion, state)
        out[LOCATION, t, j] = unclipped(location)
        out[SCALE, t, j] = unclipped(scale_of(recursion, state[LEVEL]))
    for a in range(pattern[SEEN] if pattern[OF_ONE] >= 0 and len(particles) > 1 else 0):
        j, table, pit = pattern[COLUMNS + a], rows.tables[pattern[OF_ONE]], 0.0
        recursion, size = (
            (series[0], series[1][j], series[2][j]),
            math.sqrt(_mixed(factor, a, factor[a], a + 1)),
        )
        for i in range(len(particles)):
            state = particles[i][j]
            z = (rows.d[t, j] - location_of(recursion, state)) / scale_of(recursion, state[LEVEL])
            pit += shares[i] * cdf_at(table, place_of(table, (z - centre[j]) / size))
        out[PIT, t, j] = min(pit, 1.0)


@inner
def _fill_chances(table: Array, missing: int, squares: float, first: float, chances: Array) -> None:
    """Of the cells of the log length, which begin at `first`, given the seen part's `squares`."""
    most, total = -math.inf, 0.0
    for c in range(_CELLS):
        x = first + (c + 0.5) * _STEP
        chances[c] = missing * x + _log_radial(table, squares + math.exp(2 * x))
        most = max(most, chances[c])
    for c in range(_CELLS):
        chances[c] = math.exp(chances[c] - most) if chances[c] > -math.inf else 1e-300
        total += chances[c]
    for c in range(_CELLS):
        chances[c] = (1 - _EVEN) * chances[c] / total + _EVEN / _CELLS


@inline
def _log_proposal(missing: int, squares: float, first: float, chances: Array) -> float:
    """Less a constant, at a vector of that squared length."""
    x = math.log(squares) / 2
    place = (x - first) / _STEP
    return math.log(chances[int(place)]) - missing * x if 0 <= place < _CELLS else -math.inf


@inner
def _aim(series: Series, rows: Rows, t: int, particle: Array, spare: Array, aim: Array) -> None:
    """Follow the seen part, in `aim`, with the missing one that leaves the next errors at 0."""
    pattern, factor = rows.patterns[rows.numbers[t]], rows.factors[rows.numbers[t]]
    (ar, ma, _), centre = series[0], rows.centres[min(t, len(rows.centres) - 1)]
    for a in range(pattern[SEEN], pattern[SEEN] + pattern[MISSING]):
        j, aim[a] = pattern[COLUMNS + a], 0.0
        recursion, state = (series[0], series[1][j], series[2][j]), particle[j]
        effect = (series[1][j, LAGS] if ar else 0.0) + (series[1][j, LAGS + ar] if ma else 0.0)
        if t + 1 < len(rows.d) and abs(effect) > _WEAK and not math.isnan(rows.d[t + 1, j]):
            copy_state(state, spare)
            push(recursion, t, spare, location_of(recursion, state), 0.0)
            error = (rows.d[t + 1, j] - location_of(recursion, spare)) / effect
            z = error / scale_of(recursion, state[LEVEL]) - centre[j]
            aim[a] = (z - _mixed(factor, a, aim, a)) / factor[a, a]


@inner
def _draw_missing(
    series: Series,
    rows: Rows,
    t: int,
    particles: Array,
    vectors: Array,
    work: tuple[Array, Array, Array],
    rng: np.random.Generator,
) -> None:
    """Complete each particle's standard form, in its row of `vectors`, and weigh that draw."""
    pattern, (chances, aim, spare) = rows.patterns[rows.numbers[t]], work
    seen, missing, both = pattern[SEEN], pattern[MISSING], rows.tables[pattern[OF_BOTH]]
    count, first, cell, passed, start = len(particles), 0.0, -1, 0.0, rng.random()
    for i in range(count):
        u = vectors[i]
        squares = _whiten(series, rows, t, particles[i], u)[0]
        if not i:
            first = _SHORTEST + math.log(max(squares, 1.0)) / 2
            _fill_chances(both, missing, squares, first, chances)
        copy_state(u, aim)
        _aim(series, rows, t, particles[i], spare, aim)
        quantile = (start + i * 0.6180339887498949) % 1  # even, yet apart from the parents' order
        cell, passed = 0, chances[0]
        while passed < quantile and cell + 1 < _CELLS:
            cell += 1
            passed += chances[cell]
        norm = own = aimed = 0.0
        for a in range(seen, seen + missing):
            u[a] = rng.standard_normal()
            norm += u[a] ** 2
        stretch = math.exp(first + (cell + rng.random()) * _STEP) / math.sqrt(norm)
        is_aimed = rng.random() < 0.5
        for a in range(seen, seen + missing):
            u[a] = stretch * u[a] + (aim[a] if is_aimed else 0.0)
            own, aimed = own + u[a] ** 2, aimed + (u[a] - aim[a]) ** 2
        low = _log_proposal(missing, own, first, chances)
        high = _log_proposal(missing, aimed, first, chances)
        low, high = min(low, high), max(low, high)
        gain = _log_radial(both, squares + own) - high - math.log1p(math.exp(low - high))
        given = _log_radial(rows.tables[pattern[OF_SEEN]], squares) if seen else 0.0
        particles[i, 0, LOG_WEIGHT] += gain - given


@inner
def _take_in(series: Series, rows: Rows, t: int, particle: Array, u: Array) -> None:
    pattern, factor = rows.patterns[rows.numbers[t]], rows.factors[rows.numbers[t]]
    centre = rows.centres[min(t, len(rows.centres) - 1)]
    for a in range(rows.d.shape[1]):
        j = pattern[COLUMNS + a]
        recursion, state, d = (series[0], series[1][j], series[2][j]), particle[j], rows.d[t, j]
        error = d - location_of(recursion, state)
        if a >= pattern[SEEN] + pattern[MISSING]:
            error = 0.0
        elif a >= pattern[SEEN]:
            error = scale_of(recursion, state[LEVEL]) * (centre[j] + _mixed(factor, a, u, a + 1))
            d = location_of(recursion, state) + error
        push(recursion, t, state, d, error)


@kernel
def advance_rows(
    order: tuple[int, int, int],
    weights: Array,
    floors: Array,
    rows: Rows,
    times: tuple[int, int],
    parents: Array,
    particles: Array,
    out: Array,
    rng: np.random.Generator,
) -> int:
    """From one time to another. `out` has the rows of `particles.py`, each shaped like the data.

    A row's log-density and its variance go in the first column. With one particle there is none.
    """
    (n, m), count, width = rows.d.shape, len(particles), PAST + order[0] + order[1]
    series = order, weights, floors
    if not (
        0 <= times[0] <= times[1] <= n == rows.numbers.size
        and parents.shape[1] == particles.shape[1] == m * width
        and len(weights) == len(floors) == rows.patterns.shape[1] - COLUMNS == m
        and out.shape == (VARIANCE + 1, n, m)
        and min(count, len(parents)) > 0
    ):
        return BAD_SHAPES
    cloud, vectors, shares = (
        parents.copy(),
        np.zeros((count, m)),
        np.empty((2, max(count, len(parents)))),
    )
    work = np.empty(_CELLS), np.empty(m), np.empty(width)
    for t in range(times[0], times[1]):
        pattern, size = rows.patterns[rows.numbers[t]], len(cloud)
        normalise(cloud, shares[0, :size])
        _show(series, rows, t, cloud.reshape(size, m, width), shares[0, :size], rng.random(), out)
        if pattern[SEEN] and size > 1:
            for particle in cloud.reshape(size, m, width):
                squares, logs = _whiten(series, rows, t, particle, vectors[0])
                particle[0, LOG_WEIGHT] += (
                    _log_radial(rows.tables[pattern[OF_SEEN]], squares) - logs
                )
            out[LOG_DENSITY, t, 0], variance = normalise(cloud, shares[1, :size]), 0.0
            for i in range(size):
                variance += (shares[1, i] - shares[0, i]) ** 2
            out[VARIANCE, t, 0] = variance
        if pattern[MISSING] or size != count:
            normalise(cloud, shares[0, :size])
            children = np.empty((count, m * width))
            resample(cloud, shares[0, :size], rng.random(), children)
            cloud = children
        states = cloud.reshape(count, m, width)
        if pattern[MISSING]:
            _draw_missing(series, rows, t, states, vectors, work, rng)
        for i in range(count):
            _take_in(series, rows, t, states[i], vectors[i])
    normalise(cloud, shares[0, : len(cloud)])
    for i in range(min(count, len(cloud))):
        copy_state(cloud[i], particles[i])
    return DONE


_ROWS = types.NamedTuple((MATRIX, MATRIX, types.int64[::1], types.int64[:, ::1], CUBE, CUBE), Rows)
ADVANCE_ROWS = Entry(
    f"{__name__}:ADVANCE_ROWS",
    advance_rows,
    (
        ORDER,
        MATRIX,
        MATRIX,
        _ROWS,
        types.UniTuple(types.int64, 2),
        MATRIX,
        MATRIX,
        CUBE,
        types.npy_rng,
    ),
    SHAPE_ERROR,
)
