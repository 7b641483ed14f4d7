"""Draws of a series' whole path, past and future."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.fitted import (
    ARGUMENTS,
    as_batch,
    batches,
    graphs_of,
    has_mixing,
    has_stable_terms,
    up_to,
)
from pymc_stable.timeseries.state_space.jump_times import move_jumps
from pymc_stable.timeseries.state_space.kalman.entry import contiguous, draw_path, last_state
from pymc_stable.timeseries.state_space.kalman.update import System
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.simulation import draw_future, draw_values
from pymc_stable.timeseries.state_space.smc.conditional import WindowRates, conditional_smc_update
from pymc_stable.timeseries.state_space.smc.pilot import LOOKAHEAD
from pymc_stable.timeseries.state_space.smc.quadrature import LEAST_ALPHA
from pymc_stable.timeseries.state_space.smc.scores import Scorer
from pymc_stable.timeseries.state_space.smc.terms import by_time

MOVES = "stable_series_moved"  # the statistic of a sampler that moves between explanations itself
# Another sampler's draw may have a jump at the wrong time, or split in two, and must forget that.
_TRIES, _RATES = 40, WindowRates(threshold=7.0, base_rate=0.05)
_PARTICLES, _TOLERANCE = 64, 0.16  # a path's bias is about the square of that error
_RECENT = 2 * LOOKAHEAD  # observed points, whose explanation new ones may change
_MOST_VALUES = 2**20  # in the future states that are drawn at once


class Paths(NamedTuple):
    """A batch of them."""

    y: Array  # of the past
    model: Model  # with the sizes of the past's terms, but its laws run on into the future
    states: Array  # each of shape (past + future, d)


def given_the_data(
    fitted: FittedSeries,
    rng: np.random.Generator,
    needs: Collection[str] = ARGUMENTS,
    repeats: int = 1,
) -> Iterator[tuple[System, Model]]:
    """So many times for each batch: its past as a Gaussian system, and its model with the future.

    Stable terms that the sampler did not draw, or that were not kept, come from a particle filter.
    """
    is_kept, n = has_mixing(fitted), fitted.total - fitted.horizon
    needs_moves = is_kept and has_stable_terms(fitted) and not fitted.has_statistic(MOVES)
    firsts = first_redrawn(fitted) * is_kept
    scorer = Scorer((firsts.size, n * graphs_of(fitted).width()), _TOLERANCE, rng, _PARTICLES)
    for y, longer in batches(fitted, needs=needs, reads_mixing=is_kept):
        for _ in range(repeats):
            model = _with_mixing_up_to(up_to(longer, n), n)
            if needs_moves:
                _move(up_to(model, fitted.length), y[..., : fitted.length], rng)
            system = gaussian_system(model, y, np)
            if (firsts < n).any():
                terms = (t._replace(alpha=t.alpha.clip(LEAST_ALPHA)) for t in model[-2:])
                system = contiguous(system, copy=True)
                scorer.redraw(Model._make([*model[:-2], *terms]), system, firsts)
            yield system, longer.with_mixing(model.shock.mixing, model.noise.mixing)


def first_redrawn(fitted: FittedSeries) -> Indices:
    """For each series, some time before the first value that the sampler did not see, if any."""
    in_rows = graphs_of(fitted).in_rows
    y = in_rows(as_batch(fitted, fitted.rows().T))
    if fitted.y is None:
        return np.full(len(y), fitted.length)
    is_new = np.ones(y.shape, bool)
    if fitted.past is not None:
        is_gap = np.isnan(in_rows(as_batch(fitted, fitted.past)))
        is_new[..., : fitted.length] = is_gap & ~np.isnan(y[..., : fitted.length])
    is_old = is_new.any(axis=1).cumsum(axis=1) == 0
    seen = (~np.isnan(y).all(axis=1) & is_old).cumsum(axis=1)
    return np.where(is_old[:, -1], y.shape[2], (seen <= seen[:, -1:] - _RECENT).sum(axis=1))


def _with_mixing_up_to(batch: Model, n: int) -> Model:
    """Each series gets arrays of its own, with zeros at any further times."""

    def own(v: Array) -> Array:
        whole = np.zeros((len(batch.noise.mu), *v.shape[1:-1], n))
        whole[..., : v.shape[-1]] = v
        return whole

    return batch.with_mixing(*([own(v) for v in term.mixing] for term in batch[-2:]))


def _move(batch: Model, y: Array, rng: np.random.Generator) -> None:
    """In place, at the times of y."""
    batch = batch.with_mixing(*([v[..., : y.shape[-1]] for v in t.mixing] for t in batch[-2:]))
    for j, row in enumerate(y):
        model = conditional_smc_update(batch.members(j), row, _RATES, rng)
        for old, new in zip(
            batch.mixing(), move_jumps(model, row, _TRIES, rng).mixing(), strict=True
        ):
            old[j] = new


def draw_paths(
    fitted: FittedSeries, rng: np.random.Generator, needs: Collection[str] = ARGUMENTS
) -> Iterator[Paths]:
    """One for each draw and column, in batches."""
    for system, model in given_the_data(fitted, rng, needs):
        past = draw_path(system, rng)
        future = draw_future(model, past[:, -1], past.shape[1], fitted.horizon, rng)
        y = model.from_rows(by_time(model, system.y))
        yield Paths(y, model, np.concatenate([past, future], axis=1))


def draw_ends(fitted: FittedSeries, paths: int, rng: np.random.Generator) -> Iterator[Array]:
    """The series at the future times, for each draw and so many paths, in batches."""
    n, horizon, m = fitted.total - fitted.horizon, fitted.horizon, fitted.columns.size
    for system, model in given_the_data(fitted, rng):
        (mean, root), values = (
            last_state(system),
            np.empty((paths, *model.noise.mu.shape[:-1], horizon)),
        )
        count = max(1, _MOST_VALUES // (values[0].size * max(model.selection.shape[-2:])))
        for some in np.split(values, range(count, paths, count)):
            last = mean + (root @ rng.standard_normal((len(some), *mean.shape, 1)))[..., 0]
            some[:] = draw_values(model, draw_future(model, last, n, horizon, rng), n, rng)
        yield values.reshape(paths, -1, m, horizon).transpose(1, 0, 3, 2)
