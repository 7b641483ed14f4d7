"""Draws of the future of an `ARMA` or a `GARCH`, given all that is observed."""

from collections.abc import Iterator

import numpy as np

from pymc_stable._types import Array
from pymc_stable.timeseries.garch.fitted import Simulator
from pymc_stable.timeseries.garch.joint_gaps import gap_filter_for
from pymc_stable.timeseries.garch.simulation import go_on
from pymc_stable.timeseries.posterior import FittedSeries

_MOST_VALUES = 2**20  # in the innovations and the states that are drawn at once


def draw_futures(fitted: FittedSeries, paths: int, rng: np.random.Generator) -> Iterator[Array]:
    """So many for each draw, in batches of tables."""
    simulator = Simulator(fitted, rng)
    gap_filter, law = gap_filter_for(simulator, len(fitted), rng), simulator.innovation
    for draw in simulator:
        first, count = draw.end(), paths * draw.repeats
        size = (draw.mu if any(law.varies) else draw.mu[first:]).size + draw.weights.size
        for done in range(0, count, batch := max(1, _MOST_VALUES // size)):
            z = law.draw(draw.law, min(batch, count - done), first)
            states = gap_filter.last_states(draw, draw.y[:first], len(z))
            by_state = z.reshape(len(states), -1, *z.shape[1:]).transpose(0, 3, 1, 2)
            d = go_on(simulator.order, states, draw.weights, draw.floors[:, first:], by_state)
            y = draw.mu[first:] + d.transpose(0, 2, 3, 1).reshape(z.shape)
            yield y[:, len(draw.y) - first :]
