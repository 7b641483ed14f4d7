"""Draws of a series' whole path, past and future."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.fitted import ARGUMENTS, models, up_to
from pymc_stable.timeseries.state_space.jump_times import move_jumps
from pymc_stable.timeseries.state_space.kalman.entry import draw_path, last_state, propagate
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.outliers import LONGEST_RUNS, log_sizes
from pymc_stable.timeseries.state_space.simulation import draw_term
from pymc_stable.timeseries.state_space.smc.conditional import WindowRates, conditional_smc_update

# Each draw may come with a jump at the wrong time, or split in two, and must forget that.
_TRIES, _RATES = 40, WindowRates(threshold=7.0, base_rate=0.05)
_MOST_VALUES = 2**20  # in the future states that are drawn at once


class Path(NamedTuple):
    y: Array  # of the past
    model: Model  # with the past's mixing variables, but its laws run on into the future
    states: Array  # (past + future, d)

    def signal(self) -> Array:
        """The series without its noise, at every time."""
        return (self.states * self.model.design).sum(axis=-1) + self.model.noise.mu

    def future(self, rng: np.random.Generator) -> Array:
        """The series itself at the future times, with fresh noise."""
        past, noise = self.y.size, self.model.noise._replace(mu=np.zeros(1))
        return self.signal()[past:] + draw_term(noise, past, (len(self.states) - past,), rng)


def given_the_data(
    fitted: FittedSeries,
    rng: np.random.Generator,
    needs: Collection[str] = ARGUMENTS,
    repeats: int = 1,
) -> Iterator[tuple[Array, Model, Model]]:
    """So many times for each draw: the series, its model, and that model with its future."""
    first_new = first_unseen(fitted)
    for y, longer in (each for each in models(fitted, needs=needs) for _ in range(repeats)):
        model = up_to(longer, y.size)
        if first_new < y.size and (model.shock.mixing or model.noise.mixing):
            model = _with_new_mixing(model, y, first_new, rng)
        model = move_jumps(conditional_smc_update(model, y, _RATES, rng), y, _TRIES, rng)
        yield y, model, longer.with_mixing(model.shock.mixing, model.noise.mixing)


def draw_paths(
    fitted: FittedSeries, rng: np.random.Generator, needs: Collection[str] = ARGUMENTS
) -> Iterator[Path]:
    """One for each draw."""
    for y, model, longer in given_the_data(fitted, rng, needs):
        shocks = draw_term(longer.shock, y.size, (model.selection.shape[1], fitted.horizon), rng)
        yield Path(y, longer, draw_path(gaussian_system(model, y, np), shocks.T, rng))


def draw_ends(fitted: FittedSeries, paths: int, rng: np.random.Generator) -> Iterator[Array]:
    """The series at the future times: so many paths for each draw, in batches."""
    for y, model, longer in given_the_data(fitted, rng):
        (mean, root), (d, k) = last_state(gaussian_system(model, y, np)), model.selection.shape
        design = longer.design[y.size :] if longer.design.ndim > 1 else longer.design
        for done in range(0, paths, batch := max(1, _MOST_VALUES // (fitted.horizon * max(d, k)))):
            count = min(batch, paths - done)
            last = mean + rng.standard_normal((count, d)) @ root.T
            shocks = draw_term(longer.shock, y.size, (count, k, fitted.horizon), rng)
            increments = shocks.transpose(2, 0, 1) @ model.selection.T
            states = propagate(last[None], model.transition, increments)[1:].swapaxes(0, 1)
            noise = draw_term(longer.noise, y.size, (count, fitted.horizon), rng)
            yield (states * design).sum(axis=-1) + noise


def first_unseen(fitted: FittedSeries) -> int:
    """The first time whose value the sampler did not see."""
    if fitted.y is None or fitted.past is None:
        return fitted.length if fitted.y is None else 0
    is_filled = np.isnan(fitted.past) & ~np.isnan(fitted.y[: fitted.length])
    return int(np.append(is_filled, True).argmax())


def _with_new_mixing(model: Model, y: Array, first: int, rng: np.random.Generator) -> Model:
    """They start as a chain's would, high at the outliers, and are then drawn given the data."""
    longest_run = int(rng.choice(LONGEST_RUNS)) if model.noise.mixing else 0
    mixing: list[list[Array]] = [[], []]
    for term, sizes, variables in zip(model[-2:], log_sizes(y, longest_run), mixing, strict=True):
        for v, draw in zip(term.mixing, (rng.logistic, rng.logistic, rng.normal), strict=False):
            new = draw(size=(*v.shape[:-1], y.size - first))
            if not variables:
                new = np.where(sizes[first:] > 0, term.alpha.min() * sizes[first:], new)
            variables.append(np.concatenate([v[..., :first], new], axis=-1))
    return conditional_smc_update(model.with_mixing(*mixing), y, _RATES, rng, all_from=first)
