"""Search for the modes of the series' parameters, and plan the moves between them.

A short pilot chain runs from each start in `trials.py`. It ends as soon as it meets a known mode,
which on most series is at once. If it meets none, its draws describe a new one. The particle filter
then weighs the modes, and those with any mass become the proposal of a `JointMove`.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

import numpy as np
from scipy.special import logsumexp

from pymc_stable._types import Array
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.steps.modes.climb import Mode
from pymc_stable.steps.proposals.mode_jump import ModeJump
from pymc_stable.timeseries.state_space.sampler.blocks import Block
from pymc_stable.timeseries.state_space.sampler.joint_move import JointMove, marginal_posterior
from pymc_stable.timeseries.state_space.sampler.trials import with_outliers_in, without_outliers
from pymc_stable.timeseries.state_space.smc.candidates import non_gaussian_terms

# A chain from a point, which tunes itself. It keeps to one explanation, so each gets its own mode.
Pilot: TypeAlias = Callable[[Point], Iterator[Point]]

_FACTORS, _FACTOR_FROM_A_MODE, _MOST_TRIALS = (1 / 3, 1 / 12), 1 / 8, 16
_WARM_UP, _DRAWS = 20, 40  # of a pilot chain
_ATTEMPTS = 3
_FOR_EACH_PARAMETER, _MOST_DRAWS = 10, 400  # further draws in a mode that is kept
_APART = 2.0  # a gap between two ranges of a mixing variable; for a parameter it is one sd
_AVERAGED = 4  # draws, so that no chance value bridges the gap
_HOPELESS, _NEGLIGIBLE = 40.0, 9.0  # in log mass, by one estimate and by several
_ESTIMATES, _PARTICLES = 8, 64
_GUIDE = 0.9  # the quantile of each mixing variable's draws
_FEWEST_PARTICLES, _MOST_PARTICLES, _NOISE = 32, 512, 1.0  # to give that variance of the log
_SHARE, _SMALL_SHARE = 0.5, 0.1  # of the iterations
_LIGHT = 6.0  # in log mass: a mode that is so much lighter gets the small share


@dataclass(eq=False)
class _Region:
    """Draws in one mode of a block's parameters."""

    block: Block
    points: list[Point]
    explanations: int = 1  # that NUTS could not pass between
    height: float = 0.0  # the log-density at its centre, with the mixing variables integrated out
    noise: float = 0.0  # the variance of one estimate of that

    def mode(self) -> Mode:
        """The correlations are shrunk, since the draws are few."""
        draws = np.array([self.block.parameters(point) for point in self.points])
        (count, size), centred = draws.shape, draws - draws.mean(axis=0)
        covariance, kept = centred.T @ centred / count, count / (count + size + 5)
        variances = np.fmax(covariance.diagonal(), 1e-24 * (1 + draws[0] ** 2))
        covariance = kept * covariance + (1 - kept) * np.diag(variances)
        log_volume = np.linalg.slogdet(covariance)[1] / 2
        return Mode(draws.mean(axis=0), covariance, self.height + log_volume)

    def reach(self) -> Array:
        """The least and the greatest of each of `_features` that count as in this mode."""
        features = np.array([_features(self.block, point) for point in self.points])
        margins = np.full(features.shape[1], _APART)
        margins[: self.block.places.size] = self.mode().spreads
        return np.array([features.min(axis=0) - margins, features.max(axis=0) + margins])

    def guide(self) -> Point:
        """The filter's: it is large wherever some of the draws are."""
        guide = self.block.zero_mixing(self.points[0])
        for name in (name for series in self.block.series for name in series.sizes):
            guide[name][...] = np.quantile([point[name] for point in self.points], _GUIDE, axis=0)
        return guide

    def weigh(self, point: Point, count: int, rng: np.random.Generator) -> None:
        """Set `height` and `noise` from so many estimates, with other blocks as in `point`."""
        point = self.block.copy(self.points[-1], point)
        centre = [self.block.with_parameters(point | self.guide(), self.mode().position)]
        logs = [
            marginal_posterior(self.block, point, centre, _PARTICLES, rng, is_present=False)[0][0]
            for _ in range(count)
        ]
        self.height = logsumexp(logs) - math.log(count)
        self.noise = float(np.nan_to_num(np.var(logs), nan=math.inf))

    def has_parameters_of(self, other: "_Region") -> bool:
        ours, theirs = self.mode(), other.mode()
        gaps = np.abs(ours.position - theirs.position)
        return bool((gaps < np.hypot(ours.spreads, theirs.spreads)).all())


def _features(block: Block, point: Point) -> Array:
    sizes = (point[name].ravel() for series in block.series for name in series.sizes)
    return np.concatenate([block.parameters(point), *sizes])


