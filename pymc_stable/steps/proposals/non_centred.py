"""Move a hyperparameter together with the vector that it governs.

If the data say little of each element, the vector and its hyperparameters hold each other still.
So each element keeps its place in its prior while that shifts or stretches. That is an update of
the non-centred model, between those of the centred one (Yu and Meng, 2011).
"""

import math

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.steps.model.independence import EvaluatedPosition, Partition, PointLogp, SummandsAt
from pymc_stable.steps.proposals.element_walks import ElementWalk


class NonCentredUpdate:
    """One chain's moves of the coordinates `hyper`, which shift and scale the vector at `block`."""

    def __init__(
        self, summands_at: SummandsAt, position: Array, block: Indices, hyper: Indices
    ) -> None:
        self._summands_at, self._block, self._hyper = summands_at, block, hyper
        self._walk = ElementWalk(position[hyper])

    def move(
        self,
        here: EvaluatedPosition,
        logp_of: PointLogp,
        partition: Partition,
        stencil: tuple[float, float],
        rng: np.random.Generator,
        tune: bool,
    ) -> EvaluatedPosition:
        """Update each in turn. `stencil` is a fixed middle and width of the vector's values."""
        block, hyper = self._block, self._hyper
        ends, log_hastings = self._walk.propose(here.position[hyper], rng)
        means, sds = self._prior(here.position, partition, *stencil)
        acceptances = np.zeros(hyper.size)
        for number, index in enumerate(hyper):
            position = here.position.copy()
            position[index] = ends[number]
            new_means, new_sds = self._prior(position, partition, *stencil)
            position[block] = new_means + new_sds / sds * (position[block] - means)
            summands = self._summands_at(position)
            there = EvaluatedPosition(position, summands, logp_of(summands.observations))
            gain = there.log_density() - here.log_density() + np.log(new_sds / sds).sum()
            if not math.isnan(gain := gain + log_hastings[number]):
                acceptances[number] = math.exp(min(gain, 0.0))
            if rng.random() < acceptances[number]:
                here, means, sds = there, new_means, new_sds
        if tune:
            self._walk.adapt(here.position[hyper], acceptances, np.ones(hyper.size, dtype=bool))
        return here

    def _prior(
        self, position: Array, partition: Partition, middle: float, width: float
    ) -> tuple[Array, Array]:
        """Return each element's prior mean and sd, from a parabola through three fixed points.

        They are exact for a Gaussian. Wrong ones cost only time, as the vector cannot change them.
        """
        probe, size, heights = position.copy(), self._block.size, []
        for value in (middle - width, middle, middle + width):
            probe[self._block] = value
            terms = self._summands_at(probe).terms
            heights.append(np.bincount(partition.terms, terms, size + 1)[:size])
        low, centre, high = heights
        curvatures = 2 * centre - low - high
        is_peaked = (curvatures > 0) & (curvatures < math.inf)
        return (
            middle + width * np.where(is_peaked, (high - low) / (2 * curvatures), 0.0),
            width / np.sqrt(np.where(is_peaked, curvatures, 1.0)),
        )
