"""Draws in one mode of a block's parameters, and what they say of that mode."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from pymc_stable._types import Array
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.steps.modes.climb import Mode
from pymc_stable.timeseries.state_space.sampler.blocks import Block
from pymc_stable.timeseries.state_space.sampler.joint_move import marginal_posterior

PARTICLES = 64  # of the filter that weighs a mode
_APART = 2.0  # a gap between two ranges of a mixing variable; for a parameter it is one sd
_GUIDE = 0.9  # the quantile of each mixing variable's draws
_FEW = 20  # parameters. Among more, some would seem to stand apart by chance.


def features(block: Block, point: Point) -> Array:
    """Its parameters, and then the sizes of its terms."""
    return np.concatenate([block.parameters.take(point), block.sizes.take(point)])


class Region:
    """`draws` has the features of each, and `last` is the whole point at which they end."""

    def __init__(self, block: Block, draws: Sequence[Array], last: Point) -> None:
        self.block, self.draws, self.last = block, np.array(draws), last
        self.explanations = 1  # that NUTS could not pass between
        self.log_mass = 0.0  # by Laplace, with the mixing variables integrated out
        self.noise = 0.0  # the variance of one estimate of that
        is_alone, count = len(block.series) == 1, block.places.size
        # What belongs to one series of several is left to that one's own block.
        self._is_telling = np.full(self.draws.shape[1], is_alone)
        self._is_telling[:count] |= block.is_own | (count <= _FEW)

    def add(self, draws: Sequence[Array], last: Point) -> None:
        self.draws, self.last = np.concatenate([self.draws, draws]), last

    def _parameters(self) -> Array:
        return self.draws[:, : self.block.places.size]

    def spreads(self) -> Array:
        draws = self._parameters()
        return np.fmax(draws.std(axis=0), 1e-12 * np.hypot(1, draws[0]))

    def _correlation(self) -> tuple[Array, float]:
        """It is `root.T @ root` plus a share of the identity, since the draws are few."""
        count, size = (draws := self._parameters()).shape
        kept = count / (count + size + 5)
        return (draws - draws.mean(axis=0)) / self.spreads() * math.sqrt(kept / count), 1 - kept

    def mode(self) -> Mode:
        (root, share), spreads = self._correlation(), self.spreads()
        covariance = (root.T @ root + share * np.eye(spreads.size)) * np.outer(spreads, spreads)
        return Mode(self._parameters().mean(axis=0), covariance, self.log_mass)

    def reach(self) -> Array:
        """The least and the greatest of each feature that count as in this mode."""
        margins = np.full(self.draws.shape[1], _APART)
        margins[: self.block.places.size] = self.spreads()
        margins[~self._is_telling] = math.inf
        return np.array([self.draws.min(axis=0) - margins, self.draws.max(axis=0) + margins])

    def guide(self) -> Array:
        """The filter's: it is large wherever some of the draws are."""
        return np.quantile(self.draws[:, self.block.places.size :], _GUIDE, axis=0)

    def weigh(self, point: Point, count: int, rng: np.random.Generator) -> None:
        """Set `log_mass` and `noise` from so many estimates, with other blocks as in `point`."""
        point, (root, share) = self.block.copy(self.last, point), self._correlation()
        centre = [self.block.guided(point, self.guide(), self._parameters().mean(axis=0))]
        logs = [
            marginal_posterior(self.block, point, centre, PARTICLES, rng, is_present=False)[0][0]
            for _ in range(count)
        ]
        log_volume = np.log(math.sqrt(share) * self.spreads()).sum()
        log_volume += np.linalg.slogdet(np.eye(len(root)) + root @ root.T / share)[1] / 2
        self.log_mass = logsumexp(logs) - math.log(count) + log_volume
        self.noise = float(np.nan_to_num(np.var(logs), nan=math.inf))

    def has_parameters_of(self, other: "Region", spreads: float = 1.0) -> bool:
        gaps = np.abs(self._parameters().mean(axis=0) - other._parameters().mean(axis=0))
        is_near = gaps < spreads * np.hypot(self.spreads(), other.spreads())
        return bool(is_near[self._is_telling[: gaps.size]].all())
