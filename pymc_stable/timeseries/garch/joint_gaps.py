"""`GapFilter` for a table with joint innovations, whose columns must be filtered together."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pymc_stable._types import Array
from pymc_stable.timeseries.garch.elliptical import JointInnovation, log_radial
from pymc_stable.timeseries.garch.fitted import Draw, Simulator
from pymc_stable.timeseries.garch.gaps import AGREED, GROWTH, GapFilter, error_for
from pymc_stable.timeseries.garch.joint_particles import ADVANCE_ROWS, Rows
from pymc_stable.timeseries.garch.law_table import REACH, tabulate
from pymc_stable.timeseries.garch.order import GIVEN, LAGS
from pymc_stable.timeseries.garch.particles import LOCATION, VARIANCE
from pymc_stable.timeseries.garch.state import LEVEL, LOG_WEIGHT, PAST

_STRETCH = 32  # rows at most, after which the particles may have come to agree
_MOST_VALUES, _MOST_GROWTH = 2**21, 64  # in the particles; in their number, where a gap needs more
_POINTS, _WIDTH = 2801, 0.25  # of a table


def gap_filter_for(
    simulator: Simulator, draws: int, rng: np.random.Generator, error: float | None = None
) -> GapFilter:
    """By default, as precise as the scores of so many draws need."""
    is_joint = isinstance(simulator.innovation, JointInnovation)
    return (JointGapFilter if is_joint else GapFilter)(simulator, error or error_for(draws), rng)


class JointGapFilter(GapFilter):
    """A row's log-density and its variance are in the first column of the results."""

    def __call__(self, draw: Draw, y: Array, *, pit: bool = True) -> Iterator[tuple[Array, int]]:
        is_blank_end = np.logical_and.accumulate(np.isnan(y).all(axis=1)[::-1])[::-1]
        if not self.leaves_doubt(y[:-1][~is_blank_end[:-1]]):
            yield from super().__call__(draw, y)
            return
        rows = self._rows(draw, y, pit=pit)
        for _ in range(draw.repeats):
            results = self._run_rows(draw, rows, len(y))[0]
            results[LOCATION] += draw.mu
            yield results, 1

    def last_states(self, draw: Draw, y: Array, count: int) -> Array:
        if not self.leaves_doubt(y):
            return super().last_states(draw, y, count)
        particles = self._run_rows(draw, self._rows(draw, y, pit=False), len(y))[1]
        return self._picked(particles, count).reshape(-1, *self._first_states(draw).shape)

    def _rows(self, draw: Draw, y: Array, *, pit: bool) -> Rows:
        law, (n, m) = self._simulator.innovation, y.shape
        assert isinstance(law, JointInnovation)
        index, centres, factor = (p[:n] for p in draw.law)
        kinds, flags = 1 * np.isnan(y), draw.weights[:, LAGS + sum(self._order[:2]) :].T
        kinds[: len(flags)][flags == GIVEN] = 2  # neither seen nor missing
        # Rows share a pattern if they have the same kinds and the same law.
        own = np.arange(n) * (len(index) > 1 or len(factor) > 1)
        keys = np.c_[np.packbits(kinds == 1, axis=1), np.packbits(kinds == 2, axis=1), own]
        keys = keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel()
        _, firsts, numbers = np.unique(keys, return_index=True, return_inverse=True)
        columns, kinds = np.argsort(kinds[firsts], axis=1, kind="stable"), kinds[firsts]
        ordered = np.take_along_axis(factor[firsts % len(factor)], columns[..., None], axis=1)
        seen, missing = (kinds == 0).sum(axis=1), (kinds == 1).sum(axis=1)
        dimensions = np.c_[seen, seen + missing, 0 * seen].clip(1)
        laws = np.c_[index[firsts % len(index)].repeat(3), dimensions.ravel()]
        distinct, places = np.unique(laws, axis=0, return_inverse=True)
        places = places.reshape(-1, 3)
        places[:, 2] = places[:, 2] if pit else -1
        arrays = (
            y - draw.mu[:n],
            np.broadcast_to(centres, (len(centres), m)),
            numbers.ravel(),
            np.c_[seen, missing, places, columns],
            np.linalg.cholesky(ordered @ ordered.mT),
            np.array([_table(law.family, *each) for each in distinct]),
        )
        return Rows._make(np.array(array, order="C") for array in arrays)

    def _run_rows(self, draw: Draw, rows: Rows, n: int) -> tuple[Array, Array]:
        """The results, and the last particles. A stretch begins with a gap where it can."""
        has_gap, out = np.isnan(rows.d).any(axis=1), np.full((VARIANCE + 1, *rows.d.shape), np.nan)
        starts = np.append(np.flatnonzero(has_gap & ~np.r_[False, has_gap[:-1]]), n)
        particles, t = self._first_states(draw).reshape(1, -1), 0
        arrays = (np.ascontiguousarray(a) for a in (draw.weights, draw.floors))
        advance = partial(ADVANCE_ROWS, tuple(self._order), *arrays, rows)
        most = max(self._count, min(_MOST_GROWTH * self._count, _MOST_VALUES // particles.size))
        while t < n:
            stop, parents = int(starts[starts.searchsorted(t, "right")]), particles
            count = self._count if has_gap[t] or len(parents) > 1 else 1
            stop = stop if count == 1 else min(stop, t + _STRETCH)
            while True:
                particles = np.empty((count, parents.shape[1]))
                advance((t, stop), parents, particles, out, self._rng)
                is_precise = not (out[VARIANCE, t + 1 : stop, 0] > self._variance).any()
                if is_precise or not has_gap[t] or count >= most:
                    break
                count = min(GROWTH * count, most)
            particles, t = _merged(particles, rows.d.shape[1]), stop
        return out, particles


def _table(family: str, index: float, dimensions: float) -> Array:
    """In one dimension it has the cdf too."""

    def log_density(z: Array) -> Array:
        return log_radial(family, z[..., None], np.array(index), np.array(dimensions), np)

    if dimensions == 1:
        return tabulate(log_density, np.zeros(1), np.full(1, _WIDTH), _POINTS)[0][0]
    half = log_density(_WIDTH * np.sinh(np.linspace(0, REACH, _POINTS // 2 + 1)))
    return np.tile(np.r_[0, _WIDTH, half[:0:-1], half], (2, 1))


def _merged(particles: Array, columns: int) -> Array:
    """One particle, if they agree."""
    shares = np.exp(particles[:, LOG_WEIGHT])
    best = particles[shares.argmax()]
    with np.errstate(all="ignore"):
        distances = (shares @ np.abs(particles - best)).reshape(columns, -1)
    sizes = np.abs(best).reshape(columns, -1)
    sizes[:, PAST:] = sizes[:, PAST:].mean(axis=1, keepdims=True) if sizes.shape[1] > PAST else 0
    return best[None].copy() if (distances <= AGREED * sizes)[:, LEVEL:].all() else particles
