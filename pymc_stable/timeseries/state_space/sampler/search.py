"""Search for the modes of the series' parameters, and plan the moves between them.

A short pilot chain runs from each start in `trials.py`. It ends as soon as it meets a known mode,
which on most series is at once. If it meets none, its draws describe a new one. The particle filter
then weighs the modes, and those with any mass become the proposal of a `JointMove`.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import logsumexp

from pymc_stable._types import Array
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.steps.modes.climb import Mode
from pymc_stable.steps.proposals.mode_jump import ModeJump
from pymc_stable.timeseries.state_space.sampler.blocks import Block
from pymc_stable.timeseries.state_space.sampler.joint_move import JointMove, MarginalPosterior
from pymc_stable.timeseries.state_space.sampler.trials import with_outliers_in, without_outliers
from pymc_stable.timeseries.state_space.smc.candidates import non_gaussian_terms

Pilot: TypeAlias = Callable[[Point], Iterator[Point]]  # a chain from a point, which tunes itself

_FACTORS, _FACTOR_FROM_A_MODE, _MOST_TRIALS = (1 / 3, 1 / 12), 1 / 8, 16
_WARM_UP, DRAWS = 20, 40  # of a pilot chain
_MORE_DRAWS, _FOR_EACH_PARAMETER, _MOST_DRAWS = 40, 10, 400  # in a mode that is kept
_APART = 3.0  # a gap between two ranges of a mixing variable; for a parameter it is one sd
_HOPELESS, _NEGLIGIBLE = 40.0, 9.0  # in log mass, by one estimate and by several
_ESTIMATES, _PARTICLES = 8, 64
_FEWEST_PARTICLES, _MOST_PARTICLES, _NOISE = 32, 512, 0.5  # to give that variance of the log
_SHARE, _SMALL_SHARE = 0.5, 0.1


class _Region(NamedTuple):
    """Draws in one mode, as a block sees them."""

    block: Block
    points: list[Point]

    def parameters(self) -> Array:
        return np.array([self.block.parameters(point) for point in self.points])

    def mode(self, log_density: float = 0.0) -> Mode:
        """The correlations are shrunk, since the draws are few."""
        draws = self.parameters()
        (count, size), centred = draws.shape, draws - draws.mean(axis=0)
        covariance, kept = centred.T @ centred / count, count / (count + size + 5)
        variances = np.fmax(covariance.diagonal(), 1e-24 * (1 + draws[0] ** 2))
        covariance = kept * covariance + (1 - kept) * np.diag(variances)
        log_volume = np.linalg.slogdet(covariance)[1] / 2
        return Mode(draws.mean(axis=0), covariance, log_density + log_volume)

    def reach(self) -> Array:
        """The least and the greatest of each of `_features` that count as in this mode."""
        features = np.array([_features(self.block, point) for point in self.points])
        margins = np.full(features.shape[1], _APART)
        margins[: self.block.places.size] = self.mode().spreads
        return np.array([features.min(axis=0) - margins, features.max(axis=0) + margins])


def _features(block: Block, point: Point) -> Array:
    sizes = (point[name].ravel() for series in block.series for name in series.sizes)
    return np.concatenate([block.parameters(point), *sizes])


@np.errstate(all="ignore")
def plan_joint_moves(
    blocks: Sequence[Block], draws: list[Point], pilot: Pilot, rng: np.random.Generator
) -> tuple[list[JointMove], Point]:
    """From a chain's latest `draws`. Also return its point, or a new one if that has no mass."""
    point, moves = draws[-1], []
    for block, regions in zip(blocks, _explore(blocks, draws, pilot, rng), strict=True):
        kept = _heavy(regions, point, 1, _HOPELESS, rng)
        if len(kept) > 1:
            count = min(_MORE_DRAWS + _FOR_EACH_PARAMETER * block.places.size, _MOST_DRAWS)
            for region in kept:
                region.points.extend(islice(pilot(block.copy(region.points[-1], point)), count))
            kept = _heavy(kept, point, _ESTIMATES, _NEGLIGIBLE, rng)
        if not any(region is regions[0] for region in kept):
            point = block.copy(kept[0].points[-1], point)
        if len(kept) > 1:
            moves.append(_joint_move(kept, point, rng))
    return moves, point


