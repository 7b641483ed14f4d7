"""Change the parameters and the mixing variables together, to pass between modes.

A run of outliers may be noise, or a Gaussian level with a large scale may follow it. Each of those
has its own parameters and its own mixing variables, and neither can move while the other is held.
So parameters are proposed from the known modes, and a particle filter draws the mixing variables
afresh. This is particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010). Since
NUTS has moved meanwhile, the present estimate is renewed by a conditional filter.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.steps.proposals.mode_jump import ModeJump
from pymc_stable.timeseries.state_space.kalman.entry import with_gradient
from pymc_stable.timeseries.state_space.mixing.model import gaussian_system, log_prior
from pymc_stable.timeseries.state_space.sampler.blocks import Block
from pymc_stable.timeseries.state_space.smc.marginal import marginal_likelihood, whole_grid
from pymc_stable.timeseries.state_space.smc.pilot import pilot_filter
from pymc_stable.timeseries.state_space.smc.terms import non_gaussian_terms


def marginal_posterior(
    block: Block,
    point: Point,
    guided: Sequence[Point],
    particles: int,
    rng: np.random.Generator,
    *,
    is_present: bool,
) -> tuple[Array, Point]:
    """Estimate the log-density of a block's parameters, with its mixing variables integrated out.

    Each of `guided` is `point` with some parameters, and with the filter's guide for its mixing
    variables. If `is_present`, the first has the parameters of `point` itself. Also return the last
    with a draw of the mixing variables.
    """
    logs, drawn = np.array([block.density(each)[0] for each in guided]), guided[-1]
    for series in block.series:
        if not np.isfinite(logs).all():
            break
        models, (present, _) = [series.at(each) for each in guided], series.at(point)
        # The density at the guide, less the guide's own terms, is that of the rest of the model.
        logs -= [log_prior(series.sizes.take(each)).sum() for each in guided]
        pilots = [found for model, y in models if (found := pilot_filter(model, y))]
        if not pilots:  # each alpha is 2, or nothing is seen
            drawn = series.with_mixing(drawn, present)
            continue
        if len({tuple(non_gaussian_terms(model)) for model, _ in models}) > 1:
            return np.full(len(guided), -math.inf), drawn
        grid = whole_grid(present, max(found.top for found in pilots), rng)
        for i, ((model, y), found) in enumerate(zip(models, pilots, strict=True)):
            total, cells = marginal_likelihood(
                model, y, found, grid, particles, rng, is_conditional=is_present and i == 0
            )
            logs[i] += total - with_gradient(gaussian_system(model, y, np))[0]
        drawn = series.with_mixing(drawn, grid.read(present, cells))
    return np.where(np.isfinite(logs), logs, -math.inf), drawn


class JointMove(NamedTuple):
    """It is tried in a `share` of the iterations."""

    block: Block
    proposal: ModeJump
    guides: Sequence[Array]  # for each mode, the sizes of the block's terms
    particles: int
    share: float

    @np.errstate(all="ignore")
    def move(self, point: Point, rng: np.random.Generator) -> Point:
        if rng.random() > self.share:
            return point
        present = self.block.parameters.take(point)
        candidate, log_hastings = self.proposal.propose(present, rng)
        guided = [self._guided(point, values) for values in (present, candidate)]
        logs, drawn = marginal_posterior(
            self.block, point, guided, self.particles, rng, is_present=True
        )
        is_accepted = -rng.exponential() < logs[1] - logs[0] + log_hastings < math.inf
        return drawn if is_accepted else point

    def _guided(self, point: Point, values: Array) -> Point:
        """The guide may depend on the parameters, but not on the present mixing variables."""
        guide = self.guides[int(self.proposal.log_shares(values).argmax())]
        return self.block.guided(point, guide, values)
