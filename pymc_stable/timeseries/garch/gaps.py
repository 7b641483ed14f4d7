"""Forecast each point of a series from the points before it, with its gaps integrated out.

The imputed values will not do, since they were drawn given the later points. From a gap on, the
recursion's state is in doubt, and particles carry it until they agree again.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from pymc_stable._types import Array
from pymc_stable.timeseries.garch.fitted import Draw, Simulator
from pymc_stable.timeseries.garch.innovation_law import Innovation
from pymc_stable.timeseries.garch.law_table import LEAST_SIZE, WIDTH, tabulate
from pymc_stable.timeseries.garch.order import FIRST_SCALE, POWER, UNSCALED
from pymc_stable.timeseries.garch.particles import ADVANCE, LOCATION, SCALE, VARIANCE
from pymc_stable.timeseries.garch.simulation import simulate
from pymc_stable.timeseries.garch.state import LEVEL, LOG_WEIGHT, PAST

# The standard error of one draw's score: for a few draws, and for many, which average it away
_TIGHT, _LOOSE = 0.01, 0.08
GROWTH, _MOST_GROWTH = 4, 256  # in the number of particles, where a gap needs more
_MOST_PARTICLES, _MOST_VALUES = 2**16, 2**23  # the second, in them and their paths across a gap
_STRETCH = 32  # points past the lags, after which the particles may have come to agree
AGREED = 1e-3  # their mean distance from the likeliest, as a share of its level or of a width
_POINTS, _POINTS_AT_EACH_TIME = 2801, 701  # in a table of the law
_KEPT_TABLES = 64  # stretches of them, for a draw's repeats and other columns
_NO_TABLE = np.zeros((1, 2, LEAST_SIZE))

Tables = Callable[[int, int], tuple[Array, Array]]  # from one time to another


def error_for(draws: int) -> float:
    return float(np.clip(_TIGHT * math.sqrt(draws / 4), _TIGHT, _LOOSE))


class GapFilter:
    """Its results have the rows of `particles.py`, each a table with time first.

    Where the location and the scale are certain, the scores are NaN: the law itself gives them.
    It adds particles until a score's standard error is under `error`.
    """

    def __init__(self, simulator: Simulator, error: float, rng: np.random.Generator) -> None:
        self._simulator, self._order, self._rng = simulator, simulator.order, rng
        self._variance = error**2
        self._count = 4 * math.ceil(0.1 / self._variance)
        self._has_past = self._order != (0, 0, UNSCALED)

    def leaves_doubt(self, y: Array) -> bool:
        """Whether a gap leaves the next location or scale uncertain."""
        return self._has_past and bool(np.isnan(y).any())

    def __call__(self, draw: Draw, y: Array, *, pit: bool = True) -> Iterator[tuple[Array, int]]:
        """Results, each with the number of the draw's repeats for which it stands."""
        is_missing = np.isnan(y)
        columns = np.flatnonzero((is_missing[:-1] & ~is_missing[1:]).any(axis=0) & self._has_past)
        if columns.size:
            tables = self._tables(draw, y)
        for share in [1] * draw.repeats if self.leaves_doubt(y[:-1]) else [draw.repeats]:
            results = np.full((VARIANCE + 1, *y.shape), np.nan)
            if columns.size < y.shape[1]:
                _, results[LOCATION], results[SCALE] = self._simulator.through(draw, y)
            for j in columns.tolist():
                results[..., j], _ = self._run(draw, y[:, j] - draw.mu[:, j], tables, j)
                results[LOCATION, :, j] += draw.mu[:, j]
            yield results, share

    def last_states(self, draw: Draw, y: Array, count: int) -> Array:
        """Each column's after `y`, on a second axis. If they are in doubt, draw so many."""
        (ar, ma, _), (n, m) = self._order, y.shape
        d = (y - draw.mu[:n]).T
        run = simulate(self._order, d, draw.weights, draw.floors[:, : n + 1], np.zeros((m, n + 1)))
        errors = np.nan_to_num(run[0, :, n - 1 :: -1][:, :ma] - run[1, :, n - 1 :: -1][:, :ma])
        level = run[2, :, n] ** draw.weights[:, POWER]
        states = np.c_[np.zeros(m), level, run[0, :, n - 1 :: -1][:, :ar], errors][None]
        if self._has_past and (columns := np.flatnonzero(np.isnan(d).any(axis=1)).tolist()):
            padded = np.pad(y, [(0, len(draw.mu) - n), (0, 0)], constant_values=np.nan)
            tables = self._tables(draw, padded)
            picks = [
                self._picked(self._run(draw, d[j].copy(), tables, j)[1], count) for j in columns
            ]
            states = states.repeat(max(map(len, picks)), axis=0)
            states[:, columns] = np.stack(np.broadcast_arrays(*picks), axis=1)
        return states

    def _picked(self, particles: Array, count: int) -> Array:
        shares, count = np.exp(particles[:, LOG_WEIGHT]), count if len(particles) > 1 else 1
        return particles[self._rng.choice(len(shares), count, p=shares / shares.sum())]

    def _first_states(self, draw: Draw) -> Array:
        states = np.zeros((len(draw.weights), PAST + sum(self._order[:2])))
        states[:, LEVEL] = draw.weights[:, FIRST_SCALE] ** draw.weights[:, POWER]
        return states

    def _tables(self, draw: Draw, y: Array) -> Tables:
        """They are first guessed to lie where the data's innovations do."""
        law, d = self._simulator.innovation, (y - draw.mu).T
        _, location, scale = simulate(self._order, d, draw.weights, draw.floors, np.zeros(d.shape))
        with np.errstate(all="ignore"):
            z = np.nan_to_num((d - location) / scale, posinf=0, neginf=0)
        assert isinstance(law, Innovation)
        centre, size = np.median(z, axis=1)[None], np.quantile(np.abs(z), 0.9, axis=1)[None]
        width = np.where(size > 0, size, 1.0) / 32

        if not any(law.varies):
            whole = tabulate(partial(law.log_density, draw.law), centre, width, _POINTS)
            return lambda first, stop: whole

        @lru_cache(_KEPT_TABLES)
        def between(first: int, stop: int) -> tuple[Array, Array]:
            centres, widths = (np.repeat(guess, stop - first, axis=0) for guess in (centre, width))
            log_density = partial(law.log_density_from, draw.law, first)
            return tabulate(log_density, centres, widths, _POINTS_AT_EACH_TIME)

        return between

    def _run(self, draw: Draw, d: Array, tables: Tables, column: int) -> tuple[Array, Array]:
        """The results, and the last particles."""
        (ar, ma, scaling), n = self._order, d.size
        weights = np.array(draw.weights[column]), np.array(draw.floors[column])
        out, is_missing = np.full((VARIANCE + 1, n), np.nan), np.isnan(d)
        starts, ends = (np.append(np.flatnonzero(kind), n) for kind in (is_missing, ~is_missing))
        particles, t = self._first_states(draw)[[column]], 0
        while t < n:
            end = int(ends[ends.searchsorted(t)])
            stop = int(starts[starts.searchsorted(end)])
            if end == t and len(particles) == 1:
                particles = self._advance(weights, d, (t, t, stop), _NO_TABLE, particles, 1, out)
            else:
                forgets_at_once = not ma and scaling == UNSCALED
                stop = min(stop, end + max(ar, ma) + (0 if forgets_at_once else _STRETCH))
                table, lost = (each[:, column] for each in tables(t, stop))
                table = np.ascontiguousarray(table)
                particles = self._carry(weights, d, (t, end, stop), table, particles, out)
                out[VARIANCE, end:stop] += lost.max() ** 2
                particles = _merged(particles, out[SCALE, stop - 1] * table[-1, 0, WIDTH])
            t = stop
        return out, particles

    def _carry(
        self,
        weights: tuple[Array, Array],
        d: Array,
        times: tuple[int, int, int],
        tables: Array,
        parents: Array,
        out: Array,
    ) -> Array:
        """With more particles, until the scores are precise. Only a gap makes them differ."""
        (first, end, stop), count = times, self._count
        room = _MOST_VALUES // (end - first + parents.shape[1])
        most = 4 * math.ceil(min(_MOST_GROWTH * count, _MOST_PARTICLES, room + 1) / 4)
        count *= max(end - first, 1)  # or none might try a jump at the one time that fits
        while True:
            count = min(count, most)
            particles = self._advance(weights, d, times, tables, parents, count, out)
            is_precise = not (out[VARIANCE, end:stop] > self._variance).any()
            if is_precise or end == first or count == most:
                return particles
            count *= GROWTH

    def _advance(
        self,
        weights: tuple[Array, Array],
        d: Array,
        times: tuple[int, int, int],
        tables: Array,
        parents: Array,
        count: int,
        out: Array,
    ) -> Array:
        uniforms = self._rng.random((count + 2, times[1] - times[0] + 2))
        particles = np.empty((count, parents.shape[1]))
        ADVANCE(tuple(self._order), *weights, d, times, tables, uniforms, parents, particles, out)
        return particles


def _merged(particles: Array, width: float) -> Array:
    """One particle, if they agree."""
    shares = np.exp(particles[:, LOG_WEIGHT])
    best = particles[shares.argmax()]
    with np.errstate(all="ignore"):
        distances = shares @ np.abs(particles - best)[:, LEVEL:]
    agree = distances[0] <= AGREED * best[LEVEL] and (distances[1:] <= AGREED * width).all()
    return best[None].copy() if agree else particles
