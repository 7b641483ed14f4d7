"""Draws of a series' whole path, past and future."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Array
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.fitted import ARGUMENTS, models
from pymc_stable.timeseries.state_space.jump_times import move_jumps
from pymc_stable.timeseries.state_space.kalman.entry import draw_path
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.simulation import draw_term
from pymc_stable.timeseries.state_space.smc.conditional import WindowRates, conditional_smc_update

# Each draw may come with a jump at the wrong time, or split in two, and must forget that.
_TRIES, _RATES = 40, WindowRates(threshold=7.0, base_rate=0.05)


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


def draw_paths(
    fitted: FittedSeries,
    horizon: int,
    data: Mapping[str, ArrayLike] | None,
    rng: np.random.Generator,
    needs: Collection[str] = ARGUMENTS,
) -> Iterator[Path]:
    """One for each draw."""
    for y, model, longer in models(fitted, horizon, data, needs=needs):
        model = move_jumps(conditional_smc_update(model, y, _RATES, rng), y, _TRIES, rng)
        shocks = draw_term(longer.shock, y.size, (model.selection.shape[1], horizon), rng)
        states = draw_path(gaussian_system(model, y, np), shocks.T, rng)
        yield Path(y, longer.with_mixing(model.shock.mixing, model.noise.mixing), states)