def _explore(
    blocks: Sequence[Block], draws: list[Point], pilot: Pilot, rng: np.random.Generator
) -> list[list[_Region]]:
    """Each block's modes, the chain's own first. Each trial serves all the blocks at once."""
    every = tuple(dict.fromkeys(series for block in blocks for series in block.series))
    places = np.unique(np.concatenate([block.places for block in blocks]))
    whole, here = Block(every, places, blocks[0].density), draws[-1]
    terms = range(max(len(non_gaussian_terms(series.at(here)[0])) for series in every))
    units = _Region(whole, draws).mode().spreads
    regions = [[_Region(block, list(draws))] for block in blocks]

    def visit(start: Point) -> list[tuple[int, float, Point]]:
        """Add any new modes, and return the trials that they suggest."""
        if whole.density(start)[0] == -math.inf:
            return []
        reaches = [np.array([region.reach() for region in known]) for known in regions]
        unmet = {i: np.ones(reach.shape, bool) for i, reach in enumerate(reaches)}
        points, chain = [start], pilot(start)
        while True:
            for i in list(unmet):
                features = _features(blocks[i], points[-1])
                unmet[i][:, 0] &= features < reaches[i][:, 0]
                unmet[i][:, 1] &= features > reaches[i][:, 1]
                if not unmet[i].any(axis=(1, 2)).all():
                    del unmet[i]
            if not unmet or len(points) > _WARM_UP + DRAWS:
                break
            points.append(next(chain))
        for i in unmet:
            regions[i].append(_Region(blocks[i], points[-DRAWS:]))
        return [(term, _FACTOR_FROM_A_MODE, points[-1]) for term in terms if unmet]

    gaussian = without_outliers(whole, here, units)
    trials = deque((term, _FACTOR_FROM_A_MODE, here) for term in terms)
    trials += [(term, factor, gaussian) for factor in _FACTORS for term in terms]
    visit(gaussian)
    for _ in range(_MOST_TRIALS):
        if trials:
            term, factor, origin = trials.popleft()
            trials += visit(with_outliers_in(term, factor, whole, origin, units, rng))
    return regions


def _posterior(regions: Sequence[_Region]) -> MarginalPosterior:
    """The guide is large wherever any of the draws is."""
    block, points = regions[0].block, [point for region in regions for point in region.points]
    guide = {
        name: np.max([point[name] for point in points], axis=0) * (name in series.sizes)
        for series in block.series
        for name in series.names
    }
    return MarginalPosterior(block, guide, _PARTICLES)


def _estimates(
    posterior: MarginalPosterior,
    region: _Region,
    point: Point,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Of the log-density at a mode's centre."""
    centre = [region.mode().position]
    point = posterior.block.copy(region.points[-1], point)
    return np.array(
        [posterior.estimate(point, centre, rng, is_present=False)[0][0] for _ in range(count)]
    )


def _heavy(
    regions: list[_Region], point: Point, count: int, depth: float, rng: np.random.Generator
) -> list[_Region]:
    """Those whose log mass is within `depth` of the greatest, by Laplace. That one comes first."""
    if len(regions) == 1:
        return regions
    logs = [_estimates(_posterior([region]), region, point, count, rng) for region in regions]
    masses = np.array([r.mode(logsumexp(x)).log_mass for r, x in zip(regions, logs, strict=True)])
    if not masses.max() > -math.inf:
        return regions[:1]
    return [regions[i] for i in np.argsort(-masses) if masses[i] > masses.max() - depth]


def _joint_move(regions: list[_Region], point: Point, rng: np.random.Generator) -> JointMove:
    posterior = _posterior(regions)
    logs = np.array([_estimates(posterior, region, point, _ESTIMATES, rng) for region in regions])
    modes = [region.mode(logsumexp(each)) for region, each in zip(regions, logs, strict=True)]
    needed = _PARTICLES * np.nan_to_num(logs.var(axis=1), nan=math.inf).max() / _NOISE
    particles = int(np.clip(needed, _FEWEST_PARTICLES, _MOST_PARTICLES))
    # Where only the mixing variables differ, the step's other moves do most of the work.
    is_one_place = all(
        (np.abs(mode.position - modes[0].position) < np.fmin(mode.spreads, modes[0].spreads)).all()
        for mode in modes
    )
    share = _SMALL_SHARE if is_one_place else _SHARE
    return JointMove(posterior._replace(particles=particles), ModeJump(modes), share)
