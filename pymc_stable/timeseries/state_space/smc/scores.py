"""Filter a batch of series, with as many particles as each time needs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.kalman.entry import contiguous, prediction_errors
from pymc_stable.timeseries.state_space.kalman.update import LOG_ROOT_TWO_PI, System, sizes
from pymc_stable.timeseries.state_space.mixing.model import Model
from pymc_stable.timeseries.state_space.smc.candidates import Candidates
from pymc_stable.timeseries.state_space.smc.forward import FORWARD, Records
from pymc_stable.timeseries.state_space.smc.pilot import gaussian_approximation, pilot_filter
from pymc_stable.timeseries.state_space.smc.quadrature import fits_the_grid, quadrature
from pymc_stable.timeseries.state_space.smc.terms import by_time, non_gaussian_terms, write_mixing

_FEWEST, _MOST = 128, 200_000  # particles. With several states, the fewest are twice that.
_HARDEST = 200.0  # particles times the squared error. A harder point is not worth the time.
_MOST_BYTES = 3e8
_DECAY = 0.7  # of the particles that a time needed, from one draw to the next
_AT_ONCE = 2**13  # points, whose candidates are tabulated together


class Scores(NamedTuple):
    """Each has the shape of y, and is NaN where that is.

    A value of a vector series is scored given the earlier ones of its own time too.
    """

    log_density: Array
    pit: Array
    error: Array  # an estimate of the standard error of `log_density`


class Scorer:
    """Scores some series under many draws, and learns where each is hard.

    `shape` is their number, and that of the values in each.

    It adds particles before any time whose score has an estimated error above `tolerance`. A batch
    has all those series under one draw, then under the next, and so on. Only the number of its
    mixing variables matters, not their values or length.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        tolerance: float,
        rng: np.random.Generator,
        fewest: int = _FEWEST,
        most: float = math.inf,
    ) -> None:
        self._tolerance, self._rng, self._fewest = tolerance, rng, fewest
        self._most = min(most, _MOST, _HARDEST / tolerance**2)
        self._counts = np.full(shape, float(fewest))

    def __call__(self, batch: Model, y: Array) -> Scores:
        """Each point's density and probability transform, given the earlier points."""
        residual, sd = prediction_errors(system := gaussian_approximation(batch, y))
        scores = np.array([-np.log(sd) - residual**2 / 2, ndtr(residual), 0 * sd])
        for j, own, candidates in _stable_members(batch, contiguous(system, copy=True)):
            scores[:, j] = self._run(j, own, candidates).scores
        scores[0] -= LOG_ROOT_TWO_PI
        return Scores(*np.where(np.isnan(y), np.nan, batch.from_rows(by_time(batch, scores))))

    def forecasts(self, batch: Model, y: Array, count: int, first: int) -> Array:
        """From a time on, so many particles' mean and sd of y, but for its own stable terms."""
        residual, sd = prediction_errors(system := gaussian_approximation(batch, y))
        shown = np.tile(np.array([y - residual * sd, sd])[..., first:], (count, 1, 1, 1))
        for j, own, candidates in _stable_members(batch, contiguous(system, copy=True)):
            found = self._run(j, own, candidates, shown=count).shown
            shown[:, :, j] = self._rng.permutation(found[..., first:])  # to pair series at random
        return shown

    def redraw(self, batch: Model, system: System, firsts: Indices) -> None:
        """Draw each series' stable terms afresh from its own time on, given the earlier ones.

        They are written in `system`, and their sizes in the batch's first mixing variables.
        """
        for j, own, candidates in _stable_members(batch, system):
            if (first := batch.width() * firsts[j % firsts.size]) < own.y.size:
                cells = self._run(j, own, candidates, first, has_path=True).cells[first:]
                values, steps = (
                    candidates.lowest + candidates.spacing * cells.T,
                    np.arange(first, own.y.size),
                )
                for number, size in zip(
                    candidates.numbers[candidates.firsts[:-1]], values, strict=True
                ):
                    write_mixing(batch.members(j), number, steps, [size])

    def _run(
        self,
        j: int,
        system: System,
        candidates: Candidates,
        first: int = 0,
        shown: int = 0,
        *,
        has_path: bool = False,
    ) -> Records:
        n, d = system.y.size, sizes(system)[0]
        most = min(self._most, _MOST_BYTES / (40 * (4 + d) ** 2))
        counts = self._counts[j % len(self._counts)]
        np.maximum(_DECAY * counts, self._fewest * (1 + (d > 1)), out=counts)
        cells = np.empty((n * has_path, len(candidates.sd)), np.int64)
        records = Records(np.zeros((3, n)), np.empty((shown, 2, n)), cells)
        FORWARD(
            system, candidates, int(first), counts, self._tolerance, float(most), records, self._rng
        )
        return records


def _stable_members(batch: Model, system: System) -> Iterator[tuple[int, System, Candidates]]:
    """Those that have a stable term and a value, each with its number and its candidates."""
    (count, n), terms = system.y.shape, non_gaussian_terms(batch).values()
    y = batch.from_rows(by_time(batch, system.y))
    kinds = np.zeros(count, np.int64)  # those of a kind can share a rule
    for term in terms:
        kinds = 4 * kinds + 2 * fits_the_grid(term) + (term.alpha.min(axis=1) < 2)
    for kind in np.unique(kinds) if terms else ():
        every = np.flatnonzero(kinds == kind)
        for some in np.array_split(every, min(every.size, 1 + every.size * n // _AT_ONCE)):
            if found := pilot_filter(batch.members(some), y[some]):
                candidates = quadrature(found)
                for i, j in enumerate(some.tolist()):
                    yield j, System._make([a[j % len(a)] for a in system]), candidates.member(i)