@np.errstate(all="ignore")
def plan_joint_moves(
    blocks: Sequence[Block], point: Point, pilot: Pilot, rng: np.random.Generator
) -> tuple[list[JointMove], Point]:
    """Also return where the chain is to go on from, which is in a mode that has mass."""
    every = tuple(dict.fromkeys(series for block in blocks for series in block.series))
    places = np.unique(np.concatenate([block.places for block in blocks]))
    own = _own_region(Block(every, places, blocks[0].density), pilot(point))
    point, moves = own.points[-1], []
    for block, regions in zip(blocks, _explore(blocks, own, pilot, rng), strict=True):
        kept = _heavy(regions, point, 1, _HOPELESS, rng)
        if len(kept) > 1:
            count = min(_DRAWS + _FOR_EACH_PARAMETER * block.places.size, _MOST_DRAWS)
            for region in kept:
                region.points.extend(islice(pilot(block.copy(region.points[-1], point)), count))
            kept = _heavy(kept, point, _ESTIMATES, _NEGLIGIBLE, rng)
        if regions[0] not in kept:
            point = block.copy(kept[0].points[-1], point)
        if len(kept) > 1 or kept[0].explanations > 1:
            moves.append(_joint_move(kept))
    return moves, point


def _own_region(whole: Block, chain: Iterator[Point]) -> _Region:
    """Draws in one mode. A chain may be leaving one, and a region over two would hide both."""
    for _ in range(_ATTEMPTS):
        points = list(islice(chain, _DRAWS))
        low, high = _Region(whole, points[: _DRAWS // 4]).reach()
        last_low, last_high = _Region(whole, points[-_DRAWS // 4 :]).reach()
        if (low <= last_high).all() and (last_low <= high).all():
            break
    return _Region(whole, points)


def _explore(
    blocks: Sequence[Block], own: _Region, pilot: Pilot, rng: np.random.Generator
) -> list[list[_Region]]:
    """Each block's modes, the chain's own first. Each trial serves all the blocks at once."""
    whole, point, units = own.block, own.points[-1], own.mode().spreads
    regions = [[_Region(block, list(own.points))] for block in blocks]
    terms = range(max(len(non_gaussian_terms(series.at(point)[0])) for series in whole.series))

    gaussian = without_outliers(whole, point, units)
    _visit(gaussian, regions, pilot)
    trials = deque((term, _FACTOR_FROM_A_MODE, point) for term in terms)
    trials += [(term, factor, gaussian) for factor in _FACTORS for term in terms]
    for _ in range(_MOST_TRIALS):
        if not trials:
            break
        term, factor, origin = trials.popleft()
        if new := _visit(with_outliers_in(term, factor, whole, origin, units, rng), regions, pilot):
            trials += [(term, _FACTOR_FROM_A_MODE, new) for term in terms]
    return regions


def _visit(
    start: Point, regions: list[list[_Region]], pilot: Pilot, *, may_repeat: bool = True
) -> Point | None:
    """Add what a pilot chain finds to each block's regions. Return its end, if that is a new mode.

    It has met a region once each feature has been within its reach, or on both sides of it.
    """
    blocks = [known[0].block for known in regions]
    if blocks[0].density(start)[0] == -math.inf:
        return None
    reaches = [np.array([region.reach() for region in known]) for known in regions]
    unmet, points = {i: np.ones(reach.shape, bool) for i, reach in enumerate(reaches)}, []
    for point in islice(pilot(start), _WARM_UP + _DRAWS):
        points.append(point)
        for i in list(unmet) if len(points) >= _AVERAGED else ():
            features = np.mean([_features(blocks[i], each) for each in points[-_AVERAGED:]], axis=0)
            unmet[i][:, 0] &= features < reaches[i][:, 0]
            unmet[i][:, 1] &= features > reaches[i][:, 1]
            if not unmet[i].any(axis=(1, 2)).all():
                del unmet[i]
        if not unmet:  # if that took long, it may have left a mode by luck
            is_repeated = may_repeat and len(points) > _WARM_UP // 2
            return _visit(start, regions, pilot, may_repeat=False) if is_repeated else None
    end = None
    for i in unmet:
        new = _Region(blocks[i], points[-_DRAWS:])
        if same := next(filter(new.has_parameters_of, regions[i]), None):
            same.points += new.points
            same.explanations += 1
        else:
            regions[i].append(new)
            end = points[-1]
    return end


def _heavy(
    regions: list[_Region], point: Point, count: int, depth: float, rng: np.random.Generator
) -> list[_Region]:
    """Those whose log mass is within `depth` of the greatest, by Laplace. That one comes first."""
    if len(regions) == 1:
        return regions
    for region in regions:
        region.weigh(point, count, rng)
    masses = np.array([region.mode().log_mass for region in regions])
    if not masses.max() > -math.inf:
        return regions[:1]
    return [regions[i] for i in np.argsort(-masses) if masses[i] > masses.max() - depth]


def _joint_move(regions: list[_Region]) -> JointMove:
    """With one region it only passes between explanations, as the step's other moves mostly do."""
    modes, guides = [region.mode() for region in regions], [region.guide() for region in regions]
    needed = _PARTICLES * max(region.noise for region in regions) / _NOISE
    particles = int(np.clip(needed, _FEWEST_PARTICLES, _MOST_PARTICLES))
    is_needed = len(modes) > 1 and modes[1].log_mass > modes[0].log_mass - _LIGHT
    share = _SHARE if is_needed else _SMALL_SHARE
    return JointMove(regions[0].block, ModeJump(modes), guides, particles, share)
