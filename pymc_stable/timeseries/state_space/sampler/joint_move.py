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
from pymc_stable.timeseries.state_space.smc.candidates import pilot_filter
from pymc_stable.timeseries.state_space.smc.marginal import marginal_likelihood, whole_grid


class MarginalPosterior(NamedTuple):
    """That of a block's parameters, with its mixing variables integrated out."""

    block: Block
    guide: Point  # values of all those mixing variables: see `smc.marginal`
    particles: int

    def estimate(
        self, point: Point, values: Sequence[Array], rng: np.random.Generator, *, is_present: bool
    ) -> tuple[Array, Point]:
        """Its log at each of `values`, up to a constant, and a point that has the last of them.

        All else is as in `point`. If `is_present`, the first of them are its own parameters.
        """
        guided = [self.block.with_parameters(point | self.guide, each) for each in values]
        logs, drawn = np.array([self.block.density(each)[0] for each in guided]), guided[-1]
        for series in self.block.series:
            logs -= sum(log_prior(self.guide[name]).sum() for name in series.sizes)
            if not np.isfinite(logs).all():
                break
            models = [series.at(each) for each in guided]
            pilots = [found for model, y in models if (found := pilot_filter(model, y))]
            terms = {tuple(term.number for term in found.stable_terms) for found in pilots}
            if len(pilots) < len(models) or len(terms) > 1:  # an alpha is 2, or nothing is seen
                drawn |= {name: point[name] for name in series.names}
                logs[:] = logs if not pilots and len(self.block.series) > 1 else -math.inf
                continue
            present, _ = series.at(point)
            grid = whole_grid(present, max(found.top for found in pilots), rng)
            for i, ((model, y), found) in enumerate(zip(models, pilots, strict=True)):
                total, cells = marginal_likelihood(
                    model, y, found, grid, self.particles, rng, is_conditional=is_present and i == 0
                )
                logs[i] += total - with_gradient(gaussian_system(model, y, np))[0]
            drawn = series.with_mixing(drawn, grid.read(present, cells))
        return np.where(np.isfinite(logs), logs, -math.inf), drawn


class JointMove(NamedTuple):
    """It is tried in a `share` of the iterations."""

    posterior: MarginalPosterior
    proposal: ModeJump
    share: float

    @np.errstate(all="ignore")
    def move(self, point: Point, rng: np.random.Generator) -> Point:
        if rng.random() > self.share:
            return point
        present = self.posterior.block.parameters(point)
        candidate, log_hastings = self.proposal.propose(present, rng)
        logs, drawn = self.posterior.estimate(point, [present, candidate], rng, is_present=True)
        is_accepted = -rng.exponential() < logs[1] - logs[0] + log_hastings < math.inf
        return drawn if is_accepted else point
